"""The recovery of PCr after exercise, and the oxidative capacity that it shows."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.core.metabolites import PCR, PI
from mrs_pipeline.core.names import find_name
from mrs_pipeline.core.status import Status
from mrs_pipeline.quantify import kinetic_models
from mrs_pipeline.quantify.curves import Curve, fit_curve
from mrs_pipeline.quantify.kinetic.interface import (
    Course,
    KineticFit,
    KineticModel,
    TimeCourses,
    judged,
    reported,
)

# Our choice: twice the three parameters of a recovery.
_FEWEST_IN_RECOVERY = 6
# Our choice, to bound the time: about so many start times are tried in each search.
_MOST_STARTS = 60
# Our choice: the spacing of the knots before the recovery, meant to follow exercise and not noise.
_KNOT_S = 40.0
# Our choice: τ is sought from the shortest step over the first, to the second times the recovery.
_RECOVERY_PER_STEP, _RECOVERY_SPANS = 2, 2
# Our choice: for the fall during exercise, from its span over the first, to the second times it.
_FALL_PER_SPAN, _FALL_SPANS = 200, 10
# Our choice, for slow series: the fewest time steps between knots, and round a coarse start.
_KNOT_STEPS, _NEAR_STEPS = 4, 3
# Our choice: a recovery starts within so many SDs, and this share of its rise, of the lowest level.
_LOWEST_SDS, _LOWEST_SHARE = 3, 0.3
# Our choice: the fewest spectra before a recovery to seek the exercise in, within it, at rest.
_FEWEST_BEFORE, _FEWEST_IN_EXERCISE, _FEWEST_AT_REST = 8, 4, 3
# Our choice: the pH at the end of the exercise is that of so many spectra before the recovery.
_LAST_OF_EXERCISE = 5


class Recovery(KineticModel):
    """One exponential from the end of the exercise."""

    def applies(self, courses: TimeCourses) -> bool:
        """To a time course of PCr, or of whatever is asked for."""
        wanted, start_s = courses.options["metabolite"], courses.options["recovery_start"]
        name = find_name(courses.names, wanted)
        if name is None and wanted != PCR.name:
            raise InputError(
                f'{courses.source}: "{wanted}" was not fitted. {suggestion(wanted, courses.names)}'
            )
        require(
            start_s is None or self.axis in courses.columns,
            f"{courses.source}: recovery_start needs a time axis: dynamics, and their TR, which "
            "can be given with --set load.repetition_time_s=VALUE.",
        )
        return bool(
            name and self.axis in courses.columns and (courses.nucleus, wanted) != ("1H", PCR.name)
        )

    def fit(self, courses: TimeCourses) -> Iterator[KineticFit]:
        """See `KineticModel`."""
        options, times = courses.options, np.unique(courses.columns[self.axis])
        name, start_s = find_name(courses.names, options["metabolite"]), options["recovery_start"]
        last_s = min(
            times.max(), np.inf if options["recovery_end"] is None else options["recovery_end"]
        )
        require(
            start_s is None
            or (
                start_s >= 0
                and ((times >= start_s) & (times <= last_s)).sum() >= _FEWEST_IN_RECOVERY
            ),
            f"{courses.source}: recovery_start must leave {_FEWEST_IN_RECOVERY} spectra or more of "
            f"a series that runs from 0 to {last_s:g} s.",
        )
        if (
            not name
            or len((course := _until(courses.course(name), last_s)).at) <= _FEWEST_IN_RECOVERY
        ):
            return
        is_pcr = name == find_name(courses.names, PCR.name)
        pi = find_name(courses.names, *PI.names) if is_pcr else None
        mirror = _until(courses.course(pi), last_s) if pi else None
        mirror = mirror if mirror and len(mirror.at) > _FEWEST_IN_RECOVERY else None
        parameters, flags = _recovery(course, mirror, start_s, options["exercise_start"])
        if "concentration_mM" in courses.columns:
            own = (
                np.nansum(courses.columns[key][:, courses.names.index(name)])
                for key in ("concentration_mM", "amplitude")
            )
            if mM := float(next(own) / (next(own) + 1e-300)):
                rate, rate_sd = parameters["initial_rate_per_s"]
                parameters["initial_rate_mM_per_s"] = (rate * mM, rate_sd * mM)
                parameters |= _capacity(courses, parameters, mM) if is_pcr else {}
        yield reported(name, parameters, flags)

    def predict(self, courses: TimeCourses, fit: KineticFit, at: Reals) -> Reals:
        """NaN before the recovery."""
        values = {name: value for name, (value, _) in fit.parameters.items()}
        since = at - values["recovery_start_s"]
        rise = (
            values["initial_rate_per_s"]
            * values["tau_s"]
            * kinetic_models.rise(since, values["tau_s"])
        )
        return np.where(since >= 0, values["end_amplitude"] + rise, np.nan)


def _until(course: Course, last_s: float) -> Course:
    kept = course.at <= last_s
    return course._replace(at=course.at[kept], values=course.values[kept], sds=course.sds[kept])


def _capacity(
    courses: TimeCourses, parameters: dict[str, tuple[float, float]], mM: float
) -> dict[str, tuple[float, float]]:
    """ADP from the equilibrium of creatine kinase, and Qmax under hyperbolic control by ADP."""
    options, times = courses.options, courses.columns["time_s"]
    ph, ph_sd = (courses.columns.get(key, np.full(len(times), np.nan)) for key in ("pH", "pH_sd"))
    rows = np.flatnonzero(times <= parameters["recovery_start_s"][0])[-_LAST_OF_EXERCISE:]
    rows = rows[np.isfinite(ph[rows]) & (ph_sd[rows] > 0)]
    pcr, pcr_sd = np.multiply(parameters["end_amplitude"], mM)
    if not (len(rows) and 0 < pcr < options["total_creatine_mM"]):
        return dict.fromkeys(("ph_end", "adp_end_uM", "qmax_mM_per_s"), (np.nan, np.nan))
    weights, creatine = ph_sd[rows] ** -2, options["total_creatine_mM"] - pcr
    end_ph, end_ph_sd = weights @ ph[rows] / weights.sum(), weights.sum() ** -0.5
    adp = 1e3 * options["atp_mM"] * creatine / pcr * 10**end_ph / options["kinase_per_M"]
    adp_sd = adp * np.hypot(pcr_sd * (1 / pcr + 1 / creatine), np.log(10) * end_ph_sd)
    (rate, rate_sd), slack = parameters["initial_rate_mM_per_s"], options["adp_km_uM"] / adp
    qmax_sd = np.hypot(rate_sd * (1 + slack), rate * slack * adp_sd / adp)
    return {
        "ph_end": (end_ph, end_ph_sd),
        "adp_end_uM": (adp, adp_sd),
        "qmax_mM_per_s": (rate * (1 + slack), qmax_sd),
    }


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
) -> tuple[dict[str, tuple[float, float]], int]:
    """Where the start is not given, average over it by its likelihood, and add that spread.

    Pi falls as PCr recovers, so its course, the `mirror`, helps to place the start.
    """
    starts = np.array([start_s]) if start_s is not None else _likely_starts(course)
    curves = [_recovery_curve(course, start, start_s is None) for start in starts]
    costs = np.array([_cost(curve) if start_s is None else curve.cost for curve in curves])
    best = curves[costs.argmin()]
    chi_squares = np.minimum(costs / (best.variance * course.gain**2 + 1e-300), 1e100)
    if mirror and len(starts) > 1:
        falling = mirror._replace(values=-mirror.values, flags=0)
        others = [_recovery_curve(falling, start, True) for start in starts]
        if not judged(typical := others[costs.argmin()], falling)[1] and typical.parameters[1] > 0:
            chi_squares += np.array([curve.cost for curve in others]) / (typical.variance + 1e-300)
    weights = np.exp(-0.5 * (chi_squares - chi_squares.min()))
    weights /= weights.sum()
    best = curves[weights.argmax()]
    rest = _at_rest(course, exercise_s, starts[weights.argmax()])
    each = []
    for curve, start in zip(curves, starts, strict=True):
        covariance = judged(curve, course)[0][:3, :3]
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
    flags = judged(best, course)[1] | (
        0 if np.isfinite(costs.min()) and best.parameters[1] > 0 else Status.NOT_DETECTED
    )
    return parameters, int(flags)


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
    return float(resting.mean()), float(resting.var(ddof=1) / len(resting) * course.gain**2)
