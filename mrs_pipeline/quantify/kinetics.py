"""Time constants from the amplitudes of a series: PCr recovery, T1 and T2."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.arguments import Fitted
from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.axes import series_columns
from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.core.estimates import standard_deviations, with_sums
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.core.metabolites import PCR, PI
from mrs_pipeline.core.names import find_name
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.core.stages import Option, stage
from mrs_pipeline.core.status import DETECTION_SDS, Status, status_text
from mrs_pipeline.quantify import kinetic_models
from mrs_pipeline.quantify.curves import Curve, fit_curve
from mrs_pipeline.quantify.kinetic_models import decay, steady_state

if TYPE_CHECKING:
    import pandas as pd

DESCRIPTIONS = {
    "metabolite": "The metabolite whose amplitudes were fitted.",
    "model": "recovery, inversion-recovery, saturation-recovery or decay.",
    "parameter": "tau_s, t1_s, t2_s, depletion (a share of rest), initial_rate_per_s (amplitude "
    "per second), initial_rate_mM_per_s, recovery_start_s, rest_amplitude, end_amplitude, "
    "full_amplitude, or inversion (2 for a perfect one).",
    "value": "The estimate.",
    "sd": "Its standard error.",
    "x": "Voxel index along the first axis.",
    "y": "Voxel index along the second axis.",
    "z": "Voxel index along the third axis.",
    "status": "ok, or why the row is in doubt.",
}
_RELAXATION = {
    "inversion_time_s": ("inversion-recovery", "t1_s"),
    "repetition_time_s": ("saturation-recovery", "t1_s"),
    "echo_time_s": ("decay", "t2_s"),
}
# Our choice: twice the three parameters of a recovery.
_FEWEST_IN_RECOVERY = 6
# Our choice, to bound the time: about so many start times are tried in each search.
_MOST_STARTS = 60
# Our choice: the spacing of the knots before the recovery, meant to follow exercise and not noise.
_KNOT_S = 40.0
# Our choice: a misfit scatters by this multiple of the variance that the spectra's noise explains.
_MISFIT = 3.0
# Our choice: its SD must also exceed this share of the curve's size, or it is harmless.
_MISFIT_SHARE = 0.03
# No curve here has more than three parameters, so this many distinct times determine it.
_FEWEST_TIMES = 3
# Our choice: with more points than this, their scatter gives the SD to about 13 %.
_MANY_POINTS = 30
# Our choice: τ is sought from the shortest step over the first, to the second times the last time.
_RELAXATION_PER_STEP, _RELAXATION_SPANS = 5, 10
# Our choice: the same for a recovery, whose time is counted from its start.
_RECOVERY_PER_STEP, _RECOVERY_SPANS = 2, 2
# Our choice: for the fall during exercise, from its span over the first, to the second times it.
_FALL_PER_SPAN, _FALL_SPANS = 200, 10
# Our choice, for slow series: the fewest time steps between knots, and round a coarse start.
_KNOT_STEPS, _NEAR_STEPS = 4, 3
# Our choice: a recovery starts within so many SDs, and this share of its rise, of the lowest level.
_LOWEST_SDS, _LOWEST_SHARE = 3, 0.3
# Our choice: the fewest spectra before a recovery to seek the exercise in, within it, at rest.
_FEWEST_BEFORE, _FEWEST_IN_EXERCISE, _FEWEST_AT_REST = 8, 4, 3


@dataclass(frozen=True, eq=False)
class Course:
    """One metabolite in one voxel, along a series."""

    metabolite: str
    voxel: tuple[int, ...]
    axis: str
    at: Reals
    values: Reals
    sds: Reals


@dataclass(frozen=True, eq=False)
class Kinetic:
    """A fitted course: each parameter with its SD, and the curve at the course's points."""

    course: Course
    model: str
    parameters: dict[str, tuple[float, float]]
    fitted: Reals
    flags: int


