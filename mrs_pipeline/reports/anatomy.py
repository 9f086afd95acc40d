"""The voxel on an anatomical image, cropped so that it shows no face."""

import itertools
from typing import Any

import numpy as np
from scipy import ndimage

from mrs_pipeline.core.arrays import Booleans, Reals
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.geometry import Image, corners, is_placed
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.quantify.tissue import covered_share
from mrs_pipeline.reports import figures
from mrs_pipeline.reports.figures import Panel, axis, figure

_SIDES = ("LR", "PA", "IS")
"""Of NIfTI's axes, from low to high."""
_PLANES = {"Sagittal": (1, 2), "Coronal": (0, 2), "Axial": (0, 1)}
# Our choice: a picture reaches so many mm beyond the scan's volume, and fewer below it.
_MARGIN_MM, _BELOW_MM = 45.0, 25.0
# Our choice: only what a disc of this radius can reach inside the head is shown, so nose, lips and
# ears are not. The head is what exceeds this share of the bright tissue.
_SMOOTHED_MM, _HEAD_SHARE = 25.0, 0.1
# Our choice: the pixels across a picture, the grey levels, and the percentile that is white.
_PIXELS, _LEVELS, _WHITE_PERCENTILE = 128, 99, 99.5
_GREYS = [[0, "#000"], [1, "#fff"]]


def _plane(image: Image, origin: Reals, across: Reals, up: Reals, shape: tuple[int, int]) -> Reals:
    """(rows, columns) of grey levels at origin + column · across + row · up, in mm."""
    steps_mm = np.linalg.norm([up, across], axis=1)
    pads = np.ceil(2 * _SMOOTHED_MM / steps_mm).astype(int)
    rows, columns = np.indices(shape + 2 * pads) - pads[:, None, None]
    points = origin + columns[..., None] * across + rows[..., None] * up
    inverse = np.linalg.inv(image.affine)
    places = np.moveaxis(points @ inverse[:3, :3].T + inverse[:3, 3], -1, 0)
    values = np.nan_to_num(ndimage.map_coordinates(image.values, places, float, order=1))
    white = max(float(np.percentile(values, _WHITE_PERCENTILE)), 1e-30)
    shown = _without_face(values > _HEAD_SHARE * white, steps_mm)
    levels = np.clip(values / white, 0, 1) * shown * _LEVELS
    return np.asarray(levels[pads[0] : -pads[0], pads[1] : -pads[1]].round())


def _without_face(head: Booleans, steps_mm: Reals) -> Booleans:
    """The opening of the filled silhouette. A small animal's gets a smaller disc."""
    solid = ndimage.binary_fill_holes(ndimage.binary_closing(head, iterations=3) | head)
    depth_mm = ndimage.distance_transform_edt(np.pad(solid, 1), steps_mm)[1:-1, 1:-1]
    radius_mm = min(_SMOOTHED_MM, 0.6 * depth_mm.max())
    return np.asarray(ndimage.distance_transform_edt(depth_mm < radius_mm, steps_mm) <= radius_mm)


def check_cover(scan: Scan, image: Image) -> None:
    """Refuse an image in which the scan cannot be shown."""
    require(
        covered_share(scan, image), f"{image.source}: it does not cover the voxel of {scan.source}."
    )


