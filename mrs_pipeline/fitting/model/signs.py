"""Gives the amplitudes of a series their signs."""

import numpy as np

from mrs_pipeline.core.arrays import wrapped_degrees
from mrs_pipeline.core.axes import series_columns
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.fitting.model.gathering import Rows

# Our choice: below this share of the strongest spectrum, noise may decide a sign.
_STRONG_SHARE = 0.1


def settle_signs(rows: Rows, scan: Scan) -> None:
    """Of (a, φ) and (-a, φ + 180°), which fit alike, choose so that each voxel keeps one phase.

    The strong spectrum with the longest inversion time, or else the last one, is upright.
    """
    shape = (int(np.prod(scan.fids.shape[:3])), -1, rows.amplitude.shape[1])
    amplitude, degrees = rows.amplitude.reshape(shape), rows.phase_deg.reshape(shape)
    known, voxels = np.nan_to_num(amplitude), np.arange(shape[0])
    tallest = np.abs(known).sum(axis=1).argmax(axis=1)
    phasor = np.exp(1j * np.radians(np.nan_to_num(degrees[voxels, :, tallest])))
    axis = np.sqrt(((known**2).sum(axis=2) * phasor**2).sum(axis=1))
    signs = np.where((phasor * axis.conj()[:, None]).real < 0, -1.0, 1.0)
    order = series_columns(scan).get("inversion_time_s", np.arange(len(scan.batch)))
    sizes = np.abs(known).sum(axis=2)
    strong = sizes > _STRONG_SHARE * sizes.max(axis=1, keepdims=True)
    last = np.where(strong, order.reshape(signs.shape), -np.inf).argmax(axis=1)
    signs *= np.where(signs[voxels, last] * known[voxels, last].sum(axis=1) < 0, -1, 1)[:, None]
    amplitude *= signs[..., None]
    degrees[:] = wrapped_degrees(np.radians(degrees) + np.pi * (signs[..., None] < 0))