@stage("kinetics")
def kinetics(
    result: Fitted,
    *,
    metabolite: Annotated[
        str, Option("the metabolite whose recovery after exercise is fitted")
    ] = "PCr",
    recovery_start: Annotated[
        float | None,
        Option("when recovery begins, in s from the first spectrum; by default detected"),
    ] = None,
    recovery_end: Annotated[
        float | None,
        Option("the time in s after which spectra are ignored, as those of a second bout must be"),
    ] = None,
    exercise_start: Annotated[
        float | None,
        Option("the time in s until which the level is that of rest; by default detected"),
    ] = None,
) -> "pd.DataFrame":
    """Fit PCr recovery, or T1 or T2 where an inversion, repetition or echo time varies.

    The table of time constants is empty if the series allows none.
    """
    import pandas as pd

    return pd.DataFrame(
        kinetics_columns(
            fit_kinetics(fit_of(result), metabolite, recovery_start, recovery_end, exercise_start)
        )
    )


def kinetics_columns(fits: list[Kinetic]) -> dict[str, list[Any]]:
    """The table, by column."""
    rows = [
        (
            own.course.metabolite,
            own.model,
            name,
            value,
            sd,
            *own.course.voxel,
            status_text(own.flags),
        )
        for own in fits
        for name, (value, sd) in own.parameters.items()
    ]
    return {name: [row[n] for row in rows] for n, name in enumerate(DESCRIPTIONS)}


def fit_kinetics(
    fit: Fit,
    metabolite: str = "PCr",
    recovery_start: float | None = None,
    recovery_end: float | None = None,
    exercise_start: float | None = None,
) -> list[Kinetic]:
    """The fits behind `kinetics`."""
    scan, varied = fit.scan, series_columns(fit.scan)
    rows = [*fit.estimates.names, *fit.estimates.sums]
    for axis in _RELAXATION:
        if axis in varied and len(set(varied[axis])) >= _FEWEST_TIMES:
            flip_deg = acquisition_of(scan).flip_angle_deg or 90
            return [_relaxation(course, flip_deg) for course in _courses(fit, axis, rows)]
    name = find_name(rows, metabolite)
    if name is None and metabolite != "PCr":
        raise InputError(
            f'{scan.source}: "{metabolite}" was not fitted. {suggestion(metabolite, rows)}'
        )
    require(
        recovery_start is None or "time_s" in varied,
        f"{scan.source}: recovery_start needs a time axis: dynamics, and their TR, which can be "
        "given with --set load.repetition_time_s=VALUE.",
    )
    if name is None or "time_s" not in varied or (scan.nucleus == "1H" and metabolite == "PCr"):
        return []
    last_s = min(varied["time_s"].max(), np.inf if recovery_end is None else recovery_end)
    require(
        recovery_start is None
        or (
            recovery_start >= 0
            and len(
                set(
                    varied["time_s"][
                        (varied["time_s"] >= recovery_start) & (varied["time_s"] <= last_s)
                    ]
                )
            )
            >= _FEWEST_IN_RECOVERY
        ),
        f"{scan.source}: recovery_start must leave {_FEWEST_IN_RECOVERY} spectra or more of a "
        f"series that runs from 0 to {last_s:g} s.",
    )
    pi = find_name(rows, *PI.names) if name == find_name(rows, PCR.name) else None
    mirrors = {
        course.voxel: course for course in _courses(fit, "time_s", [pi] if pi else [], last_s)
    }
    return [
        _recovery(
            course,
            mirrors.get(course.voxel),
            recovery_start,
            exercise_start,
            _mM_per_amplitude(fit, course),
        )
        for course in _courses(fit, "time_s", [name], last_s)
        if len(course.at) > _FEWEST_IN_RECOVERY
    ]


def _courses(fit: Fit, axis: str, names: list[str], last: float = np.inf) -> Iterator[Course]:
    rows, grid = with_sums(fit.estimates), fit.scan.fids.shape[:3]
    at = series_columns(fit.scan)[axis].reshape(*grid, -1)
    values = rows.amplitude.reshape(*at.shape, -1)
    sds = standard_deviations(rows.covariance).reshape(values.shape)
    for voxel in np.ndindex(grid):
        for name in names:
            own, own_sds = (array[voxel][:, rows.names.index(name)] for array in (values, sds))
            good = np.flatnonzero(np.isfinite(own) & (at[voxel] <= last))
            good = good[np.argsort(at[voxel][good], kind="stable")]
            if len(set(at[voxel][good])) >= _FEWEST_TIMES:
                yield Course(name, voxel, axis, at[voxel][good], own[good], own_sds[good])


