"""Finds time zero: after a filter's delay, at the top of an echo, or before the first sample."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import ndimage

from mrs_pipeline.core.acquisition import (
    KEYS,
    PULSE_ACQUIRE,
    Origin,
    acquisition_of,
    with_finding,
    with_origins,
)
from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.core.nuclei import WATER_PPM, nucleus_facts
from mrs_pipeline.core.scan import Scan, axis_of, recorded, usable
from mrs_pipeline.processing.cycles import VISIBLE_SDS
from mrs_pipeline.processing.glance import Glance, leading_rows

# Our choice: a digital filter delays a FID by this many samples at least. Before the FID, less
# than this share of its top is seen, and the rise takes no more than these samples.
_SHORTEST_DELAY, _SILENT, _RISE_SAMPLES = 4, 0.12, 4
# Our choice: a FID's top must stand this many SDs above the noise to be placed by its outline.
_CLEAR_SDS = 8.0
# Our choice: samples before the top of an echo are looked for this long, unless the signal keeps
# rising by this factor, as that of a whole echo does. NAA and creatine realign after 8 ms at 3 T.
_EARLY_PER_MHZ_S, _RISING = 0.75, 1.5
# Our choice: water is what a polynomial of this degree follows over five times that span.
_WATER_DEGREE = 4
# Our choice: so many lines, at least this far apart, and down to this share of the tallest: for
# 1H that leaves the singlets, and for other nuclei it keeps ATP beside the PCr of muscle.
_MOST_LINES, _APART_PPM, _LEAST_PROTON_SHARE, _LEAST_SHARE = 5, 0.12, 0.2, 0.08
# Our choice: lines are in phase if their phasors fall short of a straight line by less than
# this, about 25°; another time must fall short by this many times as much to be ruled out.
_IN_PHASE, _RULED_OUT = 0.1, 3.0
# Our choice: no echo of another nucleus than 1H is this short, and none of 1H after a small flip.
_SHORTEST_ECHO_S, _SMALL_FLIP_DEG = 4e-3, 75.0
# Our choice: a mean of so many rows shows the outline well enough.
_MOST_ROWS = 32
_OVERRIDE = "--set load.begin_time_s=0 keeps them."


def _typical_fid(scan: Scan) -> Complexes | None:
    rows = leading_rows(scan, axis_of(scan, "DIM_DYN"), _MOST_ROWS)
    good = usable(rows)
    if not good.any():
        return None
    mean = rows.mean(axis=0, where=good[:, None], dtype=complex)
    sizes = (
        np.linalg.norm(np.nan_to_num(rows[:, : rows.shape[1] // 8 + 1], posinf=0, neginf=0), axis=1)
        * good
    )
    coherent = np.linalg.norm(mean[: rows.shape[1] // 8 + 1]) * np.sqrt(good.sum()) > sizes.max()
    return np.asarray(mean if coherent else rows[sizes.argmax()], complex)


class _Phases:
    """The phases of the tallest narrow lines of a FID."""

    def __init__(self, fid: Complexes, scan: Scan) -> None:
        glance = Glance.of(fid[None], scan, fill=16)
        heights = np.abs(glance.spectra[0])
        reach = 2 * int(_APART_PPM / abs(glance.ppm[1] - glance.ppm[0])) + 1
        is_top = (
            heights == ndimage.maximum_filter1d(heights, reach, mode="wrap")
        ) & glance.metabolites
        tops = np.flatnonzero(is_top & (heights > VISIBLE_SDS))
        tops = tops[np.argsort(-heights[tops])][:_MOST_LINES]
        least = _LEAST_PROTON_SHARE if glance.has_water else _LEAST_SHARE
        tops = tops[heights[tops] >= least * heights[tops].max(initial=0)]
        self.phasors = glance.spectra[0, tops]
        self.omega = 2 * np.pi * (glance.ppm[tops] - scan.centre_ppm) * scan.spectrometer_mhz

    def spread(self, at_s: float, either_sign: bool = False) -> float:
        """0 if all lines are in phase this long after the first sample, and near 1 if at random."""
        angles = np.angle(self.phasors) + self.omega * at_s
        weights = np.abs(self.phasors)
        if either_sign:
            mean = np.angle(weights @ np.exp(2j * angles)) / 2
            return float(1 - weights @ np.abs(np.cos(angles - mean)) / weights.sum())
        return float(1 - abs(weights @ np.exp(1j * angles)) / weights.sum())

    def prefer(self, at_s: float, over_s: float) -> bool:
        """Whether the lines meet at one time, and not at the other even if some are inverted."""
        if len(self.phasors) < 3:
            return False
        own = self.spread(at_s)
        return own < _IN_PHASE and self.spread(over_s, True) > _RULED_OUT * max(own, _IN_PHASE / 20)


def _filter_delay(fid: Complexes) -> int:
    """The samples before an abrupt start."""
    size = np.abs(fid[: len(fid) // 2])
    noise, top = float(noise_sd(fid)), size.max()
    onset = int(np.argmax(size > top / 2))
    before = size[: max(onset - _RISE_SAMPLES // 2, 0)]
    if onset < _SHORTEST_DELAY or top < _CLEAR_SDS * noise:
        return 0
    silent = np.median(before) < max(_SILENT * top / 2, 2 * noise) and before[
        : max(1, onset - _RISE_SAMPLES)
    ].max() < max(2 * _SILENT * top, 4.5 * noise)
    steep = size[onset : onset + _RISE_SAMPLES].max() > 3 * size[max(onset - _RISE_SAMPLES, 0)]
    return onset if silent and steep else 0


def _echo_top(fid: Complexes, scan: Scan, whole: bool) -> int:
    """The samples before the top of an echo, if the outline and the lines' phases agree on it."""
    early = max(4, int(_EARLY_PER_MHZ_S / scan.spectrometer_mhz / scan.dwell_s))
    early = min(early, len(fid) // 16)
    if early < 4:
        return 0
    outline = ndimage.uniform_filter1d(
        np.abs(fid[: 3 * len(fid) // 4]) ** 2, 2 * early, mode="reflect"
    )
    noise, broad_top = float(noise_sd(fid)), int(outline.argmax())
    rising = whole or (
        outline[broad_top] > _RISING * outline[0]
        and outline[broad_top] > (_CLEAR_SDS * noise) ** 2 / early
    )
    has_water = nucleus_facts(scan.nucleus).has_water
    if not (rising or has_water):
        return 0
    for centre in (broad_top, 0) if rising else (0,):
        first = max(centre - 5 * early // 2, 0)
        part = fid[first : first + 5 * early]
        if has_water:
            times = scan.dwell_s * np.arange(len(part))
            resting = part * np.exp(
                -2j * np.pi * (WATER_PPM - scan.centre_ppm) * scan.spectrometer_mhz * times
            )
            slow = legvander(np.linspace(-1, 1, len(part)), _WATER_DEGREE)
            part = resting - slow @ np.linalg.lstsq(slow, resting)[0]
        size = np.abs(part[: len(part) if centre else early + 1])
        top = first + int(size.argmax())
        if top < 2 or (not centre and size.max() < size[:2].max() + 3 * noise):
            continue
        phases = _Phases(fid[top:], scan)
        near = min(
            (n for n in range(-2, 3) if top + n >= 2),
            key=lambda n: phases.spread(n * scan.dwell_s) if len(phases.phasors) else abs(n),
        )
        if phases.prefer(near * scan.dwell_s, -top * scan.dwell_s):
            return top + near
    return 0


def _from_sample(scan: Scan, first: int) -> Scan:
    moved = recorded(
        scan,
        "Truncation",
        {"first": first, "samples": scan.fids.shape[-1] - first},
        fids=scan.fids[..., first:],
    )
    return with_origins(moved, begin_time_s=Origin.DATA)


def _acquisition_delay_s(scan: Scan, fid: Complexes) -> float:
    """TE, if that is the delay of a pulse-acquire scan, as Siemens and BIDS state it."""
    known, facts = acquisition_of(scan), nucleus_facts(scan.nucleus)
    delay_s = known.echo_time_s or 0.0
    small_flip = (known.flip_angle_deg or 90) < _SMALL_FLIP_DEG
    likely = known.sequence is None and (small_flip or not facts.has_water)
    if not (
        facts.extrapolated
        and 0 < delay_s < _SHORTEST_ECHO_S
        and (likely or known.sequence == PULSE_ACQUIRE)
    ):
        return 0.0
    return 0.0 if _Phases(fid, scan).prefer(0.0, -delay_s) else delay_s


def _as_pulse_acquire(scan: Scan, delay_s: float) -> Scan:
    known = acquisition_of(scan)
    scan = replace(
        scan, begin_time_s=delay_s, header={**scan.header, KEYS["sequence"]: PULSE_ACQUIRE}
    )
    assumed = {} if known.sequence else {"sequence": Origin.ASSUMED}
    scan = with_origins(scan, begin_time_s=known.origins["echo_time_s"], **assumed)
    return with_finding(
        scan,
        f"its EchoTime of {1e3 * delay_s:g} ms is taken as the delay of a pulse-acquire scan.",
        quiet=True,
    )


def from_time_zero(scan: Scan, companions: Mapping[str, Scan]) -> tuple[Scan, dict[str, Scan]]:
    """The scan and its water scans, each beginning at time zero or knowing its begin time."""
    companions = {name: _after_filter_delay(own)[0] for name, own in companions.items()}
    scan, fid = _after_filter_delay(scan)
    if fid is None:
        return scan, companions
    alike = [
        name
        for name, own in companions.items()
        if not own.begin_time_s and math.isclose(own.dwell_s, scan.dwell_s, rel_tol=1e-4)
    ]
    if delay_s := _acquisition_delay_s(scan, fid):
        for name in alike:
            own_s = acquisition_of(companions[name]).echo_time_s or delay_s
            if own_s < _SHORTEST_ECHO_S:
                companions[name] = _as_pulse_acquire(companions[name], own_s)
        return _as_pulse_acquire(scan, delay_s), companions
    if top := _echo_top(fid, scan, acquisition_of(scan).whole_echo):
        text = (
            f"{top} samples ({1e3 * top * scan.dwell_s:.3g} ms) lie before the top of the echo, "
            f"and were dropped. {_OVERRIDE}"
        )
        companions |= {name: _from_sample(companions[name], top) for name in alike}
        scan = with_finding(_from_sample(scan, top), text)
    return scan, companions


def _after_filter_delay(scan: Scan) -> tuple[Scan, Complexes | None]:
    """The scan, and its typical FID; None for that if the begin time was stated."""
    known = acquisition_of(scan)
    if known.origins["begin_time_s"] is not Origin.ASSUMED or (fid := _typical_fid(scan)) is None:
        return scan, None
    if delay := _filter_delay(fid):
        text = (
            f"the FID begins only after {delay} samples, as behind a digital filter. They were "
            f"dropped. {_OVERRIDE}"
        )
        scan = with_finding(_from_sample(scan, delay), text)
    return scan, fid[delay:]
