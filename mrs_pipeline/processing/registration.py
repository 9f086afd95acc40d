"""Spectral registration: the frequency and phase of each FID against all the others."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from mrs_pipeline.core.arrays import Complexes, Reals, unit_phasor
from mrs_pipeline.core.noise import SINGLE_PRECISION_FLOOR, noise_sd
from mrs_pipeline.processing.referencing import corrected

# Our choice: the rounds of matching, each against a sharper sum.
_ROUNDS = 4
_BLOCK = 256
# Our choice: the SDs, in FIDs, of the kernels among which a trend is chosen.
_SMOOTHING = (1.5, 3.0, 6.0, 12.0, 24.0)
# Our choice: the template keeps power above this multiple of the noise, or this share of its top.
_NOISE_MULTIPLE, _TOP_SHARE = 4, 0.25
# Our choice: scatter round a trend is real where it exceeds this multiple of the noise variance.
_SCATTER_MARGIN = 1.5
# Five SDs: a deviation this large is a jump of its own, and is hardly shrunk.
_JUMP_CHI_SQUARE = 25
# Our choice: the strongest FIDs that set the window, and the lifetimes and fewest samples matched.
_LEADERS, _MATCHED_LIFETIMES, _FEWEST_MATCHED = 8, 4, 32
# Our choice: the sum over √count is coherent if it is this many times as tall as one strong FID.
_COHERENT_RATIO = 1.5
# Our choice: FIDs whose median match is below so many SDs are searched only near the drift.
_WEAK_SDS = 8
# Our choice: a drift is followed through more FIDs than this.
_TOO_FEW_FOR_DRIFT = 4
# Our choice: below a match of so many SDs, an offset gives way to the median of so many round it.
_SURE_SDS, _NEIGHBOURS = 4, 7
# Our choice: a FID counts in a sum if it matches by so many SDs, or half as well as the best.
COUNTED_SDS = 3.0


@dataclass(frozen=True, eq=False)
class Registration:
    """For each FID: how it differs from the rest, and how strongly it matches them."""

    offset_hz: Reals
    phase_rad: Reals
    size: Reals
    """The multiple of the common signal that it holds, in SDs of its noise."""


def lifetime_s(fids: Complexes, dwell_s: float) -> float:
    """The time constant of the window under which the tallest line stands out most from noise."""
    times = dwell_s * np.arange(fids.shape[1])
    options = np.geomspace(times[-1] / 100, times[-1] / 2, 9)
    windows = np.exp(-times / options[:, None])
    heights = [np.abs(fft.fft(fids * w, 2 * len(times))).max(axis=1).mean() for w in windows]
    return float(options[(heights / np.linalg.norm(windows, axis=1)).argmax()])


def _denoised(template: Complexes, window: Reals, noise: float) -> Complexes:
    """`template` under `window`, with only those parts of its spectrum that stand out."""
    spectrum = fft.fft(template * window, 2 * len(window))
    power = ndimage.maximum_filter1d(np.abs(spectrum) ** 2, 5, mode="wrap")
    floor = min(_NOISE_MULTIPLE * noise**2 * (window @ window), _TOP_SHARE * power.max())
    return np.asarray(
        fft.ifft(spectrum * np.maximum(1 - floor / (power + 1e-300), 0))[: len(window)]
    )


def _best_offsets(products: Complexes, times: Reals, centre_hz: Reals, reach_hz: float) -> Reals:
    """Where |Σ product · exp(-2πi·f·t)| is greatest, within `reach_hz` of each centre."""
    size = fft.next_fast_len(2 * len(times))
    hz = fft.fftfreq(size, times[1] - times[0])
    spectra = np.abs(fft.fft(products, size))
    spectra *= np.abs(hz - centre_hz[:, None]) <= max(reach_hz, hz[1])
    best = hz[spectra.argmax(axis=1)]
    for _ in range(2):  # Newton steps on the squared magnitude
        s0, s1, s2 = (corrected(products, times, best) @ np.vander(times, 3, increasing=True)).T
        slope, bend = (s0.conj() * s1).imag, (s0.conj() * s2).real - np.abs(s1) ** 2
        best = best + np.clip(
            slope / np.maximum(bend, 1e-12 * np.abs(slope) + 1e-300) / (2 * np.pi),
            -hz[1] / 2,
            hz[1] / 2,
        )
    return np.asarray(best)


def trend(values: Reals) -> Reals:
    """The kernel average of a series that best predicts each value when that is left out."""
    best, least = np.full_like(values, values.mean()), np.inf
    for width in (*_SMOOTHING, float(len(values))):
        reach = min(int(3 * width), len(values))
        kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
        total, weight = (
            np.convolve(v, kernel)[reach : reach + len(values)]
            for v in (values, np.ones(len(values)))
        )
        error = np.mean(np.abs(values - (total - values) / (weight - 1)) ** 2)
        if error < least:
            best, least = total / weight, error
    return best


def _shrunk(deviations: Reals, variance: Reals) -> Reals:
    """Deviations from a trend, less the part of each that noise is likely to have caused."""
    common = max(float(np.mean(deviations**2) - _SCATTER_MARGIN * np.median(variance)), 0.0)
    real = np.where(deviations**2 > _JUMP_CHI_SQUARE * variance, deviations**2, common)
    return np.asarray(deviations * real / (real + variance + 1e-300))


def register(
    fids: Complexes, dwell_s: float, reach_hz: float, in_time: bool, either_sign: bool = False
) -> Registration:
    """Register usable FIDs (count, samples), with time counted from the first sample.

    Each is matched with the sum of the others, so that its own noise cannot attract it. If they
    follow each other `in_time`, noisy estimates are drawn towards a smooth drift: aligning on
    noise would broaden the sum and add to its amplitude. With `either_sign` a FID may be the
    negative of the rest, and keeps that sign in `size`.
    """
    count = len(fids)
    fids = fids / np.abs(fids).max()
    blocks = [slice(at, at + _BLOCK) for at in range(0, count, _BLOCK)]
    noise = np.concatenate([noise_sd(fids[block]) for block in blocks]) + SINGLE_PRECISION_FLOOR
    leaders = np.argsort(-np.linalg.norm(fids[:, : fids.shape[1] // 8], axis=1) / noise)[:_LEADERS]
    lifetime = lifetime_s(fids[leaders], dwell_s)
    times = dwell_s * np.arange(
        min(fids.shape[1], max(_FEWEST_MATCHED, int(_MATCHED_LIFETIMES * lifetime / dwell_s)))
    )
    fids, window = fids[:, : len(times)].astype(complex), np.exp(-0.5 * times / lifetime)
    # Begin from the plain sum where that is coherent, else from one strong FID.
    typical = leaders[len(leaders) // 2]
    peaks = [
        np.abs(fft.fft(f * window**2)).max() for f in (fids.sum(axis=0) / count**0.5, fids[typical])
    ]
    weights = (
        np.ones(count)
        if peaks[0] > _COHERENT_RATIO * peaks[1]
        else 1.0 * (np.arange(count) == typical)
    )
    hz, angle, size = np.zeros(count), np.zeros(count), np.zeros(count)
    for turn in range(_ROUNDS):
        aligned = corrected(fids, times, hz, angle)
        total, spread = weights @ aligned, float(np.linalg.norm(weights * noise))
        template = _denoised(total, window, spread)
        energy = np.abs(template) ** 2
        # The denoised template holds about this share of each FID's own noise.
        share = abs(np.vdot(template, total)) / (np.vdot(total, total * window).real + 1e-300)
        own = (weights * share * (np.count_nonzero(weights) > 1))[:, None] * window * aligned
        products = fids * (template - own).conj()
        centre = trend(hz) if in_time and turn else np.full(count, np.median(hz))
        near = in_time and turn and np.median(np.abs(size)) < _WEAK_SDS
        reach = min(reach_hz, 1 / lifetime) if near else reach_hz
        hz = np.concatenate([_best_offsets(products[b], times, centre[b], reach) for b in blocks])
        match = corrected(products, times, hz).sum(axis=1) / (
            noise * np.sqrt(energy.sum()) + 1e-300
        )
        mean_s = energy @ times / energy.sum()
        if in_time and count > _TOO_FEW_FOR_DRIFT:
            variance = 1 / (np.abs(match) ** 2 + 1e-300)
            duration2 = energy @ (times - mean_s) ** 2 / energy.sum()
            drift = trend(
                np.where(variance < 1 / _SURE_SDS**2, hz, ndimage.median_filter(hz, _NEIGHBOURS))
            )
            hz = drift + _shrunk(hz - drift, variance / ((2 * np.pi) ** 2 * duration2))
            match = corrected(products, times, hz).sum(axis=1) / (
                noise * np.sqrt(energy.sum()) + 1e-300
            )
            power = 2 if either_sign else 1
            course = np.unwrap(np.angle(trend(np.abs(match) * unit_phasor(match) ** power))) / power
            aside = np.angle((match * np.exp(-1j * course)) ** power) / power
            angle = course + _shrunk(aside, variance)
        else:
            angle = np.angle(match**2) / 2 if either_sign else np.angle(match)
        size = (match * np.exp(-1j * angle)).real
        weights = size / noise * (np.abs(size) > min(COUNTED_SDS, 0.5 * np.abs(size).max()))
    mean_angle = np.angle(np.abs(size) @ np.exp(1j * angle))
    return Registration(hz - np.median(hz[weights != 0]), angle - mean_angle, size)
