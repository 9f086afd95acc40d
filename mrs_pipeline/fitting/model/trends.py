"""What the other spectra of a series say of each one's offset, phase or width.

Each value is a level that walks at random, plus a jitter of its own. The sizes of both come from
the likelihood of a Kalman filter, so a value is shared, smooth or free as far as the data allow.
Arrays are (spectra in their order, values), and a variance of inf stands for no measurement.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mrs_pipeline.core.arrays import Booleans, Reals

# Our choice: a value this many SDs from its forecast is a jump, from which the level starts anew.
_JUMP_SDS = 4.5
# Our choice: the variances of a step and of the jitter that are tried, from this share of a good
# measurement's up to that of all the values.
_TRIED_STEPS, _TRIED_JITTERS, _LEAST_SHARE = 7, 5, 1e-4
# Our choice, to bound the time: those are judged on so many spectra.
_MOST_JUDGED = 300
# Our choice: phases are unwrapped about their mean over some so many neighbours.
_UNWRAPPED_OVER = 4.0
_UNKNOWN = 1e20


class Expected(NamedTuple):
    """A Gaussian prior for each value, from the other spectra alone."""

    centre: Reals
    variance: Reals
    jumped: Booleans
    """Whether the spectrum's own measurement clearly lies elsewhere. The variance allows for it."""


def _forecasts(
    values: Reals, variances: Reals, step: Reals, jitter: Reals
) -> tuple[Reals, Reals, Reals]:
    """Each level with its variance as the earlier values predict it, and -2·log(likelihood)."""
    shape = (len(values), *np.broadcast_shapes(step.shape, jitter.shape))
    levels, doubts, totals = np.empty((3, *shape))
    level, doubt = np.zeros(shape[1:]), np.full(shape[1:], _UNKNOWN**0.5)
    for n, (value, variance) in enumerate(zip(values, variances, strict=True)):
        levels[n], doubts[n] = level, (doubt := doubt + step)
        noise, error = jitter + variance, value - level
        totals[n], square = doubt + noise, error * error
        doubt = doubt + square * (square > _JUMP_SDS**2 * totals[n])
        gain = doubt / (doubt + noise)
        level, doubt = level + gain * error, gain * noise
    surprise = (values.reshape(len(values), *[1] * (len(shape) - 2), -1) - levels) ** 2 / totals
    return levels, doubts, (np.minimum(surprise, _JUMP_SDS**2) + np.log(totals)).sum(axis=0)


def _step_and_jitter(values: Reals, variances: Reals) -> tuple[Reals, Reals]:
    """Their geometric means under the likelihood."""
    spread = (values**2 / variances).sum(axis=0) / (1 / variances).sum(axis=0)
    logs = np.log(_LEAST_SHARE), np.log(2 * spread + 1)
    step = np.linspace(*logs, _TRIED_STEPS)[:, None]
    jitter = np.linspace(*logs, _TRIED_JITTERS)[None]
    first = max(len(values) - _MOST_JUDGED, 0) // 2
    judged = slice(first, first + _MOST_JUDGED)
    costs = _forecasts(values[judged], variances[judged], np.exp(step), np.exp(jitter))[2]
    weights = np.exp((costs.min(axis=(0, 1)) - costs) / 2)
    weights /= weights.sum(axis=(0, 1))
    return np.exp((weights * step).sum(axis=(0, 1))), np.exp((weights * jitter).sum(axis=(0, 1)))


def expected(values: Reals, variances: Reals) -> Expected:
    """The priors. A value that no spectrum measured gets an infinite variance."""
    known = np.isfinite(values) & np.isfinite(variances) & (variances > 0)
    precision = np.where(known, 1 / np.where(known, variances, 1), 0)
    unit = 1 / np.sqrt(
        np.sort(precision, axis=0)[-1 - (known.sum(axis=0) // 4), range(known.shape[1])] + 1e-200
    )
    middle = (precision * np.where(known, values, 0)).sum(axis=0) / (precision.sum(axis=0) + 1e-300)
    own = np.where(known, (values - middle) / unit, 0)
    noise = np.minimum(1 / (precision * unit**2 + 1e-300), _UNKNOWN)
    step, jitter = _step_and_jitter(own, noise)
    both = _forecasts(
        *(np.stack([a, a[::-1]], axis=1).reshape(len(a), -1) for a in (own, noise)),
        *np.tile([step, jitter], 2),
    )
    (before, after), (doubt_before, doubt_after) = (
        (a[:, : len(unit)], a[::-1, len(unit) :]) for a in both[:2]
    )
    doubt = 1 / (1 / doubt_before + 1 / doubt_after)
    centre, gap = doubt * (before / doubt_before + after / doubt_after), (before - after) ** 2
    # At a jump, a spectrum belongs to the nearer side if it can tell, and else may lie on either.
    split, can_tell = gap > _JUMP_SDS**2 * (doubt_before + doubt_after), gap > _JUMP_SDS**2 * noise
    early = np.abs(own - before) < np.abs(own - after)
    centre = np.where(split & can_tell, np.where(early, before, after), centre)
    doubt = jitter + np.where(
        split, np.where(can_tell, np.where(early, doubt_before, doubt_after), gap), doubt
    )
    jumped = (own - centre) ** 2 > _JUMP_SDS**2 * (doubt + noise)
    doubt = np.where(known.any(axis=0), doubt + jumped * (own - centre) ** 2, np.inf)
    return Expected(middle + unit * centre, unit**2 * doubt, jumped)


def unwrapped(angles: Reals, variances: Reals, period: float) -> Reals:
    """Phases moved by whole periods to lie near their neighbours."""
    turns = np.nan_to_num(np.exp(2j * np.pi * angles / period) / variances, posinf=0, neginf=0)
    smooth = ndimage.gaussian_filter1d(turns, _UNWRAPPED_OVER, axis=0) + 1e-9 * turns.sum(axis=0)
    course = np.unwrap(np.angle(smooth), axis=0) * period / (2 * np.pi)
    return np.asarray(angles - period * np.rint((angles - course) / period))


def without_prior(value: Reals, variance: Reals, prior: Expected) -> tuple[Reals, Reals]:
    """What a spectrum itself measured, from its result under `prior`."""
    with np.errstate(all="ignore"):
        precision = 1 / variance - 1 / prior.variance
        own = value + (value - prior.centre) / (prior.variance * precision)
        return own, np.where(precision > 0, 1 / precision, np.inf)


def expected_by_voxel(values: Reals, variances: Reals, periods: Reals, voxels: int) -> Expected:
    """As `expected`, for the spectra of several voxels. A phase has a period; others have inf."""
    values, variances = (np.hstack(np.split(own, voxels)) for own in (values, variances))
    for period in set(periods) - {np.inf}:
        own = np.tile(periods == period, voxels)
        values[:, own] = unwrapped(values[:, own], variances[:, own], period)
    return Expected(
        *(np.vstack(np.split(own, voxels, axis=1)) for own in expected(values, variances))
    )
