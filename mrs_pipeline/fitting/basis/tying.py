"""Ties the basis fits of a series together: each leans on the others' phase, shift and widths."""

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Reals
from mrs_pipeline.core.estimates import standard_deviations
from mrs_pipeline.core.status import Status
from mrs_pipeline.fitting.basis.model import PHASE, TIED
from mrs_pipeline.fitting.basis.summary import BasisRows
from mrs_pipeline.fitting.model.trends import expected_by_voxel

# Our choice: a fit teaches if a signal stands so many SDs tall. With 30 signals and a free
# offset, noise gives up to 4.
_CLEAR_SDS = 6.0
# Our choice: near a null, a fit this far from the others has taken the wrong lines.
_STRAY_PPM = 0.08
_LOST = Status.NOT_CONVERGED | Status.LINEWIDTH_AT_BOUND


def _clear(free: BasisRows) -> Booleans:
    # The SD of an amplitude with the others held, since rivals such as Cr and PCr blur each other.
    alone = np.linalg.pinv(np.nan_to_num(free.noise_covariance), hermitian=True)
    tall = np.nan_to_num(np.abs(free.amplitude) * standard_deviations(alone))
    return np.asarray((tall.max(axis=1) > _CLEAR_SDS) & ~(free.flags & _LOST > 0).all(axis=1))


def priors_from(free: BasisRows, voxels: int, signed: bool, mhz: float) -> Reals:
    """For each spectrum, the centres and the SDs of the `TIED` variables; NaN where none holds."""
    clear = _clear(free)
    for rows in np.arange(len(clear)).reshape(voxels, -1) if signed else ():
        if len(rows := rows[clear[rows]]):
            aside_hz = np.abs(free.offset_hz[rows] - np.median(free.offset_hz[rows]))
            clear[rows] = aside_hz < _STRAY_PPM * mhz
    variances = np.where(clear[:, None] & (free.tied_sds > 0), free.tied_sds**2, np.inf)
    periods = np.where(np.array(TIED) == PHASE, np.pi * (2 - signed), np.inf)
    prior = expected_by_voxel(free.tied, variances, periods, voxels)
    alone = (prior.jumped | np.isinf(prior.variance))[:, None]
    return np.where(alone, np.nan, np.stack([prior.centre, np.sqrt(prior.variance)], axis=1))
