"""The general path: any sample times, weights, a ppm range, a baseline, echoes and springs.

It forms the signals tᵐ·e_k and takes their inner products with BLAS. The constraint map and the
solver are those of the compiled path.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from mrs_pipeline.core.arrays import Complexes, Integers, Reals
from mrs_pipeline.fitting.kernel.algebra import invert
from mrs_pipeline.fitting.kernel.lines import (
    AMPLITUDE,
    BEGIN,
    DAMPING,
    GAUSS,
    OMEGA,
    PHASE,
    cold_start,
    jacobian_entries,
    line_values,
    point_from_sums,
    with_amplitudes,
    with_springs,
)
from mrs_pipeline.fitting.kernel.solver import CHI_SQUARE_TOLERANCE, Point, minimise
from mrs_pipeline.fitting.model.baseline import Spline
from mrs_pipeline.fitting.model.constraints import Constraints
from mrs_pipeline.fitting.model.engines import Attempt, Outcome


@dataclass(frozen=True, eq=False)
class Metric:
    """How a residual is measured: weighted in time, cut to some FFT bins, less a baseline."""

    weights: Reals
    bins: Integers | None = None
    spline: Spline | None = None
    shares: Reals | None = None

    def selected(self, rows: Complexes) -> Complexes:
        """The weighted samples or bins of (rows, samples), baseline and all."""
        weighted = rows * self.weights
        if self.bins is None:
            return weighted
        return np.asarray(fft.fft(weighted, norm="ortho")[:, self.bins])

    def apply(self, rows: Complexes) -> Complexes:
        """The rows whose squared norm is the cost."""
        if self.spline is None or self.shares is None:
            return self.selected(rows)
        return self.spline.whitened(self.selected(rows), self.shares)

    def in_time(self, rows: Complexes) -> Complexes:
        """Rows of selected values as FIDs again."""
        if self.bins is None:
            return rows
        spectra = np.zeros((len(rows), len(self.weights)), complex)
        spectra[:, self.bins] = rows
        return np.asarray(fft.ifft(spectra, norm="ortho"))


class _Problem:
    """One FID under one metric, for `minimise`."""

    def __init__(
        self,
        engine: "SampledEngine",
        metric: Metric,
        fid: Complexes,
        stiffness: Reals,
        centre: Reals,
    ) -> None:
        self.engine, self.metric = engine, metric
        self.data = metric.apply(fid[None])[0]
        self.energy, self.samples = float(np.vdot(self.data, self.data).real), 2 * len(self.data)
        self.tolerance = CHI_SQUARE_TOLERANCE
        self.stiffness, self.centre = stiffness, centre

    def sums(self, x: Reals) -> tuple[Complexes, Complexes]:
        rows = self.metric.apply(self.engine.powers(x))
        conjugate = rows.conj()
        return conjugate @ rows.T, conjugate @ self.data

    def linearise(self, x: Reals, lower: Reals, upper: Reals) -> Point:
        model, projected = self.engine.model.map, self.engine.projected
        sums = self.sums(x)
        x = with_amplitudes(model, *sums, x, lower, upper) if projected else x
        point = point_from_sums(model, *sums, self.energy, x, projected)
        return with_springs(point, self.stiffness, self.centre)


@dataclass(frozen=True, eq=False)
class SampledEngine:
    """Least squares under a `Metric`, one spectrum at a time."""

    model: Constraints
    elapsed_s: Reals
    """The time of each sample after the first."""
    metric: Metric
    projected: bool
    iterations: int
    choose_smoothness: bool = False
    spring: float = 0.0
    """The stiffness of springs, as a multiple of the data's own pull on the same value."""

    def _waves(self, x: Reals) -> tuple[Reals, Reals, Complexes]:
        flat = line_values(self.model.map, x)
        values, times = flat[:-1].reshape(BEGIN, -1, 1), flat[-1] + self.elapsed_s
        exponent = (1j * values[OMEGA] - values[DAMPING] - values[GAUSS] * times) * times
        if (self.model.side < 0).any():
            exponent[(times < 0) != (self.model.side[:, None] < 0)] = -np.inf
        return values[..., 0], times, np.exp(exponent)

    def powers(self, x: Reals) -> Complexes:
        """The signals tᵐ·e_k, in the order of the kernel's `gram`."""
        _, times, waves = self._waves(x)
        return np.concatenate([waves * times**m for m in range(self.model.map.orders)])

    def _jacobian(self, x: Reals) -> Complexes:
        powers = self.powers(x)
        variable, column, by, *_ = jacobian_entries(self.model.map, x)
        mixing = np.zeros((len(x), len(powers)), complex)
        np.add.at(mixing, (variable, column), by)
        return np.asarray(mixing @ powers)

    def _metric_from(self, first: int) -> Metric:
        weights = self.metric.weights * (np.arange(len(self.elapsed_s)) >= first)
        return replace(self.metric, weights=weights)

    def solve(
        self, fids: Complexes, start: Attempt, cold: bool, iterations: int | None = None
    ) -> Attempt:
        """See `Engine`."""
        points, converged = [], []
        for s, (fid, lower, upper) in enumerate(zip(fids, start.lower, start.upper, strict=True)):
            metric, x = self._metric_from(start.first[s]), np.clip(start.x[s], lower, upper)
            problem = _Problem(self, metric, fid, start.stiffness[s], start.centre[s])
            if cold:
                sums = problem.sums(x)
                x = cold_start(self.model.map, *sums, x, lower, upper)
                x = with_amplitudes(self.model.map, *sums, x, lower, upper)
            limit = self.iterations if iterations is None else iterations
            point, done = minimise(problem, x, lower, upper, limit)
            points.append(point)
            converged.append(done)
        return replace(
            start,
            x=np.array([point.x for point in points]),
            cost=np.array([point.cost for point in points]),
            converged=np.array(converged),
            hessian=np.array([point.hessian for point in points]),
        )

    def signals(self, x: Reals, samples: int) -> Complexes:
        """See `Engine`."""
        fids = np.empty((len(x), len(self.elapsed_s)), complex)
        for fid, own in zip(fids, x, strict=True):
            values, _, waves = self._waves(own)
            fid[:] = (values[AMPLITUDE] * np.exp(1j * values[PHASE])) @ waves
        return fids

    def unexplained(self, fids: Complexes, attempt: Attempt) -> Complexes:
        """See `Engine`."""
        residual = fids - self.signals(attempt.x, fids.shape[1])
        residual *= np.arange(fids.shape[1]) >= attempt.first[:, None]
        return self.metric.in_time(self.metric.apply(residual))

    def finish(self, fids: Complexes, attempt: Attempt) -> Outcome:
        """Choose the baseline's smoothness, release the springs, and find the covariance."""
        attempt = attempt[np.arange(len(fids))]  # a copy, filled in below
        springs = self.model.of_kind("spring")
        attempt.lower[:, springs], attempt.upper[:, springs] = -np.inf, np.inf
        noise_sd, covariance = np.empty(len(fids)), np.empty_like(attempt.hessian)
        baseline = np.zeros_like(fids) if self.metric.spline else None
        for s, fid in enumerate(fids):
            x, lower, upper = attempt.x[s], attempt.lower[s], attempt.upper[s]
            metric = self._metric_from(attempt.first[s])
            for _ in range(2 if self.choose_smoothness else 1):
                if metric.spline and self.choose_smoothness:
                    left = metric.selected(fid - self.signals(x[None], len(fid)))[0]
                    jacobian = metric.selected(self._jacobian(x)[lower < upper])
                    parts = np.stack([jacobian.real, jacobian.imag], axis=1)
                    metric = replace(metric, shares=metric.spline.likeliest_shares(left, parts))
                stiffness = attempt.stiffness[s] + self.spring * springs * np.diag(
                    attempt.hessian[s]
                )
                problem = _Problem(self, metric, fid, stiffness, attempt.centre[s])
                point, attempt.converged[s] = minimise(problem, x, lower, upper, self.iterations)
                x = attempt.x[s] = point.x
            inverse = invert(point.hessian[None], lower[None], upper[None])[0]
            # Weights in time are not the noise's own, so the covariance is a sandwich.
            spread = metric.in_time(metric.apply(self._jacobian(x))) * metric.weights
            unit = (
                inverse
                @ ((spread.conj() @ spread.T).real + np.diag(attempt.stiffness[s]))
                @ inverse
            )
            free = metric.spline.unpenalised if metric.spline else 0
            count = 2 * (len(problem.data) * np.mean(metric.weights**2) - free)
            variance = point.cost / max(count - np.sum(inverse * point.hessian), 1)
            noise_sd[s], covariance[s] = np.sqrt(variance), unit * variance
            if baseline is not None and metric.spline and metric.shares is not None:
                left = metric.selected(fid - self.signals(x[None], len(fid)))
                baseline[s] = metric.in_time(metric.spline.weighted(left, metric.shares))[0]
        return Outcome(attempt, noise_sd, covariance, baseline)
