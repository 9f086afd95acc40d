"""Learns how the peaks differ from a reference in width, shift and phase (Purvis et al. 2014).

A line's width is its own 1/(π·T2) plus a broadening from ΔB0 that all lines of a spectrum share
(eq. 1). So differences in width can be measured once, where the SNR is high, and then held.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mrs_pipeline.core.arrays import Reals, wrapped_degrees
from mrs_pipeline.core.expression import Quantity
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.priors import Parameter, Peak, Priors, with_signed_amplitudes
from mrs_pipeline.core.scan import Scan, acquired_length, steps_applied
from mrs_pipeline.fitting.model.inputs import CLEAR_DELAY_CHI_SQUARE, LEAST_DELAY_DWELLS
from mrs_pipeline.fitting.model.polynomials import Resolver
from mrs_pipeline.fitting.series.free_fits import Fits, Measure, bisquare, is_free
from mrs_pipeline.fitting.series.unlisted import UNLISTED, Unlisted, unlisted_in, with_unlisted

SUM_METHOD = "Weighted sum"
# Our choice: the amplitude over its SD at which a width is known to a fifth, and bins stop growing.
_CLEAR_SDS = 10.0
_UNSEEN = (np.nan, np.nan)
# Our choice: below this share of that, noise decides which spectra are clear enough to measure.
_SURE_SHARE = 0.6
# Our choice: the SD of a width from such spectra is raised by this share of the linewidth.
_FLATTERED_SD_WIDTHS = 0.4
# Our choice: the percentile of clarity that stands for a series, as peaks may fade for part of it.
_MOVER_PERCENTILE, _ANCHOR_PERCENTILE = 80, 75
# Our choice: the reference stays the anchor while it has this share of the best peak's clarity.
_ANCHOR_SHARE = 0.3
# Our choice: the χ² that free phases must gain, once and for each; noise gains 1 for each.
_PHASE_CHI_SQUARE, _PHASE_CHI_SQUARE_EACH = 20, 3
# A phase or shift so many SDs off is taken as real: noise gets there 3 times in a thousand.
_SIGNIFICANT_SDS = 3
# Our choice, to bound the time: the most bins that are fitted, for 1H and for other nuclei.
_MOST_BINS_1H, _MOST_BINS = 32, 128
# Our choice: the fewest bins that still follow a time course.
_FEWEST_BINS = 8
# Our choice: the fewest clear spectra from which the range of a shift is taken.
_FEWEST_SHIFTS = 6
# Our choice: a peak moves if it is so many linewidths off in over this number and share of spectra.
_MOVED_WIDTHS, _MOVED_SPECTRA, _MOVED_SHARE = 0.2, 2, 0.2
# Our choice: the search covers this multiple of the spread of offsets that the alignment found.
_SPREAD_MARGIN = 1.5


# Our choice: a stated delay is nominal to within this time. There, no false minimum competes, and
# a χ² of 3.5 SDs is clear.
_NEAR_DELAY_S, _NEAR_DELAY_CHI_SQUARE = 3e-4, 12.0


@dataclass(frozen=True)
class Lesson:
    """What some data taught. Peaks that taught nothing are absent."""

    anchor: str
    """The peak that the others are measured from."""
    anchor_width_hz: float
    width_hz: Mapping[str, Measure]
    shift_ppm: Mapping[str, Measure]
    phase_deg: Mapping[str, Measure]
    moving_ppm: Mapping[str, tuple[float, float]]
    """For peaks that move: the range of their shifts from the anchor, or NaN if it was not seen."""
    variables: Mapping[str, Measure]
    """Couplings and other values of the priors that do not change from spectrum to spectrum."""
    search_ppm: float | None = None
    signed: bool = False
    unlisted: Unlisted = field(default_factory=dict)


def stated_difference(resolver: Resolver, name: str, anchor: str, kind: str) -> float:
    """How a peak differs from the anchor in the priors' start values."""
    own, base = (
        resolver.at_start(resolver.of_peak(resolver.peaks[n], kind)) for n in (name, anchor)
    )
    return own - base


def teachable(priors: Priors) -> bool:
    """Whether any peak has the free shift and width that others could be measured from."""
    return any(map(_has_own_shape, priors.peaks))


def _has_own_shape(peak: Peak) -> bool:
    return is_free(peak.parameters["ppm"]) and is_free(peak.parameters.get("linewidth"))


