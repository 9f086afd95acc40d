"""NIfTI-MRS files. This is the one place where the sense of rotation is converted."""

import gzip
import io
import json
import math
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.spatialimages import HeaderDataError
from nibabel.wrapstruct import WrapStructError
from nifti_mrs.definitions import nifti_mrs_version
from numpy.typing import NDArray

from mrs_pipeline.core import limits
from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.basis import LONGEST_DWELL_S
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.core.geometry import UNPLACED_MM, voxel_difference
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.io.files import PathLike, readable, replacing
from mrs_pipeline.io.nifti_header import SECOND_FORM, header_extension, scan_facts

_MRS_EXTENSION = 44
_SECONDS = {0: 1.0, 8: 1.0, 16: 1e-3, 24: 1e-6}  # by NIfTI's unit code; 0 is "unknown"
_MILLIMETRES = {1: 1e3, 3: 1e-3}
# Deflate cannot compress further: 258 bytes for every two bits.
_BEST_DEFLATE_RATIO = 1032
_BLOCK_BYTES = 2**22
# Our choice: a bandwidth of 100 MHz, which only a wrong unit gives.
_SHORTEST_DWELL_S = 1e-8


def read_scan(path: PathLike, overrides: Mapping[str, Any] | None = None, name: str = "") -> Scan:
    """Read NIfTI-MRS, with header fields replaced by `overrides`, and called `name` in messages."""
    with opened(path) as (header, stream):
        facts = _facts(header, overrides or {}, name or str(path))
        stored = read_data(header, stream, path)
    stored = stored.reshape(stored.shape + (1,) * (4 + len(facts["dims"]) - stored.ndim))
    # Appendix A of the standard reverses both the frequency scale and the rotation for a negative
    # gyromagnetic ratio, so for every nucleus a higher ppm is stored rotating clockwise.
    precision = np.complex64 if stored.itemsize == 8 else np.complex128
    fids = np.conjugate(np.moveaxis(stored, 3, -1), order="C").astype(precision, copy=False)
    return Scan(fids, affine=voxel_affine(header), source=name or str(path), **facts)


def peek(path: PathLike, name: str = "", overrides: Mapping[str, Any] | None = None) -> Scan:
    """The scan's facts and dimensions, without reading its data: the FIDs are one zero each."""
    with opened(path) as (header, _):
        facts = _facts(header, overrides or {}, name or str(path))
    shape = (*header.get_data_shape(), 1, 1, 1)[: 4 + len(facts["dims"])]
    fids = np.zeros((*shape[:3], *shape[4:], 1), np.complex64)
    return Scan(fids, affine=voxel_affine(header), source=name or str(path), **facts)


@contextmanager
def opened(path: PathLike) -> Iterator[tuple[Any, io.BufferedIOBase]]:
    """The header and stream of any NIfTI file, known by its content rather than its name."""
    file = readable(path)
    try:
        with file.open("rb") as raw:
            zipped = raw.peek(2)[:2] == b"\x1f\x8b"
            stream: io.BufferedIOBase = gzip.GzipFile(fileobj=raw) if zipped else raw
            header = _read_header(stream, file)
            needed = math.prod(header.get_data_shape()) * header.get_data_dtype().itemsize
            if needed > file.stat().st_size * (_BEST_DEFLATE_RATIO if zipped else 1):
                raise EOFError
            yield header, stream
    except (EOFError, zlib.error, gzip.BadGzipFile, HeaderDataError, WrapStructError, KeyError):
        raise InputError(f"{file}: the file is cut off or damaged. Copy it again.") from None


def _read_header(stream: io.BufferedIOBase, file: Path) -> Any:
    start = stream.read(540)
    kinds: list[Any] = [nib.Nifti2Header, nib.Nifti1Header]
    kind = next((k for k in kinds if k.may_contain_header(start)), None)
    require(kind, f"{file}: this is not a NIfTI file.")
    header = kind(start[: kind.sizeof_hdr], check=False)  # type: ignore[misc, union-attr]
    shape = header.get_data_shape()
    require(1 <= header["dim"][0] <= 7 and min(shape) > 0, f"{file}: the header is damaged.")
    require(
        math.prod(shape) <= limits.SAMPLES_PER_SCAN,
        f"{file}: the header claims {math.prod(shape)} samples; the limit is "
        f"{limits.SAMPLES_PER_SCAN}.",
    )
    offset = float(header["vox_offset"])
    require(
        header.sizeof_hdr <= offset <= limits.HEADER_BYTES,
        f"{file}: the header is damaged, or larger than {limits.HEADER_BYTES >> 20} MB.",
    )
    stream.seek(0)
    return type(header).from_fileobj(io.BytesIO(stream.read(int(offset))), check=False)


