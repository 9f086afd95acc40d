"""Scanner files as scans, through spec2nii, with any water scans that they hold."""

import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np

from mrs_pipeline.core import limits
from mrs_pipeline.core.acquisition import KEYS
from mrs_pipeline.core.basis import HIGHEST_MHZ, LONGEST_DWELL_S
from mrs_pipeline.core.companions import COMPANIONS
from mrs_pipeline.core.errors import InputError, require, warn
from mrs_pipeline.core.nuclei import usual_nucleus
from mrs_pipeline.core.scan import Dimension, Scan
from mrs_pipeline.core.stages import Input, Option, stage
from mrs_pipeline.io.files import base_name, readable
from mrs_pipeline.io.formats import BRUKER_FILES, FORMATS, checked_format, format_of, members
from mrs_pipeline.io.nifti import read_scan
from mrs_pipeline.io.text_fids import read_jmrui, read_raw
from mrs_pipeline.io.vendors import Call, call_for, partners
from mrs_pipeline.processing.water_reference import other_voxel

# Each call leaves the last line of its failure, if it has one, for the parent to put into words.
_MAIN = """
import json, sys
from spec2nii.spec2nii import main
for sys.argv[1:] in json.load(sys.stdin):
    try:
        main()
    except Exception as error:
        sys.exit("\\n" + json.dumps([type(error).__module__, type(error).__name__, str(error)]))
"""
_LONGEST_S = 1800
_STEM = "converted"
# The endings by which spec2nii names the water scans of CMRR, GE, Philips, Siemens and UIH, the
# first choice first. Those for eddy currents keep the gradients of the outer-volume suppression.
_ENDINGS = {
    "water_ref": (
        "_rf_grads_ovs_off",
        "_quant",
        "_ref_no_ovs",
        "_ws_ovs_off",
        "_vapor_ovs_rfoff",
        "_wref",
        "_ref",
    ),
    "eddy_ref": ("_rf_off", "_ref_ecc", "_ecc"),
}
_USELESS = ("_empty_data",)
Scans = tuple[Scan, dict[str, Scan]]
"""A scan, and its water scans by the names of the companions that they serve as."""


def files_behind(file: Path) -> list[Path]:
    """The other files that are read with one: those of a folder, or the rest of a vendor's set."""
    folder = (
        file
        if file.is_dir()
        else file.parent
        if file.name in ("procpar", "acqp", "method", *BRUKER_FILES)
        else None
    )
    if folder:
        return sorted(own for own in folder.rglob("*") if own.is_file())
    return [own for own in partners(file) if own != file]


@stage("spec2nii")
def read_any(
    file: Annotated[Path, Input("a scanner's file or folder", files_behind, folder=True)],
    *,
    format: Annotated[
        str | None, Option(f"one of {', '.join(FORMATS)}; by default recognised by the content")
    ] = None,
) -> Scans:
    """Convert a scanner file to NIfTI-MRS without personal fields, through spec2nii."""
    if not file.is_dir():
        readable(file)
    kind = checked_format(format, file) if format else format_of(file)
    whole = not file.is_dir() or kind in ("dicom", "philips_dcm", "uih", "varian", "bruker")
    files = [file] if whole else members(file, kind)
    require(files, f"{file}: this folder holds no {FORMATS[kind].called} files.")
    if kind == "nifti":
        each: list[Scans] = [(read_scan(own), {}) for own in files]
    elif kind == "raw" or (kind == "jmrui" and files[0].suffix.lower() != ".mrui"):
        each = [(_from_text(own, kind), {}) for own in files]
    else:
        each = _converted(files, kind)
    if whole:
        return each[0]
    names = set.intersection(*(set(companions) for _, companions in each))
    return _stacked([scan for scan, _ in each], file), {
        name: _stacked([own[name] for _, own in each], file) for name in names
    }


def _from_text(file: Path, kind: str) -> Scan:
    text = read_raw(file) if kind == "raw" else read_jmrui(file)
    require(
        0 < text.dwell_s < LONGEST_DWELL_S and 0 < text.mhz < HIGHEST_MHZ,
        f"{file}: this {FORMATS[kind].called} file states no plausible dwell time and frequency. "
        + (
            "Put its control file, with DELTAT and HZPPPM, beside it."
            if kind == "raw"
            else FORMATS[kind].way_out
        ),
    )
    require(
        text.fids.shape[1] <= limits.SAMPLES_PER_FID,
        f"{file}: over {limits.SAMPLES_PER_FID} samples in a FID.",
    )
    nucleus = text.nucleus or usual_nucleus(text.mhz)
    if not text.nucleus and nucleus != "1H":
        warn(f"{file}: it names no nucleus. At {text.mhz:g} MHz it is taken to be {nucleus}.")
    header = {"EchoTime": text.echo_time_s} if text.echo_time_s else {}
    fids = text.fids if len(text.fids) > 1 else text.fids[0]
    return Scan(
        fids,
        text.dwell_s,
        text.mhz,
        nucleus,
        begin_time_s=text.begin_time_s,
        header=header,
        source=str(file),
    )


