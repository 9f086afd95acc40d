"""The start of a basis fit: a phase by search, then phase, shift and the two widths alone."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.fitting.basis.freedom import Freedom
from mrs_pipeline.fitting.basis.model import (
    DAMPING,
    GAUSS,
    KINDS,
    PHASE,
    SHARED,
    SHIFT,
    TIED,
    BasisModel,
)
from mrs_pipeline.fitting.basis.nuisance import Nuisance, as_real
from mrs_pipeline.fitting.basis.problem import BasisProblem
from mrs_pipeline.fitting.kernel.algebra import bounded_step
from mrs_pipeline.fitting.kernel.solver import Point, minimise
from mrs_pipeline.fitting.model.constraints import GAUSS_PER_HZ2, full_width_hz

# Our choice: a usual linewidth in the brain, 7 Hz at 3 T, from which every fit starts.
USUAL_WIDTH_PPM = 0.055
# Our choice: the Lorentzian and the Gaussian width at the start, as shares of the usual width.
_START_LORENTZIAN, _START_GAUSSIAN = 0.35, 0.7
# Our choice: added to the width that scales the lineshape terms, so that it is never 0.
_ADDED_WIDTH_PPM = 0.01
# Our choice: the longest step in a phase, in radians.
_PHASE_REACH = 0.7
# Our choice: the phases that are tried, the most steps, and the χ² that is close enough.
_PHASES, _MOST_STEPS, _CLOSE_CHI2 = 12, 20, 4.0


@dataclass(frozen=True, eq=False)
class Rough:
    """One model under a stiff baseline, whose `shares` are given."""

    model: BasisModel
    freedom: Freedom
    shares: Reals | None
    mhz: float

    @cached_property
    def _projector(self) -> Reals:
        rows, none = self.model.spline_rows, np.zeros(0, int)
        return Nuisance(rows, rows @ rows.T, none, np.zeros(0), self.shares).projector()

    def start(self, offset_hz: float) -> Reals:
        """The variables for lines of the usual width."""
        x = np.zeros(len(self.freedom.sd))
        width_hz = USUAL_WIDTH_PPM * self.mhz
        x[SHIFT], x[DAMPING] = 2 * np.pi * offset_hz, np.pi * _START_LORENTZIAN * width_hz
        x[GAUSS] = GAUSS_PER_HZ2 * (_START_GAUSSIAN * width_hz) ** 2
        return np.asarray(np.clip(x, self.freedom.lower, self.freedom.upper))

    def problem(self, fid: Complexes, x: Reals, precision: type) -> BasisProblem:
        """The problem, with its lineshape terms and step limits scaled to the width in `x`."""
        layout = self.model.layout
        width_hz = float(full_width_hz(np.maximum(x[DAMPING], 0), x[GAUSS]))
        rate = np.pi * (width_hz + _ADDED_WIDTH_PPM * self.mhz)
        problem = BasisProblem(self.model, fid, 1 / rate, precision)
        slope = _PHASE_REACH / np.abs(self.model.omega).max()
        problem.reach[:SHARED] = (_PHASE_REACH, slope, rate, rate, rate**2, rate**2)
        problem.reach[layout.shape] = 1.0
        for kind in layout.kinds:
            problem.reach[layout.own(kind)] = rate ** KINDS[kind][0]
        problem.projector = self._projector
        return problem

    def _phased(self, problem: BasisProblem, x: Reals) -> tuple[float, Reals]:
        """The best phase by non-negative least squares, and its cost."""
        columns = problem.signals_at(x).columns
        rows, count = as_real(np.vstack([columns, 1j * columns, problem.data])), len(columns)
        gram = problem.gram(rows)
        hessian, along = gram[:count, :count].copy(), gram[-1, :count] + 1j * gram[-1, count:-1]
        phases, zeros = np.linspace(-np.pi, np.pi, _PHASES, endpoint=False), np.zeros(count)
        pulls = (along * np.exp(-1j * phases[:, None])).real.copy()
        gains = np.array(
            [bounded_step(hessian, own, zeros, zeros, zeros + np.inf, 100)[1] for own in pulls]
        )
        left, top, right = np.take(gains, gains.argmax() + np.arange(-1, 2), mode="wrap")
        phased = x.copy()
        if not self.model.layout.free_phases:
            between = (left - right) / min(left - 2 * top + right, -1e-300)
            phased[PHASE] = phases[gains.argmax()] + np.pi / _PHASES * between
        return float(gram[-1, -1] - top), phased

    def fit(self, fid: Complexes, offsets_hz: Reals, precision: type) -> Point:
        """From the best of the offsets."""
        starts = [self.start(hz) for hz in offsets_hz]
        problem = self.problem(fid, starts[0], precision)
        _, x = min((self._phased(problem, start) for start in starts), key=lambda pair: pair[0])
        free = np.zeros(len(x), bool)
        free[TIED] = free[self.model.layout.linear] = True
        lower, upper = np.where(free, self.freedom.lower, x), np.where(free, self.freedom.upper, x)
        problem.tolerance = _CLOSE_CHI2
        return minimise(problem, x, lower, upper, _MOST_STEPS)[0]
