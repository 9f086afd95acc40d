"""The phases of one basis fit: start, rough fit, nuisance and priors, detailed fit, average."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Complexes, Reals
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.fitting.basis.amplitude_priors import AmplitudePriors
from mrs_pipeline.fitting.basis.bends import STRAY, Bends, Kind
from mrs_pipeline.fitting.basis.evidence import Evidence
from mrs_pipeline.fitting.basis.model import (
    DAMPING,
    EDDY,
    GAUSS,
    KINDS,
    PHASE,
    SHARED,
    SHIFT,
    SLOPE,
    TIED,
    BasisModel,
    BasisProblem,
)
from mrs_pipeline.fitting.basis.nuisance import Nuisance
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
# Our choice: those rounds end once the variance stays above this share of what was assumed.
_SETTLED_VARIANCE = 0.8
# Our choice: and once the shared envelope, about which the bends were weighed, moves by less.
_SETTLED_ENVELOPE = 0.06
# Our choice: the Lorentzian and the Gaussian width at the start, as shares of the usual width.
_START_LORENTZIAN, _START_GAUSSIAN = 0.35, 0.7
# Our choice: added to the width that scales the lineshape terms, so that it is never 0.
_ADDED_WIDTH_PPM = 0.01
# Our choice: noise above this share of the largest sample dwarfs the rounding of a float32.
_NOISY = 1e-3
# Our choice: no measured spectrum has less noise than this share.
_NOISE_FREE = 3e-4
# Our choice: the detailed fit ends when a step would gain less than this χ² over all variables,
# which may be more where the linear step of the averaging follows. The solver's own is 1e-3.
_FINE_CHI2, _COARSE_CHI2 = 0.01, 1.0
# Our choice: the first variance is that of the FID's tail, but at least this share of the rough
# fit's, whose misfit the detailed fit must be able to cross.
_LEAST_FIRST_VARIANCE = 1 / 30


@dataclass(frozen=True, eq=False)
class Freedom:
    """How far each variable may go: its bounds, and the SD of its soft prior (inf for none)."""

    lower: Reals
    upper: Reals
    sd: Reals
    centre: Reals
    """Of those priors."""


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
    noise_covariance: Reals
    """That of the amplitudes which noise alone causes."""
    residual: Reals
    """Over the fitted bins, with the nuisance still in it."""
    nuisance: Nuisance
    is_bent: bool
    """Whether the data showed that they depart from the basis."""


@dataclass(frozen=True, eq=False)
class Steps:
    """The settings of a basis fit, and its phases."""

    model: BasisModel
    freedom: Freedom
    priors: AmplitudePriors | None
    bends: Bends | None
    mhz: float
    span_ppm: float
    smoothness_ppm: float | None
    iterations: int
    tied: Reals | None = None
    """The centres and the SDs that other spectra give the `TIED` variables; NaN for none."""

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
        if (shares := self._first_shares) is not None and self.model.spline:
            problem.projector = np.kron(np.eye(2), (self.model.spline.vectors * np.sqrt(shares)).T)
        return problem

    @cached_property
    def _first_shares(self) -> Reals | None:
        freedom = self.span_ppm / (self.smoothness_ppm or _ROUGH_SMOOTHNESS_PPM)
        return self.model.spline.shares(freedom) if self.model.spline else None

    @cached_property
    def _options(self) -> Reals | None:
        """The shares of each smoothness that is tried; None if there is nothing to choose."""
        spline = self.model.spline
        return spline.candidates() if spline and not self.smoothness_ppm else None

    def _phased(self, problem: BasisProblem, x: Reals) -> tuple[float, Reals]:
        """The best of twelve phases by non-negative least squares, and its cost."""
        model = self.model
        columns = model.spectra(model.signals * model.envelope(x, problem.terms)[1])
        rows = np.vstack([columns, problem.data])
        if model.spline and self._first_shares is not None:
            rows = model.spline.whitened(rows, self._first_shares)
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
        free = np.isin(np.arange(len(x)), TIED)
        free[self.model.layout.linear] = True
        lower, upper = np.where(free, self.freedom.lower, x), np.where(free, self.freedom.upper, x)
        problem.samples /= 4000  # a χ² of 4 is close enough here
        point: Point = minimise(problem, x, lower, upper, 20)[0]
        return point

    def fit(self, fid: Complexes, offsets_hz: Reals) -> Solution:
        """Fit one FID, which may be in any units."""
        tail_sd = float(noise_sd(fid[: self.model.samples]))
        solution = self._detailed(fid, offsets_hz, tail_sd)
        if solution.is_bent and tail_sd < _NOISE_FREE * np.abs(fid).max():
            # Bends can stand in for an exact solution that lies far from the priors.
            plain = replace(self, bends=None)._detailed(fid, offsets_hz, tail_sd)
            return min(solution, plain, key=lambda own: own.noise_sd)
        return solution

    def _detailed(self, fid: Complexes, offsets_hz: Reals, tail_sd: float) -> Solution:
        layout, spline = self.model.layout, self.model.spline
        lower, upper, own = self.freedom.lower, self.freedom.upper, self.model.layout.linear
        # Single precision halves the time, and its rounding is far below any real noise.
        precision = np.complex64 if tail_sd > _NOISY * np.abs(fid).max() else np.complex128
        centre, tied_sd = np.full((2, len(lower)), np.nan)
        if self.tied is not None:
            centre[TIED], tied_sd[TIED] = self.tied
        is_tied = np.isfinite(centre)
        x = (
            self._start(0)
            if is_tied[[PHASE, SHIFT]].all()
            else self.rough(fid, offsets_hz, precision).x
        )
        x = np.clip(np.where(is_tied, centre, x), lower, upper)
        problem, sd = self._problem(fid, x, precision), self.freedom.sd.copy()
        sd[SLOPE] = np.radians(_SLOPE_SD_DEG_PER_PPM) / (2 * np.pi * self.mhz)
        sd[EDDY], sd[layout.shape] = _EDDY_SD * problem.reach[EDDY], _SHAPE_SD
        problem.centre = np.where(is_tied, centre, self.freedom.centre)
        point = problem.linearise(x, lower, upper)
        variance = max(point.cost / problem.samples, 1e-30)
        variance = float(np.clip(tail_sd**2, _LEAST_FIRST_VARIANCE * variance, variance))
        on_amplitudes, nuisance = np.zeros_like(problem.stiffness[own, own]), None
        for _ in range(_MOST_ROUNDS):
            jacobian, residual = problem.unweighted(point.x, lower, upper)
            sd[DAMPING] = self._damping_sd(point, variance)
            soft = np.diag(variance / np.where(is_tied, tied_sd, sd) ** 2)
            soft[own, own] = variance * on_amplitudes
            nuisance = self._nuisance(problem, point.x, nuisance, variance)
            evidence = Evidence(nuisance, jacobian, residual, soft, point.x - problem.centre)
            nuisance = evidence.likeliest(nuisance, self._options, variance**0.5)
            problem.projector = nuisance.projector()
            if self.priors:
                soft[own, own] = 0
                on_amplitudes = self._amplitude_precision(
                    problem, point.x, jacobian, residual, soft, variance
                )
                soft[own, own] = variance * on_amplitudes
            problem.stiffness, assumed = soft, variance
            is_polished = self._options is not None and precision is np.complex64
            problem.samples = len(residual) * 1e-3 / (_COARSE_CHI2 if is_polished else _FINE_CHI2)
            before = self.model.envelope(point.x, problem.terms)[1]
            point, converged = minimise(problem, point.x, lower, upper, self.iterations)
            moved = np.abs(self.model.envelope(point.x, problem.terms)[1] - before).max()
            inverse = invert(point.hessian[None], lower[None], upper[None])[0]
            aside = point.x - problem.centre
            used = np.sum(inverse * (point.hessian - soft)) + 2 * (
                spline.unpenalised if spline else 0
            )
            variance = max(point.cost - aside @ soft @ aside, 1e-30) / max(len(residual) - used, 1)
            is_stale = len(nuisance.kinds) and moved > _SETTLED_ENVELOPE
            if (
                variance > _SETTLED_VARIANCE * assumed and not is_stale
            ) or point.cost < 1e-20 * problem.energy:
                break
        assert nuisance is not None
        jacobian, residual = problem.unweighted(point.x, lower, upper)
        gain = inverse[own] @ jacobian
        gain -= (gain @ problem.projector.T) @ problem.projector
        solution = Solution(
            problem,
            point.x,
            converged,
            ((point.x <= lower) | (point.x >= upper)) & (lower < upper),
            variance**0.5,
            inverse * variance,
            on_amplitudes,
            variance * gain @ gain.T,
            residual,
            nuisance,
            not np.isin(nuisance.kinds, STRAY).all(),
        )
        return self._averaged(solution, jacobian)

    def _nuisance(
        self, problem: BasisProblem, x: Reals, earlier: Nuisance | None, variance: float
    ) -> Nuisance:
        """The bends about `x` and the spline, as free as before or else as is usual."""
        model = self.model
        bends, kinds = np.zeros((0, len(model.omega)), complex), np.zeros(0, int)
        if self.bends:
            envelope = model.envelope(x, problem.terms)[1].astype(np.complex64)
            ramp = np.exp(1j * x[SLOPE] * model.omega)
            bends, kinds = self.bends.around(
                model.layout.amplitudes(x),
                lambda fids: model.spectra(fids.astype(np.complex64, copy=False) * envelope) * ramp,
            )
        scales = earlier.scales if earlier else np.full(len(Kind), variance**-0.5)
        shares = earlier.shares if earlier else self._first_shares
        return Nuisance.of(bends, kinds, scales, model.spline, shares)

    def _averaged(self, solution: Solution, jacobian: Reals) -> Solution:
        """The mean over the baseline's plausible smoothnesses, whose spread enters the errors."""
        if self._options is None:
            return solution
        problem, x, nuisance = solution.problem, solution.x, solution.nuisance
        lower, upper = self.freedom.lower, self.freedom.upper
        evidence = Evidence(
            nuisance, jacobian, solution.residual, problem.stiffness, x - problem.centre
        )
        step, spread, shares = evidence.averaged(nuisance, self._options, lower - x, upper - x)
        return replace(
            solution,
            x=np.clip(x + step, lower, upper),
            at_bound=solution.at_bound & (step == 0),
            covariance=solution.covariance + spread,
            residual=solution.residual - step @ jacobian,
            nuisance=replace(nuisance, shares=shares),
        )

    def _damping_sd(self, point: Point, variance: float) -> float:
        """The prior on the Lorentzian part, widened as far as the data contradict it.

        That part is T2 decay, and known roughly. Left free it trades against the Gaussian part,
        and takes every amplitude with it.
        """
        sd, off = self.freedom.sd[DAMPING], point.x[DAMPING] - self.freedom.centre[DAMPING]
        free = np.isin(np.arange(len(point.x)), TIED).astype(float)
        free[self.model.layout.linear] = 1
        doubt = (
            variance * invert(point.hessian[None], 0 * free[None], free[None])[0, DAMPING, DAMPING]
        )
        return float(sd * np.hypot(1, off**2 / (sd**2 + doubt) / 2))

    def _amplitude_precision(
        self,
        problem: BasisProblem,
        x: Reals,
        jacobian: Reals,
        residual: Reals,
        soft: Reals,
        variance: float,
    ) -> Reals:
        """The priors' weights, judged against one linear step to the fit without them."""
        assert self.priors is not None
        own, lower, upper = self.model.layout.linear, self.freedom.lower, self.freedom.upper
        rows = np.vstack([jacobian, residual])
        taken = rows @ problem.projector.T
        gram = rows @ rows.T - taken @ taken.T
        hessian, pull = gram[:-1, :-1] + soft, gram[-1, :-1] - soft @ (x - problem.centre)
        step, _ = bounded_step(hessian, pull, np.zeros(len(x)), lower - x, upper - x, 100)
        covariance = variance * invert(hessian[None], lower[None], upper[None])[0]
        return self.priors.precision((x + step)[own], covariance[own, own])
