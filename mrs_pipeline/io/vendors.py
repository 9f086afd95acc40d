"""What spec2nii needs to be told of a vendor's file, and what it gets wrong or passes over."""

import math
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mrs_pipeline.core import limits
from mrs_pipeline.core.basis import HIGHEST_MHZ
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.nuclei import usual_nucleus
from mrs_pipeline.io.files import read_text, readable
from mrs_pipeline.io.formats import BRUKER_FILES, members
from mrs_pipeline.io.text_fids import jmrui_nucleus, number_in

# Older software writes none of these. They describe no timing, so any value serves.
_SPAR_DEFAULTS = {
    "scan_id": "unnamed",
    "offset_frequency": "0",
    "spectrum_inversion_time": "0",
    "volume_selection_enable": '"no"',
    "patient_position": '"head_first"',
    "patient_orientation": '"supine"',
    "equipment_sw_verions": "unknown",
}
_VOXEL_IN_SPAR = [
    f"{axis}_{part}" for axis in ("ap", "lr", "cc") for part in ("size", "off_center", "angulation")
]
_RDA_END = b">>> End of header <<<"


@dataclass(frozen=True)
class Call:
    """One run of spec2nii, and the corrections to what it writes."""

    arguments: Sequence[str]
    fields: Mapping[str, Any] = field(default_factory=dict)
    """Header fields to replace; None removes one."""
    placed: bool = True


def call_for(kind: str, file: Path, scratch: Path) -> Call:
    """How to convert a file or folder. Mended copies go into the empty folder `scratch`."""
    if kind in ("dicom", "philips_dcm", "uih"):
        # spec2nii finds a folder's files by their extension, and Siemens's order by their names.
        files = members(file, kind) if file.is_dir() else [file]
        for n, own in enumerate(files):
            (scratch / f"{n:06}.dcm").symlink_to(own)
        return Call([kind, str(scratch if len(files) > 1 else scratch / "000000.dcm")])
    special = {
        "philips": _philips,
        "philips_dl": _data_list,
        "rda": _rda,
        "varian": _varian,
        "bruker": _bruker,
        "jmrui": _mrui,
    }
    if kind in special:
        return special[kind](file, scratch)
    return Call([kind, *(["-e", "image"] if kind == "twix" else []), str(file)])


def partners(file: Path) -> list[Path]:
    """The files of the same name that make up one Philips scan with this one."""
    names = [file.stem.lower() + suffix for suffix in (".sdat", ".spar", ".data", ".list")]
    return sorted(own for own in file.parent.iterdir() if own.name.lower() in names)


def _partner(file: Path, suffix: str) -> Path:
    found = [own for own in partners(file) if own.suffix.lower() == suffix]
    require(found, f"{file}: its {suffix.upper()} file is missing. Philips data need both.")
    return readable(found[0])


def _colon_fields(text: str) -> dict[str, str]:
    pairs = (line.partition(":") for line in text.splitlines() if not line.lstrip().startswith("!"))
    return {key.strip(): value.strip() for key, colon, value in pairs if colon}


def _whole(fields: Mapping[str, str], key: str, file: Path) -> int:
    return round(number_in(fields.get(key), key, file))


def _philips(file: Path, scratch: Path) -> Call:
    data, spar = _partner(file, ".sdat"), _partner(file, ".spar")
    stated = _colon_fields(read_text(spar, limits.CONFIGURATION_BYTES))
    fields = _SPAR_DEFAULTS | {key: value for key, value in stated.items() if value}
    require(
        "yes" not in fields.get("phase_encoding_enable", "").lower(),
        f"{file}: this is MRSI (phase_encoding_enable is yes), whose voxels spec2nii would take "
        "for transients. Philips MRSI is not supported: convert it to a NIfTI-MRS grid with "
        "another tool.",
    )
    samples, rows = (_whole(fields, key, spar) for key in ("samples", "rows"))
    require(
        data.stat().st_size == 8 * samples * rows,
        f"{data}: it has {data.stat().st_size} bytes, but its SPAR file states {rows} rows of "
        f"{samples} samples, which take {8 * samples * rows}. Copy both files again.",
    )
    if not fields.keys() >= set(_VOXEL_IN_SPAR):
        fields["volume_selection_enable"] = '"no"'
    elif "volume_selection_enable" not in stated:
        fields["volume_selection_enable"] = '"yes"'
    for key in ("scan_id", "equipment_sw_verions"):  # or spec2nii would read 35 as a number
        fields[key] = ascii(fields[key].strip('"'))
    copy = scratch / "copy.spar"
    copy.write_text(
        "".join(f"{key} : {value}\n" for key, value in fields.items()), "ascii", "replace"
    )
    inversion_ms = number_in(fields["spectrum_inversion_time"], "spectrum_inversion_time", spar)
    return Call(
        ["philips", str(data), str(copy)],
        {"InversionTime": inversion_ms / 1e3 if inversion_ms > 0 else None},
    )


