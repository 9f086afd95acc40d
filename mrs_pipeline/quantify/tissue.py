"""The share of grey matter, white matter and CSF in each voxel of a scan."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrs_pipeline.core.arrays import Booleans, Reals
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.geometry import Image, corners, is_placed
from mrs_pipeline.core.scan import Scan

# Our choice: an image's voxels are divided until they span less than this share of the scan's.
# The fractions of an oblique voxel are then right to 0.002.
_FINEST_SHARE = 1 / 8
# Our choice: maps of the brain add up to less than 1 where a voxel reaches the skull. Below the
# first share that is said, and below the second the voxel has no fractions.
_WHOLE, _LEAST_TOTAL = 0.95, 0.75
# Our choice: more than rounding and interpolation add to a sum of 1, in more than stray voxels.
_MOST_TOTAL, _STRAY_SHARE = 1.1, 0.02
# Our choice: the points along each side by which the cover of a voxel is judged.
_COVER_POINTS = 10


def _to_grid(scan: Scan, image: Image) -> Reals:
    """From the image's indices to the scan's."""
    require(
        is_placed(scan.affine),
        f"{scan.source}: its header has no position, so it cannot be placed in {image.source}.",
    )
    return np.asarray(np.linalg.solve(np.asarray(scan.affine), image.affine))


def _box(scan: Scan, image: Image) -> tuple[slice, ...]:
    """The part of the image that the scan's voxels may touch."""
    places = np.linalg.solve(_to_grid(scan, image), corners(scan.fids.shape[:3]))[:3]
    low, high = (
        np.clip(own, 0, image.values.shape).astype(int)
        for own in (np.floor(places.min(axis=1)), np.ceil(places.max(axis=1)) + 1)
    )
    return tuple(map(slice, low, high))


def covered_share(scan: Scan, image: Image) -> float:
    """How much of the scan's volume lies within the image."""
    steps = (np.indices([_COVER_POINTS] * 3).reshape(3, -1) + 0.5) / _COVER_POINTS
    points = np.vstack(
        [steps * np.array(scan.fids.shape[:3])[:, None] - 0.5, np.ones(steps.shape[1])]
    )
    places = np.linalg.solve(_to_grid(scan, image), points)[:3].T
    return float(((places > -0.5) & (places < np.array(image.values.shape) - 0.5)).all(1).mean())


def _shared_out(values: NDArray[Any], places: Reals, widths: Reals, grid: Sequence[int]) -> Reals:
    """(maps, voxels): the sum of small boxes, each of which may straddle a border on each axis."""
    first = np.floor(places - widths[:, None] / 2 + 0.5)
    beyond = np.clip((places + widths[:, None] / 2 - first - 0.5) / widths[:, None], 0, 1)
    sums = np.zeros((len(values), int(np.prod(grid))))
    for step in itertools.product((0, 1), repeat=3):
        index, up = first.astype(int) + np.array(step)[:, None], np.array(step, bool)[:, None]
        share = np.where(up, beyond, 1 - beyond).prod(axis=0)
        kept = (share > 0) & ((index >= 0) & (index < np.array(grid)[:, None])).all(axis=0)
        cells = np.ravel_multi_index(tuple(index[:, kept]), tuple(grid))
        sums += [np.bincount(cells, own[kept] * share[kept], sums.shape[1]) for own in values]
    return sums


def _means(scan: Scan, maps: Sequence[Image]) -> Reals:
    """(voxels, maps + 1): their means in each voxel, and the share in which they add up to more."""
    to_grid, box, grid = _to_grid(scan, maps[0]), _box(scan, maps[0]), scan.fids.shape[:3]
    values = np.nan_to_num(np.array([own.values[box] for own in maps], np.float32))
    where = np.nonzero(values.any(axis=0))
    values = values[:, where[0], where[1], where[2]]
    values = np.vstack([values, values.sum(axis=0) > _MOST_TOTAL])
    index = np.array(where) + np.array([own.start for own in box])[:, None]
    parts = np.ceil(np.abs(to_grid[:3, :3]).max(axis=0) / _FINEST_SHARE).astype(int)
    steps, sums = to_grid[:3, :3] / parts, np.zeros((len(values), int(np.prod(grid))))
    for part in np.ndindex(*parts):
        places = to_grid[:3, :3] @ (index + ((np.array(part) + 0.5) / parts - 0.5)[:, None])
        # A turned box is taken as an upright one of the same spread.
        sums += _shared_out(values, places + to_grid[:3, 3:], np.linalg.norm(steps, axis=1), grid)
    return np.asarray(sums.T * abs(np.linalg.det(steps)))


def fractions_in(scan: Scan, maps: Sequence[Image]) -> Reals:
    """(voxels, 3), adding up to 1; NaN for a voxel of a grid that lies outside the brain."""
    source, covered = maps[0].source, covered_share(scan, maps[0])
    is_grid = np.prod(scan.fids.shape[:3]) > 1
    remedy = "Give a segmentation of this session, in the scanner's own space."
    require(
        covered > (0 if is_grid else _WHOLE),
        f"{source}: it does not cover the voxel of {scan.source}: {covered:.0%} of that lies in "
        f"the image. {remedy}",
    )
    means = _means(scan, maps)
    fractions, total = means[:, :-1], means[:, :-1].sum(axis=1, keepdims=True)
    require(
        means[:, -1].sum() <= _STRAY_SHARE * total.sum(),
        f"{source}: the three maps add up to more than 1 in the voxel of {scan.source}. Was one "
        "given twice, or are they modulated?",
    )
    require(
        total.max() > _LEAST_TOTAL,
        f"{source}: the fractions in the voxel of {scan.source} add up to only {total.max():.2f}, "
        f"so much of it lies outside the segmented brain. {remedy}",
    )
    if not is_grid and total.max() < _WHOLE:
        warn(
            f"{scan.source}: its tissue fractions add up to only {total.max():.2f}, and were "
            "scaled to 1. Part of the voxel lies outside the segmented brain."
        )
    return np.asarray(fractions / np.where(total > _LEAST_TOTAL, total, np.nan))


def voxel_mask(scan: Scan, image: Image) -> Booleans:
    """The voxels of the image whose centres lie within the scan's."""
    to_grid, box, mask = (
        _to_grid(scan, image),
        _box(scan, image),
        np.zeros(image.values.shape, bool),
    )
    axes = np.ix_(*(np.arange(own.start, own.stop, dtype=np.float32) for own in box))
    mask[box] = True
    for row, size in zip(to_grid.astype(np.float32), scan.fids.shape[:3], strict=False):
        place = row[0] * axes[0] + row[1] * axes[1] + row[2] * axes[2] + row[3]
        mask[box] &= (place >= -0.5) & (place < size - 0.5)
    return mask
