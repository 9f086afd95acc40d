"""The bends and the spline as one set of linear terms with Gaussian priors, to be projected out.

With their rows N, and prior precisions Λ in units of the noise's, the best coefficients leave the
cost ‖r‖² - ‖Q·r‖², where Q = L⁻¹·N and L·Lᵀ = N·Nᵀ + Λ. All rows are real: the real and the
imaginary part of each fitted bin in turn.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.fitting.kernel.algebra import RIDGE

# Our choice: the shares that are added to a diagonal in turn, if rounding has left it indefinite.
RIDGES = (RIDGE, 1e-9, 1e-6, 1e-3)


def as_real(rows: Complexes) -> Reals:
    """The real and the imaginary part of each entry in turn."""
    return np.ascontiguousarray(rows, complex).view(float)


def spline_precision(shares: Reals | None) -> Reals:
    """Λ of the real and the imaginary splines."""
    return np.zeros(0) if shares is None else 1 / np.concatenate([shares, shares]) - 1


def factored(gram: Reals, precision: Reals) -> Reals:
    """L, in the lower triangle."""
    for ridge in RIDGES:
        matrix = gram.copy()
        matrix.reshape(-1)[:: len(gram) + 1] = (gram.diagonal() + precision) * (1 + ridge)
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError


def solved(factor: Reals, rows: Reals) -> Reals:
    """L⁻¹·rows."""
    return np.asarray(blas.dtrsm(1.0, factor, rows.T, side=1, lower=1, trans_a=1).T)


def _occam(factor: Reals, precision: Reals) -> float:
    return float(2 * np.log(factor.diagonal()).sum() - np.log(precision[precision > 0]).sum())


def eliminated(gram: Reals, precision: Reals) -> tuple[Reals, float]:
    """The Schur complement of the first terms, and what they add to -2·log(evidence)."""
    count = len(precision)
    if not count:
        return gram, 0.0
    factor = factored(gram[:count, :count], precision)
    along = solved(factor, gram[:count, count:])
    left = along.T @ along
    return np.subtract(gram[count:, count:], left, out=left), _occam(factor, precision)


def left_by(gram: Reals, precision: Reals) -> tuple[float, float]:
    """As `eliminated`, where only the residual is left."""
    if not len(precision):
        return gram[0, 0], 0.0
    factor = factored(gram[:-1, :-1], precision)
    along = blas.dtrsv(factor, gram[-1, :-1], lower=1)
    return gram[-1, -1] - along @ along, _occam(factor, precision)


@dataclass(frozen=True, eq=False)
class Nuisance:
    """The bends followed by the splines, and how free each is."""

    rows: Reals
    gram: Reals
    kinds: Integers
    """Of the bends."""
    scales: Reals
    """The SD of each kind of bend, over that of the noise."""
    shares: Reals | None
    """Of the spline."""

    @classmethod
    def of(
        cls, bends: Complexes, kinds: Integers, scales: Reals, splines: Reals, shares: Reals | None
    ) -> "Nuisance":
        """From the spectra of the bends, and the rows of the splines."""
        rows = np.vstack([as_real(bends), splines])
        return cls(rows, rows @ rows.T, kinds, scales, shares)

    def with_only(self, wanted: Booleans) -> "Nuisance":
        """With the bends of only these kinds."""
        bends = np.flatnonzero(wanted[self.kinds])
        if len(bends) == len(self.kinds):
            return self
        kept = np.r_[bends, len(self.kinds) : len(self.rows)]
        gram = self.gram.take(kept, 0).take(kept, 1)
        return Nuisance(self.rows[kept], gram, self.kinds[bends], self.scales, self.shares)

    @property
    def bend_precision(self) -> Reals:
        """Λ of the bends."""
        return np.asarray(self.scales[self.kinds] ** -2)

    @cached_property
    def _lower(self) -> Reals:
        return factored(self.gram, np.append(self.bend_precision, spline_precision(self.shares)))

    def projector(self) -> Reals:
        """Q."""
        return solved(self._lower, self.rows) if len(self.rows) else self.rows

    def sizes(self, residual: Reals) -> Reals:
        """The best coefficients for a residual."""
        sizes = self.rows @ residual
        return np.asarray(lapack.dpotrs(self._lower, sizes, lower=True)[0] if len(sizes) else sizes)
