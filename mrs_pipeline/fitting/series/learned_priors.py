"""Priors that hold what was learned, and leave one broadening, one offset and one phase free."""

from collections.abc import Collection
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.expression import Quantity, Term
from mrs_pipeline.core.metabolites import ALPHA_ATP, BETA_ATP, PHOSPHORUS
from mrs_pipeline.core.priors import Parameter, Peak, Priors, with_signed_amplitudes
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Input, Option, stage
from mrs_pipeline.fitting.model.constraints import variable_key
from mrs_pipeline.fitting.model.polynomials import Resolver
from mrs_pipeline.fitting.series.free_fits import is_free, linked_to
from mrs_pipeline.fitting.series.linewidths import (
    Lesson,
    learn,
    stated_difference,
    teachable,
)
from mrs_pipeline.fitting.series.unlisted import with_unlisted

BROADENING = "broadening"
MOVING = (*(name for entry in PHOSPHORUS if entry.titrates for name in entry.names), "RBC")
"""Pi follows the pH, and xenon in red blood cells the heartbeat."""
# Our choice: a width that the data did not teach is uncertain by this share of its stated value.
_UNTAUGHT_SD_SHARE = 0.25
# Our choice: and such a shift by this, as far as ATP's differ between tissues.
_FOR_MAGNESIUM, _UNTAUGHT_SHIFT_SD_PPM = (*ALPHA_ATP.names, *BETA_ATP.names), 0.15
# Our choice: wide enough for any tissue, and a value above it was probably given in ms.
_SHORTEST_T2_S, _LONGEST_T2_S = 1e-4, 20
# Our choice: the broadening may exceed its start by so many widths of the anchor, plus so many Hz.
_MOST_BROADENING_WIDTHS, _MORE_BROADENING_HZ = 5, 20
# Our choice: the start takes at most this share off the narrowest line, to stay off the bound.
_START_NARROWING = 0.9
# Our choice: a moving peak may go so many widths of the anchor, or so many ppm if that is more.
_MOVING_WIDTHS, _MOVING_PPM = 3, 1.5


@stage(
    "estimate-linewidths",
    works={
        "Purvis et al. 2014": "Purvis LAB, Clarke WT, Biasioli L, Robson MD, Rodgers CT. Linewidth "
        "constraints in Matlab AMARES using per-metabolite T2 and per-voxel ΔB0. Proc Intl Soc Mag "
        "Reson Med 2014;22:2885."
    },
)
def estimate_linewidths(
    summed: Annotated[
        Scan, Input("one spectrum of high SNR; or many, whose free fits a robust line goes through")
    ],
    priors: Annotated[Priors, Input("the peaks, as they are to be fitted freely")],
    parts: Annotated[
        Scan | None, Input("the aligned spectra of the sum, in which moving peaks are measured")
    ] = None,
    *,
    route: Annotated[
        Literal["sum", "robust"],
        Option(
            "learn from a free fit of the sum, or by a robust line through free fits of its parts"
        ),
    ] = "sum",
    moving: Annotated[
        Collection[str], Option("peaks that keep a free shift, as do any that are seen to move")
    ] = MOVING,
    reference_t2_s: Annotated[
        float | None,
        Option(
            "T2 of the reference peak in s, which makes the widths intrinsic and the broadening "
            "that of ΔB0"
        ),
    ] = None,
) -> Priors:
    """Learn each peak's width, shift and phase relative to the reference, as new priors."""
    lesson = learn(summed, priors, parts, moving, route)
    return taught(priors, lesson, summed, reference_t2_s)[0]


