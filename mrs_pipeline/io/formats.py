"""Recognises the format of a scan by its content, and only then by its name."""

import gzip
import re
import warnings
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.io.files import PathLike, readable


@dataclass(frozen=True)
class Format:
    """A format that scans come in. Its key is spec2nii's name for it, where that has one."""

    called: str
    way_out: str
    suffixes: tuple[str, ...] = ()


_AGAIN = "Export it from the scanner again"
_BY_HAND = "or convert it with spec2nii yourself, which has options for unusual sequences"
FORMATS = {
    "nifti": Format("NIfTI-MRS", "Convert the scanner's file again.", (".nii", ".nii.gz")),
    "dicom": Format("Siemens DICOM", f"{_AGAIN}, or as RDA or TWIX.", (".dcm", ".ima")),
    "rda": Format("Siemens RDA", f"{_AGAIN}, or as DICOM.", (".rda",)),
    "twix": Format("Siemens TWIX", f"{_AGAIN}, {_BY_HAND}.", (".dat",)),
    "philips": Format("Philips SDAT/SPAR", f"{_AGAIN}, {_BY_HAND}.", (".sdat", ".spar")),
    "philips_dcm": Format("Philips DICOM", "Export the scan as SDAT/SPAR instead."),
    "philips_dl": Format(
        "Philips data/list", "Export the scan as SDAT/SPAR instead.", (".data", ".list")
    ),
    "ge": Format("GE P-file", f"{_AGAIN}, {_BY_HAND}.", (".7",)),
    "uih": Format("UIH DICOM", f"{_AGAIN}, {_BY_HAND}."),
    "varian": Format("Varian", f"Give the whole .fid folder, {_BY_HAND}."),
    "bruker": Format("Bruker", f"Give the scan's whole numbered folder, {_BY_HAND}."),
    "jmrui": Format("jMRUI", "Save it from jMRUI again, as text.", (".mrui", ".txt")),
    "raw": Format("LCModel RAW", "Convert it with `spec2nii raw`.", (".raw", ".h2o")),
}
BRUKER_FILES = {"fid": "FID", "rawdata.job0": "RAWDATA", "pdata/1/fid_proc.64": "FID"}
"""What holds the samples in a scan's folder, the first choice first, with spec2nii's mode."""
_DICOM_VENDORS = {"siemens": "dicom", "philips": "philips_dcm", "uih|united": "uih"}
# The standard's class for spectroscopy, and that of Siemens before its XA software.
_SPECTROSCOPY_CLASSES = ("1.2.840.10008.5.1.4.1.1.4.2", "1.3.12.2.1107.5.9.1")
_NIFTI_MAGIC = {4: b"n+2\0", 344: b"n+1\0"}


def checked_format(name: str, where: PathLike) -> str:
    """A format's name as the user gave it."""
    if (key := name.lower()) not in FORMATS:
        raise InputError(f'{where}: "{name}" is not a format. {suggestion(key, FORMATS)}')
    return key


def format_of(path: PathLike) -> str:
    """The key of a file's format. That of a folder is its own, or that of the scans in it."""
    place = Path(path)
    if place.is_dir():
        found = _folder_format(place) or next(map(_file_format, members(place)), None)
        require(
            found, f"{place}: this folder holds no spectroscopy files that are known. {_known()}"
        )
    else:
        found = _file_format(readable(place))
        require(
            found, f"{place}: this is not a NIfTI file, nor of another known format. {_known()}"
        )
    return str(found)


def _known() -> str:
    return f"If it is one of {', '.join(FORMATS)}, say so with --format."


def members(folder: Path, kind: str | None = None) -> list[Path]:
    """The scans in a folder, in natural order. With `kind`, files of no known format count too."""
    files = [
        own
        for own in folder.iterdir()
        if own.is_file() and own.name[0] != "." and own.name != "DICOMDIR" and own.stat().st_size
    ]
    files.sort(
        key=lambda own: [
            int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", own.name.lower())
        ]
    )
    kinds = {
        own: _file_format(own, by_content=own.suffix.lower() == ".txt")
        for own in files
        if own.suffix.lower() not in (".spar", ".list", ".json")
    }
    known = [own for own, found in kinds.items() if found]
    different = {kinds[own] for own in known}
    require(
        len(different) <= 1,
        f"{folder}: it holds files of several formats ({', '.join(sorted(map(str, different)))}). "
        "Give one file, or a folder with the transients of one scan.",
    )
    return known or (list(kinds) if kind else [])


def _folder_format(folder: Path) -> str | None:
    if (folder / "procpar").is_file() and (folder / "fid").is_file():
        return "varian"
    is_bruker = (folder / "acqp").is_file() and any(
        (folder / name).is_file() for name in BRUKER_FILES
    )
    return "bruker" if is_bruker else None


def _file_format(file: Path, by_content: bool = False) -> str | None:
    with file.open("rb") as stream:
        start = stream.read(4096)
    if start[:2] == b"\x1f\x8b":
        with suppress(OSError, EOFError, zlib.error), gzip.open(file) as unpacked:
            start = unpacked.read(540)
    text = start.replace(b"\0", b"")  # as UTF-16 has them
    if any(start[at : at + 4] == magic for at, magic in _NIFTI_MAGIC.items()):
        return "nifti"
    if start[128:132] == b"DICM":
        return _dicom_format(file)
    if b">>> Begin of header <<<" in start:
        return "rda"
    if b"pointsindataset" in text.lower():
        return "jmrui"
    if re.search(rb"[$&]NMID", text, re.IGNORECASE):
        return "raw"
    if file.name in ("procpar", "acqp", "method", *BRUKER_FILES) and (
        found := _folder_format(file.parent)
    ):
        return found
    named = (key for key, own in FORMATS.items() if file.name.lower().endswith(own.suffixes))
    return None if by_content else next(named, None)


def _dicom_format(file: Path) -> str:
    import pydicom

    try:
        with warnings.catch_warnings(action="ignore"):
            head = pydicom.dcmread(
                file, specific_tags=["Manufacturer", "SOPClassUID", "Rows"], stop_before_pixels=True
            )
            maker, kind, is_image = (
                str(head.get("Manufacturer", "")),
                str(head.get("SOPClassUID", "")),
                "Rows" in head,
            )
    except Exception:  # pydicom raises whatever a damaged file leads it to
        raise InputError(f"{file}: this DICOM file is cut off or damaged. Copy it again.") from None
    found = next(
        (key for name, key in _DICOM_VENDORS.items() if re.search(name, maker, re.IGNORECASE)), None
    )
    require(
        found or not maker,
        f"{file}: DICOM spectroscopy is read from Siemens, Philips and UIH, not from "
        f"{maker[:40]}. From GE, export the P-file.",
    )
    require(
        kind in _SPECTROSCOPY_CLASSES or not is_image or found == "philips_dcm",
        f"{file}: this DICOM file holds an image, not a spectrum.",
    )
    return found or "dicom"
