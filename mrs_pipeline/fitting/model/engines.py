"""What a search needs of a way to fit, and the compiled way for plain FIDs."""

from dataclasses import dataclass, fields, replace
from typing import Protocol

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.fitting.kernel.algebra import invert
from mrs_pipeline.fitting.kernel.batch import fit_fids, model_fids
from mrs_pipeline.fitting.kernel.windows import Window
from mrs_pipeline.fitting.model.constraints import Constraints


@dataclass(frozen=True, eq=False)
class Attempt:
    """A start or a solution for each spectrum of a chunk. Every array has spectra first."""

    x: Reals
    lower: Reals
    upper: Reals
    first: Integers
    """The first sample that is fitted."""
    offset_hz: Reals
    cost: Reals
    converged: Booleans
    hessian: Reals
    clean: Booleans
    """Whether the residual is known to hold no peak."""
    stiffness: Reals
    """Of each variable's soft prior: the noise's variance over the prior's."""
    centre: Reals

    def __getitem__(self, rows: Integers) -> "Attempt":
        return Attempt(*(getattr(self, field.name)[rows] for field in fields(self)))

    def updated(self, rows: Integers, other: "Attempt", where: Booleans) -> "Attempt":
        """This attempt, with those of its `rows` for which `where` holds taken from `other`."""
        if not where.any():
            return self
        arrays = [getattr(self, field.name).copy() for field in fields(self)]
        for array, field in zip(arrays, fields(self), strict=True):
            array[rows[where]] = getattr(other, field.name)[where]
        return Attempt(*arrays)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The final solution of a chunk, with its noise and covariance."""

    attempt: Attempt
    noise_sd: Reals
    covariance: Reals
    baseline: Complexes | None = None


class Engine(Protocol):
    """Fits one model to chunks of FIDs."""

    def solve(
        self, fids: Complexes, start: Attempt, cold: bool, iterations: int | None = None
    ) -> Attempt:
        """The local minimum from `start`; if `cold`, amplitudes and phases are found afresh."""

    def signals(self, x: Reals, samples: int) -> Complexes:
        """The model's FIDs."""

    def unexplained(self, fids: Complexes, attempt: Attempt) -> Complexes:
        """The residual as far as the fit sees it: without what it skips or leaves to a baseline."""

    def finish(self, fids: Complexes, attempt: Attempt) -> Outcome:
        """The last refinement, and the error bars."""


@dataclass(frozen=True, eq=False)
class FidEngine:
    """Unweighted least squares on uniformly sampled FIDs, entirely in the compiled kernel."""

    model: Constraints
    dwell_s: float
    projected: bool
    iterations: int

    def solve(
        self, fids: Complexes, start: Attempt, cold: bool, iterations: int | None = None
    ) -> Attempt:
        """See `Engine`."""
        return self._solved(None, fids, np.empty((len(fids), 0)), start, cold, iterations)

    @property
    def _vectors(self) -> Reals:
        return np.empty((0, 0))

    def _solved(
        self,
        window: Window | None,
        data: Complexes,
        shares: Reals,
        start: Attempt,
        cold: bool,
        iterations: int | None,
    ) -> Attempt:
        x, cost, converged, hessian = fit_fids(
            self.model.map,
            window,
            np.ascontiguousarray(data),
            self._vectors,
            np.ascontiguousarray(shares),
            start.first,
            float(self.dwell_s),
            np.clip(start.x, start.lower, start.upper),
            start.lower,
            start.upper,
            start.stiffness,
            start.centre,
            cold,
            self.projected,
            self.iterations if iterations is None else iterations,
        )
        return replace(start, x=x, cost=cost, converged=converged, hessian=hessian)

    def signals(self, x: Reals, samples: int) -> Complexes:
        """See `Engine`."""
        return model_fids(self.model.map, x, float(self.dwell_s), samples)

    def unexplained(self, fids: Complexes, attempt: Attempt) -> Complexes:
        """See `Engine`."""
        residual = self.signals(attempt.x, fids.shape[1])
        np.subtract(fids, residual, out=residual)
        most = attempt.first.max()
        residual[:, :most] *= np.arange(most) >= attempt.first[:, None]
        return residual

    def finish(self, fids: Complexes, attempt: Attempt) -> Outcome:
        """See `Engine`."""
        free = (attempt.lower < attempt.upper).sum(axis=1)
        pulled = (attempt.stiffness * (attempt.x - attempt.centre) ** 2).sum(axis=1)
        variance = np.abs(attempt.cost - pulled) / np.maximum(
            2 * (fids.shape[1] - attempt.first) - free, 1
        )
        inverse = invert(attempt.hessian, attempt.lower, attempt.upper)
        return Outcome(attempt, np.sqrt(variance), inverse * variance[:, None, None])
