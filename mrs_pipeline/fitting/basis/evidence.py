"""How free the bends and the spline should be, by their marginal likelihood.

The model is linearised and integrated out, so the nuisance earns nothing for what the signals could
explain as well. This is restricted maximum likelihood, with the noise's variance at its best.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from mrs_pipeline.core.arrays import Integers, Reals
from mrs_pipeline.fitting.basis.bends import STRAY, Kind
from mrs_pipeline.fitting.basis.nuisance import Nuisance, eliminated, spline_precision
from mrs_pipeline.fitting.kernel.algebra import bounded_step

# The scale of bends that the data do not need.
_ABSENT = 1e-6
# Our choice: the scales that are tried, as multiples of the usual size.
_SCALES = np.append(_ABSENT, np.geomspace(0.05, 30, 40))
# Our choice: the prior SD of the logarithm of each scale, and the χ² that leaving a kind out costs.
_SCALE_PRIORS = {
    Kind.HUMP: (1.0, 8.0),
    Kind.RIPPLE: (1.0, 8.0),
    Kind.MOIETY: (0.7, 8.0),
    Kind.LIPID: (1.5, -6.0),
    Kind.WATER: (1.5, -6.0),
    Kind.EDITING: (0.7, 8.0),
    Kind.SUBTRACTION: (0.7, np.inf),
}
# Our choice: the likelihood is that of an imperfect model, so its logarithm is divided by this
# before smoothnesses are averaged. Those with less than this share of the best weight are dropped.
_TEMPERATURE, _LEAST_WEIGHT = 2.0, 0.05
# What is left of a cost is a difference of larger terms, and no finer than this share of them.
_ROUNDING = 1e-13


def _reordered(gram: Reals, order: Integers) -> Reals:
    return gram.take(order, 0).take(order, 1)


def _without_variables(joint: Reals, terms: int) -> Reals:
    """The variables stand between so many terms and the residual."""
    variables = terms + np.flatnonzero(np.diag(joint)[terms:-1] > 1e-290)
    return eliminated(_reordered(joint, np.r_[variables, :terms, -1]), np.zeros(len(variables)))[0]


class Evidence:
    """One spectrum, linearised. `soft` is the precision of the priors, and `aside` their offset."""

    def __init__(
        self, nuisance: Nuisance, jacobian: Reals, residual: Reals, soft: Reals, aside: Reals
    ) -> None:
        rows, link = np.vstack([jacobian, residual]), np.column_stack([np.eye(len(aside)), -aside])
        own, cross = rows @ rows.T + link.T @ soft @ link, nuisance.rows @ rows.T
        self._terms = len(nuisance.rows)
        self._joint = np.block([[nuisance.gram, cross], [cross.T, own]])
        self._freedom = len(residual) - int(((np.diag(soft) == 0) & jacobian.any(axis=1)).sum())
        self._least = _ROUNDING * own[-1, -1] + 1e-300

    @cached_property
    def _gram(self) -> Reals:
        """Of the nuisance and the residual, once the model's variables have taken their share."""
        return _without_variables(self._joint, self._terms)

    def _misfit(self, cost: Reals) -> Reals:
        return np.asarray(self._freedom * np.log(np.maximum(cost, 0) + self._least))

    def _criterion(self, gram: Reals, precision: Reals) -> float:
        """-2·log(evidence)."""
        left, occam = eliminated(gram, precision)
        return float(self._misfit(left[0, 0]) + occam)

    def _by_smoothness(self, nuisance: Nuisance, options: Reals) -> Reals:
        gram = eliminated(self._gram, nuisance.bend_precision)[0]
        return np.array([self._criterion(gram, spline_precision(own)) for own in options])

    def _best_scales(self, nuisance: Nuisance, noise_sd: float) -> Reals:
        """Each kind's in turn; or stray signals alone, if an exact basis is likelier."""
        kinds, scales = nuisance.kinds, nuisance.scales.copy()
        order = np.r_[len(kinds) : self._terms, : len(kinds), -1]
        gram = eliminated(_reordered(self._gram, order), spline_precision(nuisance.shares))[0]
        variances = (_SCALES[:, None] / noise_sd) ** 2
        for kind in np.unique(kinds):
            others = np.flatnonzero((kinds != kind) & (scales[kinds] * noise_sd > 2 * _ABSENT))
            order = np.r_[others, np.flatnonzero(kinds == kind), -1]
            left = eliminated(_reordered(gram, order), scales[kinds[others]] ** -2)[0]
            values, vectors = np.linalg.eigh(left[:-1, :-1])
            values, along = np.maximum(values, 0), (left[-1, :-1] @ vectors) ** 2
            criterion = self._misfit(left[-1, -1] - (along / (values + 1 / variances)).sum(axis=1))
            criterion += np.log1p(variances * values).sum(axis=1)
            sd, absence = _SCALE_PRIORS[kind]
            criterion += np.append(absence, (np.log(_SCALES[1:]) / sd) ** 2)
            scales[kind] = _SCALES[criterion.argmin()] / noise_sd
        exact = np.where(np.isin(list(Kind), STRAY), scales, _ABSENT / noise_sd)
        criteria = []
        for own in (exact[kinds], scales[kinds]):
            kept = np.flatnonzero(own * noise_sd > 2 * _ABSENT)
            criteria.append(self._criterion(_reordered(gram, np.r_[kept, -1]), own[kept] ** -2))
        return exact if criteria[0] <= criteria[1] else scales

    def likeliest(self, nuisance: Nuisance, options: Reals | None, noise_sd: float) -> Nuisance:
        """`nuisance` with the best of these shares, its best scales, and no needless bends."""
        if options is not None:
            options = options[:: 2 if len(nuisance.kinds) else 1]  # beside bends it matters less
            best = self._by_smoothness(nuisance, options).argmin()
            nuisance = replace(nuisance, shares=options[best])
        if len(nuisance.kinds):
            nuisance = replace(nuisance, scales=self._best_scales(nuisance, noise_sd))
        return nuisance.with_only(nuisance.scales * noise_sd > 2 * _ABSENT)

    def averaged(
        self, nuisance: Nuisance, options: Reals, down: Reals, up: Reals
    ) -> tuple[Reals, Reals, Reals]:
        """Over the spline's plausible shares: the mean step, its spread, and the mean shares."""
        joint = eliminated(self._joint, nuisance.bend_precision)[0]
        gram = _without_variables(joint, self._terms - len(nuisance.kinds))
        criterion = np.array([self._criterion(gram, spline_precision(own)) for own in options])
        weights = np.exp((criterion.min() - criterion) / (2 * _TEMPERATURE))
        options, weights = options[weights > _LEAST_WEIGHT], weights[weights > _LEAST_WEIGHT]
        steps = []
        for shares in options:
            left = eliminated(joint, spline_precision(shares))[0]
            hessian, pull = left[:-1, :-1].copy(), left[-1, :-1].copy()
            steps.append(bounded_step(hessian, pull, np.zeros(len(up)), down, up, 100)[0])
        weights /= weights.sum()
        apart = np.array(steps) - (step := weights @ steps)
        return step, (apart.T * weights) @ apart, weights @ options
