"""Gives the amplitudes of a series their signs."""

import numpy as np

from mrs_pipeline.core.arrays import wrapped_degrees
from mrs_pipeline.core.axes import series_columns
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.fitting.model.gathering import Rows


def settle_signs(rows: Rows, scan: Scan) -> None:
    """Of (a, φ) and (-a, φ + 180°), which fit alike, choose so that each voxel keeps one phase.

    The spectrum with the longest inversion time, or else the last, is taken to be upright.
    """
    shape = (int(np.prod(scan.fids.shape[:3])), -1, rows.amplitude.shape[1])
    amplitude, degrees = rows.amplitude.reshape(shape), rows.phase_deg.reshape(shape)
    known, voxels = np.nan_to_num(amplitude), np.arange(shape[0])
    tallest = np.abs(known).sum(axis=1).argmax(axis=1)
    phasor = np.exp(1j * np.radians(np.nan_to_num(degrees[voxels, :, tallest])))
    axis = np.sqrt(((known**2).sum(axis=2) * phasor**2).sum(axis=1))
    signs = np.where((phasor * axis.conj()[:, None]).real < 0, -1.0, 1.0)
    order = series_columns(scan).get("inversion_time_s", np.arange(len(scan.batch)))
    last = np.where(known.any(axis=2), order.reshape(signs.shape), -np.inf).argmax(axis=1)
    signs *= np.where(signs[voxels, last] * known[voxels, last].sum(axis=1) < 0, -1, 1)[:, None]
    amplitude *= signs[..., None]
    degrees[:] = wrapped_degrees(np.radians(degrees) + np.pi * (signs[..., None] < 0))
