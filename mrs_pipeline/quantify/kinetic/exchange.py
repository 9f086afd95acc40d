"""Hyperpolarised pyruvate and its products, by the inputless two-site model (Larson 2018).

A product gains k times the magnetisation of pyruvate, which is taken as measured, and loses its own
through T1 and the pulses. So nothing is assumed of the bolus.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.names import find_name
from mrs_pipeline.core.status import DETECTION_SDS, Status, status_text
from mrs_pipeline.quantify.curves import fit_curve
from mrs_pipeline.quantify.kinetic.interface import (
    Course,
    KineticFit,
    KineticModel,
    TimeCourses,
    judged,
    reported,
)

_SUBSTRATE = ("Pyr", "Pyruvate")
_PRODUCTS = {
    "kpl_per_s": ("Lac", "Lactate"),
    "kpa_per_s": ("Ala", "Alanine"),
    "kpb_per_s": ("Bic", "Bicarbonate", "HCO3"),
}
# Our choice: a product's T1 is sought in this range, and held at the usual value where the data
# leave more than this share of it open.
_T1_RANGE_S, _UNSURE_T1_SHARE = (4.0, 100.0), 0.25
USUAL_T1_S = 25.0
# Our choice: twice the three parameters of a product.
_FEWEST_FRAMES = 6
# Our choice: beyond noise, a product may miss the model by this share of its signal.
_MISFIT_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class _Bolus:
    """Pyruvate at the times of all frames."""

    courses: TimeCourses
    times: Reals
    values: Reals
    sds: Reals
    flips_rad: Reals

    @classmethod
    def of(cls, courses: TimeCourses) -> "_Bolus":
        name = str(find_name(courses.names, *_SUBSTRATE))
        values, sds = (
            courses.columns[key][:, courses.names.index(name)]
            for key in ("amplitude", "amplitude_crlb")
        )
        times, course = courses.columns["time_s"], courses.course(name)
        # Its peak cannot be told from its neighbours, so only a weak frame in doubt is replaced.
        kept = np.isin(times, course.at) | (values > np.nanmax(values) / 2)
        values, sds = (np.interp(times, times[kept], own[kept]) for own in (values, sds))
        return cls(courses, times, values, sds, _flips_rad(courses, name))

    def responses(self, product: str, t1_s: Reals) -> tuple[Reals, Reals]:
        """(T1 values, frames): the product's signal for a rate of 1, and for its first level."""
        flips, steps = _flips_rad(self.courses, product), np.diff(self.times)
        further = np.maximum(steps / (self.courses.repetition_time_s or steps) - 1, 0)  # in a bin
        lost = steps / t1_s - further * np.log(np.maximum(np.cos(flips[:-1]), 1e-9))
        before = self.values / np.sin(self.flips_rad)
        after = before * np.cos(self.flips_rad)
        # The exact integrals for pyruvate that is linear between two frames.
        mean = -np.expm1(-lost) / lost
        gained = steps * (after[:-1] * (mean - np.exp(-lost)) + before[1:] * (1 - mean)) / lost
        kept, made = np.exp(-lost) * np.cos(flips[:-1]), np.zeros((len(lost), len(flips)))
        for n in range(len(steps)):
            made[:, n + 1] = made[:, n] * kept[:, n] + gained[:, n]
        first = np.pad(np.cumprod(kept, axis=1), ((0, 0), (1, 0)), constant_values=1)
        return made * np.sin(flips), first * np.sin(flips)


def _flips_rad(courses: TimeCourses, name: str) -> Reals:
    """Of each frame: the user's for this metabolite, else the header's; NaN if there is none."""
    given = courses.options["flip_angles_deg"] or {}
    usual = courses.columns.get("flip_angle_deg", courses.flip_angle_deg or np.nan)
    degrees = given[own] if (own := find_name(list(given), name)) else usual
    return np.asarray(np.radians(degrees) * np.ones(len(courses.columns["time_s"])))


