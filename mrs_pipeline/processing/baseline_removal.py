"""A spline baseline as a step of its own."""

from typing import Annotated

import numpy as np

from mrs_pipeline.core.arguments import Data, PenaltyOrder, Smoothness
from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.execution import single_threaded_blas
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.core.scan import Scan, recorded, usable
from mrs_pipeline.core.stages import Input, Option, Sentence, stage
from mrs_pipeline.fitting.basis.fit import fit_basis
from mrs_pipeline.fitting.model.baseline import Spline, spline
from mrs_pipeline.fitting.model.inputs import bins_within, fittable
from mrs_pipeline.fitting.peaks.amares import amares

# Our choice: the rounds of reweighting, in which the spline lets go of the peaks.
_ROUNDS = 8
# Our choice: the degrees of freedom of a baseline whose smoothness is not given.
_USUAL_FREEDOM = 8.0
# Our choice: knots well beyond the degrees of freedom, so that the penalty sets the smoothness.
_KNOTS_PER_FREEDOM, _SPARE_KNOTS = 3, 8


@stage(
    "remove-baseline",
    Sentence(
        "Baseline removal", "baseline_order", "A spline baseline was subtracted before the fit."
    ),
)
def remove_baseline(
    scan: Data,
    model: Annotated[
        Priors | Basis | None,
        Input(
            "signals to fit along with the spline; without any, the spline takes part of the "
            "peaks' wings"
        ),
    ] = None,
    *,
    ppm_range: Annotated[
        tuple[float, float] | None,
        Option("the shifts between which the spline is fitted and subtracted"),
    ] = None,
    baseline_smoothness_ppm: Smoothness = None,
    baseline_order: PenaltyOrder = 2,
) -> Scan:
    """Estimate a spline baseline and subtract it.

    A later fit cannot know how uncertain the baseline was. For error bars that include that, give
    the fit its own baseline instead.
    """
    options = {
        "ppm_range": ppm_range,
        "baseline_smoothness_ppm": baseline_smoothness_ppm,
        "baseline_order": baseline_order,
    }
    if model is not None:
        estimator = fit_basis if isinstance(model, Basis) else amares
        fit = fit_of(estimator(scan, model, baseline=True, **options))  # type: ignore[arg-type]
        return recorded(fit.scan, "Baseline removal", options, fids=fit.scan.batch - fit.baseline)
    scan, samples = fittable(scan)
    bins = bins_within(scan, samples, ppm_range or nucleus_facts(scan.nucleus).fitted_ppm)
    span_ppm = len(bins) / (samples * scan.dwell_s * scan.spectrometer_mhz)
    freedom = span_ppm / baseline_smoothness_ppm if baseline_smoothness_ppm else _USUAL_FREEDOM
    splines, fids = (
        spline(
            len(bins), len(bins) / (_KNOTS_PER_FREEDOM * freedom + _SPARE_KNOTS), baseline_order
        ),
        scan.batch.copy(),
    )
    with single_threaded_blas():
        for row in np.flatnonzero(usable(fids)):
            spectrum = np.fft.fft(fids[row, :samples].astype(complex))
            spectrum[bins] -= _under_peaks(spectrum[bins], splines, splines.shares(freedom))
            fids[row, :samples] = np.fft.ifft(spectrum)
    return recorded(scan, "Baseline removal", options, fids=fids)


def _under_peaks(values: np.ndarray, splines: Spline, shares: np.ndarray) -> np.ndarray:
    """The spline by iteratively reweighted least squares, with Cauchy weights."""
    weights, penalty = np.ones(len(values)), np.diag(1 / shares - 1)
    for _ in range(_ROUNDS):
        weighted = splines.vectors.T * weights
        curve = splines.vectors @ np.linalg.solve(
            weighted @ splines.vectors + penalty, weighted @ values
        )
        distance = np.abs(values - curve)
        weights = 1 / (1 + (distance / (np.median(distance) + 1e-300)) ** 2)
        weights /= weights.mean()
    return np.asarray(curve)
