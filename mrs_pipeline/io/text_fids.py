"""FIDs in the text formats of jMRUI and LCModel, which hold scans and basis signals alike."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mrs_pipeline.core import limits
from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.basis import HIGHEST_MHZ
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.core.expression import parse_quantity
from mrs_pipeline.core.nuclei import nucleus_at
from mrs_pipeline.io.files import read_text

NAMELIST = re.compile(
    r"^[ \t]*[$&](?!END)(\w+)(.*?)(?:[$&]END|^[ \t]*/|/[ \t]*$)", re.I | re.M | re.S
)

_MOST_NAMELISTS = 8
_JMRUI_NUCLEI = {1: "1H", 2: "31P", 3: "13C", 4: "19F", 5: "23Na"}


def number_in(text: str | None, what: str, where: Path) -> float:
    """One number, which Fortran may have written."""
    quantity = parse_quantity(re.sub(r"(?<=[\d.])[dD]", "e", text or ""))
    if quantity is None or not np.isfinite(quantity.value):
        raise InputError(f"{where}: {what} is missing, or is not a number.")
    return quantity.value


def numbers_in(text: str, what: str, where: Path) -> np.ndarray:
    """All the numbers of a block of samples."""
    text = text.replace("\u2212", "-")
    try:
        return np.array(text.split(), float)
    except ValueError:  # Fortran's columns may touch, and its exponent may be a D
        text = re.sub(r"(?<=\d)(?=-\d?\.)", " ", text).replace("D", "E")
    try:
        return np.array(text.split(), float)
    except ValueError:
        raise InputError(
            f"{where}: the data of {what} hold something other than numbers. The file may be cut "
            "off."
        ) from None


@dataclass(frozen=True, eq=False)
class TextFids:
    """What such a file holds. NaN or None stands for what it does not say."""

    fids: Complexes
    dwell_s: float
    mhz: float
    nucleus: str | None = None
    begin_time_s: float = 0.0
    echo_time_s: float | None = None
    names: Sequence[str] = ()


def namelist_fields(text: str) -> dict[str, str]:
    """The `KEY = value` pairs of a Fortran namelist."""
    pairs = re.findall(r"(\w{1,30})\s*=\s*(?:'([^'\n]*)'|\"([^\"\n]*)\"|([^\s,]+))", text)
    return {key.upper(): "".join(value).strip() for key, *value in pairs}


def read_jmrui(file: Path) -> TextFids:
    """The signals of a jMRUI text file."""
    head, *bodies = re.split(
        r"(?im)^\W*Signal (?:number:? *)?\d+ out of \d+.*$", read_text(file, limits.BASIS_BYTES)
    )
    fields = {
        k.strip().lower(): v.strip(' \t";')
        for k, _, v in (line.partition(":") for line in head.splitlines())
    }
    require(bodies and "samplinginterval" in fields, f"{file}: this is not a jMRUI text file.")
    size, dwell_ms, hz = (
        number_in(fields.get(key.lower()), key, file)
        for key in ("PointsInDataset", "SamplingInterval", "TransmitterFrequency")
    )
    begin_ms = number_in(fields.get("begintime") or "0", "BeginTime", file)
    stated = (parse_quantity(fields.get(key, "")) for key in ("magneticfield", "typeofnucleus"))
    tesla, code = (own.value if own and math.isfinite(own.value) else 0.0 for own in stated)
    fids = []
    for n, body in enumerate(bodies, start=1):
        rows = [
            line.replace(";", " ").split()[:2]
            for line in body.replace(",", ".").splitlines()
            if line.strip(" \t;")
        ]
        values = numbers_in(" ".join(cell for row in rows for cell in row), f"signal {n}", file)
        require(
            0 < 2 * size == len(values) == 2 * len(rows),
            f"{file}: signal {n} has {len(rows)} points, but PointsInDataset is {size:g}.",
        )
        fids.append(values.view(complex))
    mhz = hz / 1e6 if hz > HIGHEST_MHZ else hz
    names = [name.strip().removesuffix(".txt") for name in fields.get("signalnames", "").split(";")]
    named = re.fullmatch(r"\d{1,3}[A-Za-z]{1,2}", fields.get("typeofnucleus", ""))
    nucleus = named[0] if named else jmrui_nucleus(code, mhz, tesla)
    return TextFids(np.array(fids), dwell_ms / 1e3, mhz, nucleus, begin_ms / 1e3, names=names)


def jmrui_nucleus(code: float, mhz: float, tesla: float) -> str | None:
    """The nucleus that the frequency and the field show; the code is often left at a default."""
    stated = _JMRUI_NUCLEI.get(int(code))
    return (nucleus_at(mhz, tesla, stated) if tesla > 0 else None) or stated


def read_raw(file: Path) -> TextFids:
    """The FID of an LCModel RAW file. What it lacks is taken from a control file beside it."""
    text = read_text(file, limits.BASIS_BYTES)
    blocks = list(itertools.islice(NAMELIST.finditer(text), _MOST_NAMELISTS))
    require(
        any(block[1].upper() == "NMID" for block in blocks),
        f"{file}: this is not an LCModel RAW file: it has no $NMID block.",
    )
    fields = namelist_fields(" ".join(block[2] for block in blocks))
    controls = [
        own
        for own in sorted(file.parent.iterdir())
        if own.suffix.lower() in (".control", ".in") or own.name.lower() == "control"
    ]
    controls = [own for own in controls if own.stem.lower() == file.stem.lower()] or controls
    if len(controls) == 1:
        fields = namelist_fields(read_text(controls[0], limits.CONFIGURATION_BYTES)) | fields
    values = numbers_in(text[blocks[-1].end() :], "the FID", file)
    require(
        len(values) and len(values) % 2 == 0,
        f"{file}: its samples are not pairs of numbers. The file may be cut off.",
    )

    def stated(*keys: str) -> float:
        return next((number_in(fields[key], key, file) for key in keys if key in fields), math.nan)

    dwell_s, points = stated("DELTAT", "DWELLTIME", "BADELT"), stated("NUNFIL", "NUMBEROFPOINTS")
    require(
        not len(values) < 2 * points,
        f"{file}: it has {len(values) // 2} points, but should have {points:g}. The file may be "
        "cut off.",
    )
    fids = values.view(complex) * np.nan_to_num(
        stated("TRAMP") / (stated("VOLUME") or math.nan), nan=1.0
    )
    fids = fids.reshape(-1, int(points)) if points >= 1 and len(fids) % points == 0 else fids[None]
    echo_ms = stated("ECHOT")
    mirrored = fields.get("BRUKER", "F").strip(".").upper().startswith("T")
    return TextFids(
        fids.conj() if mirrored else fids,
        dwell_s,
        stated("HZPPPM"),
        echo_time_s=echo_ms / 1e3 if echo_ms > 0 else None,
    )
