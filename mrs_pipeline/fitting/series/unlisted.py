"""Peaks of a series that its priors do not list. Left out, they leak into their neighbours."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import fft

from mrs_pipeline.core.expression import Quantity
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.core.nuclei import WATER_BAND_PPM, WATER_PPM, nucleus_facts
from mrs_pipeline.core.priors import Parameter, Peak, Priors
from mrs_pipeline.core.scan import acquired_length
from mrs_pipeline.fitting.model.polynomials import Resolver
from mrs_pipeline.fitting.series.free_fits import Fits

UNLISTED = "Unlisted"
Unlisted = Mapping[str, tuple[float, float]]
"""By name: the shift in ppm on the axis of the priors, and the width in Hz."""
# Our choice: at most so many are added, each above so many SDs and this share of the tallest line.
_MOST, _CLEAR_SDS, _LEAST_SHARE = 6, 6.0, 0.08
# Our choice: nearer a fitted line than so many widths, a residual is that line's own shape.
# Further than the second number, a peak does no harm.
_NEAREST_WIDTHS, _FURTHEST_WIDTHS = 1.5, 25
# Our choice: such a peak is between these multiples of the usual width.
_WIDTH_RANGE = (0.3, 4.0)


def with_unlisted(priors: Priors, unlisted: Unlisted, mhz: float) -> Priors:
    """`priors` with these peaks too. They may have either sign if the first listed one may."""
    first, peaks = priors.peaks[0].parameters.get("amplitude", Parameter()), list(priors.peaks)
    for name, (ppm, hz) in unlisted.items():
        bounds = {
            "ppm": (ppm, ppm - hz / mhz, ppm + hz / mhz),
            "linewidth": (hz, *(hz * n for n in _WIDTH_RANGE)),
        }
        parameters = {
            kind: Parameter(Quantity(start), lower=Quantity(low), upper=Quantity(high))
            for kind, (start, low, high) in bounds.items()
        }
        faint = Quantity(_LEAST_SHARE * (first.start.value if first.start else 1))
        signed = first.lower if first.lower and first.lower.value < 0 else None
        peaks.append(Peak(name, name, parameters | {"amplitude": Parameter(faint, lower=signed)}))
    return replace(priors, peaks=tuple(peaks))


def unlisted_in(fits: Fits, anchor: str) -> tuple[Fits, Unlisted]:
    """The fit of a sum with the clear peaks added that it left over, and those peaks."""
    found: dict[str, tuple[float, float]] = {}
    priors, scan, resolver = fits.priors, fits.scan, Resolver(fits.priors, fits.scan)
    stated_ppm, stated_hz = (
        resolver.at_start(resolver.of_peak(resolver.peaks[anchor], kind))
        for kind in ("ppm", "linewidth")
    )
    for n in range(_MOST):
        # A line that has swallowed its neighbour is too wide to judge by.
        width_hz = min(float(fits.column(anchor, "linewidth_hz")[0]), 2 * stated_hz)
        if (ppm := _left_over_ppm(fits, width_hz)) is None:
            break
        ppm += stated_ppm - float(fits.column(anchor, "ppm")[0])
        more = {**found, (name := f"{UNLISTED}{n + 1}"): (round(ppm, 4), round(width_hz, 2))}
        if name in resolver.peaks:
            break
        tried = Fits(scan, with_unlisted(priors, more, scan.spectrometer_mhz))
        if not tried.clear(name, anchor).all():
            break
        fits, found = tried, more
    return fits, found


def _left_over_ppm(fits: Fits, width_hz: float) -> float | None:
    fit, samples = fits.fit, acquired_length(fits.scan)
    scan, model = fit.scan, fit.model[0, :samples]
    residual = (scan.batch[0, :samples] - model) * (np.arange(samples) >= fit.skipped_points[0])
    window = np.exp(-np.pi * width_hz * scan.dwell_s * np.arange(samples))
    if fit.baseline is not None:  # it may have taken such peaks; this window drops what is broad
        residual, model = residual + fit.baseline[0, :samples], model - fit.baseline[0, :samples]
        window -= window**8
    left, lines = np.abs(fft.fft(np.array([residual, model]) * window, 4 * samples))
    hz = fft.fftfreq(len(left), scan.dwell_s)
    ppm = scan.centre_ppm + hz / scan.spectrometer_mhz
    apart = np.abs(hz[:, None] - fit.lines.rate[0].imag / (2 * np.pi)).min(axis=1) / width_hz
    able = (apart > _NEAREST_WIDTHS) & (apart < _FURTHEST_WIDTHS)
    able &= (left > np.roll(left, 1)) & (left > np.roll(left, -1))
    if nucleus_facts(scan.nucleus).has_water:
        able &= np.abs(ppm - WATER_PPM) > WATER_BAND_PPM
    top, noise = (left * able).argmax(), float(noise_sd(residual)) * np.linalg.norm(window)
    is_clear = able[top] and left[top] > max(_CLEAR_SDS * noise, _LEAST_SHARE * lines.max())
    return float(ppm[top]) if is_clear else None
