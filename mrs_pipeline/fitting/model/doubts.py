"""Doubts that only the rows of a spectrum together can raise."""

from dataclasses import replace

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Integers, Reals
from mrs_pipeline.core.estimates import Estimates, detected
from mrs_pipeline.core.metabolites import is_lipid, is_macromolecule
from mrs_pipeline.core.nuclei import WATER_BAND_PPM, WATER_PPM, nucleus_facts
from mrs_pipeline.core.status import DETECTION_SDS, Status

SLIGHT_MISFIT = 1e-3
"""Our choice: below this share of the tallest line, only data without noise show a misfit."""
# Our choice: the 1H metabolites of one spectrum share a shim, and their widths in vivo lie within
# a factor of two of what is expected of each beside the others. T2 varies more for other nuclei.
_BROAD_PROTON, _BROAD = 2.0, 2.5
# Our choice: where priors say which 1H lines are broad by nature, less is left to allow for.
_BROAD_PROTON_PEAK = 1.7


def with_doubts(estimates: Estimates, nucleus: str, expected_hz: Reals | None = None) -> Estimates:
    """`estimates` with the statuses `broad` and `ambiguous`, given the priors' own widths."""
    names, seen = estimates.names, detected(estimates)
    narrow = np.array([not (is_lipid(name) or is_macromolecule(name)) for name in names])
    seen = seen & narrow & np.isfinite(estimates.linewidth_hz)
    if has_water := nucleus_facts(nucleus).has_water:
        seen &= np.abs(estimates.ppm - WATER_PPM) > WATER_BAND_PPM
    least_hz = estimates.linewidth_hz - 2 * np.nan_to_num(
        estimates.columns.get("linewidth_hz_sd", 0)
    )
    broad = seen & (has_water or expected_hz is not None)  # elsewhere, widths differ by nature
    factor = (_BROAD_PROTON if expected_hz is None else _BROAD_PROTON_PEAK) if has_water else _BROAD
    for expected in (1.0,) if expected_hz is None else (1.0, expected_hz):
        broad &= least_hz / expected > factor * _usual(
            np.where(seen, estimates.linewidth_hz / expected, np.inf)
        )
    flags = estimates.flags | np.where(broad, Status.BROAD, 0)
    # 1H is referenced to its own lines, which lie closer than temperature moves them from water.
    if has_water and narrow.sum() > 2:
        alone = seen.sum(axis=1) + _unresolved(estimates, seen) == 1
        flags[seen & alone[:, None]] |= Status.AMBIGUOUS
    return replace(estimates, flags=flags)


def _unresolved(estimates: Estimates, seen: Booleans) -> Integers:
    """How many sums have parts that are detected only together."""
    amplitude, covariance = np.nan_to_num(estimates.amplitude), np.nan_to_num(estimates.covariance)
    count = np.zeros(len(seen), dtype=int)
    for parts in estimates.sums.values():
        rest = np.isin(estimates.names, parts) & ~seen
        size = np.einsum("bm,bm->b", rest, amplitude)
        variance = np.einsum("bm,bmn,bn->b", rest, covariance, rest)
        count += (variance > 0) & (size**2 > DETECTION_SDS**2 * variance)
    return count


def _usual(widths: Reals) -> Reals:
    """The lower median of the finite values of each row."""
    middle = np.maximum(np.isfinite(widths).sum(axis=1, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(np.sort(widths, axis=1), middle, axis=1)
