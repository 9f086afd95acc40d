"""The phases of one basis fit: start, rough fit, smoothness and priors, detailed fit."""

from dataclasses import dataclass

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Complexes, Reals
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.fitting.basis.amplitude_priors import AmplitudePriors
from mrs_pipeline.fitting.basis.model import (
    DAMPING,
    EDDY,
    GAUSS,
    KINDS,
    PHASE,
    SHARED,
    SHIFT,
    SLOPE,
    BasisModel,
    BasisProblem,
)
from mrs_pipeline.fitting.kernel.algebra import bounded_step, invert
from mrs_pipeline.fitting.kernel.solver import Point, minimise
from mrs_pipeline.fitting.model.constraints import GAUSS_PER_HZ2, full_width_hz

# Our choice: a usual linewidth in the brain, 7 Hz at 3 T, from which every fit starts.
USUAL_WIDTH_PPM = 0.055
# Our choice: a baseline too stiff to take any peak, until its smoothness is estimated.
_ROUGH_SMOOTHNESS_PPM = 0.3
# Our choice: the prior SD of each lineshape coefficient, which keeps the shape near a Voigt line.
_SHAPE_SD = 0.25
# Our choice: the prior SD of the first-order phase, which an echo should hardly have.
_SLOPE_SD_DEG_PER_PPM = 3.0
# Our choice: the prior SD of the eddy-current phase, in radians over one lifetime of the signal.
_EDDY_SD = 0.1
# Our choice: the most rounds of estimating the noise and fitting again with it.
_MOST_ROUNDS = 8
_ROUGH = (PHASE, SHIFT, DAMPING, GAUSS)
# Our choice: those rounds end once the variance stays above this share of what was assumed.
_SETTLED_VARIANCE = 0.8
# Our choice: the Lorentzian and the Gaussian width at the start, as shares of the usual width.
_START_LORENTZIAN, _START_GAUSSIAN = 0.35, 0.7
# Our choice: added to the width that scales the lineshape terms, so that it is never 0.
_ADDED_WIDTH_PPM = 0.01
# Our choice: noise above this share of the largest sample dwarfs the rounding of a float32.
_NOISY = 1e-3


@dataclass(frozen=True, eq=False)
class Freedom:
    """How far each variable may go: its bounds, and the SD of its soft prior (inf for none)."""

    lower: Reals
    upper: Reals
    sd: Reals
    usual_damping: float
    """The centre of the prior on the shared damping; all other priors centre on 0."""


