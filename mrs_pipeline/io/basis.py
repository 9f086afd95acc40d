"""Basis sets in the formats of LCModel, jMRUI and FSL-MRS."""

import hashlib
import os
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from mrs_pipeline.core import limits
from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.basis import HIGHEST_MHZ, Basis
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.core.expression import parse_quantity
from mrs_pipeline.fitting.basis.singlets import standardised
from mrs_pipeline.io.files import PathLike, read_text, readable, write_text
from mrs_pipeline.io.sidecars import read_json

_NAMELIST = re.compile(
    r"^[ \t]*[$&](?!END)(\w+)(.*?)(?:[$&]END|^[ \t]*/|/[ \t]*$)", re.I | re.M | re.S
)
_JMRUI_NUCLEI = {2: "31P", 3: "13C", 4: "19F", 5: "23Na"}
# Our choice: dwell times or fields that differ by less than this share differ by rounding.
_SAME_ACQUISITION = 1e-3
# Our choice: a later half below this share of the top is filling, but for its edge samples.
_FILLED_SHARE, _EDGE_SAMPLES = 1e-4, 8


@dataclass(frozen=True)
class _Signal:
    name: str
    fid: Complexes
    dwell_s: float
    mhz: float
    nucleus: str = "1H"
    echo_time_s: float | None = None


def basis_files(path: PathLike) -> list[Path]:
    """The files that make up a basis."""
    place = Path(path)
    if not place.is_dir():
        return [readable(place)]
    visible = sorted(file for file in place.iterdir() if not file.name.startswith("."))
    for suffix in (".json", ".txt", ".basis"):
        files = [
            f
            for f in visible
            if f.suffix.lower() == suffix and f.stem.lower() not in ("readme", "license", "licence")
        ]
        if files:
            require(len(files) <= limits.LINES, f"{place}: more than {limits.LINES} basis files.")
            return [readable(file) for file in files]
    raise InputError(
        f"{place}: holds no basis: no FSL-MRS .json, jMRUI .txt or LCModel .BASIS file."
    )


def load_basis(path: PathLike) -> Basis:
    """Read an LCModel .BASIS file, or a folder of jMRUI text or FSL-MRS JSON files."""
    stamps = tuple(
        (file, file.stat().st_mtime_ns, file.stat().st_size, file.stat().st_ino)
        for file in basis_files(path)
    )
    return _load(str(path), stamps)


@lru_cache(maxsize=2)
def _load(source: str, stamps: tuple[tuple[Path, int, int, int], ...]) -> Basis:
    readers = {".json": _fsl_signals, ".txt": _jmrui_signals}
    signals = [
        s for file, *_ in stamps for s in readers.get(file.suffix.lower(), _lcmodel_signals)(file)
    ]
    first = signals[0]
    for other in signals:
        require(
            np.allclose(
                [other.dwell_s, other.mhz],
                [first.dwell_s, first.mhz],
                rtol=_SAME_ACQUISITION,
                atol=0,
            )
            and other.nucleus == first.nucleus,
            f"{source}: {other.name} and {first.name} differ in dwell time, field or nucleus.",
        )
    samples = min(len(signal.fid) for signal in signals)
    require(
        samples <= limits.SAMPLES_PER_FID,
        f"{source}: over {limits.SAMPLES_PER_FID} samples a signal.",
    )
    basis = Basis(
        tuple(signal.name for signal in signals),
        np.array([signal.fid[:samples] for signal in signals]),
        first.dwell_s,
        first.mhz / 1e6 if first.mhz > HIGHEST_MHZ else first.mhz,
        first.nucleus,
        echo_time_s=first.echo_time_s,
        source=source,
    )
    return standardised(basis)


def _number(text: str | None, what: str, where: Path) -> float:
    quantity = parse_quantity(re.sub(r"(?<=[\d.])[dD]", "e", text or ""))
    if quantity is None or not np.isfinite(quantity.value):
        raise InputError(f"{where}: {what} is missing, or is not a number.")
    return quantity.value


def _numbers(text: str, what: str, where: Path) -> np.ndarray:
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


