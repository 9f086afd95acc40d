"""What a kinetic model is given, and what it gives. Another package can add one."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mrs_pipeline.core.arrays import Integers, Reals
from mrs_pipeline.core.status import DETECTION_SDS, Status, status_text
from mrs_pipeline.core.table import TYING_GAIN
from mrs_pipeline.quantify.curves import Curve

# A weak amplitude is a measurement like any other. These put it in doubt.
_DOUBTS = (
    Status.NOT_CONVERGED
    | Status.PPM_AT_BOUND
    | Status.LINEWIDTH_AT_BOUND
    | Status.MISFIT
    | Status.BROAD
)
# Our choice: a doubt about more than this share of the rows is one about the whole series.
_MOST_LEFT_OUT = 0.25
# Our choice: a misfit scatters by this multiple of the variance that the spectra's noise explains.
_MISFIT = 3.0
# Our choice: its SD must also exceed this share of the curve's size, or it is harmless.
_MISFIT_SHARE = 0.03
# Our choice: with more points than this, their scatter gives the SD to about 13 %.
_MANY_POINTS = 30
_DRAWN_POINTS = 200


class Course(NamedTuple):
    """One metabolite in one voxel, in the order of what varies."""

    at: Reals
    values: Reals
    sds: Reals
    """From noise alone."""
    flags: int = 0
    """The status bits that a fit of these values inherits."""
    gain: float = 1.0
    """Tied spectra share their errors: multiply the SDs of fitted parameters by this."""


@dataclass(frozen=True, eq=False)
class TimeCourses:
    """The results of one voxel along a series."""

    names: tuple[str, ...]
    columns: Mapping[str, Reals]
    """Those of the metabolite table, each (spectra,) or (spectra, metabolites)."""
    nucleus: str
    repetition_time_s: float | None
    flip_angle_deg: float | None
    options: Mapping[str, Any]
    """Those of the stage `kinetics`."""
    source: str
    _flags: Integers

    def course(self, name: str, axis: str = "time_s") -> Course:
        """A metabolite's amplitudes over a column such as `time_s`, without the rows in doubt."""
        at, own = self.columns[axis], self.names.index(name)
        values, sds = (self.columns[key][:, own] for key in ("amplitude", "amplitude_crlb"))
        known, flags = np.isfinite(values), self._flags[:, own]
        doubted, inherited = known & (flags & _DOUBTS > 0), Status.DOUBTFUL_INPUT | Status.MIRRORED
        if doubted.sum() > _MOST_LEFT_OUT * known.sum():
            inherited |= _DOUBTS
        else:
            known &= ~doubted
        rows = np.flatnonzero(known)[np.argsort(at[known], kind="stable")]
        gain = (
            self.columns[TYING_GAIN][rows, own].max(initial=1) if TYING_GAIN in self.columns else 1
        )
        return Course(
            at[rows],
            values[rows],
            sds[rows],
            int(np.bitwise_or.reduce(flags[rows] & inherited)),
            float(gain),
        )


@dataclass(frozen=True)
class KineticFit:
    """The rows of the kinetics table for one metabolite."""

    metabolite: str
    parameters: Mapping[str, tuple[float, float]]
    """Each value with its SD. NaN stands for one that the data do not determine."""
    status: str = "ok"


class KineticModel(ABC):
    """Subclass this, and register the class under the entry point `mrs_pipeline.kinetics`."""

    axis = "time_s"
    """The column that the amplitudes are a function of."""

    def applies(self, courses: TimeCourses) -> bool:
        """Whether to fit such a series unasked. `kinetics.model` asks for a model by name."""
        return False

    @abstractmethod
    def fit(self, courses: TimeCourses) -> Iterable[KineticFit]:
        """Fit one voxel."""

    @abstractmethod
    def predict(self, courses: TimeCourses, fit: KineticFit, at: Reals) -> Reals:
        """The amplitudes that the parameters stand for."""

    def draw(self, courses: TimeCourses, fit: KineticFit) -> tuple[Reals, Reals]:
        """The points of the line in the report."""
        at = np.linspace(
            np.min(courses.columns[self.axis]), np.max(courses.columns[self.axis]), _DRAWN_POINTS
        )
        return at, self.predict(courses, fit, at)


def judged(curve: Curve, course: Course) -> tuple[Reals, int]:
    """The covariance, from the larger of the scatter and the spectra's own noise, and the flags."""
    expected = float(np.median(course.sds) ** 2)
    # With many points their scatter is the better guide; with few it can be small by chance.
    variance = curve.variance if len(course.at) > _MANY_POINTS else max(curve.variance, expected)
    covariance = curve.unit_covariance * variance * course.gain**2
    sds = np.sqrt(np.diag(covariance))
    weak = abs(curve.parameters[1]) <= (DETECTION_SDS + 1) * sds[1] or curve.parameters[0] < sds[0]
    flags = Status.NOT_DETECTED if weak or curve.at_limit else Status(0)
    large = curve.variance**0.5 > _MISFIT_SHARE * abs(curve.parameters[1])
    return covariance, int(
        flags
        | course.flags
        | (Status.MISFIT if large and curve.variance > _MISFIT * expected * course.gain**2 else 0)
    )


def reported(
    metabolite: str, parameters: Mapping[str, tuple[float, float]], flags: int
) -> KineticFit:
    """The fit, without any value if the data do not determine it."""
    if flags & Status.NOT_DETECTED:
        parameters = dict.fromkeys(parameters, (np.nan, np.nan))
    return KineticFit(metabolite, parameters, status_text(flags))