def _mM_per_amplitude(fit: Fit, course: Course) -> float:
    if (molar := fit.estimates.columns.get("concentration_mM")) is None:
        return np.nan
    rows, grid = with_sums(fit.estimates), fit.scan.fids.shape[:3]
    own = (
        array[:, rows.names.index(course.metabolite)].reshape(*grid, -1)[course.voxel]
        for array in (molar, rows.amplitude)
    )
    return float(np.nansum(next(own)) / (np.nansum(next(own)) + 1e-300)) or np.nan


def _judged(curve: Curve, course: Course) -> tuple[Reals, int]:
    """The covariance, from the larger of the scatter and the spectra's own noise, and the flags."""
    expected = float(np.median(course.sds) ** 2)
    # With many points their scatter is the better guide; with few it can be small by chance.
    variance = curve.variance if len(course.at) > _MANY_POINTS else max(curve.variance, expected)
    covariance = curve.unit_covariance * variance
    sds = np.sqrt(np.diag(covariance))
    weak = abs(curve.parameters[1]) <= (DETECTION_SDS + 1) * sds[1] or curve.parameters[0] < sds[0]
    flags = Status.NOT_DETECTED if weak or curve.at_limit else Status(0)
    large = curve.variance**0.5 > _MISFIT_SHARE * abs(curve.parameters[1])
    return covariance, int(
        flags | (Status.MISFIT if large and curve.variance > _MISFIT * expected else 0)
    )


def _relaxation(course: Course, flip_deg: float) -> Kinetic:
    times, (model, name) = course.at, _RELAXATION[course.axis]

    def shape(tau: Reals) -> Reals:
        return (
            steady_state(times, tau, flip_deg)
            if model == "saturation-recovery"
            else decay(times, tau)
        )

    inverted = model == "inversion-recovery"
    limits_s = (
        np.diff(np.unique(times)).min() / _RELAXATION_PER_STEP,
        _RELAXATION_SPANS * times.max(),
    )
    curve = fit_curve(course.values, shape, np.ones((len(times), int(inverted))), limits_s)
    covariance, flags = _judged(curve, course)
    value, sd = curve.parameters, np.sqrt(np.diag(covariance))
    parameters = {name: (value[0], sd[0]), "full_amplitude": (value[-1], sd[-1])}
    if inverted and value[2]:
        slope = np.array([0, -1 / value[2], value[1] / value[2] ** 2])
        parameters["inversion"] = (-value[1] / value[2], np.sqrt(slope @ covariance @ slope))
    return Kinetic(course, model, parameters, curve.fitted, flags)


def _recovery_curve(course: Course, start_s: float, with_past: bool) -> Curve:
    """An exponential from `start_s`, joined to a broken line through what came before.

    The line assumes nothing about the exercise. The first of the curve's other coefficients is
    the level at `start_s`.
    """
    since = course.at - start_s
    past = np.maximum(-since, 0)
    others = np.ones((len(since), 1))
    if past.any() and with_past:
        spacing = max(_KNOT_S, _KNOT_STEPS * np.median(np.diff(np.unique(course.at))))
        knots = np.linspace(0, past.max(), max(1, round(past.max() / spacing)) + 1)
        others = np.column_stack([others, np.maximum(past[:, None] - knots[:-1], 0)])
    elif past.any():  # a known start needs no past: each such point gets a level of its own
        others = np.column_stack([others, np.eye(len(since))[:, past > 0]])
    limits_s = (
        np.diff(np.unique(course.at)).min() / _RECOVERY_PER_STEP,
        _RECOVERY_SPANS * since.max(),
    )
    return fit_curve(course.values, partial(kinetic_models.rise, since), others, limits_s)


