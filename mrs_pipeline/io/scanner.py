"""Scanner files to NIfTI-MRS, through spec2nii."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Annotated

from mrs_pipeline.core.errors import InputError, require, warn
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Input, Option, stage
from mrs_pipeline.io.files import PathLike, readable
from mrs_pipeline.io.nifti import read_scan

_FORMATS = {
    ".rda": "rda",
    ".sdat": "philips",
    ".spar": "philips",
    ".dat": "twix",
    ".7": "ge",
    ".dcm": "dicom",
    ".ima": "dicom",
    ".mrui": "jmrui",
    ".txt": "jmrui",
}
_MAIN = "from spec2nii.spec2nii import main; main()"
_LONGEST_S = 1800
_STEM = "converted"


def is_scanner_file(path: PathLike) -> bool:
    """Whether this is one of the vendor files, or a folder of DICOM files, that `convert` takes."""
    file = Path(path)
    if file.is_dir():
        return any(_FORMATS.get(member.suffix.lower()) == "dicom" for member in file.iterdir())
    return file.suffix.lower() in _FORMATS


def _partner(file: Path, suffix: str) -> Path:
    wanted = file.stem.lower() + suffix
    found = [other for other in sorted(file.parent.iterdir()) if other.name.lower() == wanted]
    require(found, f"{file}: its {suffix.upper()} file is missing. Philips data need both.")
    return readable(found[0])


def _arguments(file: Path, kind: str | None) -> list[str]:
    kind = kind or ("dicom" if file.is_dir() else _FORMATS.get(file.suffix.lower(), "auto"))
    require(re.fullmatch(r"[a-z_]+", kind), f'{file}: "{kind}" is not a format of spec2nii.')
    if kind == "philips":
        return [kind, str(_partner(file, ".sdat")), str(_partner(file, ".spar"))]
    return [kind, *(["-e", "image"] if kind == "twix" else []), str(file)]


def convert(path: PathLike, folder: Path, kind: str | None = None) -> tuple[Path, Path | None]:
    """Convert into `folder`. Returns the scan, and its water reference if the file holds one.

    spec2nii runs in a process of its own, since it prints, exits and keeps global state.
    """
    file = Path(path).absolute()
    if not file.is_dir():
        readable(path)
    # -P keeps the current folder, which may be the user's data, off the module path.
    command = [
        sys.executable,
        "-P",
        "-c",
        _MAIN,
        *_arguments(file, kind),
        "-f",
        _STEM,
        "-o",
        str(folder),
    ]
    try:
        done = subprocess.run(
            command,
            capture_output=True,
            text=True,
            errors="replace",
            stdin=subprocess.DEVNULL,
            timeout=_LONGEST_S,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"{path}: spec2nii did not finish in {_LONGEST_S // 60} minutes."
        ) from None
    made = sorted(folder.glob(f"{_STEM}*.nii*"), key=lambda own: (len(own.name), own.name))
    if done.returncode or not made:
        said = (done.stderr.strip() or done.stdout.strip() or "it wrote nothing").splitlines()[-1]
        raise InputError(f"{path}: spec2nii could not convert this file ({said.strip()[:300]}).")
    references = [own for own in made[1:] if "ref" in own.name.removeprefix(_STEM)]
    if len(made) > 1 + len(references[:1]):
        warn(f"{path}: spec2nii made {len(made)} scans of this file, of which the first is used.")
    return made[0], references[0] if references else None


def files_behind(file: Path) -> list[Path]:
    """The other files that spec2nii reads: those of a folder, or the other of a Philips pair."""
    if file.is_dir():
        return sorted(own for own in file.rglob("*") if own.is_file())
    pair = [file.stem.lower() + suffix for suffix in (".sdat", ".spar")]
    return sorted(
        own
        for own in file.parent.iterdir()
        if own != file and {own.name.lower(), file.name.lower()} <= set(pair)
    )


@stage("spec2nii")
def converted_scans(
    file: Annotated[
        Path, Input("a scanner file, or a folder of DICOM files", files_behind, folder=True)
    ],
    *,
    format: Annotated[
        str | None, Option("spec2nii's name for the format; by default taken from the extension")
    ] = None,
) -> tuple[Scan, Scan | None]:
    """Convert a scanner file to NIfTI-MRS without personal fields, through spec2nii."""
    with tempfile.TemporaryDirectory(prefix="mrs-pipeline-") as folder:
        data, water = convert(file, Path(folder), format)
        return read_scan(data, name=str(file)), read_scan(water, name=str(file)) if water else None
