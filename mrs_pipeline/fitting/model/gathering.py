"""Runs an estimator over the spectra of a scan."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.core.execution import map_chunks
from mrs_pipeline.core.scan import Scan, usable
from mrs_pipeline.core.status import Status

Arrays = dict[str, Reals]
"""Results by name, each with the spectra of a chunk on its first axis."""


@dataclass(frozen=True, eq=False)
class Gathered:
    """The arrays of all spectra, and why those without results have none."""

    arrays: Arrays
    flags: Integers

    def columns(self, *names: str) -> Arrays:
        """Those of the named arrays that exist."""
        return {name: self.arrays[name] for name in names if name in self.arrays}


def gather(
    work: Callable[[Complexes, Integers], Arrays],
    shapes: Mapping[str, tuple[int, ...]],
    scan: Scan,
    mask: Booleans | None,
    chunk: int,
    label: str,
) -> Gathered:
    """Run `work` on the usable FIDs, with their indices, filling arrays of the given `shapes`.

    A spectrum that makes the numerics fail is flagged and costs no other.
    """
    batch = scan.batch
    flags = np.zeros(len(batch), np.int64)
    kinds = {"model": batch.dtype, "baseline": batch.dtype, "envelope": batch.dtype}
    kinds |= dict.fromkeys(("weight", "rate", "curvature"), np.dtype(complex))
    arrays = {
        name: np.full((len(batch), *shape), 0 if name in kinds else np.nan, kinds.get(name, float))
        for name, shape in shapes.items()
    }
    arrays["flags"] = np.zeros(arrays["amplitude"].shape, np.int64)

    def succeeds(rows: Integers) -> bool:
        try:
            with np.errstate(all="ignore"):
                found = work(batch[rows].astype(complex), rows)
        except (np.linalg.LinAlgError, FloatingPointError):
            return False
        for name, array in arrays.items():
            values = found[name]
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
    lost = ~np.isfinite(arrays["amplitude"]).any(axis=1) & (flags == 0)
    flags[lost] = Status.FAILED
    return Gathered(arrays, arrays.pop("flags") | flags[:, None])
