"""How free the bends and the spline should be, by their marginal likelihood.

The model is linearised and integrated out, so the nuisance earns nothing for what the signals could
explain as well. This is restricted maximum likelihood, with the noise's variance at its best.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from mrs_pipeline.core.arrays import Integers, Reals
from mrs_pipeline.fitting.basis.bends import IS_STRAY, Kind
from mrs_pipeline.fitting.basis.head import Rest
from mrs_pipeline.fitting.basis.nuisance import (
    RIDGES,
    Nuisance,
    eliminated,
    factored,
    left_by,
    solved,
    spline_precision,
)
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


def _by_precision(gram: Reals, precisions: Reals) -> tuple[Reals, Reals]:
    """The cost and the Occam term that remain if all terms have one of these `precisions`.

    The residual is the first row of `gram`. Reduction to three diagonals leaves that row in place,
    and after it each precision takes only one pass over them.
    """
    _, diagonal, beside, _, _ = lapack.dsytrd(gram, lower=True)
    count = len(diagonal) - 1
    links = np.tile(np.append(beside[:0:-1], 0), len(precisions))[:-1]
    for ridge in RIDGES:
        pivots = diagonal[:0:-1] + ridge * diagonal[1:].max() + precisions[:, None]
        pivots, _, failed = lapack.dpttrf(pivots.ravel(), links)
        if not failed:
            pivots = pivots.reshape(-1, count)
            occam = np.log(pivots).sum(axis=1) - count * np.log(precisions)
            return diagonal[0] - beside[0] ** 2 / pivots[:, -1], occam
    raise np.linalg.LinAlgError


class Evidence:
    """One spectrum, linearised: `rows` are its Jacobian and then its residual.

    `soft` is the precision of the priors, and `aside` their offset.
    """

    def __init__(
        self, nuisance: Nuisance, rows: Reals, soft: Reals, aside: Reals, rest: Rest
    ) -> None:
        own, force = rows @ rows.T, soft @ aside
        unheld = int(((np.diag(soft) == 0) & (np.diag(own)[:-1] > 0)).sum())
        own[:-1, :-1] += soft
        own[-1, :-1] = own[:-1, -1] = own[-1, :-1] - force
        own[-1, -1] += force @ aside
        self._nuisance, self._own, self._cross = nuisance, own, rows @ nuisance.rows.T
        self._freedom = rows.shape[1] + rest.values - unheld
        self._least = _ROUNDING * own[-1, -1] + rest.energy + 1e-300

    def _misfit(self, cost: Reals) -> Reals:
        return np.asarray(self._freedom * np.log(np.maximum(cost, 0) + self._least))

    def _criterion(self, gram: Reals, precision: Reals) -> float:
        """-2·log(evidence), for the terms and the residual of `gram`."""
        cost, occam = left_by(gram, precision)
        return float(self._misfit(np.array(cost)) + occam)

    def _by_smoothness(self, gram: Reals, options: Reals) -> Reals:
        return np.array([self._criterion(gram, spline_precision(own)) for own in options])

    def _best_scales(self, gram: Reals, shares: Reals | None, noise_sd: float) -> Reals:
        """Each kind's in turn; or stray signals alone, if an exact basis is likelier."""
        kinds, scales = self._nuisance.kinds, self._nuisance.scales.copy()
        order = np.r_[len(kinds) : len(gram) - 1, np.argsort(kinds, kind="stable"), -1]
        gram = left = eliminated(_reordered(gram, order), spline_precision(shares))[0]
        kinds, occam = np.sort(kinds), 0.0
        for kind, count in zip(*np.unique(kinds, return_counts=True), strict=True):
            later = kinds[kinds > kind]
            present = np.flatnonzero(scales[later] * noise_sd > 2 * _ABSENT)
            order = np.r_[count + present, -1, :count]
            own = eliminated(_reordered(left, order), scales[later[present]] ** -2)[0]
            costs, occams = _by_precision(own, (noise_sd / _SCALES) ** 2)
            sd, absence = _SCALE_PRIORS[kind]
            prior = np.append(absence, (np.log(_SCALES[1:]) / sd) ** 2)
            best = (self._misfit(costs) + occams + prior).argmin()
            scales[kind] = _SCALES[best] / noise_sd
            if best:
                left, more = eliminated(left, np.full(count, scales[kind] ** -2))
                occam += more
            else:
                left = left[count:, count:]
        exact = np.where(IS_STRAY, scales, _ABSENT / noise_sd)
        kept = np.flatnonzero(exact[kinds] * noise_sd > 2 * _ABSENT)
        if_exact = self._criterion(_reordered(gram, np.append(kept, -1)), exact[kinds[kept]] ** -2)
        return exact if if_exact <= self._misfit(left[0, 0]) + occam else scales

    def likeliest(self, options: Reals | None, noise_sd: float) -> Nuisance:
        """The nuisance with the best of these shares, its best scales, and no needless bends."""
        nuisance = self._nuisance
        gram = _without_variables(nuisance.gram, self._cross, self._own)
        if options is not None:
            options = options[:: 2 if len(nuisance.kinds) else 1]  # beside bends it matters less
            criterion = self._by_smoothness(eliminated(gram, nuisance.bend_precision)[0], options)
            nuisance = replace(nuisance, shares=options[criterion.argmin()])
        if len(nuisance.kinds):
            nuisance = replace(nuisance, scales=self._best_scales(gram, nuisance.shares, noise_sd))
        return nuisance.with_only(nuisance.scales * noise_sd > 2 * _ABSENT)

    def averaged(self, options: Reals, down: Reals, up: Reals) -> tuple[Reals, Reals, Reals]:
        """Over the spline's plausible shares: the mean step, its spread, and the mean shares."""
        nuisance, splines = self._nuisance, 2 * options.shape[1]
        joint = _joined(nuisance.gram, self._cross, self._own)
        joint = eliminated(joint, nuisance.bend_precision)[0]
        gram = _without_variables(
            joint[:splines, :splines], joint[splines:, :splines], joint[splines:, splines:]
        )
        criterion = self._by_smoothness(gram, options)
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


def _joined(first: Reals, cross: Reals, second: Reals) -> Reals:
    count = len(first)
    joint = np.empty((count + len(second),) * 2)
    joint[:count, :count], joint[count:, count:] = first, second
    joint[count:, :count], joint[:count, count:] = cross, cross.T
    return joint


def _without_variables(terms: Reals, cross: Reals, own: Reals) -> Reals:
    """The gram of the terms and the residual, once the model's variables have taken their share."""
    free = np.flatnonzero(np.diag(own)[:-1] > 1e-290)
    factor = factored(_reordered(own, free), np.zeros(len(free)))
    along = solved(factor, np.column_stack([cross[free], own[free, -1]]))
    gram = _joined(terms, cross[-1:], own[-1:, -1:])
    gram -= along.T @ along
    return gram
