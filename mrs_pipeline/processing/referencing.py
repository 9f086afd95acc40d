"""Frequency referencing."""

from typing import Annotated

import numpy as np

from mrs_pipeline.core.arguments import Data, MaxOffset
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.errors import warn
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.scan import Scan, digest, passed_on, recorded, usable
from mrs_pipeline.core.stages import Input, Option, Sentence, stage
from mrs_pipeline.processing.survey import survey

METHOD = "Frequency and phase correction"
_BLOCK = 256


def corrected(
    fids: Complexes, times_s: Reals, hz: Reals, phase_rad: Reals | float = 0.0
) -> Complexes:
    """(spectra, samples) with an offset of `hz` and a phase of `phase_rad` taken out of each."""
    result = np.empty_like(fids)
    phases = np.broadcast_to(phase_rad, len(fids))
    for at in range(0, len(fids), _BLOCK):
        part = slice(at, at + _BLOCK)
        angle = 2 * np.pi * hz[part, None] * times_s + phases[part, None]
        with np.errstate(invalid="ignore"):  # non-finite spectra stay so
            result[part] = fids[part] * np.exp(-1j * angle)
    return result


@stage("reference", Sentence(METHOD, "shift_ppm", "The chemical shift axis was referenced."))
def reference(
    scan: Data,
    priors: Annotated[Priors | None, Input("the expected peaks")] = None,
    *,
    shift_ppm: Annotated[
        float | None, Option("move every spectrum up by this many ppm, instead of searching")
    ] = None,
    max_offset_ppm: MaxOffset = None,
) -> Scan:
    """Move each spectrum so that its peaks lie where the priors put them.

    The whole pattern is found first; then the reference metabolite, or failing that the tallest
    peak, is put exactly in its place. A spectrum in which no peak is detected is not moved.
    """
    if shift_ppm is not None:
        offset_hz = np.full(len(scan.batch), -shift_ppm * scan.spectrometer_mhz)
    elif priors is None:
        return passed_on(scan, METHOD, "referencing needs priors or a shift")
    else:
        offset_hz = survey(scan, priors, max_offset_ppm).offset_hz
        if lost := int((np.isnan(offset_hz) & usable(scan.batch)).sum()):
            warn(f"{scan.source}: {lost} of {len(offset_hz)} spectra show no peak to reference to.")
    offset_hz = np.nan_to_num(offset_hz)
    details = {"step": "reference", "shift_ppm": digest(-offset_hz / scan.spectrometer_mhz)}
    return recorded(scan, METHOD, details, fids=corrected(scan.batch, scan.times_s, offset_hz))