def _lcmodel_signals(file: Path) -> list[_Signal]:
    """Spectra in FFT order and NIfTI-MRS's sense, scaled as LCModel scales them."""
    text = read_text(file, limits.BASIS_BYTES)
    require(
        len(re.findall(r"(?m)^[ \t]*[$&]", text)) <= 8 * limits.LINES,
        f"{file}: more than {limits.LINES} signals.",
    )
    blocks = list(_NAMELIST.finditer(text))
    general: dict[str, str] = {}
    signals: list[_Signal] = []
    for block, following in zip(blocks, [*blocks[1:], None], strict=False):
        pairs = re.findall(r"(\w{1,30})\s*=\s*(?:'([^'\n]*)'|\"([^\"\n]*)\"|([^\s,]+))", block[2])
        fields = {key.upper(): "".join(value).strip() for key, *value in pairs}
        if block[1].upper() != "BASIS":
            general = {**fields, **general}
            continue
        name = fields.get("METABO") or fields.get("ID") or f"signal {len(signals) + 1}"
        size, dwell_s, mhz = (
            _number(general.get(k), k, file) for k in ("NDATAB", "BADELT", "HZPPPM")
        )
        require(dwell_s >= 0, f"{file}: this basis is encrypted for one LCModel licence.")
        values = _numbers(
            text[block.end() : following.start() if following else None].rstrip("/ \n"), name, file
        )
        require(
            0 < 2 * size == len(values),
            f"{file}: {name} has {len(values) // 2} points, but NDATAB is {size:g}. The file may "
            "be cut off.",
        )
        gain, volume, conc = (
            _number(fields.get(k, "1"), k, file) for k in ("TRAMP", "VOLUME", "CONC")
        )
        require(volume * conc > 0, f"{file}: the VOLUME and CONC of {name} must be positive.")
        spectrum = np.roll(
            values.view(complex), -int(_number(fields.get("ISHIFT", "0"), "ISHIFT", file) % size)
        )
        fid = np.fft.ifft(spectrum, norm="ortho").conj() * gain / (volume * conc)
        echo_ms = _number(general.get("ECHOT", "-1"), "ECHOT", file)
        signals.append(
            _Signal(name, fid, dwell_s, mhz, "1H", echo_ms / 1e3 if echo_ms > 0 else None)
        )
    require(signals, f"{file}: this is not an LCModel basis: it has no $BASIS block.")
    # MakeBasis fills with zeros to twice the length. Other writers do not.
    half = len(signals[0].fid) // 2
    filled = all(
        np.abs(s.fid[half + _EDGE_SAMPLES : -_EDGE_SAMPLES]).max(initial=0)
        < _FILLED_SHARE * np.abs(s.fid).max()
        for s in signals
    )
    return [replace(s, fid=s.fid[:half]) for s in signals] if filled else signals


def _jmrui_signals(file: Path) -> list[_Signal]:
    head, *bodies = re.split(
        r"(?im)^\W*Signal (?:number:? *)?\d+ out of \d+.*$", read_text(file, limits.BASIS_BYTES)
    )
    fields = {
        k.strip().lower(): v.strip(' \t";')
        for k, _, v in (line.partition(":") for line in head.splitlines())
    }
    require(bodies and "samplinginterval" in fields, f"{file}: this is not a jMRUI text file.")
    size, dwell_ms, hz = (
        _number(fields.get(key.lower()), key, file)
        for key in ("PointsInDataset", "SamplingInterval", "TransmitterFrequency")
    )
    require(
        _number(fields.get("begintime") or "0", "BeginTime", file) == 0,
        f"{file}: a basis signal must begin at time zero, but its BeginTime is not 0.",
    )
    listed = [
        name.strip().removesuffix(".txt") for name in fields.get("signalnames", "").split(";")
    ]
    names = [file.stem] if len(bodies) == 1 else listed[: len(bodies)]
    require(
        len(names) == len(bodies) and all(names), f"{file}: SignalNames must name every signal."
    )
    code = parse_quantity(fields.get("typeofnucleus", ""))
    nucleus = _JMRUI_NUCLEI.get(int(code.value), "1H") if code and np.isfinite(code.value) else "1H"
    signals = []
    for name, body in zip(names, bodies, strict=True):
        rows = [line.split()[:2] for line in body.replace(",", ".").splitlines() if line.strip()]
        values = _numbers(" ".join(cell for row in rows for cell in row), name, file)
        require(
            0 < 2 * size == len(values) == 2 * len(rows),
            f"{file}: {name} has {len(rows)} points, but PointsInDataset is {size:g}.",
        )
        signals.append(_Signal(name, values.view(complex), dwell_ms / 1e3, hz, nucleus))
    return signals


def _fsl_signals(file: Path) -> list[_Signal]:
    content = read_json(file)
    try:
        own = content["basis"]
        fid = np.array(own["basis_re"], float) + 1j * np.array(own["basis_im"], float)
        name = str(own.get("basis_name") or file.stem)
        dwell_s, mhz = float(own["basis_dwell"]), float(own["basis_centre"])
        if fid.ndim != 1:
            raise ValueError
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
        raise InputError(
            f'{file}: this is not an FSL-MRS basis file, whose "basis" holds basis_re, basis_im, '
            "basis_dwell and basis_centre."
        ) from None
    return [_Signal(name, fid, dwell_s, mhz)]


def basis_digest(path: PathLike, seed: str = "") -> str:
    """The SHA-256 of the names and contents of a basis's files."""
    digest = hashlib.sha256(seed.encode())
    for file in basis_files(path):
        digest.update(os.fsencode(file.name) + hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()


def save_basis(basis: Basis, path: PathLike) -> None:
    """Write an LCModel .BASIS file, whose spectra are filled with zeros to twice their length."""
    size, echo_ms = 2 * basis.fids.shape[1], 1e3 * (basis.echo_time_s or -1e-3)
    lines = [
        f" $SEQPAR\n HZPPPM = {basis.spectrometer_mhz},\n ECHOT = {echo_ms:g}\n $END",
        f" $BASIS1\n FMTBAS = '(2E16.8)',\n BADELT = {basis.dwell_s},\n NDATAB = {size}\n $END",
    ]
    for name, fid in zip(basis.names, basis.fids, strict=True):
        lines.append(f" $BASIS\n ID = '{name}',\n METABO = '{name}'\n $END")
        lines += [
            f"{v.real:16.8E}{v.imag:16.8E}" for v in np.fft.fft(fid.conj(), size, norm="ortho")
        ]
    write_text(path, "\n".join(lines) + "\n")