@dataclass(frozen=True, eq=False)
class Solution:
    """One fitted spectrum."""

    problem: BasisProblem
    x: Reals
    converged: bool
    at_bound: Booleans
    noise_sd: float
    covariance: Reals
    amplitude_precision: Reals
    """What the amplitude priors added to the inverse covariance of the amplitudes."""
    residual: Complexes
    """Over the fitted bins, with the baseline still in it."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The settings of a basis fit, and its phases."""

    model: BasisModel
    freedom: Freedom
    priors: AmplitudePriors | None
    mhz: float
    span_ppm: float
    smoothness_ppm: float | None
    iterations: int

    def _start(self, offset_hz: float) -> Reals:
        x = np.zeros(len(self.freedom.sd))
        width_hz = USUAL_WIDTH_PPM * self.mhz
        x[SHIFT], x[DAMPING] = 2 * np.pi * offset_hz, np.pi * _START_LORENTZIAN * width_hz
        x[GAUSS] = GAUSS_PER_HZ2 * (_START_GAUSSIAN * width_hz) ** 2
        return np.asarray(np.clip(x, self.freedom.lower, self.freedom.upper))

    def _problem(self, fid: Complexes, x: Reals, precision: type) -> BasisProblem:
        """The problem, with its lineshape terms and step limits scaled to the width in `x`."""
        layout = self.model.layout
        rate = (
            np.pi * float(full_width_hz(np.maximum(x[DAMPING], 0), x[GAUSS]))
            + _ADDED_WIDTH_PPM * np.pi * self.mhz
        )
        problem = BasisProblem(self.model, fid, 1 / rate, precision)
        problem.reach[:SHARED] = (
            0.7,
            0.7 / np.abs(self.model.omega).max(),
            rate,
            rate,
            rate**2,
            rate**2,
        )
        problem.reach[layout.shape] = 1.0
        for kind in layout.kinds:
            problem.reach[layout.own(kind)] = rate ** KINDS[kind][0]
        if self.model.spline:
            problem.shares = self.model.spline.shares(
                self.span_ppm / (self.smoothness_ppm or _ROUGH_SMOOTHNESS_PPM)
            )
        return problem

    def _phased(self, problem: BasisProblem, x: Reals) -> tuple[float, Reals]:
        """The best of twelve phases by non-negative least squares, and its cost."""
        model = self.model
        columns = model.spectra(model.signals * model.envelope(x, problem.terms)[1])
        rows = np.vstack([columns, problem.data])
        if model.spline and problem.shares is not None:
            rows = model.spline.whitened(rows, problem.shares)
        hessian = np.ascontiguousarray((rows[:-1].conj() @ rows[:-1].T).real)
        along, count = rows[:-1].conj() @ rows[-1], len(columns)
        phases, nothing = np.linspace(-np.pi, np.pi, 12, endpoint=False), np.zeros(count)
        gains = np.array(
            [
                bounded_step(
                    hessian,
                    (along * np.exp(-1j * p)).real.copy(),
                    nothing,
                    nothing,
                    nothing + np.inf,
                    100,
                )[1]
                for p in phases
            ]
        )
        left, top, right = np.take(gains, gains.argmax() + np.arange(-1, 2), mode="wrap")
        phased = x.copy()
        if not model.layout.free_phases:
            phased[PHASE] = phases[gains.argmax()] + np.pi / 12 * (left - right) / min(
                left - 2 * top + right, -1e-300
            )
        return float(np.vdot(rows[-1], rows[-1]).real - top), phased

    def rough(self, fid: Complexes, offsets_hz: Reals, precision: type) -> Point:
        """Phase, shift and the two widths alone, from the best of the offsets."""
        starts = [self._start(hz) for hz in offsets_hz]
        problem = self._problem(fid, starts[0], precision)
        _, x = min((self._phased(problem, start) for start in starts), key=lambda pair: pair[0])
        free = np.isin(np.arange(len(x)), _ROUGH)
        free[self.model.layout.linear] = True
        lower, upper = np.where(free, self.freedom.lower, x), np.where(free, self.freedom.upper, x)
        problem.samples = max(1, problem.samples // 2000)  # a χ² of 2 is close enough here
        point: Point = minimise(problem, x, lower, upper, 20)[0]
        return point

    def fit(self, fid: Complexes, offsets_hz: Reals) -> Solution:
        """Fit one FID, which may be in any units."""
        layout, spline = self.model.layout, self.model.spline
        lower, upper = self.freedom.lower, self.freedom.upper
        # Single precision halves the time, and its rounding is far below any real noise.
        noisy = noise_sd(fid) > _NOISY * np.abs(fid).max()
        precision = np.complex64 if noisy else np.complex128
        x = self.rough(fid, offsets_hz, precision).x
        problem, sd = self._problem(fid, x, precision), self.freedom.sd.copy()
        sd[SLOPE] = np.radians(_SLOPE_SD_DEG_PER_PPM) / (2 * np.pi * self.mhz)
        sd[EDDY], sd[layout.shape] = _EDDY_SD * problem.reach[EDDY], _SHAPE_SD
        problem.centre[DAMPING] = self.freedom.usual_damping
        point = problem.linearise(x, lower, upper)
        variance, converged = point.cost / problem.samples, False
        on_amplitudes = np.zeros_like(problem.stiffness[layout.linear, layout.linear])
        for _ in range(_MOST_ROUNDS):
            jacobian, residual = problem.unweighted(point.x, lower, upper)
            sd[DAMPING] = self._damping_sd(point, variance)
            soft = np.diag(variance / sd**2)
            if spline and self.smoothness_ppm is None:
                free = lower < upper
                problem.shares = spline.likeliest_shares(
                    residual, jacobian[free], np.diag(soft)[free], (problem.centre - point.x)[free]
                )
            if self.priors:
                on_amplitudes = self._amplitude_precision(
                    problem, point.x, jacobian, residual, soft, variance
                )
                soft[layout.linear, layout.linear] += variance * on_amplitudes
            problem.stiffness, assumed = soft, variance
            problem.samples = len(residual) // 20 + 1  # to a χ² of 0.04 over all variables
            point, converged = minimise(problem, point.x, lower, upper, self.iterations)
            inverse = invert(point.hessian[None], lower[None], upper[None])[0]
            aside = point.x - problem.centre
            used = np.sum(inverse * (point.hessian - soft)) + 2 * (
                spline.unpenalised if spline else 0
            )
            variance = max(point.cost - aside @ soft @ aside, 1e-30) / max(
                2 * len(residual) - used, 1
            )
            if variance > _SETTLED_VARIANCE * assumed or point.cost < 1e-20 * problem.energy:
                break
        at_bound = ((point.x <= lower) | (point.x >= upper)) & (lower < upper)
        residual = problem.unweighted(point.x, lower, upper)[1]
        return Solution(
            problem,
            point.x,
            converged,
            at_bound,
            variance**0.5,
            inverse * variance,
            on_amplitudes,
            residual,
        )

    def _damping_sd(self, point: Point, variance: float) -> float:
        """The prior on the Lorentzian part, widened as far as the data contradict it.

        That part is T2 decay, and known roughly. Left free it trades against the Gaussian part,
        and takes every amplitude with it.
        """
        sd, off = self.freedom.sd[DAMPING], point.x[DAMPING] - self.freedom.usual_damping
        free = np.isin(np.arange(len(point.x)), _ROUGH).astype(float)
        free[self.model.layout.linear] = 1
        doubt = (
            variance * invert(point.hessian[None], 0 * free[None], free[None])[0, DAMPING, DAMPING]
        )
        return float(sd * np.hypot(1, off**2 / (sd**2 + doubt) / 2))

    def _amplitude_precision(
        self,
        problem: BasisProblem,
        x: Reals,
        jacobian: Complexes,
        residual: Complexes,
        soft: Reals,
        variance: float,
    ) -> Reals:
        """The priors' weights, judged against one linear step to the fit without them."""
        assert self.priors is not None
        own, lower, upper = self.model.layout.linear, self.freedom.lower, self.freedom.upper
        rows = problem.weighted(np.vstack([jacobian, residual]))
        hessian, pull = (
            rows[:-1] @ rows[:-1].T + soft,
            rows[:-1] @ rows[-1] - soft @ (x - problem.centre),
        )
        step, _ = bounded_step(hessian, pull, np.zeros(len(x)), lower - x, upper - x, 100)
        covariance = variance * invert(hessian[None], lower[None], upper[None])[0]
        return self.priors.precision((x + step)[own], covariance[own, own])
