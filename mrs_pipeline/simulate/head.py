"""A head of nested ellipsoids: its image, its segmentation, and a voxel in it."""

import numpy as np
from scipy.spatial.transform import Rotation

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.geometry import Image, corners

_RADII_MM, _STEP_MM = np.array([68.0, 86.0, 60.0]), 2.0
# From the middle outwards: the share of the radius at which each shell ends, and its tissue.
_SHELLS = ((0.22, "csf"), (0.62, "wm"), (0.93, "gm"), (1.0, "csf"), (1.08, "bone"), (1.14, "skin"))
_BRIGHTNESS = {"csf": 0.15, "wm": 1.0, "gm": 0.65, "bone": 0.12, "skin": 0.9}


def _tissue(points_mm: Reals, name: str) -> Reals:
    """1 at the points (3, ...) that lie in this tissue."""
    shell = np.searchsorted(
        [end for end, _ in _SHELLS], np.linalg.norm(points_mm.T / _RADII_MM, axis=-1).T
    )
    return np.isin(shell, [n for n, (_, own) in enumerate(_SHELLS) if own == name]).astype(
        np.float32
    )


def head_images() -> dict[str, Image]:
    """The T1-weighted image `anat`, and the maps `gm`, `wm` and `csf`."""
    shape = np.ceil(2.4 * _RADII_MM / _STEP_MM).astype(int)
    affine = np.diag([_STEP_MM] * 3 + [1.0])
    affine[:3, 3] = -_STEP_MM * (shape - 1) / 2
    points = (np.indices(shape).T * _STEP_MM + affine[:3, 3]).T
    maps = {name: _tissue(points, name) for name in _BRIGHTNESS}
    maps["anat"] = np.sum(
        [maps[name] * np.float32(own) for name, own in _BRIGHTNESS.items()], axis=0
    )
    return {name: Image(maps[name], affine, name) for name in ("anat", "gm", "wm", "csf")}


def voxel_affine() -> Reals:
    """An oblique voxel of 27 ml at the back of that head."""
    affine = np.eye(4)
    affine[:3, :3] = 30 * Rotation.from_euler("xz", [25, 10], degrees=True).as_matrix()
    affine[:3, 3] = 8, -52, 20
    return affine


def true_fractions(affine: Reals) -> list[float]:
    """Of grey matter, white matter and CSF in a voxel, from the ellipsoids themselves."""
    steps = np.indices((40, 40, 40)).reshape(3, -1) / 40 + 1 / 80 + corners((1, 1, 1))[:3, :1]
    points = affine[:3, :3] @ steps + affine[:3, 3:]
    shares = np.array([_tissue(points, name).mean() for name in ("gm", "wm", "csf")])
    return list(map(float, shares / shares.sum()))
