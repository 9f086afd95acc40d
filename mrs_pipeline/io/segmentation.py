"""Anatomical images and segmentations, and the stage that takes tissue fractions from them."""

import gzip
import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import nibabel as nib
import numpy as np

from mrs_pipeline.core.arguments import Fitted
from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.companions import COMPANIONS, TISSUE_NAMES
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.core.geometry import Image
from mrs_pipeline.core.result import FitResult, fit_of, result_of
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Input, stage
from mrs_pipeline.core.table import FractionOrigin, with_fractions
from mrs_pipeline.io.files import PathLike, base_name, replacing
from mrs_pipeline.io.nifti import opened, placed, read_data, voxel_affines
from mrs_pipeline.io.records import read_records
from mrs_pipeline.quantify.tissue import fractions_in, voxel_mask

OWN_SPACES = ("", "t1w", "t2w", "anat", "orig", "native", "individual", "scanner")
"""The labels of the BIDS entity `space` that are no template."""
# NIfTI's codes for a form: the scanner's own space, and from this one on a template's.
_SCANNER_CODE, _FIRST_TEMPLATE_CODE = 1, 3
# The grids of the MNI templates of FSL, SPM and TemplateFlow, whose headers need not say so.
_TEMPLATE_SHAPES = {(91, 109, 91), (182, 218, 182), (193, 229, 193), (97, 115, 97), (197, 233, 189)}
_TEMPLATE_SHAPES |= {(121, 145, 121), (113, 137, 113), (79, 95, 79), (181, 217, 181)}
# How BIDS, FSL's FAST and SPM name each map.
_NAMED = {
    "gm": r"label-gm_|_pve_1$|^c1",
    "wm": r"label-wm_|_pve_2$|^c2",
    "csf": r"label-csf_|_pve_0$|^c3",
}
# How a table of labels names each tissue.
_LABELLED = {"gm": r"gr[ae]y|^[cs]?gm$", "wm": r"white|^wm$", "csf": r"csf|cerebro.?spinal"}
# The labels of BIDS, which also has cortical and subcortical grey matter, and those of FAST.
_BIDS_LABELS = {"gm": [1, 8, 9], "wm": [2], "csf": [3]}
_FAST_LABELS = {"gm": [2], "wm": [3], "csf": [1]}
_LAST_BIDS_LABEL = 11
# Maps may be stored in per cent or as bytes. Our choice: interpolation overshoots by this share.
_FULL_SCALES, _OVERSHOOT = (1, 100, 255), 0.25


def read_image(path: PathLike) -> Image:
    """A three-dimensional NIfTI image in the scanner's own space."""
    with opened(path) as (header, stream):
        affine = _own_affine(header, Path(path))
        shape = header.get_data_shape()
        require(
            len(shape) >= 3 and np.prod(shape[3:]) == 1 and header.get_data_dtype().kind != "c",
            f"{path}: this is not a three-dimensional image; its shape is {shape}.",
        )
        return Image(
            read_data(header, stream, path).reshape(shape[:3], order="F"), affine, str(path)
        )


def _own_affine(header: Any, file: Path) -> Reals:
    forms, codes = voxel_affines(header), [int(header[f"{k}form_code"]) for k in "qs"]
    require(forms, f"{file}: its header has no position (neither qform nor sform).")
    if len(forms) == 2 and codes[0] == _SCANNER_CODE != codes[1]:
        return forms[0]
    name, upright = base_name(file).lower(), np.count_nonzero(forms[-1][:3, :3].round(6)) == 3
    space = re.search(r"(?:^|_)(?:space|tpl)-([a-z0-9]+)", name)
    require(
        (codes[1] or codes[0]) < _FIRST_TEMPLATE_CODE
        and (not space or space[1] in OWN_SPACES)
        and not re.match(r"m?wc[123]", name)
        and not (upright and header.get_data_shape()[:3] in _TEMPLATE_SHAPES),
        f"{file}: this image is in a template space, where the voxel's coordinates mean nothing. "
        "Give the one in the subject's own anatomical space.",
    )
    return forms[-1]


def label_tables(dseg: Path) -> list[Path]:
    """The table that names the labels of an image: beside it, or else the dataset's."""
    own = set(base_name(dseg).split("_"))
    for folder in dseg.absolute().parents[:4]:
        found = [file for file in folder.glob("*dseg.tsv") if set(file.stem.split("_")) <= own]
        if found:
            return [max(found, key=lambda file: len(file.name))]
    return []


