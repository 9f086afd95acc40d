"""Apodisation, zero filling and truncation."""

import numpy as np

from mrs_pipeline.core import limits
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.scan import Scan, passed_on, recorded
from mrs_pipeline.fitting.model.inputs import APODISATION, apodisation_window


def apodise(scan: Scan, *, lorentzian_hz: float = 0.0, gaussian_hz: float = 0.0) -> Scan:
    """Broaden every line by these widths at half height, for display. Fits undo it first."""
    require(
        lorentzian_hz >= 0 and gaussian_hz >= 0, f"{scan.source}: a broadening cannot be negative."
    )
    if not lorentzian_hz and not gaussian_hz:
        return passed_on(scan, "Filtering", "no broadening was asked for")
    details = {"lorentzian_hz": lorentzian_hz, "gaussian_hz": gaussian_hz}
    window = apodisation_window(scan, lorentzian_hz, gaussian_hz)
    return recorded(scan, APODISATION, details, fids=scan.fids * window)


def zero_fill(scan: Scan, *, factor: int = 2) -> Scan:
    """Lengthen each FID `factor` times with zeros. Fits ignore them."""
    samples = scan.fids.shape[-1]
    require(
        factor >= 1
        and samples * factor <= limits.SAMPLES_PER_FID
        and scan.fids.size * factor <= limits.SAMPLES_PER_SCAN,
        f"{scan.source}: the factor must be at least 1, and stay within {limits.SAMPLES_PER_FID} "
        f"samples in a FID and {limits.SAMPLES_PER_SCAN} in all.",
    )
    fids = np.pad(scan.batch, ((0, 0), (0, samples * (factor - 1))))
    return recorded(scan, "Zero-filling", {"factor": factor}, fids=fids)


def truncate(scan: Scan, *, first: int = 0, samples: int | None = None) -> Scan:
    """Drop the `first` samples, moving the begin time with them, and keep at most `samples`."""
    length = scan.fids.shape[-1]
    require(
        0 <= first <= length - 8 and (samples is None or samples >= 8),
        f"{scan.source}: at least 8 of the {length} samples must remain.",
    )
    fids = scan.fids[..., first : None if samples is None else first + samples]
    details = {"first": first, "samples": fids.shape[-1]}
    return recorded(scan, "Truncation", details, fids=fids, begin_time_s=float(scan.times_s[first]))