def _data_list(file: Path, _scratch: Path) -> Call:
    return Call(["philips_dl", *(str(_partner(file, end)) for end in (".data", ".list", ".spar"))])


def _rda(file: Path, _scratch: Path) -> Call:
    with file.open("rb") as stream:
        head, end, _ = stream.read(limits.CONFIGURATION_BYTES).partition(_RDA_END)
    require(end, f"{file}: its Siemens RDA header has no end. The file is cut off or damaged.")
    fields = {
        "CSIMatrixSize[0]": "1",
        "CSIMatrixSize[1]": "1",
        "CSIMatrixSize[2]": "1",
        **_colon_fields(head.decode("latin-1")),
    }
    needed = 16 * math.prod(
        _whole(fields, key, file)
        for key in ("VectorSize", *(f"CSIMatrixSize[{n}]" for n in range(3)))
    )
    held = file.stat().st_size - len(head) - len(end)
    require(
        0 <= held - needed <= 2,  # the header's last line ends
        f"{file}: its Siemens RDA header states {needed} bytes of samples, but it holds "
        f"{max(held - 2, 0)}. Export or copy it again.",
    )
    times = {
        name: number_in(fields[key], key, file) / 1e3
        for name, key in (("InversionTime", "TI"), ("MixingTime", "TM"))
        if fields.get(key)
    }
    return Call(["rda", str(file)], times)


def _varian(file: Path, scratch: Path) -> Call:
    folder = file if file.is_dir() else file.parent
    text = read_text(folder / "procpar", limits.HEADER_BYTES)
    fields = {
        name: values.split()
        for name, values in re.findall(r"(?m)^([A-Za-z_]\w*)(?: \S+){10}\s*\n\d+ (.*)", text)
    }
    absent = {name: "1" for name in ("tr", "te", "arraydim") if name not in fields}
    absent |= {
        name: value for name, value in (("rcvrs", '"y"'), ("comment", '""')) if name not in fields
    }
    absent["seqfil"] = '"unnamed"'  # or spec2nii fails on the position of a voxel
    added = (
        f"{name} {'2 2' if value[0] == chr(34) else '1 1'} 1e9 -1e9 0 2 1 0 1 64\n1 {value}\n0 \n"
        for name, value in absent.items()
    )
    (scratch / "procpar").write_text(text.rstrip("\n") + "\n" + "".join(added), "ascii", "replace")
    (scratch / "fid").symlink_to(readable(folder / "fid"))
    # spec2nii gives a pulse's length for TE, and a TI that the sequence may not use.
    header: dict[str, Any] = {
        "InversionTime": None,
        "ProtocolName": "".join(fields.get("seqfil", ())).strip('"'),
    }
    for name, key in (
        ("EchoTime", "te"),
        ("RepetitionTime", "tr"),
        ("MixingTime", "tm"),
        ("InversionTime", "ti"),
    ):
        values = [number_in(own, key, folder / "procpar") for own in fields.get(key, ())]
        if len(values) > 1:
            header |= {name: None, "dim_6_header": {**header.get("dim_6_header", {}), name: values}}
        elif key != "ti":
            header[name] = values[0] if values else None
    if "steam" not in header["ProtocolName"].lower():
        header["MixingTime"] = None
    return Call(["varian", str(scratch)], header, placed=False)


def _bruker(file: Path, _scratch: Path) -> Call:
    folder = file if file.is_dir() else file.parent
    name = next(
        (
            name
            for name in (file.name, *BRUKER_FILES)
            if name in BRUKER_FILES and (folder / name).is_file()
        ),
        None,
    )
    require(name, f"{folder}: a Bruker scan's folder holds one of {', '.join(BRUKER_FILES)}.")
    return Call(["bruker", "-m", BRUKER_FILES[str(name)], str(folder / str(name))])


def _mrui(file: Path, scratch: Path) -> Call:
    with file.open("rb") as stream:
        head = stream.read(64)
    require(len(head) == 64, f"{file}: this jMRUI file is cut off.")
    _, _, _, begin_ms, _, hz, tesla, code = np.nan_to_num(
        struct.unpack(">8d", head), posinf=0, neginf=0
    )
    (scratch / "copy.mrui").symlink_to(file)
    mhz = hz / 1e6 if hz > HIGHEST_MHZ else hz
    fields = {
        "AcquisitionStartTime": begin_ms / 1e3,
        "SpectrometerFrequency": [mhz],
        "ResonantNucleus": [jmrui_nucleus(code, mhz, tesla) or usual_nucleus(mhz)],
    }
    return Call(["jmrui", str(scratch / "copy.mrui")], fields, placed=False)
