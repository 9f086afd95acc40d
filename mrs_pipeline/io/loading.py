"""Scans as they are taken in: from any format, with their sidecars and the user's corrections."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np

from mrs_pipeline.core.acquisition import KEYS, Origin, with_origins
from mrs_pipeline.core.axes import varied_values
from mrs_pipeline.core.errors import InputError, collected_warnings, require, warn
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.scan import Scan, recorded, usable
from mrs_pipeline.core.stages import Input, Option, stage
from mrs_pipeline.io.files import PathLike
from mrs_pipeline.io.formats import format_of
from mrs_pipeline.io.nifti import peek, read_scan
from mrs_pipeline.io.scanner import Scans, read_any
from mrs_pipeline.io.sidecars import sidecar_files, sidecar_of, supplements
from mrs_pipeline.processing.understanding import Trust, understood


@dataclass(frozen=True)
class Corrections(Trust):
    """What the user says of a scan, in place of what its header says."""

    conjugate: Annotated[bool, Option("flip a mirrored spectrum")] = False
    centre_ppm: Annotated[
        float | None, Option("the chemical shift at the centre of the spectrum")
    ] = None
    begin_time_s: Annotated[
        float | None, Option("the time of the first sample in s; negative for a whole echo")
    ] = None
    echo_time_s: Annotated[float | None, Option("TE in s, in place of the header's")] = None
    repetition_time_s: Annotated[float | None, Option("TR in s, in place of the header's")] = None
    inversion_time_s: Annotated[
        float | None, Option("TI in s, in place of the header's; 0 for no inversion")
    ] = None
    mixing_time_s: Annotated[float | None, Option("STEAM's TM in s, in place of the header's")] = (
        None
    )
    flip_angle_deg: Annotated[
        float | None, Option("the flip angle in degrees, in place of the header's")
    ] = None
    sequence: Annotated[
        Literal["press", "steam", "slaser", "special", "spin-echo", "pulse-acquire"] | None,
        Option("the kind of sequence, in place of what the header's names suggest"),
    ] = None


def load(path: PathLike, *, format: str | None = None) -> Scan:
    """Read NIfTI-MRS with its BIDS sidecar, or any scanner file or folder that `fit` takes.

    The samples are as stored; `understand` looks at them. `format` is that of `--format`.
    """
    file = Path(path)
    if not is_nifti(file, format):
        return read_any(file, format=format)[0]
    if not sidecar_files(file):
        return read_scan(file)
    with collected_warnings():  # reading it whole will say the same
        glimpse = peek(file)
    try:
        added = supplements(sidecar_of(file), glimpse)
    except InputError as error:
        warn(f"{error} The sidecar is ignored.")
        added = {}
    return _with_origin(read_scan(file, added), added, Origin.SIDECAR)


def is_nifti(file: Path, format: str | None = None) -> bool:
    """Whether this is one NIfTI file, which needs no conversion whatever `format` others have."""
    if file.is_dir():
        return False
    try:
        return format_of(file) == "nifti"
    except InputError:
        if format is None:
            raise
        return format.lower() == "nifti"


def _with_origin(scan: Scan, fields: Mapping[str, Any], origin: Origin) -> Scan:
    origins = {name: origin for name, key in KEYS.items() if key in fields}
    return with_origins(scan, **origins) if origins else scan


def glimpse_of(file: Path, label: str, sidecar: Mapping[str, Any]) -> Scan:
    """The facts and dimensions of a NIfTI-MRS file and its sidecar, without its samples."""
    glimpse = peek(file, label)
    added = supplements(sidecar, glimpse)
    with collected_warnings():  # each has been given above
        return peek(file, label, added) if added else glimpse


@stage("load", options=Corrections)
def load_understood(
    file: Annotated[Path, Input("a NIfTI-MRS file", sidecar_files)],
    priors: Annotated[
        Priors | None, Input("the expected peaks, by which an unstated centre is found")
    ] = None,
    **options: Any,
) -> Scan:
    """Read the input, correct its header, and see what was acquired. Every workflow begins so."""
    return taken_in({"in_file": file}, {}, {}, priors, Corrections(**options))[0]


def taken_in(
    files: Mapping[str, Path],
    labels: Mapping[str, str],
    sidecars: Mapping[str, Any],
    priors: Priors | None,
    given: Corrections,
) -> Scans:
    """`in_file` and its companions. `sidecars` stand in for the JSON files beside them."""
    scans = {
        name: _corrected(
            file,
            labels.get(name, str(file)),
            sidecars[name] if name in sidecars else sidecar_of(file),
            given,
            name != "in_file",
        )
        for name, file in files.items()
    }
    return understood(scans.pop("in_file"), scans, priors, given)


def _corrected(
    file: Path, label: str, sidecar: Mapping[str, Any], given: Corrections, companion: bool
) -> Scan:
    """One file. A `companion` often has its own TE and TR, and keeps them."""
    stated = {
        key: value
        for name, key in KEYS.items()
        if (value := getattr(given, name, None)) is not None
    }
    if given.centre_ppm is not None:
        stated["RxOffset"] = 0
    with collected_warnings():  # reading it whole will say the same
        glimpse = peek(file, label)
    added = supplements(sidecar, glimpse)
    if companion:
        stated = {
            k: v
            for k, v in stated.items()
            if k not in glimpse.header and (k not in added or k == "SpecFreqChemShift")
        }
    scan = read_scan(file, added | stated, label)
    require(
        any(map(usable, scan.batch)),
        f"{label}: every FID is "
        f"{'all zeros' if np.isfinite(scan.fids).all() else 'empty or non-finite'}.",
    )
    scan = _at_one_gain(
        _with_origin(_with_origin(scan, added, Origin.SIDECAR), stated, Origin.USER)
    )
    if given.conjugate:
        scan = recorded(scan, "Conjugation", {}, fids=scan.fids.conj())
    return recorded(scan, "Header correction", stated) if stated else scan


def _at_one_gain(scan: Scan) -> Scan:
    """`scan` with rows of different receiver gains brought to that of the first."""
    key = KEYS["gain_db"]
    for n, dim in enumerate(scan.dims):
        gains = varied_values(dim, scan.fids.shape[3 + n], scan.source).get(key)
        if gains is not None and gains.dtype.kind == "f":
            factors = 10 ** ((gains[0] - gains) / 20).reshape(-1, *[1] * (len(scan.dims) - n))
            rest = replace(dim, header={k: v for k, v in dim.header.items() if k != key})
            dims, header = (
                (*scan.dims[:n], rest, *scan.dims[n + 1 :]),
                {**scan.header, key: float(gains[0])},
            )
            scan = recorded(
                scan,
                "Gain correction",
                {},
                fids=scan.fids * factors.astype("f4"),
                dims=dims,
                header=header,
            )
    return scan