def learn(
    summed: Scan, priors: Priors, parts: Scan | None, moving: Collection[str], route: str = "sum"
) -> Lesson | None:
    """Learn from free fits of `summed`: one sum, or many spectra by the robust line.

    `parts` are the aligned spectra of the sum. A peak that moves is smeared in the sum, so its
    width is measured in them instead. Returns None if not even the reference is clear.
    """
    if not teachable(priors):
        return None
    if parts and route == "robust":
        summed, parts = parts, None
    record = next((details for m, details in steps_applied(summed)[::-1] if m == SUM_METHOD), {})
    priors = with_signed_amplitudes(priors) if record.get("signed") else priors
    fits, many = Fits(summed, priors), len(summed.batch) > 1
    is_series = not many and record.get("one_voxel") and record["spectra"] > 1
    unlisted: Unlisted = {}
    if is_series and _anchor(fits) is None:  # unlisted peaks may be what blurs the listed ones
        fits, unlisted = unlisted_in(fits, next(filter(_has_own_shape, priors.peaks)).name)
    if (anchor := _anchor(fits)) is None:
        return None
    fits = fits if many else _with_begin_time(fits, anchor)
    is_retimed = "begin_time" in fits.fit.variables and "begin_time" not in priors.common
    begin = {key: own for key, own in _constants(fits, anchor).items() if key == "begin_time"}
    if is_series and not unlisted:
        fits, unlisted = unlisted_in(fits, anchor)
    priors = with_unlisted(priors, unlisted, summed.spectrometer_mhz)
    fits, phases = (
        _relative_phases(fits, anchor) if not (many and priors.shared_phase) else (fits, {})
    )
    if phases and is_retimed:  # one peak's own phase can pass for a delay
        untimed, its_phases = _relative_phases(Fits(summed, priors), anchor)
        if 0 < len(its_phases) < len(phases):
            fits, phases, begin = untimed, its_phases, {}
    resolver = Resolver(priors, summed)
    placed, shaped = (
        [p.name for p in priors.peaks if p.name != anchor and is_free(p.parameters.get(kind))]
        for kind in ("ppm", "linewidth")
    )
    usual = {name: stated_difference(resolver, name, anchor, "linewidth") for name in shaped}
    named = {name for name in placed if name.casefold() in map(str.casefold, moving)}
    guide = fits.with_widths(anchor, usual) if many else None
    widths = {name: found for name in shaped if (found := fits.extra_width(name, anchor, guide))}
    seen = {name: (guide or fits).shifts(name, anchor) for name in placed}
    shifts = {name: bisquare(apart, sds) for name, (apart, sds) in seen.items() if len(apart)}
    resolved = fits
    if parts is not None and len(parts.batch) > 1 and not many:
        held = usual | {name: value for name, (value, _) in widths.items() if name not in named}
        resolved, guide = _in_bins(
            parts, fits.priors, anchor, held, named, bool(record.get("in_time"))
        )
    ranges = dict.fromkeys(sorted(named), _UNSEEN)
    if guide:
        ranges |= _ranges(guide, anchor, placed, named)
    for name in ranges.keys() & set(shaped) if not many and record.get("spectra", 1) > 1 else ():
        apart = resolved.extra_width(name, anchor, guide) if guide else None
        if (
            apart
            and guide
            and np.percentile(guide.clarity[name], _MOVER_PERCENTILE) < _SURE_SHARE * _CLEAR_SDS
        ):
            # Only spectra that noise has flattered were clear enough, and those look narrow.
            apart = (
                apart[0],
                apart[1]
                + _FLATTERED_SD_WIDTHS * float(np.nanmedian(guide.column(name, "linewidth_hz"))),
            )
        # The sum can only overstate the width, so it stands where it is not the wider one.
        smeared = widths.pop(name, None)
        most = usual[name] if apart is None else apart[0] + apart[1]
        if found := (smeared if smeared and smeared[0] <= most else apart):
            widths[name] = found
    anchor_width_hz = float(np.median(fits.width(anchor)[0][fits.clear(anchor)]))
    return Lesson(
        anchor,
        anchor_width_hz,
        widths,
        {name: shift for name, shift in shifts.items() if name not in ranges},
        {name: phase for name, phase in phases.items() if name not in ranges},
        ranges,
        _constants(fits, anchor) | begin,
        _search_ppm(fits, record, anchor_width_hz),
        bool(record.get("signed")),
        unlisted,
    )