def _converted(files: Sequence[Path], kind: str) -> list[Scans]:
    """spec2nii runs in a process of its own, since it prints, exits and keeps global state."""
    with tempfile.TemporaryDirectory(prefix="mrs-pipeline-") as work:
        folders = [Path(work, str(n)) for n in range(len(files))]
        for folder in folders:
            (folder / "given").mkdir(parents=True)
        calls = [
            call_for(kind, file.absolute(), folder / "given")
            for file, folder in zip(files, folders, strict=True)
        ]
        lines = [
            [*call.arguments, "-f", _STEM, "-o", str(folder)]
            for call, folder in zip(calls, folders, strict=True)
        ]
        try:
            # -P keeps the current folder, which may be the user's data, off the module path.
            done = subprocess.run(
                [sys.executable, "-P", "-c", _MAIN],
                input=json.dumps(lines),
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_LONGEST_S,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"{files[0]}: spec2nii did not finish in {_LONGEST_S // 60} minutes."
            ) from None
        each = []
        for file, folder, call in zip(files, folders, calls, strict=True):
            if not (made := sorted(folder.glob(f"{_STEM}*.nii*"))) or (
                done.returncode and file == files[-1]
            ):
                own = FORMATS[kind]
                raise InputError(
                    f"{file}: spec2nii cannot read this {own.called} scan: {_cause(done.stderr)}. "
                    f"{own.way_out}"
                )
            each.append(_sorted_out(made, call, file))
    return each


def _cause(said: str) -> str:
    """Why spec2nii failed, in words that mean something to whoever has the file."""
    try:
        module, kind, text = json.loads(said.strip().splitlines()[-1])
    except (ValueError, IndexError, TypeError):
        return "it found no spectrum in it"
    if module.startswith("spec2nii") or kind == "NotImplementedError":
        return " ".join(text.split())[:200].rstrip(".") or "it does not support this kind of scan"
    if kind == "KeyError" or "has no attribute" in text:
        names = re.findall(r"'([\w .\[\]-]{1,60})'", text)
        return "its header lacks " + (f"the field {names[-1]}" if names else "a field")
    if re.search("reshape|buffer|unpack|broadcast|EOF", f"{kind} {text}"):
        return "its samples do not match its header, so it may be cut off"
    return "it is damaged, or laid out in a way that spec2nii does not know"


def _sorted_out(made: Sequence[Path], call: Call, file: Path) -> Scans:
    """The scan and its water scans among the files that spec2nii made of one."""

    def read(own: Path, name: str) -> Scan:
        scan = read_scan(own, call.fields, name)
        return scan if call.placed else replace(scan, affine=None)

    by_ending = {base_name(own).removeprefix(_STEM): own for own in made}
    companions = {}
    for name, endings in _ENDINGS.items():
        if (ending := next((own for own in endings if own in by_ending), None)) and len(made) > 1:
            companions[name] = read(by_ending[ending], f"{file} ({COMPANIONS[name].called})")
    if companions.keys() == {"eddy_ref"}:
        companions = {"water_ref": companions["eddy_ref"]}
    known = {*_USELESS, *(ending for endings in _ENDINGS.values() for ending in endings)}
    scans = sorted(by_ending.keys() - known, key=lambda own: (len(own), own)) or list(by_ending)
    require(
        len(scans) == 1,
        f"{file}: it holds {len(scans)} different scans. Convert it with spec2nii, and give the "
        "one that you mean.",
    )
    return read(by_ending[scans[0]], str(file)), companions


def _stacked(scans: Sequence[Scan], folder: Path) -> Scan:
    """A folder's files as the transients of one scan, with any setting in which they differ."""
    first = scans[0]
    for other in scans:
        require(
            (other.nucleus, other.fids.shape, [dim.tag for dim in other.dims])
            == (first.nucleus, first.fids.shape, [dim.tag for dim in first.dims])
            and np.allclose(
                [other.dwell_s, other.spectrometer_mhz],
                [first.dwell_s, first.spectrometer_mhz],
                rtol=1e-4,
                atol=0,
            )
            and not other_voxel(first, other),
            f"{folder}: {Path(other.source).name} and {Path(first.source).name} differ in "
            "nucleus, sampling or voxel, so they are not the transients of one scan. Give the "
            "files one by one.",
        )
    if len(scans) == 1:
        return replace(first, source=str(folder))
    kept = [n for n in range(len(first.dims)) if first.fids.shape[3 + n] > 1]
    require(
        len(kept) < 3, f"{folder}: its files have three dimensions already. Give them one by one."
    )
    settings = {key: [scan.header.get(key) for scan in scans] for key in KEYS.values()}
    varied = {
        key: own
        for key, own in settings.items()
        if all(isinstance(v, int | float) for v in own) and len(set(own)) > 1
    }
    shape = (*first.fids.shape[:3], *(first.fids.shape[3 + n] for n in kept), -1)
    fids = np.stack([scan.fids.reshape(shape) for scan in scans], axis=-2)
    dims = (*(first.dims[n] for n in kept), Dimension("DIM_DYN", header=varied))
    return replace(first, fids=fids, dims=dims, source=str(folder))