class Exchange(KineticModel):
    """The rate from pyruvate to each product, and the ratio of their areas."""

    def applies(self, courses: TimeCourses) -> bool:
        """To a time course of 13C with pyruvate."""
        return (
            courses.nucleus == "13C"
            and self.axis in courses.columns
            and bool(find_name(courses.names, *_SUBSTRATE))
        )

    def fit(self, courses: TimeCourses) -> Iterator[KineticFit]:
        """Each product that was fitted."""
        substrate = find_name(courses.names, *_SUBSTRATE)
        require(substrate, f"{courses.source}: the model exchange needs a peak called Pyr.")
        for name, degrees in (courses.options["flip_angles_deg"] or {}).items():
            require(
                find_name(courses.names, name) and 0 < degrees <= 90,
                f"{courses.source}: flip_angles_deg needs fitted metabolites, and angles up to "
                "90°.",
            )
        if len((source := courses.course(str(substrate))).at) < _FEWEST_FRAMES:
            return
        bolus = _Bolus.of(courses)
        area, area_sd = bolus.values.sum(), float(np.linalg.norm(bolus.sds))
        is_seen = (
            bolus.values > (DETECTION_SDS + 1) * bolus.sds
        ).any() and area > DETECTION_SDS * area_sd
        for rate, spellings in _PRODUCTS.items():
            name = find_name(courses.names, *spellings)
            if not name or len((course := courses.course(name)).at) < _FEWEST_FRAMES:
                continue
            turned = np.nan_to_num(
                np.sin(bolus.flips_rad) / np.sin(_flips_rad(courses, name)), nan=1
            )
            values, sds = (
                turned * np.interp(bolus.times, course.at, own)
                for own in (course.values, course.sds)
            )
            ratio = values.sum() / (area or 1)
            ratio_sd = np.hypot(
                course.gain * np.linalg.norm(sds), ratio * source.gain * area_sd
            ) / abs(area or 1)
            parameters, flags = (
                self._rate(bolus, name, course, rate) if is_seen else ({rate: (0.0, 0.0)}, 0)
            )
            parameters["auc_ratio"] = ratio, ratio_sd
            flags |= source.flags | course.flags
            # A rate near 0 is a result, if pyruvate was there to be converted.
            weak = Status.NOT_DETECTED * (abs(ratio) < DETECTION_SDS * ratio_sd)
            yield (
                KineticFit(name, parameters, status_text(flags | weak))
                if is_seen
                else reported(name, parameters, flags | Status.NOT_DETECTED)
            )

    def _rate(
        self, bolus: _Bolus, name: str, course: Course, rate: str
    ) -> tuple[dict[str, tuple[float, float]], int]:
        if np.isnan(bolus.flips_rad + _flips_rad(bolus.courses, name)).any():
            warn(
                f"{bolus.courses.source}: its header has no flip angle, so only area ratios are "
                "given. Give it with --set load.flip_angle_deg=VALUE."
            )
            return {rate: (np.nan, np.nan)}, 0
        rows, given_s = np.isin(bolus.times, course.at), bolus.courses.options["product_t1_s"]
        t1_s, t1_sd = given_s or USUAL_T1_S, 0.0
        if not given_s:
            first = bolus.responses(name, np.array([[USUAL_T1_S]]))[1][:, rows].T
            curve = fit_curve(
                course.values, lambda t1: bolus.responses(name, t1)[0][:, rows], first, _T1_RANGE_S
            )
            sd = float(np.sqrt(judged(curve, course)[0][0, 0]))
            if not curve.at_limit and sd < _UNSURE_T1_SHARE * curve.parameters[0]:
                t1_s, t1_sd = float(curve.parameters[0]), sd
            else:
                t1_sd = _UNSURE_T1_SHARE * USUAL_T1_S
        made, first = (
            own[:, rows] for own in bolus.responses(name, np.array([[t1_s], [1.01 * t1_s]]))
        )
        designs = np.stack([made, first], axis=2)
        found, nudged = (np.linalg.lstsq(own, course.values)[0] for own in designs)
        left = course.values - designs[0] @ found
        variance = max(left @ left / (len(left) - 3), float(np.median(course.sds)) ** 2)
        sds = course.gain * np.sqrt(variance * np.diag(np.linalg.pinv(designs[0].T @ designs[0])))
        sds = np.hypot(sds, (nudged - found) / (0.01 * t1_s) * t1_sd)
        misfits = (
            left @ left
            > _MISFIT_SHARE**2 * course.values @ course.values + 3 * course.sds @ course.sds
        )
        parameters = {
            rate: (found[0], sds[0]),
            "t1_s": (t1_s, t1_sd),
            "first_magnetisation": (found[1], sds[1]),
        }
        return parameters, int(Status.MISFIT * misfits)

    def predict(self, courses: TimeCourses, fit: KineticFit, at: Reals) -> Reals:
        """Between the frames, on straight lines."""
        if "t1_s" not in fit.parameters:
            return np.full(len(at), np.nan)
        bolus, rate = _Bolus.of(courses), next(iter(fit.parameters.values()))[0]
        made, first = bolus.responses(fit.metabolite, np.array([[fit.parameters["t1_s"][0]]]))
        signal = rate * made[0] + fit.parameters["first_magnetisation"][0] * first[0]
        return np.asarray(np.interp(at, bolus.times, signal))
