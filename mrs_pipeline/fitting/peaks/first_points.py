"""Notices first points of a FID that the model cannot explain, and leaves them out."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Complexes, Reals
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.fitting.kernel.lines import AMPLITUDE
from mrs_pipeline.fitting.model.constraints import widths
from mrs_pipeline.fitting.model.engines import Attempt
from mrs_pipeline.fitting.peaks.search import Search, better

_POINT_CHI_SQUARE = 14.0  # a clean complex sample exceeds it once in a thousand
# Our choice: polynomial terms enough for another smooth decay, and too few for single points.
_SHAPE_TERMS = 6
# Our choice: at most so many points are left out, and at most one in so many of the FID.
_MOST_SKIPPED, _SAMPLES_PER_SKIPPED = 12, 16
# Our choice: a spike is so many times its start width, and lasts under so many times the points
# that may be left out.
_SPIKE_WIDTHS, _SPIKE_SPANS = 3, 3
# Our choice: over so many times the points that may be left out, noise never doubles its power.
_MISFIT_SPANS, _MISFIT_POWER = 4, 2.0
# Our choice: a residual that falls to a third from one sample to the next is no signal's.
_STEP_POWER = 9.0


def without_bad_start(search: Search, fids: Complexes) -> tuple[Attempt, Complexes]:
    """`search.best`, from the first sample that belongs to the signal.

    Each point left out must lower χ² by 14, and the first by 28, so clean data lose a point in
    one spectrum in a million.
    """
    best, residual = search.best(fids, 0)
    most = min(_MOST_SKIPPED, fids.shape[1] // _SAMPLES_PER_SKIPPED)
    if not most:
        return best, residual
    floor = 1e-10 * np.abs(fids[:, :most]).max(axis=1) ** 2  # of rounding, in data without noise
    noise = np.maximum(np.mean(residual[:, most:].view(float) ** 2, axis=1), floor)
    # Half of what leaving them out must gain, since the fit has absorbed part of any fault.
    needed = _POINT_CHI_SQUARE / 2 * np.arange(2, most + 2) * noise[:, None]
    stands_out = (np.cumsum(np.abs(residual[:, :most]) ** 2, axis=1) > needed).any(axis=1)
    # A line that is free to do so hides bad points by becoming a spike.
    spike = np.maximum(
        _SPIKE_WIDTHS * widths(search.model.at_start()),
        1 / (_SPIKE_SPANS * most * search.pattern.dwell_s),
    )
    rates = widths(values := search.values(best.x))
    energy = values[:, AMPLITUDE] ** 2 / -np.expm1(-2 * rates * search.pattern.dwell_s - 1e-12)
    hides = (rates > spike) & (energy > _POINT_CHI_SQUARE * noise[:, None])
    rows = np.flatnonzero(stands_out | hides.any(axis=1))
    if not len(rows):
        return best, residual
    suspects = fids[rows]
    attempt, _ = search.best(suspects, most)
    level = np.maximum(attempt.cost / (2 * fids.shape[1]), floor[rows])
    quiet = 2 * np.maximum(noise_sd(residual[rows]) ** 2, floor[rows])
    least = _beyond_lineshape(search, suspects, best[rows]).sum(axis=1) / level - _POINT_CHI_SQUARE
    # Fewer points left out cannot gain more than all of them, but for a better minimum.
    gain = least - _beyond_lineshape(search, suspects, attempt)[:, most:].sum(axis=1) / level
    for first in range(most, -1, -1):
        own = np.flatnonzero(np.maximum(gain, 0) >= _POINT_CHI_SQUARE * (first - 1))
        if not len(own):
            continue
        start = replace(attempt[own], first=np.full(len(own), first))
        trial = search.engine.solve(suspects[own], start, cold=False)
        attempt = attempt.updated(own, trial, np.ones(len(own), bool))
        power = _beyond_lineshape(search, suspects[own], trial)
        price = power[:, first:].sum(axis=1) / level[own] + _POINT_CHI_SQUARE * (first or -1)
        if first:
            price[_runs_on(search, suspects[own], trial, power, quiet[own], most)] = np.inf
        best = best.updated(rows[own], trial, price < least[own])
        least[own] = np.minimum(price, least[own])
    for first in set(best.first[rows]) - {0, most}:  # with the points regained, start afresh
        own = rows[best.first[rows] == first]
        best = better(best, own, search.best(fids[own], first)[0], fids.shape[1])
    best = replace(best, clean=best.clean & ~np.isin(np.arange(len(fids)), rows))
    residual[rows] = search.engine.unexplained(suspects, best[rows])
    return best, residual


def _runs_on(
    search: Search, fids: Complexes, trial: Attempt, power: Reals, quiet: Reals, most: int
) -> Booleans:
    """Whether what was left out goes on into the next points, as a misfit does and no fault."""
    first = trial.first[0]
    following = power[:, first : first + most].mean(axis=1) / 2
    # Where the rest misfits too, lines bend to any start, and only a step shows a fault.
    left = np.abs(search.engine.unexplained(fids, replace(trial, first=0 * trial.first))) ** 2
    misfits = left[:, first : first + _MISFIT_SPANS * most].mean(axis=1) > _MISFIT_POWER * quiet
    is_smooth = left[:, first - 1] < _STEP_POWER * left[:, first : first + 2].mean(axis=1)
    return np.asarray((power[:, first - 1] < _POINT_CHI_SQUARE * following) | (misfits & is_smooth))


def _beyond_lineshape(search: Search, fids: Complexes, attempt: Attempt) -> Reals:
    """The residual's power at each sample, after allowing all lines another, smooth decay.

    A wrong lineshape also shows most at the first points, and leaving them out makes it worse.
    """
    samples = np.arange(fids.shape[1])
    seen = samples >= attempt.first[:, None]
    signals = search.engine.signals(attempt.x, fids.shape[1])
    residual = fids - signals
    shapes, products = _shapes(search.pattern.damping * search.pattern.dwell_s, len(samples))
    gram = ((np.abs(signals) ** 2 * seen) @ products).reshape(-1, _SHAPE_TERMS, _SHAPE_TERMS)
    gram += (1e-12 * gram[:, :1, :1] + 1e-300) * np.eye(_SHAPE_TERMS)
    change = np.linalg.solve(gram, ((signals.conj() * residual * seen) @ shapes)[..., None])[..., 0]
    return np.asarray(np.abs(residual - signals * (change @ shapes.T)) ** 2)


@lru_cache(maxsize=4)
def _shapes(decay_per_sample: float, samples: int) -> tuple[Reals, Reals]:
    """Polynomials in the age of a typical line, and their products in pairs."""
    age = 1 - 2 * np.exp(-0.5 * decay_per_sample * np.arange(samples))
    shapes = np.polynomial.chebyshev.chebvander(age, _SHAPE_TERMS - 1)
    return shapes, (shapes[:, :, None] * shapes[:, None, :]).reshape(samples, -1)