def _recovery(
    course: Course,
    mirror: Course | None,
    start_s: float | None,
    exercise_s: float | None,
    mM: float,
) -> Kinetic:
    """Where the start is not given, average over it by its likelihood, and add that spread.

    Pi falls as PCr recovers, so its course, the `mirror`, helps to place the start.
    """
    starts = np.array([start_s]) if start_s is not None else _likely_starts(course)
    curves = [_recovery_curve(course, start, start_s is None) for start in starts]
    costs = np.array([_cost(curve) if start_s is None else curve.cost for curve in curves])
    best = curves[costs.argmin()]
    chi_squares = np.minimum(costs / (best.variance + 1e-300), 1e100)
    if mirror and len(starts) > 1:
        falling = replace(mirror, values=-mirror.values)
        others = [_recovery_curve(falling, start, True) for start in starts]
        if not _judged(typical := others[costs.argmin()], falling)[1] and typical.parameters[1] > 0:
            chi_squares += np.array([curve.cost for curve in others]) / (typical.variance + 1e-300)
    weights = np.exp(-0.5 * (chi_squares - chi_squares.min()))
    weights /= weights.sum()
    best = curves[weights.argmax()]
    rest = _at_rest(course, exercise_s, starts[weights.argmax()])
    each = []
    for curve, start in zip(curves, starts, strict=True):
        covariance = _judged(curve, course)[0][:3, :3]
        tau, rise, end = curve.parameters[:3]
        full, full_variance = rest or (end + rise, 0.0)
        by_full = np.array([0, 1, 1]) * (rest is None)
        derived = {
            "tau_s": (tau, [1, 0, 0], 0.0),
            "depletion": (
                1 - end / full,
                (end * by_full / full - [0, 0, 1]) / full,
                full_variance * (end / full**2) ** 2,
            ),
            "initial_rate_per_s": (rise / tau, [-rise / tau**2, 1 / tau, 0], 0.0),
            "recovery_start_s": (start, [0, 0, 0], 0.0),
            "rest_amplitude": (full, by_full, full_variance),
            "end_amplitude": (end, [0, 0, 1], 0.0),
        }
        each.append(
            [(value, slope @ covariance @ slope + more) for value, slope, more in derived.values()]
        )
    values, variances = np.array(each).transpose(2, 0, 1)
    means = weights @ values
    sds = np.sqrt(weights @ (variances + (values - means) ** 2))
    parameters = dict(zip(derived, zip(means, sds, strict=True), strict=True))
    if np.isfinite(mM):
        rate, rate_sd = parameters["initial_rate_per_s"]
        parameters["initial_rate_mM_per_s"] = (rate * mM, rate_sd * mM)
    flags = _judged(best, course)[1] | (
        0 if np.isfinite(costs.min()) and best.parameters[1] > 0 else Status.NOT_DETECTED
    )
    return Kinetic(course, "recovery", parameters, best.fitted, int(flags))


def _likely_starts(course: Course) -> Reals:
    """Times round the best of a coarse search, in half steps."""
    times = np.unique(course.at)
    step, times = np.median(np.diff(times)), times[: max(1, len(times) + 1 - _FEWEST_IN_RECOVERY)]
    coarse = times[:: max(1, len(times) // _MOST_STARTS)]
    centre = coarse[np.argmin([_cost(_recovery_curve(course, start, True)) for start in coarse])]
    halves = np.union1d(times, (times[1:] + times[:-1]) / 2)
    near = halves[np.abs(halves - centre) <= max(_KNOT_S / 2, _NEAR_STEPS * step)]
    return np.asarray(near[:: max(1, len(near) // _MOST_STARTS)])


def _cost(curve: Curve) -> float:
    """The curve's cost if it rises from its lowest level, else infinity.

    The broken line could otherwise follow the recovery itself, and any late start would do.
    """
    _, rise, end = curve.parameters[:3]
    slack = _LOWEST_SDS * np.sqrt(curve.variance * curve.unit_covariance[2, 2])
    return (
        curve.cost
        if rise > 0 and end - curve.fitted.min() <= min(slack, _LOWEST_SHARE * rise) + 1e-9 * rise
        else np.inf
    )


def _at_rest(
    course: Course, exercise_s: float | None, recovery_s: float
) -> tuple[float, float] | None:
    """The mean before the exercise and its variance, if three spectra or more show it."""
    before = course.at < recovery_s
    times, values = course.at[before], course.values[before]
    if exercise_s is None and len(times) >= _FEWEST_BEFORE:
        starts = times[: -_FEWEST_IN_EXERCISE : max(1, len(times) // _MOST_STARTS)]
        limits_s = (np.ptp(times) / _FALL_PER_SPAN, _FALL_SPANS * np.ptp(times))
        level = np.ones((len(times), 1))
        costs = [
            fit_curve(values, partial(kinetic_models.rise, times - t), level, limits_s).cost
            for t in starts
        ]
        exercise_s = starts[np.argmin(costs)]
    resting = values[times <= exercise_s] if exercise_s is not None else values[:0]
    if len(resting) < _FEWEST_AT_REST or resting.mean() <= 0:
        return None
    return float(resting.mean()), float(resting.var(ddof=1) / len(resting))
