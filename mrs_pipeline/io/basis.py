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
from mrs_pipeline.fitting.basis.singlets import standardised
from mrs_pipeline.fitting.basis.unstated import likely_nucleus, sampling_of, without_combinations
from mrs_pipeline.io.files import PathLike, read_text, readable, write_text
from mrs_pipeline.io.pooled import POOLED_SUFFIX, load_pooled
from mrs_pipeline.io.sidecars import read_json
from mrs_pipeline.io.simulation import RECIPE_SUFFIX, basis_from_recipe
from mrs_pipeline.io.text_fids import (
    NAMELIST,
    namelist_fields,
    number_in,
    numbers_in,
    read_jmrui,
    read_raw,
)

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
    nucleus: str | None = None
    echo_time_s: float | None = None


def basis_files(path: PathLike) -> list[Path]:
    """The files that make up a basis."""
    place = Path(path)
    if not place.is_dir():
        return [readable(place)]
    visible = sorted(file for file in place.iterdir() if not file.name.startswith("."))
    for suffix in (".json", ".txt", ".basis", ".raw"):
        files = [
            f
            for f in visible
            if f.suffix.lower() == suffix and f.stem.lower() not in ("readme", "license", "licence")
        ]
        if files:
            require(len(files) <= limits.LINES, f"{place}: more than {limits.LINES} basis files.")
            return [readable(file) for file in files]
    raise InputError(
        f"{place}: holds no basis: no FSL-MRS .json, jMRUI .txt or LCModel .BASIS or .raw file."
    )


def load_basis(path: PathLike) -> Basis:
    """Read an LCModel .BASIS file, or a folder of LCModel RAW, jMRUI or FSL-MRS files."""
    if Path(path).suffix == RECIPE_SUFFIX:
        return basis_from_recipe(Path(path))
    stamps = tuple(
        (file, file.stat().st_mtime_ns, file.stat().st_size, file.stat().st_ino)
        for file in basis_files(path)
    )
    return _load(str(path), stamps)


@lru_cache(maxsize=2)
def _load(source: str, stamps: tuple[tuple[Path, int, int, int], ...]) -> Basis:
    if Path(source).suffix == POOLED_SUFFIX:
        return load_pooled(Path(source))
    readers = {".json": _fsl_signals, ".txt": _jmrui_signals, ".raw": _raw_signals}
    signals = [
        s for file, *_ in stamps for s in readers.get(file.suffix.lower(), _lcmodel_signals)(file)
    ]
    signals = _with_sampling(signals, source)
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
        mhz := first.mhz / 1e6 if first.mhz > HIGHEST_MHZ else first.mhz,
        first.nucleus or likely_nucleus([signal.name for signal in signals], mhz),
        echo_time_s=first.echo_time_s,
        source=source,
    )
    return standardised(without_combinations(basis))


def _with_sampling(signals: list[_Signal], source: str) -> list[_Signal]:
    """The signals with the dwell time and the field that their lines show, if no file says."""
    if all(np.isfinite([signal.dwell_s, signal.mhz]).all() for signal in signals):
        return signals
    dwell_s, mhz = sampling_of(
        {signal.name: signal.fid for signal in signals}, signals[0].mhz, source
    )
    return [replace(signal, dwell_s=dwell_s, mhz=mhz) for signal in signals]