def voxel_panels(scan: Scan, image: Image) -> list[Panel]:
    """Three planes of the scanner through the middle of the scan's volume, with its outline."""
    ends = (np.asarray(scan.affine) @ corners(scan.fids.shape[:3]))[:3]
    middle, panels = ends.mean(axis=1), []
    share = min(1.0, np.ptp(ends, axis=1).max() / 15)  # less room round a small animal's voxel
    low = ends.min(axis=1) - share * np.array([_MARGIN_MM, _MARGIN_MM, _BELOW_MM])
    high = ends.max(axis=1) + share * _MARGIN_MM
    for name, (x, y) in _PLANES.items():
        step_mm, origin = (high - low).max() / _PIXELS, middle.copy()
        origin[[x, y]] = low[[x, y]]
        rows, columns = ((high - low)[[y, x]] / step_mm).astype(int)
        levels = _plane(
            image, origin, step_mm * np.eye(3)[x], step_mm * np.eye(3)[y], (rows, columns)
        )
        picture = {**_picture(levels), "x0": low[x], "dx": step_mm, "y0": low[y], "dy": step_mm}
        outline = _outline(ends - middle[:, None], x, y) + middle[[x, y], None]
        line = {"type": "scatter", "mode": "lines", "x": outline[0], "y": outline[1]}
        line |= {"line": {"color": figures.ORANGE, "width": 2}, "hoverinfo": "skip"}
        hidden: dict[str, Any] = {"visible": False, "constrain": "domain"}
        drawn = figure(
            [picture, line],
            axis(range=[low[x], high[x]], **hidden),
            axis(range=[low[y], high[y]], scaleanchor="x", **hidden),
            330,
            annotations=side_labels(_SIDES[x], _SIDES[y]),
            showlegend=False,
        )
        panels.append(Panel(name, drawn))
    return panels


def _picture(levels: Reals) -> dict[str, Any]:
    looks = {"colorscale": _GREYS, "showscale": False, "zsmooth": "fast", "hoverinfo": "skip"}
    return {
        "type": "heatmap",
        "z": levels.astype(int).tolist(),
        "zmin": 0,
        "zmax": _LEVELS,
        **looks,
    }


def _outline(ends: Reals, x: int, y: int) -> Reals:
    """(2, points): the closed polygon in which a plane through 0 cuts a box of these corners."""
    heights, points = ends[3 - x - y], []
    for a, b in itertools.combinations(range(8), 2):
        if (a ^ b).bit_count() == 1 and heights[a] * heights[b] <= 0 and heights[a] != heights[b]:
            share = heights[a] / (heights[a] - heights[b])
            points.append(((1 - share) * ends[:, a] + share * ends[:, b])[[x, y]])
    points.sort(key=lambda own: np.arctan2(own[1], own[0]))
    return np.array([*points, points[0]]).T


def side_labels(across: str, up: str) -> list[dict[str, Any]]:
    """The letters of the sides at the low and the high end of each axis, as plotly annotations."""
    looks = {"showarrow": False, "font": {"color": "#fff", "size": 14}, "bgcolor": "#222"}
    places = ((0, 0.5), (1, 0.5), (0.5, 0), (0.5, 1))
    return [
        {"text": text, "x": x, "y": y, "xref": "x domain", "yref": "y domain", **looks}
        for text, (x, y) in zip(across + up, places, strict=True)
    ]


def under_maps(scan: Scan, image: Image | None) -> dict[str, Any]:
    """For the maps of a grid: the labels of its sides, and a picture for each of its slices."""
    if not is_placed(scan.affine) or scan.fids.shape[:3] == (1, 1, 1):
        return {"sides": [], "anatomy": None}
    affine, grid = np.asarray(scan.affine), scan.fids.shape[:3]
    nearest = np.abs(affine[:3, :2]).argmax(axis=0)
    across, up = (_SIDES[a][:: int(np.sign(affine[a, n]))] for n, a in enumerate(nearest))
    step, pictures = max(grid[:2]) / _PIXELS, []
    for z in range(grid[2]) if image else ():
        origin, shape = (
            affine[:3] @ [(step - 1) / 2, (step - 1) / 2, z, 1],
            (round(grid[1] / step), round(grid[0] / step)),
        )
        assert image is not None
        levels = _plane(image, origin, step * affine[:3, 0], step * affine[:3, 1], shape)
        pictures.append(
            {
                **_picture(levels),
                **dict.fromkeys(("x0", "y0"), (step - 1) / 2),
                "dx": step,
                "dy": step,
            }
        )
    return {"sides": side_labels(across, up), "anatomy": pictures or None}