def _anchor(fits: Fits) -> str | None:
    """The reference if it is clear, else the clearest peak, of those with free shift and width."""
    able = {
        peak.name: np.percentile(fits.clarity[peak.name], _ANCHOR_PERCENTILE)
        for peak in fits.priors.peaks
        if _has_own_shape(peak)
        and not peak.name.startswith(UNLISTED)
        and fits.clear(peak.name).any()
    }
    best, reference = max(able, key=able.__getitem__, default=None), fits.priors.reference or ""
    return reference if best and able.get(reference, -1) > _ANCHOR_SHARE * able[best] else best


def _with_begin_time(fits: Fits, anchor: str) -> Fits:
    """The fit with a free begin time, if that is clearly better. An echo of 1H has none to find."""
    priors, scan = fits.priors, fits.scan
    fixed = not priors.shared_phase or "begin_time" in priors.common or scan.begin_time_s < 0
    if (
        fixed
        or nucleus_facts(scan.nucleus).has_water
        or sum(fits.clear(p.name).any() for p in priors.peaks) < 2
    ):
        return fits
    freed = Fits(scan, replace(priors, common={**priors.common, "begin_time": Parameter()}))
    gain = 2 * acquired_length(scan) * (fits.cost / (freed.cost + 1e-300) - 1)
    moved_s = abs(float(freed.fit.lines.begin_time_s[0]) - scan.begin_time_s)
    needed = _NEAR_DELAY_CHI_SQUARE if moved_s < _NEAR_DELAY_S else CLEAR_DELAY_CHI_SQUARE
    clear = gain > needed and moved_s > LEAST_DELAY_DWELLS * scan.dwell_s
    return freed if clear and freed.clear(anchor).any() else fits


def _relative_phases(fits: Fits, anchor: str) -> tuple[Fits, dict[str, Measure]]:
    """The fit to learn from, and the phases: those of a free fit if that is clearly better."""
    priors = fits.priors
    own = [p.name for p in priors.peaks if p.name != anchor and is_free(p.parameters.get("phase"))]
    if priors.shared_phase:
        # A signed amplitude already covers half a turn.
        half = {
            p.name: (a := p.parameters.get("amplitude")) and a.lower and a.lower.value < 0
            for p in priors.peaks
        }
        free = {
            name: Parameter(lower=Quantity(-90), upper=Quantity(90)) if half[name] else Parameter()
            for name in own
        }
        peaks = tuple(
            replace(p, parameters={**p.parameters, "phase": free[p.name]}) if p.name in own else p
            for p in priors.peaks
        )
        common = dict(priors.common)
        if "begin_time" in fits.fit.variables:  # free phases would leave it undetermined
            begin_s = Quantity(float(fits.fit.lines.begin_time_s[0]))
            common["begin_time"] = Parameter(fixed=begin_s)
        freed = Fits(fits.scan, replace(priors, peaks=peaks, common=common))
        gain = 2 * fits.scan.fids.size * (fits.cost / (freed.cost + 1e-300) - 1)
        if (
            gain < _PHASE_CHI_SQUARE + _PHASE_CHI_SQUARE_EACH * len(own)
            or not freed.clear(anchor).any()
        ):
            return fits, {}
        fits = freed
    phases = {}
    for name in own:
        if (good := fits.clear(name, anchor)).any():
            turned = np.radians(fits.column(name, "phase_deg") - fits.column(anchor, "phase_deg"))[
                good
            ]
            mean = np.angle(np.exp(1j * turned).sum())
            sds = np.degrees(np.hypot(1 / fits.clarity[name][good], 1 / fits.clarity[anchor][good]))
            aside, sd = bisquare(wrapped_degrees(turned - mean), sds)
            if abs(np.degrees(mean) + aside) > _SIGNIFICANT_SDS * sd or not priors.shared_phase:
                phases[name] = (np.degrees(mean) + aside, sd)
    return fits, phases