def _lcmodel_signals(file: Path) -> list[_Signal]:
    """Spectra in FFT order and NIfTI-MRS's sense, scaled as LCModel scales them."""
    text = read_text(file, limits.BASIS_BYTES)
    require(
        len(re.findall(r"(?m)^[ \t]*[$&]", text)) <= 8 * limits.LINES,
        f"{file}: more than {limits.LINES} signals.",
    )
    blocks = list(NAMELIST.finditer(text))
    general: dict[str, str] = {}
    signals: list[_Signal] = []
    for block, following in zip(blocks, [*blocks[1:], None], strict=False):
        fields = namelist_fields(block[2])
        if block[1].upper() != "BASIS":
            general = {**fields, **general}
            continue
        name = fields.get("METABO") or fields.get("ID") or f"signal {len(signals) + 1}"
        size, dwell_s, mhz = (
            number_in(general.get(k), k, file) for k in ("NDATAB", "BADELT", "HZPPPM")
        )
        require(dwell_s >= 0, f"{file}: this basis is encrypted for one LCModel licence.")
        values = numbers_in(
            text[block.end() : following.start() if following else None].rstrip("/ \n"), name, file
        )
        require(
            0 < 2 * size == len(values),
            f"{file}: {name} has {len(values) // 2} points, but NDATAB is {size:g}. The file may "
            "be cut off.",
        )
        gain, volume, conc = (
            number_in(fields.get(k, "1"), k, file) for k in ("TRAMP", "VOLUME", "CONC")
        )
        require(volume * conc > 0, f"{file}: the VOLUME and CONC of {name} must be positive.")
        spectrum = np.roll(
            values.view(complex), -int(number_in(fields.get("ISHIFT", "0"), "ISHIFT", file) % size)
        )
        fid = np.fft.ifft(spectrum, norm="ortho").conj() * gain / (volume * conc)
        echo_ms = number_in(general.get("ECHOT", "-1"), "ECHOT", file)
        signals.append(
            _Signal(name, fid, dwell_s, mhz, None, echo_ms / 1e3 if echo_ms > 0 else None)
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
    text = read_jmrui(file)
    require(
        text.begin_time_s == 0,
        f"{file}: a basis signal must begin at time zero, but its BeginTime is not 0.",
    )
    names = [file.stem] if len(text.fids) == 1 else text.names[: len(text.fids)]
    require(
        len(names) == len(text.fids) and all(names), f"{file}: SignalNames must name every signal."
    )
    return [
        _Signal(name, fid, text.dwell_s, text.mhz, text.nucleus)
        for name, fid in zip(names, text.fids, strict=True)
    ]


def _raw_signals(file: Path) -> list[_Signal]:
    text = read_raw(file)
    return [_Signal(file.stem, text.fids[0], text.dwell_s, text.mhz, None, text.echo_time_s)]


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
    nucleus = own.get("basis_nucleus")
    return [_Signal(name, fid, dwell_s, mhz, str(nucleus) if nucleus else None)]


def basis_digest(path: PathLike, seed: str = "") -> str:
    """The SHA-256 of the names and contents of a basis's files."""
    digest = hashlib.sha256(seed.encode())
    for file in basis_files(path):
        digest.update(os.fsencode(file.name) + hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()


def save_basis(basis: Basis, path: PathLike) -> None:
    """Write an LCModel .BASIS file, whose spectra are filled with zeros to twice their length."""
    size, echo_ms = 2 * basis.fids.shape[1], 1e3 * (basis.echo_time_s or -1e-3)
    sequence = (basis.simulated_for or {}).get("sequence")
    named = f",\n SEQ = '{str(sequence.value).upper()}'" if sequence else ""
    lines = [
        f" $SEQPAR\n HZPPPM = {basis.spectrometer_mhz},\n ECHOT = {echo_ms:g}{named}\n $END",
        f" $BASIS1\n IDBASI = 'mrs-pipeline',\n FMTBAS = '(2E16.8)',\n BADELT = {basis.dwell_s},",
        f" NDATAB = {size}\n $END",
    ]
    for name, fid in zip(basis.names, basis.fids, strict=True):
        lines.append(f" $BASIS\n ID = '{name}',\n METABO = '{name}',")
        lines.append(" CONC = 1.0,\n TRAMP = 1.0,\n VOLUME = 1.0,\n ISHIFT = 0\n $END")
        lines += [
            f"{v.real:16.8E}{v.imag:16.8E}" for v in np.fft.fft(fid.conj(), size, norm="ortho")
        ]
    write_text(path, "\n".join(lines) + "\n")
