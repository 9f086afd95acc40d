"""A scan as a workflow takes it in: with its sidecar, and with the user's corrections."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from mrs_pipeline.core.errors import collected_warnings, require
from mrs_pipeline.core.scan import Scan, recorded, usable
from mrs_pipeline.core.stages import Input, Option, stage
from mrs_pipeline.io.nifti import peek, read_scan
from mrs_pipeline.io.sidecars import sidecar_files, sidecar_of, supplements

_HEADER_FIELDS = {
    "begin_time_s": "AcquisitionStartTime",
    "echo_time_s": "EchoTime",
    "repetition_time_s": "RepetitionTime",
    "flip_angle_deg": "ExcitationFlipAngle",
}


@dataclass(frozen=True)
class Corrections:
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
    flip_angle_deg: Annotated[
        float | None, Option("the flip angle in degrees, in place of the header's")
    ] = None


@stage("load", options=Corrections)
def load_corrected(
    file: Annotated[Path, Input("a NIfTI-MRS file", sidecar_files)], **options: Any
) -> Scan:
    """Read and check the input, and correct its header. Every workflow begins with this."""
    return read_corrected(file, str(file), sidecar_of(file), Corrections(**options))


def read_corrected(
    file: Path, label: str, sidecar: Mapping[str, Any], given: Corrections, companion: bool = False
) -> Scan:
    """One file. A `companion` often has its own TE and TR, and keeps them."""
    stated = {
        field: getattr(given, key)
        for key, field in _HEADER_FIELDS.items()
        if getattr(given, key) is not None
    }
    if given.centre_ppm is not None:
        stated |= {"SpecFreqChemShift": given.centre_ppm, "RxOffset": 0}
    with collected_warnings():  # reading it whole will say the same
        glimpse = peek(file, label)
    if companion:
        stated = {k: v for k, v in stated.items() if k not in glimpse.header}
    scan = read_scan(file, supplements(sidecar, glimpse) | stated, label)
    require(
        usable(scan.batch).any(),
        f"{label}: every FID is "
        f"{'all zeros' if np.isfinite(scan.fids).all() else 'empty or non-finite'}.",
    )
    if given.conjugate:
        scan = recorded(scan, "Conjugation", {}, fids=scan.fids.conj())
    return recorded(scan, "Header correction", stated) if stated else scan