def read_data(header: Any, stream: io.BufferedIOBase, path: PathLike) -> NDArray[Any]:
    """The scaled data that follow `header`. Blocks keep a gzip stream from doubling the memory."""
    shape, dtype = header.get_data_shape(), header.get_data_dtype()
    require(dtype.kind in "iufc", f"{path}: the data are not numbers.")
    buffer = np.empty(math.prod(shape) * dtype.itemsize, np.uint8)
    for at in range(0, len(buffer), _BLOCK_BYTES):
        block = buffer[at : at + _BLOCK_BYTES]
        if stream.readinto(block.data) != len(block):
            raise EOFError
    stream.read(1)  # reaching the end makes gzip verify its checksum
    data: NDArray[Any] = buffer.view(dtype).reshape(shape, order="F")
    slope, intercept = header.get_slope_inter()
    return data if slope is None or (slope, intercept) == (1, 0) else data * slope + intercept


def _facts(header: Any, overrides: Mapping[str, Any], where: str) -> dict[str, Any]:
    shape = header.get_data_shape()
    texts = [item.content for item in header.extensions if item.get_code() == _MRS_EXTENSION]
    require(
        texts and len(shape) >= 4,
        f"{where}: this is an ordinary NIfTI image, not NIfTI-MRS: it has no MRS header extension "
        "or no time axis. Convert the scanner's spectroscopy file with spec2nii.",
    )
    require(header.get_data_dtype().kind == "c", f"{where}: NIfTI-MRS data must be complex.")
    require(
        shape[3] <= limits.SAMPLES_PER_FID and math.prod(shape) <= limits.SPECTRA * shape[3],
        f"{where}: the shape {shape} exceeds the limit of {limits.SAMPLES_PER_FID} samples in a "
        f"FID or {limits.SPECTRA} spectra.",
    )
    try:
        extension = {**json.loads(texts[0].rstrip(b"\0 ").decode(errors="replace")), **overrides}
    except (ValueError, TypeError, RecursionError):
        raise InputError(f"{where}: the MRS header extension is not a JSON object.") from None
    unit = _SECONDS.get(int(header["xyzt_units"]) & 0x38, math.nan)
    dwell_s = float(str(header["pixdim"][4])) * unit  # by way of text: NIfTI-1 holds a float32
    require(
        _SHORTEST_DWELL_S < dwell_s < LONGEST_DWELL_S,
        f"{where}: the dwell time, pixdim[4] = {header['pixdim'][4]:g}, is not a plausible time "
        "in the header's unit (xyzt_units).",
    )
    if len(forms := voxel_affines(header)) > 1:
        codes = int(header["qform_code"]), int(header["sform_code"])
        extension[SECOND_FORM] = {
            "qform": forms[0].tolist(),
            "sform": forms[1].tolist(),
            "codes": codes,
        }
    return scan_facts(extension, shape, dwell_s, where)


def voxel_affines(header: Any) -> list[Reals]:
    """The usable forms in mm. First comes the qform, which NIfTI-MRS takes as the position.

    An sform at the same place stands for both, since it also holds any shear.
    """
    forms, scale = [], _MILLIMETRES.get(int(header["xyzt_units"]) & 0x07, 1.0)
    for form in (header.get_qform, header.get_sform):
        try:
            affine, code = form(coded=True)
        except (ValueError, HeaderDataError):
            continue
        if code and np.isfinite(affine).all() and abs(np.linalg.det(affine)) > 1e-18:
            forms.append(np.diag([scale, scale, scale, 1.0]) @ affine)
    same = (
        len(forms) == 2
        and np.allclose(forms[0][:, 3], forms[1][:, 3], atol=1e-2)
        and not voxel_difference(*forms)
        and (np.sum(forms[0] * forms[1], axis=0)[:3] > 0).all()
    )
    return forms[1:] if same else forms