def taught(
    priors: Priors, lesson: Lesson | None, scan: Scan, t2_s: float | None
) -> tuple[Priors, str]:
    """The constrained priors for data acquired like `scan`, and an account of them for people."""
    require(
        t2_s is None or _SHORTEST_T2_S < t2_s < _LONGEST_T2_S,
        f"{scan.source}: reference_t2_s must be in seconds.",
    )
    if not teachable(priors):
        return replace(priors, nucleus=scan.nucleus), "These priors already link every width."
    if lesson is None:
        warn(f"{scan.source}: the sum is too noisy to teach any linewidth. The priors are kept.")
        return replace(
            priors, nucleus=scan.nucleus
        ), "Too noisy to learn from: these are the priors as given."
    require(
        t2_s is None or lesson.anchor == (priors.reference or lesson.anchor),
        f"{scan.source}: reference_t2_s is given, but {priors.reference} is too weak in the sum "
        "to measure from.",
    )
    if lesson.unlisted:
        places = ", ".join(f"{ppm:.2f}" for ppm, _ in lesson.unlisted.values())
        warn(
            f"{scan.source}: {priors.source} lists no peak at {places} ppm. The series has, so "
            f"{', '.join(lesson.unlisted)} was fitted there."
        )
    priors = with_unlisted(priors, lesson.unlisted, scan.spectrometer_mhz)
    resolver, anchor = Resolver(priors, scan), lesson.anchor

    def stated(name: str, kind: str) -> float:
        return stated_difference(resolver, name, anchor, kind)

    untaught = [
        p.name
        for p in priors.peaks
        if p.name != anchor
        and is_free(p.parameters.get("linewidth"))
        and p.name not in lesson.width_hz
    ]
    if untaught:
        warn(
            f"{scan.source}: the sum is too noisy to teach the linewidth of {', '.join(untaught)}. "
            f"The difference from {anchor} in {priors.source} is kept."
        )
    extra_hz = {name: stated(name, "linewidth") for name in untaught} | {
        n: v for n, (v, _) in lesson.width_hz.items()
    }
    own_hz = lesson.anchor_width_hz if t2_s is None else 1 / (np.pi * t2_s)
    variables = {name: _held(given, name, lesson) for name, given in priors.variables.items()}
    narrowest_hz = own_hz + min([0, *extra_hz.values()])
    start_hz = lesson.anchor_width_hz - own_hz
    limits_hz = (
        -narrowest_hz,
        start_hz + _MOST_BROADENING_WIDTHS * lesson.anchor_width_hz + _MORE_BROADENING_HZ,
    )
    variables[BROADENING] = _bounded(
        max(start_hz, -_START_NARROWING * narrowest_hz), limits_hz, "Hz"
    )
    peaks = []
    for peak in priors.peaks:
        name, own = (
            peak.name,
            {k: _held(v, variable_key(peak.name, k), lesson) for k, v in peak.parameters.items()},
        )
        if name == anchor:
            own["ppm"] = Parameter(
                start=_rounded(resolver.at_start(resolver.of_peak(peak, "ppm")), "")
            )
            own["linewidth"] = Parameter(link=(Term(_rounded(own_hz, "Hz")), _named(BROADENING)))
        elif name in lesson.moving_ppm:
            shift = f"{''.join(c for c in name if c.isalnum())}_shift"
            variables[shift] = _moving(peak, resolver, lesson, stated(name, "ppm"))
            own["ppm"] = Parameter(link=(_named(anchor), _named(shift)))
        elif is_free(own["ppm"]):
            apart = lesson.shift_ppm[name][0] if name in lesson.shift_ppm else stated(name, "ppm")
            own["ppm"] = linked_to(anchor, _rounded(apart, "ppm"))
            if name in _FOR_MAGNESIUM:  # an amplitude hardly depends on the error of a shift
                sd = lesson.shift_ppm[name][1] if name in lesson.shift_ppm else np.inf
                own["ppm"] = replace(
                    own["ppm"], sd=_rounded(min(sd, _UNTAUGHT_SHIFT_SD_PPM), "ppm")
                )
        if name in extra_hz:
            usual_hz = resolver.at_start(resolver.of_peak(peak, "linewidth"))
            sd = (
                lesson.width_hz[name][1]
                if name in lesson.width_hz
                else _UNTAUGHT_SD_SHARE * usual_hz
            )
            own["linewidth"] = replace(
                linked_to(anchor, _rounded(extra_hz[name], "Hz")), sd=_rounded(sd, "Hz")
            )
        if name in lesson.phase_deg:
            own["phase"] = linked_to(anchor, _rounded(lesson.phase_deg[name][0], "deg"))
        peaks.append(replace(peak, parameters=own))
    common = dict(priors.common)
    if "begin_time" in lesson.variables and "begin_time" not in common:
        common["begin_time"] = Parameter()
        warn(
            f"{scan.source}: the phases show that the FID begins at "
            f"{1e3 * lesson.variables['begin_time'][0]:.3f} ms, not at the header's "
            f"{1e3 * scan.begin_time_s:.3f} ms. The former is used."
        )
    learned = replace(
        priors,
        nucleus=scan.nucleus,
        peaks=tuple(peaks),
        variables=variables,
        common={key: _held(given, key, lesson) for key, given in common.items()},
        search_ppm=lesson.search_ppm and round(lesson.search_ppm, 3),
        description=f"Linewidths, shifts and phases held relative to {anchor}",
        learned=True,
    )
    account = _account(lesson, extra_hz, own_hz, t2_s is not None)
    return with_signed_amplitudes(learned) if lesson.signed else learned, account


