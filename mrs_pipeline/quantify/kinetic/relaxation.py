"""T1 and T2, where an inversion, repetition or echo time varies."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.quantify.curves import fit_curve
from mrs_pipeline.quantify.kinetic.interface import (
    KineticFit,
    KineticModel,
    TimeCourses,
    judged,
    reported,
)
from mrs_pipeline.quantify.kinetic_models import decay, steady_state

# No curve here has more than three parameters, so this many distinct times determine it.
_FEWEST_TIMES = 3
# Our choice: τ is sought from the shortest step over the first, to the second times the last time.
_RELAXATION_PER_STEP, _RELAXATION_SPANS = 5, 10


class Decay(KineticModel):
    """exp(-TE/T2)."""

    axis, constant = "echo_time_s", "t2_s"

    def applies(self, courses: TimeCourses) -> bool:
        """If its time varies."""
        return len(set(courses.columns.get(self.axis, ()))) >= _FEWEST_TIMES

    def _shape(self, courses: TimeCourses, at: Reals, tau_s: Reals | float) -> Reals:
        return decay(at, tau_s)

    def fit(self, courses: TimeCourses) -> Iterator[KineticFit]:
        """Every metabolite."""
        inverted = isinstance(self, InversionRecovery)
        for name in courses.names:
            times = (course := courses.course(name, self.axis)).at
            if len(set(times)) < _FEWEST_TIMES:
                continue
            limits_s = (
                np.diff(np.unique(times)).min() / _RELAXATION_PER_STEP,
                _RELAXATION_SPANS * times.max(),
            )
            shape = partial(self._shape, courses, times)
            curve = fit_curve(course.values, shape, np.ones((len(times), int(inverted))), limits_s)
            covariance, flags = judged(curve, course)
            value, sd = curve.parameters, np.sqrt(np.diag(covariance))
            parameters = {self.constant: (value[0], sd[0]), "full_amplitude": (value[-1], sd[-1])}
            if inverted and value[2]:
                slope = np.array([0, -1 / value[2], value[1] / value[2] ** 2])
                parameters["inversion"] = (
                    -value[1] / value[2],
                    np.sqrt(slope @ covariance @ slope),
                )
            yield reported(name, parameters, flags)

    def predict(self, courses: TimeCourses, fit: KineticFit, at: Reals) -> Reals:
        """See `KineticModel`."""
        shape = self._shape(courses, at, fit.parameters[self.constant][0])
        if "inversion" in fit.parameters:
            shape = 1 - fit.parameters["inversion"][0] * shape
        return fit.parameters["full_amplitude"][0] * shape


class InversionRecovery(Decay):
    """1 - inversion · exp(-TI/T1)."""

    axis, constant = "inversion_time_s", "t1_s"


class SaturationRecovery(Decay):
    """The steady state at each TR."""

    axis, constant = "repetition_time_s", "t1_s"

    def _shape(self, courses: TimeCourses, at: Reals, tau_s: Reals | float) -> Reals:
        return steady_state(at, tau_s, courses.flip_angle_deg or 90)
