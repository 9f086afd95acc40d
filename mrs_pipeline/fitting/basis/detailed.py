"""The detailed basis fit: rounds of weighing the nuisance and the priors, and fitting again."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Reals
from mrs_pipeline.fitting.basis.amplitude_priors import AmplitudePriors
from mrs_pipeline.fitting.basis.bends import Bends, Kind
from mrs_pipeline.fitting.basis.evidence import Evidence
from mrs_pipeline.fitting.basis.freedom import Freedom
from mrs_pipeline.fitting.basis.head import Rest
from mrs_pipeline.fitting.basis.model import DAMPING, SLOPE, TIED
from mrs_pipeline.fitting.basis.nuisance import Nuisance
from mrs_pipeline.fitting.basis.problem import BasisProblem
from mrs_pipeline.fitting.kernel.algebra import bounded_step, invert
from mrs_pipeline.fitting.kernel.solver import Point, minimise

# Our choice: the most rounds of estimating the noise and fitting again with it.
_MOST_ROUNDS = 8
# Our choice: those rounds end once the variance stays above this share of what was assumed.
_SETTLED_VARIANCE = 0.8
# And once the shared envelope, about which the bends were weighed, moves by less than this. With
# 0.15 a fit is a quarter faster, and its errors on our simulated sets are 6 % larger.
_SETTLED_ENVELOPE = 0.06
# Bends do not follow the lineshape within a round, so it overshoots where they are large, and can
# run away with them. Our choice: they are made anew so many times, and from then on moved only half
# the way. Further times gained nothing on the simulated sets.
_RENEWALS = 2
# Our choice: a fit ends when a step would gain less than this χ² over all variables, which may be
# more where the linear step of the averaging follows.
_FINE_CHI2, _COARSE_CHI2 = 0.01, 1.0
# Our choice: the first variance is that of the FID's tail, but at least this share of the rough
# fit's, whose misfit the detailed fit must be able to cross.
_LEAST_FIRST_VARIANCE = 1 / 30


class Found(NamedTuple):
    """The result of a detailed fit."""

    x: Reals
    converged: bool
    at_bound: Booleans
    noise_sd: float
    covariance: Reals
    amplitude_precision: Reals
    """What the amplitude priors added to the inverse covariance of the amplitudes."""
    noise_covariance: Reals
    """That of the amplitudes which noise alone causes."""
    nuisance: Nuisance
    sizes: Reals
    """Of its terms."""
    bent_at: Reals
    """The variables about which its bends were made."""


@dataclass(frozen=True, eq=False)
class Detailed:
    """The fit of one spectrum. It changes the projector and the priors of its `problem`."""

    problem: BasisProblem
    rest: Rest
    freedom: Freedom
    damping_is_tied: bool
    priors: AmplitudePriors | None
    bends: Bends | None
    first_shares: Reals | None
    options: Reals | None
    """The shares of each smoothness that is tried; None if there is nothing to choose."""
    iterations: int

    def fit(self, x: Reals, tail_sd: float) -> Found:
        """From the rough `x`, and the noise's SD in the later half of the FID."""
        problem, own = self.problem, self.problem.model.layout.linear
        lower, upper, sd = self.freedom.lower, self.freedom.upper, self.freedom.sd.copy()
        problem.centre = self.freedom.centre
        is_polished = self.options is not None and problem.precision is np.complex64
        problem.tolerance = _COARSE_CHI2 if is_polished else _FINE_CHI2
        point = problem.linearise(x, lower, upper)
        variance = self._variance(point.cost, 0)
        variance = float(np.clip(tail_sd**2, _LEAST_FIRST_VARIANCE * variance, variance))
        on_amplitudes, nuisance, bent_at = np.zeros_like(problem.stiffness[own, own]), None, x
        for turn in range(_MOST_ROUNDS):
            x, assumed = point.x, variance
            bent_at = x if turn < _RENEWALS else (bent_at + x) / 2
            rows = problem.unweighted(x, lower, upper)
            if not self.damping_is_tied:
                sd[DAMPING] = self._damping_sd(point, variance)
            problem.stiffness = soft = np.diag(variance / sd**2)
            soft[own, own] = variance * on_amplitudes
            nuisance = self._nuisance(bent_at, nuisance, variance)
            evidence = self._evidence(nuisance, rows, x)
            nuisance = evidence.likeliest(self.options, variance**0.5)
            problem.projector = nuisance.projector()
            if self.priors:
                soft[own, own] = 0
                on_amplitudes = self._amplitude_precision(self.priors, x, rows, variance)
                soft[own, own] = variance * on_amplitudes
            before = problem.envelope(bent_at)
            point, converged = minimise(problem, x, lower, upper, self.iterations)
            moved = np.abs(problem.envelope(point.x) - before).max()
            inverse, aside = self._inverse(point.hessian), point.x - problem.centre
            spline = problem.model.spline
            used = np.vdot(inverse, point.hessian - soft) + (
                2 * spline.unpenalised if spline else 0
            )
            variance = self._variance(point.cost - aside @ soft @ aside, used)
            is_stale = len(nuisance.kinds) and moved > _SETTLED_ENVELOPE and turn < _RENEWALS
            is_exact = point.cost < 1e-20 * problem.energy
            if (variance > _SETTLED_VARIANCE * assumed and not is_stale) or is_exact:
                break
        assert nuisance is not None
        x, rows = point.x, problem.unweighted(point.x, lower, upper)
        gain = inverse[own] @ rows[:-1]
        gain -= (gain @ problem.projector.T) @ problem.projector
        step, spread = np.zeros(len(x)), np.zeros_like(inverse)
        if self.options is not None:
            evidence = self._evidence(nuisance, rows, x)
            step, spread, shares = evidence.averaged(self.options, lower - x, upper - x)
            nuisance = replace(nuisance, shares=shares)
        return Found(
            np.clip(x + step, lower, upper),
            converged,
            ((x <= lower) | (x >= upper)) & (lower < upper) & (step == 0),
            variance**0.5,
            inverse * variance + spread,
            on_amplitudes,
            variance * (gain @ gain.T),
            nuisance,
            nuisance.sizes(rows[-1] - step @ rows[:-1]),
            bent_at,
        )

    def _variance(self, cost: float, used: float) -> float:
        values = 2 * len(self.problem.data) + self.rest.values
        return float(max(cost + self.rest.energy, 1e-30) / max(values - used, 1))

    def _inverse(self, hessian: Reals) -> Reals:
        return np.asarray(
            invert(hessian[None], self.freedom.lower[None], self.freedom.upper[None])[0]
        )

    def _evidence(self, nuisance: Nuisance, rows: Reals, x: Reals) -> Evidence:
        return Evidence(nuisance, rows, self.problem.stiffness, x - self.problem.centre, self.rest)

    def _nuisance(self, x: Reals, earlier: Nuisance | None, variance: float) -> Nuisance:
        """The bends about `x` and the spline, as free as before or else as is usual."""
        model = self.problem.model
        spectra, kinds = np.zeros((0, len(model.omega)), complex), np.zeros(0, int)
        if bends := self.bends:
            envelope = self.problem.envelope(x).astype(np.complex64)
            ramp, kinds = np.exp(1j * x[SLOPE] * model.omega), bends.all_kinds
            spectra = ramp * bends.around(
                model.layout.amplitudes(x), lambda fids: model.spectra(fids * envelope)
            )
        scales = earlier.scales if earlier else np.full(len(Kind), variance**-0.5)
        shares = earlier.shares if earlier else self.first_shares
        return Nuisance.of(spectra, kinds, scales, model.spline_rows, shares)

    def _damping_sd(self, point: Point, variance: float) -> float:
        """The prior on the Lorentzian part, widened as far as the data contradict it.

        That part is T2 decay, and known roughly. Left free it trades against the Gaussian part,
        and takes every amplitude with it.
        """
        sd, off = self.freedom.sd[DAMPING], point.x[DAMPING] - self.freedom.centre[DAMPING]
        free = np.zeros((1, len(point.x)))
        free[0, TIED] = free[0, self.problem.model.layout.linear] = 1
        doubt = variance * invert(point.hessian[None], 0 * free, free)[0, DAMPING, DAMPING]
        return float(sd * np.hypot(1, off**2 / (sd**2 + doubt) / 2))

    def _amplitude_precision(
        self, priors: AmplitudePriors, x: Reals, rows: Reals, variance: float
    ) -> Reals:
        """The priors' weights, judged against one linear step to the fit without them."""
        problem, own = self.problem, self.problem.model.layout.linear
        gram, soft = problem.gram(rows), problem.stiffness
        hessian, pull = gram[:-1, :-1] + soft, gram[-1, :-1] - soft @ (x - problem.centre)
        down, up = self.freedom.lower - x, self.freedom.upper - x
        step, _ = bounded_step(hessian, pull, np.zeros(len(x)), down, up, 100)
        return priors.precision((x + step)[own], variance * self._inverse(hessian)[own, own])
