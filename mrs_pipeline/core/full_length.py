"""A fit's model and baseline over all the samples of its scan."""

import numpy as np

from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.core.scan import acquired_length


def at_full_length(fit: Fit) -> tuple[Complexes, Complexes | None]:
    """The model and the baseline, with the spectra that they have over the fitted samples.

    A spline and a first-order phase are made on the FFT of those samples, and so wrap round their
    end. In a longer FID that end lies in the middle, where it would ring through the spectrum.
    """
    scan, delay_s = fit.scan, fit.lines.delay_s
    length = scan.fids.shape[-1]
    fitted = acquired_length(scan) if fit.lines.signals is None else fit.lines.signals.shape[1]
    if fitted == length or not (fit.window.has_spline or delay_s is not None):
        return fit.model, fit.baseline
    short, long = np.fft.fftfreq(fitted, scan.dwell_s), np.fft.fftfreq(length, scan.dwell_s)
    lines: Complexes = fit.model - (0 if fit.baseline is None else fit.baseline)
    if delay_s is not None:
        turns: Complexes = 2j * np.pi * np.nan_to_num(delay_s)[:, None]
        lines[:, :fitted] = np.fft.ifft(np.fft.fft(lines[:, :fitted]) * np.exp(-turns * short))
        lines = np.fft.ifft(np.fft.fft(lines) * np.exp(turns * long))
    if fit.baseline is None:
        return lines, None
    order = np.argsort(short)
    spectra = np.fft.fft(fit.baseline[:, :fitted])[:, order]
    from scipy.interpolate import PchipInterpolator  # slow to import, and seldom needed

    # Unlike a cubic spline, this does not overshoot at the ends of the fitted range.
    curve = PchipInterpolator(short[order], np.nan_to_num([spectra.real, spectra.imag]), axis=2)
    real, imaginary = curve(np.clip(long, short.min(), short.max()))
    baseline = np.fft.ifft(real + 1j * imaginary)
    return lines + baseline, baseline
