"""Images in the scanner, and whether two lie on the same voxels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrs_pipeline.core.arrays import Integers, Reals

UNPLACED_MM = 10_000.0
"""NIfTI-MRS's voxel size for data without a position."""
# Our choice: a quarter of a voxel is more than rounding, and less than a neighbour.
_TOLERANCE_VOXELS = 0.25
# Our choice: sides within 2 % keep a volume within 6 %, and a turn of 10° moves a corner by a
# tenth of a side.
_SIZE_TOLERANCE, _TURN_TOLERANCE_DEG = 0.02, 10.0


@dataclass(frozen=True, eq=False)
class Image:
    """A volume of numbers, with the affine from its indices to the scanner's mm."""

    values: NDArray[Any]
    affine: Reals
    source: str


def corners(grid: Sequence[int]) -> Reals:
    """(4, 8): the outer corners of a grid of voxels, as homogeneous indices."""
    unit = np.indices((2, 2, 2)).reshape(3, -1)
    return np.vstack([unit * np.array(grid)[:, None] - 0.5, np.ones(8)])


def is_placed(affine: Reals | None) -> bool:
    """Whether an affine tells a position. An image that was given none gets an identity."""
    if affine is None or np.allclose(affine, np.eye(4)):
        return False
    return bool(np.linalg.norm(affine[:3, :3], axis=0).min() < 0.999 * UNPLACED_MM)


def same_voxels(
    affine: Reals | None, grid: Sequence[int], other: Reals | None, other_grid: Sequence[int]
) -> Integers | None:
    """(3, voxels): where each voxel of `grid` is in the other, or None if they are not all there.

    The other's axes may be flipped or in another order, as other tools leave them.
    """
    mapping = np.eye(4)
    if affine is not None and other is not None and is_placed(affine) and is_placed(other):
        mapping = np.linalg.solve(other, affine)
    places = mapping[:3, :3] @ np.indices(grid).reshape(3, -1) + mapping[:3, 3:]
    nearest = np.rint(places).astype(int)
    inside = (nearest >= 0).all() and (np.array(other_grid) > nearest.T).all()
    return nearest if inside and np.abs(places - nearest).max() < _TOLERANCE_VOXELS else None


def voxel_difference(affine: Reals | None, other: Reals | None) -> str:
    """How the other's voxels differ in size or orientation, in words; nothing if they do not."""
    if affine is None or other is None or not (is_placed(affine) and is_placed(other)):
        return ""
    sides, others = (np.linalg.norm(own[:3, :3], axis=0) for own in (affine, other))
    cosines = np.abs((affine[:3, :3] / sides).T @ (other[:3, :3] / others))
    turn_deg = np.degrees(np.arccos(min(cosines.max(axis=1).min(), 1)))
    paired = others[cosines.argmax(axis=1)]
    if turn_deg > _TURN_TOLERANCE_DEG:
        return f"is turned by {turn_deg:.0f}°"
    if not np.allclose(paired, sides, rtol=_SIZE_TOLERANCE):
        sizes = (" × ".join(f"{mm:.3g}" for mm in own) for own in (paired, sides))
        return "measures {} mm, not {} mm".format(*sizes)
    return ""
