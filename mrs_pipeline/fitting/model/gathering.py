"""Runs an estimator over the spectra of a scan, and gathers what it finds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.core.estimates import Estimates, detected, standard_deviations, with_sums
from mrs_pipeline.core.execution import map_chunks
from mrs_pipeline.core.scan import Scan, usable
from mrs_pipeline.core.status import Status
from mrs_pipeline.core.table import TYING_GAIN

# A known width narrows the SD of a lone line by √2. Our choice: overlap may raise that to this.
_MOST_GAIN = 2.0


def per(*axes: str, kind: Any = float, optional: bool = False) -> Any:
    """A field of `Rows` with these axes after the spectra. The kind None is the scan's own."""
    metadata = {"axes": axes, "kind": kind, "optional": optional}
    return field(default=None, metadata=metadata) if optional else field(metadata=metadata)


@dataclass(frozen=True, eq=False, kw_only=True)
class Rows:
    """What every estimator finds. Each array has the spectra on its first axis."""

    amplitude: Reals = per("metabolites")
    covariance: Reals = per("metabolites", "metabolites")
    flags: Integers = per("metabolites", kind=np.int64)
    ppm: Reals = per("metabolites")
    linewidth_hz: Reals = per("metabolites")
    phase_deg: Reals = per("metabolites")
    weight: Complexes = per("lines", kind=complex)
    rate: Complexes = per("lines", kind=complex)
    curvature: Complexes = per("lines", kind=complex)
    noise_sd: Reals = per()
    model: Complexes = per("samples", kind=None)
    baseline: Complexes | None = per("samples", kind=None, optional=True)

    def estimates(
        self,
        names: tuple[str, ...],
        columns: Mapping[str, Reals],
        sums: Mapping[str, tuple[str, ...]],
        reference: str | None,
    ) -> Estimates:
        """The estimates of the first rows, which have these `names`."""
        own = slice(len(names))
        return Estimates(
            names,
            self.amplitude[:, own],
            self.covariance[:, own, own],
            self.flags[:, own],
            self.ppm[:, own],
            self.linewidth_hz[:, own],
            self.phase_deg[:, own],
            {name: v[:, own] if v.ndim > 1 else v for name, v in columns.items()},
            sums,
            reference,
        )


R = TypeVar("R", bound=Rows)


def stacked_rows(each: Sequence[R]) -> R:
    """The rows of a chunk, from those of its spectra, which lack the first axis."""
    present = [f.name for f in fields(each[0]) if getattr(each[0], f.name) is not None]
    return type(each[0])(**{n: np.array([getattr(own, n) for own in each]) for n in present})


def _blank(kind: type[R], sizes: Mapping[str, int], scan: Scan, baseline: bool) -> R:
    spectra, samples = scan.batch.shape
    arrays = {}
    for each in fields(kind):
        if baseline or not each.metadata["optional"]:
            shape = [{"samples": samples, **sizes}[axis] for axis in each.metadata["axes"]]
            own = each.metadata["kind"] or scan.fids.dtype
            arrays[each.name] = np.full((spectra, *shape), np.nan if own is float else 0, own)
    return kind(**arrays)


def gather(
    work: Callable[[Complexes, Integers], R],
    kind: type[R],
    sizes: Mapping[str, int],
    scan: Scan,
    mask: Booleans | None,
    *,
    chunk: int,
    label: str,
    baseline: bool = False,
) -> R:
    """Run `work` on the usable FIDs and their indices, `chunk` at a time.

    `sizes` are those of the axes of `kind`. A spectrum that makes the numerics fail is flagged
    and costs no other.
    """
    batch, gathered = scan.batch, _blank(kind, sizes, scan, baseline)
    flags = np.zeros(len(batch), np.int64)

    def succeeds(rows: Integers) -> bool:
        try:
            with np.errstate(all="ignore"):
                found = work(batch[rows].astype(complex), rows)
        except (np.linalg.LinAlgError, FloatingPointError):
            return False
        for each in fields(kind):
            if (array := getattr(gathered, each.name)) is not None:
                values = getattr(found, each.name)
                array[(slice(None), *map(slice, values.shape[1:]))][rows] = values
        return True

    def run(part: slice) -> None:
        fids, own = batch[part], flags[part]
        own[~fids.any(axis=1)] = Status.NO_SIGNAL
        own[~usable(fids) & (own == 0)] = Status.NON_FINITE
        if mask is not None:
            own[~mask[part] & (own == 0)] = Status.MASKED
        rows = part.start + np.flatnonzero(own == 0)
        if len(rows) and not succeeds(rows):
            flags[[row for row in rows if not succeeds(np.array([row]))]] = Status.FAILED

    map_chunks(run, len(batch), chunk, label)
    flags[~np.isfinite(gathered.amplitude).any(axis=1) & (flags == 0)] = Status.FAILED
    gathered.flags[:] |= flags[:, None]
    if acquisition_of(scan).doubts:
        gathered.flags[flags == 0] |= Status.DOUBTFUL_INPUT
    return gathered


def with_tying_gain(tied: Estimates, free: Rows) -> Estimates:
    """`tied` with the factor by which its SDs are smaller than those of the `free` fits."""
    before, after = with_sums(free.estimates(tied.names, {}, tied.sums, None)), with_sums(tied)
    ratios = standard_deviations(before.covariance) / (
        standard_deviations(after.covariance) + 1e-300
    )
    gains = [
        np.median(own[seen]) if seen.any() else 1
        for own, seen in zip(ratios.T, detected(before).T, strict=True)
    ]
    each = np.where(np.isnan(after.amplitude), np.nan, np.clip(gains, 1, _MOST_GAIN))
    return replace(tied, columns={**tied.columns, TYING_GAIN: each})
