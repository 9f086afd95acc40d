"""Apodisation, zero filling and truncation."""

from typing import Annotated

import numpy as np

from mrs_pipeline.core import limits
from mrs_pipeline.core.arguments import Data
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.scan import Scan, passed_on, recorded
from mrs_pipeline.core.stages import Option, Sentence, stage
from mrs_pipeline.fitting.model.inputs import APODISATION, FEWEST_SAMPLES, apodisation_window


@stage(
    "apodise",
    Sentence(
        APODISATION, "lorentzian_hz", "Apodisation was applied for display, and undone for the fit."
    ),
)
def apodise(
    scan: Data,
    *,
    lorentzian_hz: Annotated[float, Option("exponential line broadening, in Hz", at_least=0)] = 0.0,
    gaussian_hz: Annotated[float, Option("Gaussian line broadening, in Hz", at_least=0)] = 0.0,
) -> Scan:
    """Broaden the lines for display. A later fit undoes it."""
    if not lorentzian_hz and not gaussian_hz:
        return passed_on(scan, "Filtering", "no broadening was asked for")
    details = {"lorentzian_hz": lorentzian_hz, "gaussian_hz": gaussian_hz}
    window = apodisation_window(scan, lorentzian_hz, gaussian_hz)
    return recorded(scan, APODISATION, details, fids=scan.fids * window)


@stage(
    "zero-fill",
    Sentence("Zero-filling", "factor", "The FIDs were zero-filled; the fit ignored the zeros."),
)
def zero_fill(
    scan: Data,
    *,
    factor: Annotated[int, Option("how many times longer each FID becomes", at_least=1)] = 2,
) -> Scan:
    """Lengthen the FIDs with zeros, which a later fit ignores."""
    samples = scan.fids.shape[-1]
    require(
        samples * factor <= limits.SAMPLES_PER_FID
        and scan.fids.size * factor <= limits.SAMPLES_PER_SCAN,
        f"{scan.source}: the factor must stay within {limits.SAMPLES_PER_FID} "
        f"samples in a FID and {limits.SAMPLES_PER_SCAN} in all.",
    )
    fids = np.pad(scan.batch, ((0, 0), (0, samples * (factor - 1))))
    return recorded(scan, "Zero-filling", {"factor": factor}, fids=fids)


@stage(
    "truncate",
    Sentence("Truncation", "first", "The FIDs were cut to {samples} samples, from sample {first}."),
)
def truncate(
    scan: Data,
    *,
    first: Annotated[int, Option("samples to drop at the start of each FID", at_least=0)] = 0,
    samples: Annotated[
        int | None, Option("the most samples to keep of each FID", at_least=FEWEST_SAMPLES)
    ] = None,
) -> Scan:
    """Shorten the FIDs at either end. The begin time moves with the first sample."""
    length = scan.fids.shape[-1]
    require(
        first <= length - FEWEST_SAMPLES,
        f"{scan.source}: at least {FEWEST_SAMPLES} of the {length} samples must remain.",
    )
    fids = scan.fids[..., first : None if samples is None else first + samples]
    details = {"first": first, "samples": fids.shape[-1]}
    return recorded(scan, "Truncation", details, fids=fids, begin_time_s=float(scan.times_s[first]))
