"""Images on the voxel grid of a scan: masks in, maps out."""

import re
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from mrs_pipeline.core.arrays import Booleans
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.core.estimates import with_sums
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.core.geometry import same_voxels
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.table import FRACTIONS, row_flags, table_columns
from mrs_pipeline.io.files import PathLike
from mrs_pipeline.io.nifti import (
    opened,
    other_affine,
    placed,
    read_data,
    voxel_affines,
    with_second_form,
    write_image,
)

_OWN_MAPS = (
    "amplitude",
    "amplitude_sd",
    "ratio",
    "ratio_sd",
    "concentration_mM",
    "linewidth_hz",
    "status",
)
_SHARED_MAPS = {
    "broadening_hz",
    "offset_hz",
    "pH",
    "PCr_ATP",
    "PCr_ATP_corrected",
    "Mg_mM",
    *FRACTIONS,
}


def load_mask(path: PathLike, scan: Scan) -> Booleans:
    """The voxels of `scan` at which a NIfTI image on the same grid is not zero.

    The image's axes may be flipped or in another order, as other tools leave them.
    """
    with opened(path) as (header, stream):
        image, affines = read_data(header, stream, path), voxel_affines(header)
    grid = scan.fids.shape[:3]
    image = image.reshape((*image.shape, 1, 1)[:3]) if np.prod(image.shape[3:]) == 1 else image
    remedy = "Resample the mask onto the spectroscopy grid."
    require(
        sorted(image.shape) == sorted(grid),
        f"{path}: the mask has the shape {image.shape}, but {scan.source} has {grid}. {remedy}",
    )
    ours = [scan.affine, *([] if (other := other_affine(scan)) is None else [other])]
    found = (
        same_voxels(own, grid, theirs, image.shape)
        for own in ours
        for theirs in [*affines, *[None] * (not affines)]
    )
    if (nearest := next((places for places in found if places is not None), None)) is None:
        raise InputError(
            f"{path}: the mask's voxels lie elsewhere in the scanner than those of {scan.source}. "
            f"{remedy}"
        )
    mask = np.nan_to_num(image[(*nearest,)]).reshape(grid) != 0
    require(mask.any(), f"{path}: the mask is empty.")
    return np.asarray(mask)


def save_map(values: NDArray[Any], scan: Scan, path: Path) -> Path:
    """Write a value for each voxel or spectrum on the scan's grid; a series is the fourth axis."""
    image = values.reshape(*scan.fids.shape[:3], -1)
    image = image[..., 0] if image.shape[3] == 1 else image
    kind: Any = nib.Nifti1Image if max(image.shape) < 2**15 else nib.Nifti2Image
    made = placed(
        kind, image.astype(np.float32 if image.dtype.kind == "f" else np.int32), scan.affine
    )
    made = kind(made.dataobj, None, made.header)  # without an affine, which would reset the forms
    with_second_form(made.header, scan)
    write_image(made, path)
    return path


def save_maps(fit: Fit, folder: Path) -> list[Path]:
    """Write a map of each main column of the table for each metabolite, and of the shared ones."""
    table = table_columns(fit.scan, fit.estimates)
    names = [*fit.estimates.names, *fit.estimates.sums]
    table["status"] = row_flags(with_sums(fit.estimates))
    files, taken = [], set()
    for n, name in enumerate(names):
        stem = re.sub(r"[^A-Za-z0-9+-]+", "", name).lstrip("-")[:60] or "peak"
        stem = f"{stem}{n}" if stem.lower() in taken else stem
        taken.add(stem.lower())
        for column in _OWN_MAPS:
            values = table[column].reshape(-1, len(names))[:, n]
            if np.isfinite(values).any():
                files.append(save_map(values, fit.scan, folder / f"{stem}_{column}.nii"))
    for column in _SHARED_MAPS & table.keys():
        files.append(save_map(table[column][:: len(names)], fit.scan, folder / f"{column}.nii"))
    return sorted(files)
