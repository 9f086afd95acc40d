"""A quick fit, from which referencing and phasing read what they need."""

from dataclasses import dataclass

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.errors import collected_warnings
from mrs_pipeline.core.estimates import standard_deviations
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.core.scan import Scan, acquired_length
from mrs_pipeline.core.status import DETECTION_SDS
from mrs_pipeline.fitting.kernel.lines import AMPLITUDE, OMEGA, PHASE
from mrs_pipeline.fitting.model.compilation import compile_priors
from mrs_pipeline.fitting.model.constraints import widths
from mrs_pipeline.fitting.peaks.amares import amares

_BASELINE_LIFETIME_S = 0.02  # by then the macromolecules and lipids of a 1H spectrum have gone
# Our choice: of a short FID, at most one sample in so many is skipped for that.
_SAMPLES_PER_SKIPPED = 8


@dataclass(frozen=True, eq=False)
class Survey:
    """For each spectrum, how it differs from the priors; NaN where no peak is detected."""

    offset_hz: Reals
    phase_rad: Reals
    begin_time_s: Reals
    chi_square: Reals
    """Of the residual, in the data's units squared."""
    samples: int


def survey(scan: Scan, priors: Priors, max_offset_ppm: float | None = None) -> Survey:
    """Fit `priors` and compare the result with their start values."""
    samples = acquired_length(scan)
    skip = (
        min(int(_BASELINE_LIFETIME_S / scan.dwell_s), samples // _SAMPLES_PER_SKIPPED)
        * nucleus_facts(scan.nucleus).has_background
    )
    with collected_warnings():  # the fit that counts will say the same
        fit = fit_of(
            amares(scan, priors, skip_points=skip or "auto", max_offset_ppm=max_offset_ppm)
        )
        model = compile_priors(priors, scan, echo=fit.lines.side is not None)
    estimates, lines, expected = fit.estimates, fit.lines, model.at_start()
    seen = np.abs(estimates.amplitude) > DETECTION_SDS * standard_deviations(estimates.covariance)
    if fit.scan.header != scan.header and np.array_equal(fit.scan.fids, scan.fids.conj()):
        seen[:] = False  # mirrored: the fit will flip it, and then find the peaks itself
    heights = np.abs(lines.weight) / (np.abs(lines.rate.real) + np.median(widths(expected)))
    heights *= seen[:, model.owner] & model.counted()
    moved_hz = (lines.rate.imag - expected[OMEGA]) / (2 * np.pi)
    # The reference defines the axis. Failing that, the tallest peak does.
    anchor = model.owner[heights.argmax(axis=1)]
    if estimates.reference in model.names:
        at = model.names.index(estimates.reference)
        anchor = np.where(seen[:, at], at, anchor)
    own = heights * (model.owner == anchor[:, None])
    found = np.where(own.any(axis=1), 1.0, np.nan)
    # Where each peak has its own phase or sign, the start values say which way is up.
    stated: Complexes = np.exp(1j * expected[PHASE] * priors.shared_phase) * np.sign(
        expected[AMPLITUDE]
    )
    turned = heights**2 * np.exp(1j * np.angle(lines.weight)) * stated.conj()
    return Survey(
        offset_hz=found * (own * moved_hz).sum(axis=1) / (own.sum(axis=1) + 1e-300),
        phase_rad=found * np.angle(turned.sum(axis=1)),
        begin_time_s=found * lines.begin_time_s,
        chi_square=(np.abs(scan.batch - fit.model)[:, skip:samples].astype(float) ** 2).sum(axis=1),
        samples=samples - skip,
    )