def voxel_affine(header: Any) -> Reals | None:
    """The position in mm, or None if there is none."""
    return next(iter(voxel_affines(header)), None)


def other_affine(scan: Scan) -> Reals | None:
    """Where the scan's file put it in another space, if it did and the scan has not been moved."""
    second = scan.header.get(SECOND_FORM)
    unmoved = second and scan.affine is not None and np.allclose(second["qform"], scan.affine)
    return np.array(second["sform"]) if second and unmoved else None


def with_second_form(header: Any, scan: Scan) -> None:
    """Give a header at the scan's position the scan's sform too."""
    if (sform := other_affine(scan)) is not None:
        header["qform_code"], code = scan.header[SECOND_FORM]["codes"]
        header.set_sform(sform, code=code)


def save(scan: Scan, path: PathLike) -> None:
    """Write `scan` as NIfTI-MRS, without personal fields. The name ends in .nii or .nii.gz."""
    stored = np.moveaxis(scan.fids, -1, 3)
    text = json.dumps(header_extension(scan), default=lambda value: value.tolist()).encode()
    affine = None if scan.affine is None else np.asarray(scan.affine, float).tobytes()
    header = _blank_header(stored.shape, stored.dtype, affine, float(scan.dwell_s)).copy()
    with_second_form(header, scan)
    header.extensions.append(nib.nifti1.Nifti1Extension(_MRS_EXTENSION, text))
    with _writing(path, stored.nbytes) as stream:
        header.write_to(stream)
        # Slab by slab along the slowest axis, so that no second copy of a large scan is made.
        slabs = np.atleast_1d(stored.squeeze().T)
        step = max(1, len(slabs) * _BLOCK_BYTES // stored.nbytes)
        for at in range(0, len(slabs), step):
            stream.write(np.conjugate(slabs[at : at + step], order="C").tobytes())


@lru_cache(maxsize=8)
def _blank_header(
    shape: tuple[int, ...], dtype: np.dtype[Any], affine: bytes | None, dwell_s: float
) -> Any:
    """The header without its extension. nibabel takes longer to make one than to write a FID."""
    matrix = None if affine is None else np.frombuffer(affine).reshape(4, 4)
    header = placed(nib.Nifti2Image, np.broadcast_to(np.zeros((), dtype), shape), matrix).header
    header["pixdim"][4] = dwell_s
    header["intent_name"] = "mrs_v{}_{}".format(*nifti_mrs_version).encode()
    header.set_slope_inter(1, 0)
    return header


def placed(kind: Any, data: NDArray[Any], affine: Reals | None) -> Any:
    """A NIfTI image of class `kind` at `affine`, or marked as having no position."""
    matrix = np.diag([UNPLACED_MM] * 3 + [1.0]) if affine is None else affine
    image = kind(data, matrix)
    image.set_qform(matrix, code=0 if affine is None else 2)
    image.set_sform(matrix, code=0 if affine is None else 2)
    image.header.set_xyzt_units("mm", "sec")
    return image


def write_image(image: Any, path: PathLike) -> None:
    """Write an image whole or not at all."""
    with _writing(path, image.dataobj.nbytes) as stream:
        image.to_stream(stream)


@contextmanager
def _writing(path: PathLike, size: int) -> Iterator[io.BufferedIOBase]:
    name = Path(path).name.lower()
    require(name.endswith((".nii", ".nii.gz")), f"{path}: the name must end in .nii or .nii.gz.")
    with replacing(path) as scratch, scratch.open("wb") as raw:
        if name.endswith(".gz"):
            with compressing(raw, size) as stream:
                yield stream
        else:
            yield raw


def compressing(raw: io.BufferedIOBase, size: int) -> gzip.GzipFile:
    """A gzip stream without name or time, so that equal content gives equal bytes.

    Noise in floating point deflates by under a tenth, at 30 MB/s, so large data are only wrapped.
    """
    return gzip.GzipFile("", "wb", compresslevel=1 if size < 2**20 else 0, fileobj=raw, mtime=0)