def _in_bins(
    parts: Scan,
    priors: Priors,
    anchor: str,
    extra_hz: Mapping[str, float],
    movers: Collection[str],
    in_time: bool,
) -> tuple[Fits, Fits]:
    """Fits of the parts with widths free and held, in the shortest bins that show the movers."""
    most, fids = _MOST_BINS_1H if parts.nucleus == "1H" else _MOST_BINS, parts.batch
    if not in_time:  # the strongest suffice
        fids = fids[
            np.argsort(-np.linalg.norm(fids[:, :64].astype(complex), axis=1), kind="stable")[:most]
        ]
    size = -(-len(fids) // most)
    while True:
        bins = fids[: len(fids) - len(fids) % size].reshape(-1, size, fids.shape[1]).mean(axis=1)
        free = Fits(replace(parts, fids=bins, dims=()), priors)
        guide = free.with_widths(anchor, extra_hz)
        clarity = max(
            np.percentile(guide.clarity[name], _MOVER_PERCENTILE) for name in movers or [anchor]
        )
        if not in_time or len(bins) < 2 * _FEWEST_BINS or clarity >= _CLEAR_SDS:
            return free, guide
        size = int(
            np.clip(
                size * (_CLEAR_SDS / (clarity + 1)) ** 2,
                2 * size,
                max(len(fids) // _FEWEST_BINS, 2 * size),
            )
        )


def _ranges(
    guide: Fits, anchor: str, names: Sequence[str], movers: Collection[str]
) -> dict[str, tuple[float, float]]:
    """Where the known movers lie, and any other peak whose shifts scatter enough to matter."""
    ranges = {}
    for name in names:
        shifts, sds = guide.shifts(name, anchor)
        if len(shifts) >= _FEWEST_SHIFTS:
            width_ppm = (
                np.nanmedian(guide.column(name, "linewidth_hz")) / guide.scan.spectrometer_mhz
            )
            aside = np.abs(shifts - bisquare(shifts, sds)[0])
            # A shift is only as sure as it seems where the peak is well above the noise.
            sure: Reals = guide.clarity[name][guide.clear(name, anchor)] > _SURE_SHARE * _CLEAR_SDS
            if name in movers or (
                sure & (aside > _SIGNIFICANT_SDS * sds) & (aside > _MOVED_WIDTHS * width_ppm)
            ).sum() > max(_MOVED_SPECTRA, _MOVED_SHARE * sure.sum()):
                ranges[name] = (
                    float((shifts - _SIGNIFICANT_SDS * sds).min() - width_ppm / 2),
                    float((shifts + _SIGNIFICANT_SDS * sds).max() + width_ppm / 2),
                )
    return ranges


def _constants(fits: Fits, anchor: str) -> dict[str, Measure]:
    good = fits.clear(anchor)
    return {
        key: bisquare(value[good], sd[good])
        for key, (value, sd) in fits.fit.variables.items()
        if key in (*fits.priors.variables, "begin_time")
        or key.endswith((".splitting", ".gaussian_width"))
    }


def _search_ppm(fits: Fits, record: Mapping[str, Any], width_hz: float) -> float | None:
    """How far off a time course lies. Beyond that, a noisy spectrum may find a false match."""
    if not record.get("in_time"):
        return None
    off_hz = np.nanmax(np.abs(fits.fit.estimates.columns["offset_hz"]))
    return (
        float(off_hz + _SPREAD_MARGIN * record["offset_spread_hz"] + width_hz)
        / fits.scan.spectrometer_mhz
    )


def pooled(lessons: Sequence[Lesson]) -> Lesson:
    """One lesson from those of many scans, by the robust line. The commonest anchor is kept."""
    anchors = sorted(one.anchor for one in lessons)
    anchor = max(anchors, key=anchors.count)
    alike = sorted(
        (one for one in lessons if one.anchor == anchor), key=lambda one: one.anchor_width_hz
    )

    def combined(kind: str) -> dict[str, Measure]:
        each = [getattr(one, kind) for one in alike]
        names = sorted(
            {name for own in each for name in own} - {n for one in alike for n in one.unlisted}
        )
        found = {name: np.array([own[name] for own in each if name in own]) for name in names}
        # A phase that most scans did not find significant is none.
        least = len(each) // 2 + 1 if kind == "phase_deg" else 1
        return {name: bisquare(*rows.T) for name, rows in found.items() if len(rows) >= least}

    moving = {name: _UNSEEN for one in alike for name in one.moving_ppm if name not in one.unlisted}
    searches = [one.search_ppm for one in lessons if one.search_ppm]
    return Lesson(
        anchor,
        float(np.median([one.anchor_width_hz for one in alike])),
        combined("width_hz"),
        {name: shift for name, shift in combined("shift_ppm").items() if name not in moving},
        combined("phase_deg"),
        moving,
        combined("variables"),
        max(searches) if len(searches) == len(lessons) else None,
        any(one.signed for one in alike),
    )
