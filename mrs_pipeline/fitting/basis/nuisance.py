"""The bends and the spline as one set of linear terms with Gaussian priors, to be projected out.

With their rows N, and prior precisions Λ in units of the noise's, the best coefficients leave the
cost ‖r‖² - ‖Q·r‖², where Q = L⁻¹·N and L·Lᵀ = N·Nᵀ + Λ. All rows are real: the real parts of the
fitted bins, and then their imaginary parts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.fitting.basis.bends import OF_LINES
from mrs_pipeline.fitting.kernel.algebra import RIDGE
from mrs_pipeline.fitting.model.baseline import Spline

# Our choice: the shares that are added to a diagonal in turn, if rounding has left it indefinite.
_RIDGES = (RIDGE, 1e-9, 1e-6, 1e-3)


def as_real(rows: Complexes) -> Reals:
    """Real parts followed by imaginary parts."""
    return np.concatenate([rows.real, rows.imag], axis=-1, dtype=float)


def as_complex(row: Reals) -> Complexes:
    """The inverse of `as_real`."""
    return np.asarray(np.array([1, 1j]) @ row.reshape(2, -1))


def spline_precision(shares: Reals | None) -> Reals:
    """Λ of the real and the imaginary splines, which are orthonormal."""
    return np.zeros(0) if shares is None else np.tile(1 / shares - 1, 2)


def _factor(gram: Reals, precision: Reals) -> Reals:
    for ridge in _RIDGES:
        matrix = gram.copy()
        matrix.flat[:: len(gram) + 1] = (np.diag(gram) + precision) * (1 + ridge)
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError


def _solved(factor: Reals, rows: Reals) -> Reals:
    return np.asarray(blas.dtrsm(1.0, factor, rows.T, side=1, lower=1, trans_a=1).T)


def eliminated(gram: Reals, precision: Reals) -> tuple[Reals, float]:
    """The Schur complement of the first terms, and what they add to -2·log(evidence)."""
    count = len(precision)
    if not count:
        return gram, 0.0
    factor = _factor(gram[:count, :count], precision)
    along = _solved(factor, gram[:count, count:])
    occam = 2 * np.log(np.diag(factor)).sum() - np.log(precision[precision > 0]).sum()
    return gram[count:, count:] - along.T @ along, float(occam)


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
        cls,
        bends: Complexes,
        kinds: Integers,
        scales: Reals,
        spline: Spline | None,
        shares: Reals | None,
    ) -> "Nuisance":
        """From the spectra of the bends."""
        rows = as_real(bends)
        if spline:
            rows = np.vstack([rows, np.kron(np.eye(2), spline.vectors.T)])
        return cls(rows, rows @ rows.T, kinds, scales, shares)

    def with_only(self, wanted: Booleans) -> "Nuisance":
        """With the bends of only these kinds."""
        bends = np.flatnonzero(wanted[self.kinds])
        kept = np.r_[bends, len(self.kinds) : len(self.rows)]
        gram = self.gram.take(kept, 0).take(kept, 1)
        return Nuisance(self.rows[kept], gram, self.kinds[bends], self.scales, self.shares)

    @property
    def bend_precision(self) -> Reals:
        """Λ of the bends."""
        return np.asarray(self.scales[self.kinds] ** -2)

    @cached_property
    def _lower(self) -> Reals:
        return _factor(self.gram, np.append(self.bend_precision, spline_precision(self.shares)))

    def projector(self) -> Reals:
        """Q."""
        return _solved(self._lower, self.rows) if len(self.rows) else self.rows

    def sizes(self, residual: Reals) -> Reals:
        """The best coefficients for a residual."""
        sizes = self.rows @ residual
        return np.asarray(lapack.dpotrs(self._lower, sizes, lower=True)[0] if len(sizes) else sizes)

    def parts(self, residual: Reals) -> tuple[Complexes, Complexes]:
        """What the background takes of a residual, and what the moieties take."""
        sizes = self.sizes(residual)
        of_moiety = np.zeros(len(sizes), bool)
        of_moiety[: len(self.kinds)] = np.isin(self.kinds, OF_LINES)
        return as_complex(sizes * ~of_moiety @ self.rows), as_complex(sizes * of_moiety @ self.rows)
