"""A batch of FIDs with its acquisition facts."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.nuclei import canonical_nucleus, nucleus_facts
from mrs_pipeline.core.version import VERSION

PROGRAM = "mrs-pipeline"


@dataclass(frozen=True)
class Dimension:
    """One of NIfTI-MRS's fifth to seventh dimensions: its tag, description and varied fields."""

    tag: str
    info: str = ""
    header: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """An immutable batch of FIDs.

    `fids` has the shape (x, y, z, *dims, samples). One FID, or a stack (spectra, samples), is
    accepted too. A line rotates as exp(+2πi·f·t) with f = (ppm - centre_ppm) · MHz and
    t = begin_time_s + n · dwell_s: the complex conjugate of what a NIfTI-MRS file holds.
    """

    fids: Complexes
    dwell_s: float
    spectrometer_mhz: float
    nucleus: str
    centre_ppm: float = math.nan
    """The chemical shift at zero frequency; by default the nucleus's usual one."""
    begin_time_s: float = 0.0
    dims: tuple[Dimension, ...] = ()
    affine: Reals | None = None
    """Voxel to scanner coordinates in mm, or None where the position is unknown."""
    header: Mapping[str, Any] = field(default_factory=dict)
    """The remaining fields of the NIfTI-MRS header extension."""
    source: str = "the scan"
    """What messages call this scan."""

    def __post_init__(self) -> None:
        fids, dims = np.asarray(self.fids), tuple(self.dims)
        if fids.dtype not in (np.complex64, np.complex128):
            fids = fids.astype(np.complex128)
        if fids.ndim in (1, 2):
            fids = fids[None, None, None]
        if fids.ndim > 4 and not dims:
            dims = tuple(Dimension(f"DIM_USER_{n}") for n in range(fids.ndim - 4))
        require(
            4 <= fids.ndim == 4 + len(dims) <= 7 and fids.size,
            f"{self.source}: the FIDs have the shape {fids.shape}, but (x, y, z, samples) is "
            "needed, with one axis before the samples for each of up to three dims.",
        )
        for name in ("dwell_s", "spectrometer_mhz"):
            value = getattr(self, name)
            require(0 < value < math.inf, f"{self.source}: {name} must be positive, not {value}.")
        fids = np.ascontiguousarray(fids).view()
        fids.flags.writeable = False
        nucleus = canonical_nucleus(self.nucleus, self.source)
        object.__setattr__(self, "fids", fids)
        object.__setattr__(self, "dims", dims)
        object.__setattr__(self, "nucleus", nucleus)
        if math.isnan(self.centre_ppm):
            object.__setattr__(self, "centre_ppm", nucleus_facts(nucleus).centre_ppm)

    def __repr__(self) -> str:
        tags = "".join(f", {dim.tag}" for dim in self.dims)
        return f"<Scan {self.nucleus} at {self.spectrometer_mhz:g} MHz, {self.fids.shape}{tags}>"

    @property
    def batch(self) -> Complexes:
        """The FIDs as (spectra, samples), in the order of the table's `spectrum` column."""
        return self.fids.reshape(-1, self.fids.shape[-1])

    @property
    def times_s(self) -> Reals:
        """The time of each sample since excitation, or since the top of the echo."""
        return self.begin_time_s + self.dwell_s * np.arange(self.fids.shape[-1])

    @property
    def ppm(self) -> Reals:
        """The ascending axis of `spectra()`."""
        hz = np.fft.fftshift(np.fft.fftfreq(self.fids.shape[-1], self.dwell_s))
        return self.centre_ppm + hz / self.spectrometer_mhz

    def spectra(self) -> Complexes:
        """The Fourier transform of `batch`."""
        return np.fft.fftshift(np.fft.fft(self.batch), axes=-1)


def usable(fids: Complexes) -> Booleans:
    """Which of (spectra, samples) are finite and not all zero."""
    return np.asarray(np.isfinite(fids).all(axis=-1) & fids.any(axis=-1))


def strongest(scan: Scan, count: int) -> Integers:
    """The indices of the `count` usable spectra with the most signal at their start."""
    start = scan.batch[:, : max(8, scan.fids.shape[-1] // 16)].astype(complex)
    rows = np.flatnonzero(usable(scan.batch))
    return rows[np.argsort(-np.linalg.norm(start[rows], axis=1), kind="stable")[:count]]


def acquired_length(scan: Scan) -> int:
    """The number of samples before a zero-filled tail."""
    batch = scan.batch
    if (np.isfinite(batch[:, -1]) & (batch[:, -1] != 0)).any():
        return int(batch.shape[1])
    filled = np.flatnonzero((np.isfinite(batch) & (batch != 0)).any(axis=0))
    return int(filled[-1]) + 1 if filled.size else int(batch.shape[1])


def axis_of(scan: Scan, tag: str) -> int | None:
    """The axis of `scan.fids` that carries `tag`, if there is one."""
    return next((3 + n for n, dim in enumerate(scan.dims) if dim.tag == tag), None)


def without_axis(scan: Scan, axis: int) -> tuple[Dimension, ...]:
    """The dims that remain when `axis` of the FIDs is collapsed."""
    return scan.dims[: axis - 3] + scan.dims[axis - 2 :]


def passed_on(scan: Scan, method: str, reason: str) -> Scan:
    """`scan` unchanged, with the record that a step had nothing to do."""
    return recorded(scan, method, {"skipped": reason})


def digest(values: Reals) -> list[float] | dict[str, float]:
    """Numbers for a record: all of them if they are few, else their range and median."""
    flat = np.round(np.nan_to_num(np.ravel(values)).astype(float), 4)
    if len(flat) <= 512:
        return list(flat.tolist())
    return {"min": flat.min(), "median": float(np.median(flat)), "max": flat.max()}


def recorded(scan: Scan, method: str, details: Mapping[str, Any], **changes: Any) -> Scan:
    """`scan` with `changes` made and the step appended to `ProcessingApplied`.

    New `fids` are cast to the scan's precision, and may be given as (spectra, samples).
    """
    if "fids" in changes:
        fids = changes["fids"].astype(scan.fids.dtype, copy=False)
        changes["fids"] = fids.reshape(*scan.fids.shape[:-1], -1) if fids.ndim == 2 else fids
    step = {
        "Time": datetime.now(UTC).isoformat(timespec="seconds"),
        "Program": PROGRAM,
        "Version": VERSION,
        "Method": method,
        "Details": json.dumps(details),
    }
    header = dict(changes.pop("header", scan.header))
    header["ProcessingApplied"] = [*header.get("ProcessingApplied", ()), step]
    return replace(scan, header=header, **changes)


def steps_applied(scan: Scan) -> list[tuple[str, dict[str, Any]]]:
    """The method and details of each step that this product has recorded on `scan`."""
    steps = []
    for step in scan.header.get("ProcessingApplied", ()):
        if isinstance(step, dict) and step.get("Program") == PROGRAM:
            try:
                steps.append((str(step["Method"]), dict(json.loads(step["Details"]))))
            except (KeyError, TypeError, ValueError):
                continue  # edited by another tool: it stays in the header, but tells us nothing
    return steps