def _from_labels(file: Path) -> list[Image]:
    image = read_image(file)
    values = np.rint(image.values) if image.values.dtype.kind == "f" else image.values
    require(
        values.max() > 1 and np.abs(values - image.values).max() < 0.01,
        f"{file}: this is no image of tissue labels. Give probability maps with --tissue.",
    )
    labels = _FAST_LABELS if re.search(r"_(pve)?seg$", base_name(file)) else _BIDS_LABELS
    for table in label_tables(file):
        rows = [row for _, row in read_records(table, ["index", "name"])[1]]
        labels = {
            tissue: [
                int(row["index"])
                for row in rows
                if re.search(pattern, row.get("name", ""), re.I)
                and row.get("index", "").isdecimal()
            ]
            for tissue, pattern in _LABELLED.items()
        }
        require(
            all(labels.values()), f"{table}: it does not name grey matter, white matter and CSF."
        )
        break
    else:
        require(
            values.max() <= _LAST_BIDS_LABEL,
            f"{file}: its labels run up to {values.max():g}, so it is a parcellation. Give a "
            "segmentation with 1 for grey matter, 2 for white matter and 3 for CSF.",
        )
    return [replace(image, values=np.isin(values, own)) for own in labels.values()]


def _from_maps(files: dict[str, Path]) -> list[Image]:
    shown = [_tissue_named(file) for file in files.values()]
    # One name alone may begin with c1 by chance.
    for (tissue, file), named in zip(files.items(), shown, strict=True) if all(shown) else ():
        require(
            named == tissue,
            f"{file}: its name shows a map of {TISSUE_NAMES[named]}, but it is given as that of "
            f"{TISSUE_NAMES[tissue]}. The order is GM WM CSF; for FSL, pve_1 pve_2 pve_0.",
        )
    maps = [read_image(file) for file in files.values()]
    for own in maps:
        require(
            own.values.shape == maps[0].values.shape
            and np.allclose(own.affine, maps[0].affine, atol=1e-2),
            f"{own.source}: it is not on the grid of {maps[0].source}.",
        )
    top = max(float(np.nanmax(own.values)) for own in maps)
    full = next((own for own in _FULL_SCALES if top <= own * (1 + _OVERSHOOT)), None)
    if full is None or min(float(np.nanmin(own.values)) for own in maps) < -_OVERSHOOT * full:
        raise InputError(f"{maps[0].source}: these are no probability maps; they reach {top:g}.")
    return [replace(own, values=own.values / np.float32(full)) if full > 1 else own for own in maps]


def _tissue_named(file: Path) -> str:
    return next((name for name, own in _NAMED.items() if re.search(own, base_name(file), re.I)), "")


def read_segmentation(dseg: Path | None = None, **maps: Path | None) -> list[Image]:
    """The maps of grey matter, white matter and CSF, from three files or from one of labels."""
    files = {name: Path(file) for name in TISSUE_NAMES if (file := maps.get(name))}
    require(
        len(files) == (0 if dseg else len(TISSUE_NAMES)),
        "Tissue fractions need either three probability maps (--tissue GM WM CSF), or one image of "
        "labels (--dseg). For a study, give --derivatives DIR.",
    )
    return _from_labels(Path(dseg)) if dseg else _from_maps(files)


@stage("tissue", interface="Tissue")
def add_tissue_fractions(
    result: Fitted,
    gm: Annotated[Path | None, Input(COMPANIONS["gm"].help)] = None,
    wm: Annotated[Path | None, Input(COMPANIONS["wm"].help)] = None,
    csf: Annotated[Path | None, Input(COMPANIONS["csf"].help)] = None,
    dseg: Annotated[Path | None, Input(COMPANIONS["dseg"].help, label_tables)] = None,
) -> FitResult:
    """Add each voxel's shares of grey matter, white matter and CSF, which water scaling then uses.

    The images must be in the scanner's own space, as the scan is.
    """
    return with_tissue(result, read_segmentation(dseg, gm=gm, wm=wm, csf=csf))


def with_tissue(result: FitResult, maps: list[Image]) -> FitResult:
    """`result` with the fractions of these maps."""
    fit = fit_of(result)
    fractions = fractions_in(fit.scan, maps)
    each = np.repeat(fractions, len(fit.scan.batch) // len(fractions), axis=0)
    return result_of(
        replace(fit, estimates=with_fractions(fit.estimates, each, FractionOrigin.SEGMENTATION))
    )


def save_image(image: Image, path: Path) -> Path:
    """Write a .nii.gz file. Unlike noise, such images deflate well."""
    with replacing(path) as scratch:
        made = placed(nib.Nifti1Image, image.values, image.affine)
        scratch.write_bytes(gzip.compress(made.to_bytes(), 1, mtime=0))
    return path


def save_voxel_mask(scan: Scan, image: Image, path: Path) -> Path:
    """Write the scan's volume on the grid of an image."""
    return save_image(replace(image, values=voxel_mask(scan, image).view(np.uint8)), path)
