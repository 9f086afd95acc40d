"""Finds an acquisition delay that the header leaves out, before a basis is fitted to a FID."""

from dataclasses import replace

import numpy as np
from scipy import fft

from mrs_pipeline.core.acquisition import Origin, with_finding, with_origins
from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan, strongest
from mrs_pipeline.fitting.model.inputs import CLEAR_DELAY_CHI_SQUARE

# Our choice: how far a delay is looked for either way, and the lines' assumed width.
_LONGEST_S, _WIDTH_PPM = 3e-3, 0.25
# Our choice: a delay must put this much more of the signal in phase than none does.
_GAIN = 1.1


def with_delay_found(scan: Scan, signals: Complexes) -> Scan:
    """`scan` with the begin time at which its lines are most nearly in phase with the `signals`."""
    rows = strongest(scan, 1)
    if not len(rows):
        return scan
    samples = signals.shape[1]
    window = np.exp(-np.pi * _WIDTH_PPM * scan.spectrometer_mhz * scan.dwell_s * np.arange(samples))
    fid = scan.batch[rows[0], :samples].astype(complex)
    data, model = fft.fft(fid * window, 2 * samples), fft.fft(signals * window, 2 * samples)
    model = (model / np.abs(model).max(axis=1, keepdims=True)).sum(axis=0)
    # The offset comes from the magnitudes, which no delay changes.
    match = fft.ifft(fft.fft(np.abs(data) ** 2) * fft.fft(np.abs(model) ** 2).conj()).real
    hz = fft.fftfreq(2 * samples, scan.dwell_s)
    near = np.abs(hz) < nucleus_facts(scan.nucleus).spread_ppm * scan.spectrometer_mhz
    products = np.roll(data, -int((match * near).argmax())) * model.conj() * np.abs(model)
    delays_s = np.linspace(-_LONGEST_S, _LONGEST_S, 601)
    lines = np.abs(model) > np.abs(model).max() / 4
    agreement = np.abs(np.exp(-2j * np.pi * np.outer(delays_s, hz[lines])) @ products[lines])
    noise = (
        float(noise_sd(fid))
        * np.linalg.norm(fft.ifft(model * np.abs(model) * lines)[:samples] * window)
        * 2
        * samples
    )
    best, stated = agreement.max(), agreement[len(delays_s) // 2]
    if best < _GAIN * stated or best**2 - stated**2 < CLEAR_DELAY_CHI_SQUARE * noise**2:
        return scan
    begin_s = scan.begin_time_s + float(delays_s[agreement.argmax()])
    if begin_s < 0:
        return scan
    text = (
        f"the phases show that the FID begins at {1e3 * begin_s:.3f} ms, not at the header's "
        f"{1e3 * scan.begin_time_s:.3f} ms. The former is used."
    )
    return with_finding(
        with_origins(replace(scan, begin_time_s=begin_s), begin_time_s=Origin.DATA), text
    )
