"""Zero- and first-order phasing, automatic or by given values."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from mrs_pipeline.core.acquisition import Origin, with_origins
from mrs_pipeline.core.arguments import Data
from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.errors import warn
from mrs_pipeline.core.priors import Parameter, Priors
from mrs_pipeline.core.scan import Scan, acquired_length, digest, recorded, strongest, usable
from mrs_pipeline.core.stages import Input, Option, Sentence, stage
from mrs_pipeline.fitting.components.significant import DEFAULT_ORDER, Found, significant_components
from mrs_pipeline.fitting.model.inputs import (
    CLEAR_DELAY_CHI_SQUARE,
    EARLY_SAMPLES,
    LEAST_DELAY_DWELLS,
)
from mrs_pipeline.processing.survey import Survey, survey

METHOD = "Phasing"
# Our choice: how far either way a delay is looked for without priors.
_LONGEST_DELAY_S = 3e-3
# Our choice: the strongest spectra from which the delay is found.
_DELAY_SPECTRA = 4
# Our choice: a line so many times as wide as the tallest is baseline.
_BROAD_WIDTHS = 5
# Some delay brings any two lines into phase, so only a third can confirm it.
_FEWEST_LINES = 3
# Our choice, in agreement of phases (0 to 1): what the longest delay costs, and any must gain.
_LONG_DELAY_PENALTY, _LEAST_GAIN = 0.05, 0.01


@stage("phase", Sentence(METHOD, "zero_order_deg", "The spectra were phased."))
def phase(
    scan: Data,
    priors: Annotated[
        Priors | None, Input("the expected peaks; without them the tallest narrow lines are used")
    ] = None,
    *,
    first_order: Annotated[
        Literal["auto", "none", "model", "apply"],
        Option(
            "a first-order phase beyond the header's begin time is added to that time (model), "
            "turned out of the spectrum, which rolls the baseline (apply), or ignored (none); "
            "auto is model, but none for 1H"
        ),
    ] = "auto",
    zero_order_deg: Annotated[
        float | None, Option("a zero-order phase to add, in degrees, instead of finding one")
    ] = None,
    first_order_deg_per_ppm: Annotated[
        float | None,
        Option("a first-order phase to add, in degrees per ppm, instead of finding one"),
    ] = None,
    pivot_ppm: Annotated[
        float | None,
        Option("where first_order_deg_per_ppm adds nothing; by default the centre of the spectrum"),
    ] = None,
) -> Scan:
    """Turn each spectrum upright, automatically or by given values.

    Its peaks then have a phase of 0 at time zero. The first-order phase that the header's begin
    time implies is never undone: fits model it.
    """
    if zero_order_deg is not None or first_order_deg_per_ppm is not None:
        angles = np.full(len(scan.batch), zero_order_deg or 0.0)
        return _turned(scan, angles, first_order_deg_per_ppm or 0.0, pivot_ppm, scan.begin_time_s)
    wanted = first_order != "none" and (first_order != "auto" or scan.nucleus != "1H")
    found = survey(scan, priors) if priors else None
    delay_s = _delay_s(scan, priors, found) if wanted else 0.0
    timed = replace(scan, begin_time_s=scan.begin_time_s + delay_s)
    found = survey(timed, priors) if priors and delay_s else found
    radians = found.phase_rad if found else _blind_phases(timed)
    angles = -np.degrees(np.nan_to_num(radians))
    if first_order == "apply":
        return _turned(
            scan, angles, -360 * delay_s * scan.spectrometer_mhz, None, scan.begin_time_s
        )
    if delay_s:
        scan = with_origins(scan, begin_time_s=Origin.DATA)
        warn(
            f"{scan.source}: the phases show that the FID begins at {1e3 * timed.begin_time_s:.3f} "
            f"ms, not at the header's {1e3 * scan.begin_time_s:.3f} ms. The former is used."
        )
    return _turned(scan, angles, 0.0, None, timed.begin_time_s)


def _turned(
    scan: Scan, degrees: Reals, slope: float, pivot_ppm: float | None, begin_s: float
) -> Scan:
    pivot_ppm = scan.centre_ppm if pivot_ppm is None else pivot_ppm
    with np.errstate(invalid="ignore"):  # non-finite spectra stay so
        fids = scan.batch * np.exp(1j * np.radians(degrees))[:, None].astype(scan.fids.dtype)
        if slope:
            samples = acquired_length(scan)
            ppm = scan.centre_ppm + np.fft.fftfreq(samples, scan.dwell_s) / scan.spectrometer_mhz
            ramp = np.exp(1j * np.radians(slope * (ppm - pivot_ppm)))
            fids[:, :samples] = np.fft.ifft(np.fft.fft(fids[:, :samples]) * ramp)
    details = {
        "zero_order_deg": digest(degrees),
        "first_order_deg_per_ppm": slope,
        "pivot_ppm": pivot_ppm,
        "begin_time_s": begin_s,
    }
    return recorded(scan, METHOD, details, fids=fids, begin_time_s=begin_s)


def _delay_s(scan: Scan, priors: Priors | None, held: Survey | None) -> float:
    """How much later than its header says the FID begins, or 0 where that is not clear."""
    rows = strongest(scan, _DELAY_SPECTRA)
    if not len(rows) or scan.begin_time_s < -EARLY_SAMPLES * scan.dwell_s:
        return 0.0
    few = replace(scan, fids=scan.batch[rows], dims=())
    if priors is None or held is None:
        return float(np.median([_blind_delay_s(_components(few, row)) for row in range(len(rows))]))
    if not priors.shared_phase or "begin_time" in priors.common:
        return 0.0
    freed = survey(few, replace(priors, common={**priors.common, "begin_time": Parameter()}))
    gain = 2 * held.samples * (held.chi_square[rows] / (freed.chi_square + 1e-300) - 1)
    clear = (gain > CLEAR_DELAY_CHI_SQUARE) & np.isfinite(freed.begin_time_s)
    if 2 * clear.sum() <= len(rows):
        return 0.0
    delay_s = float(np.median(freed.begin_time_s[clear])) - scan.begin_time_s
    # Any misfit is partly absorbed by a slight delay, which then only adds scatter.
    return delay_s if abs(delay_s) > LEAST_DELAY_DWELLS * scan.dwell_s else 0.0


def _components(scan: Scan, row: int) -> Found:
    fid = scan.batch[row, : acquired_length(scan)].astype(complex)
    return significant_components(fid, scan.dwell_s, scan.begin_time_s, "hlsvd", DEFAULT_ORDER)


def _votes(found: Found) -> Reals:
    """Each line's phasor, weighted by its height squared; broad lines are baseline."""
    heights = np.abs(found.weight / found.rate.real)
    narrow = np.abs(found.rate.real) < _BROAD_WIDTHS * abs(found.rate.real[heights.argmax()])
    return np.asarray((heights / heights.max()) ** 2 * narrow * np.exp(1j * np.angle(found.weight)))


def _blind_phases(scan: Scan) -> Reals:
    radians = np.zeros(len(scan.batch))
    for row in np.flatnonzero(usable(scan.batch)):
        found = _components(scan, int(row))
        radians[row] = np.angle(_votes(found).sum()) if len(found.weight) else 0.0
    return radians


def _blind_delay_s(found: Found) -> float:
    """The delay that brings the lines most nearly into phase, if it needs three lines to do so."""
    if len(found.weight) < _FEWEST_LINES:
        return 0.0
    votes = _votes(found)
    votes = np.abs(votes) ** 0.5 * np.exp(1j * np.angle(votes))
    delays = np.linspace(-_LONGEST_DELAY_S, _LONGEST_DELAY_S, 6001)
    agreement = (
        np.abs(np.exp(-1j * np.outer(delays, found.rate.imag)) @ votes) / np.abs(votes).sum()
    )
    best = (agreement - _LONG_DELAY_PENALTY * np.abs(delays) / _LONGEST_DELAY_S).argmax()
    return (
        float(delays[best]) if agreement[best] > agreement[len(delays) // 2] + _LEAST_GAIN else 0.0
    )
