"""A penalised B-spline baseline in the frequency domain (Sima and Van Huffel 2007, eq. 3).

In the Demmler-Reinsch basis U the penalty is diagonal, so the best baseline for a residual r is
U·diag(s)·Uᵀr with s = 1 / (1 + λ·roughness). Eliminating it leaves the cost ‖W·r‖² for
W = I - U·diag(1 - √(1 - s))·Uᵀ: the baseline is projected out once, not at each iteration, and
(JᴴW²J)⁻¹ includes its uncertainty.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg

from mrs_pipeline.core.arrays import Complexes, Reals

# Our choice: it bounds the time that a wide range takes.
_MOST_SPLINES = 160
# Our choice: the smoothnesses that are tried, evenly in the logarithm, before interpolating.
_CANDIDATES = 14
# Our choice: they run from so many penalised degrees of freedom to this share of all splines.
_LEAST_FREEDOM, _MOST_FREEDOM_SHARE = 0.1, 0.9
# Our choice: knots stay so many points apart, so that the data determine every spline.
_CLOSEST_KNOTS = 3.0
# Our choice: the cap on reach over distance, whose cube would remove the penalty at the line.
_MOST_LENIENT = 10


@dataclass(frozen=True, eq=False)
class Spline:
    """Cubic splines over evenly spaced points. Flexibility is counted in degrees of freedom."""

    vectors: Reals
    """(points, splines), orthonormal, from the smoothest up."""
    roughness: Reals

    @cached_property
    def unpenalised(self) -> int:
        """The degrees of freedom that no penalty restrains."""
        return int((self.roughness == 0).sum())

    @cached_property
    def _penalties(self) -> tuple[Reals, Reals]:
        """Minus the freedom that some penalties leave, and their logarithms."""
        penalties = np.geomspace(
            1e-3 / self.roughness[-1], 1e3 / self.roughness[self.unpenalised], 80
        )
        return -(1 / (1 + penalties[:, None] * self.roughness)).sum(axis=1), np.log(penalties)

    @cached_property
    def _tried(self) -> tuple[Reals, Reals]:
        return self.freedoms(), self.shares(self.freedoms())

    def shares(self, freedom: Reals | float) -> Reals:
        """s for each given `freedom` = Σs, on a last axis."""
        penalty = np.exp(np.interp(-np.asarray(freedom), *self._penalties))
        return np.asarray(1 / (1 + penalty[..., None] * self.roughness))

    def freedoms(self) -> Reals:
        """The degrees of freedom that are worth trying, from the stiffest up."""
        free, most = self.unpenalised, _MOST_FREEDOM_SHARE * len(self.roughness)
        freedom = free + np.geomspace(_LEAST_FREEDOM, most - free, _CANDIDATES)
        if not free:  # order 0 shrinks even a flat baseline, so it may need to be almost absent
            freedom = np.append(freedom, len(self.roughness) * (1 - np.geomspace(0.1, 1e-3, 5)))
        return np.asarray(freedom)

    @cached_property
    def candidates(self) -> Reals:
        """The shares of each smoothness that is worth trying."""
        return self.shares(self.freedoms())

    def weighted(self, rows: Complexes, factors: Reals) -> Complexes:
        """U·diag(factors)·Uᵀ applied to each of (rows, points)."""
        parts = np.concatenate([rows.real, rows.imag])
        smooth = ((parts @ self.vectors) * factors) @ self.vectors.T
        return np.asarray(smooth[: len(rows)] + 1j * smooth[len(rows) :])

    def whitened(self, rows: Complexes, shares: Reals) -> Complexes:
        """W applied to each of (rows, points)."""
        return rows - self.weighted(rows, 1 - np.sqrt(1 - shares))

    def likeliest_shares(self, residual: Complexes, jacobian: Reals) -> Reals:
        """The smoothness of greatest restricted likelihood (REML).

        `residual` still holds the baseline. The model's `jacobian` (variables, 2, points), in real
        and imaginary parts, is profiled out, so a baseline earns nothing for what the peaks could
        explain as well.
        """
        rows = np.concatenate([jacobian, [(residual.real, residual.imag)]])
        flat = rows.reshape(len(rows), -1)
        gram, unrestrained = flat @ flat.T, len(jacobian)
        along = (rows.reshape(-1, rows.shape[2]) @ self.vectors).reshape(len(rows), -1)
        norms = np.sqrt(np.diag(gram))
        kept = norms > 0
        if not kept[-1]:
            return self.shares(self.unpenalised + _LEAST_FREEDOM)
        along, norms = along[kept] / norms[kept, None], norms[kept]
        gram = gram[kept][:, kept] / np.outer(norms, norms) + 1e-10 * np.eye(len(norms))
        free, (freedom, options) = self.unpenalised, self._tried
        weighted = (along * np.tile(options, 2)[:, None, :]).reshape(-1, along.shape[1])
        grams = gram - (weighted @ along.T).reshape(len(options), *gram.shape)
        logs = 2 * np.log(np.einsum("cii->ci", np.linalg.cholesky(grams)))
        remaining = 2 * (rows.shape[2] - free) - unrestrained
        criterion = (
            remaining * logs[:, -1]
            + logs[:, :-1].sum(axis=1)
            - 2 * np.log(1 - options[:, free:]).sum(axis=1)
        )
        best = int(criterion.argmin())
        if not 0 < best < _CANDIDATES - 1:
            return np.asarray(options[best])
        # Between the candidates, so that similar data get similar baselines.
        left, top, right = criterion[best - 1 : best + 2]
        place = best + 0.5 * (left - right) / (left - 2 * top + right + 1e-300)
        return self.shares(
            free + np.exp(np.interp(place, range(len(freedom)), np.log(freedom - free)))
        )


@dataclass(frozen=True, eq=False)
class PairedSpline(Spline):
    """Over two spectra in turn: one spline for their sum, and one for their difference."""

    single: Spline

    @classmethod
    def of(cls, single: Spline) -> "PairedSpline":
        """From the spline of one spectrum."""
        mixing = np.array([[1, -1], [1, 1]]) / np.sqrt(2)
        return cls(np.kron(mixing, single.vectors), np.tile(single.roughness, 2), single)

    def shares(self, freedom: Reals | float) -> Reals:
        """With this `freedom` for each of the two."""
        return np.tile(self.single.shares(freedom), 2)

    @cached_property
    def candidates(self) -> Reals:
        """Each has a smoothness of its own, since most of a baseline cancels in the difference."""
        each = self.single.candidates
        return np.array([np.append(a, b) for a in each[1::3] for b in each[:-1:3]])


@lru_cache(maxsize=16)
def spline(
    points: int, knot_spacing: float, order: int, lenient: tuple[float, float] | None = None
) -> Spline:
    """Splines over `points`, a knot every `knot_spacing` of them, and a penalty of `order`.

    `lenient` is (place, reach) in points: towards that place the penalty fades as the curvature
    of a line's wing grows.
    """
    count = int(np.clip(points / max(knot_spacing, _CLOSEST_KNOTS), 3, _MOST_SPLINES)) + 3
    distance = np.abs(np.linspace(1, count - 2, points)[:, None] - np.arange(count))
    design = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    differences = np.diff(np.eye(count), order, axis=0)
    if lenient:
        places = (np.arange(len(differences)) + order / 2 - 1) * points / (count - 3)
        differences /= (
            1
            + np.minimum(lenient[1] / np.abs(places - lenient[0] + 1e-9), _MOST_LENIENT)[:, None]
            ** 3
        )
    roughness, mixing = linalg.eigh(differences.T @ differences, design.T @ design)
    roughness[:order] = 0
    return Spline(design @ mixing, roughness)