def _named(name: str) -> Term:
    return Term(Quantity(1.0), ((name, ""),))


def _rounded(value: float, unit: str) -> Quantity:
    return Quantity(round(float(value), 3 if unit in ("Hz", "deg") else 5), unit)


def _bounded(start: float, limits: tuple[float, float], unit: str) -> Parameter:
    return Parameter(
        start=_rounded(start, unit),
        lower=_rounded(limits[0], unit),
        upper=_rounded(limits[1], unit),
    )


def _held(given: Parameter, key: str, lesson: Lesson) -> Parameter:
    """`given` fixed at what was learned of it, if anything was."""
    if key not in lesson.variables or key == BROADENING:
        return given
    unit = next((q.unit for q in (given.start, given.lower, given.upper) if q and q.unit), "")
    return Parameter(
        fixed=Quantity(
            float(f"{lesson.variables[key][0]:.6g}"),
            "" if "." in key or key == "begin_time" else unit,
        )
    )


def _moving(peak: Peak, resolver: Resolver, lesson: Lesson, start: float) -> Parameter:
    """A shift from the anchor that spans what was seen, and the start value of the priors."""
    ((j,),) = resolver.of_peak(peak, "ppm")
    variable, reach = (
        resolver.variables[j],
        _MOVING_WIDTHS * lesson.anchor_width_hz / resolver.scan.spectrometer_mhz,
    )
    low, high = (
        start + np.clip(end - variable.start, -max(reach, _MOVING_PPM), max(reach, _MOVING_PPM))
        for end in (variable.lower, variable.upper)
    )
    seen_low, seen_high = lesson.moving_ppm[peak.name]
    if np.isfinite(seen_low):
        # Where the peak is weak, as Pi is at rest, it may have been unseen near its start value.
        low, high = (
            max(low, min(seen_low, start - reach / _MOVING_WIDTHS)),
            min(high, max(seen_high, start + reach / _MOVING_WIDTHS)),
        )
    return _bounded(start, (low, high), "ppm")


def _account(lesson: Lesson, extra_hz: dict[str, float], own_hz: float, absolute: bool) -> str:
    anchor = lesson.anchor
    lines = [f"Learned from free fits, in which {anchor} is {lesson.anchor_width_hz:.2f} Hz wide."]
    if absolute:
        lines.append(
            f"The T2 of {anchor} was given, so widths are intrinsic and `{BROADENING}` is that of "
            "ΔB0."
        )
    else:
        lines.append(
            f"Only differences are known: `{BROADENING}` is 0 at that width, not at a perfect shim."
        )
    for name, extra in {anchor: 0.0, **extra_hz}.items():
        text = (
            f"{extra:+.2f} ± {lesson.width_hz[name][1]:.2f} Hz"
            if name in lesson.width_hz
            else "reference"
            if name == anchor
            else "too noisy, kept from the priors"
        )
        t2 = (
            f", T2 {1e3 / (np.pi * (own_hz + extra)):.0f} ms"
            if absolute and own_hz + extra > 0 and "noisy" not in text
            else ""
        )
        lines.append(f"  {name}: {text}{t2}{', moves' if name in lesson.moving_ppm else ''}")
    return "\n".join(lines)
