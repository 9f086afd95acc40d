"""Notices zero filling and apodisation that another tool has left, by the noise along the FID.

A receiver's noise is as strong at the end of a FID as at its start. Where it is not, a fit
underrates it, and with it every error bar.
"""

import numpy as np
from scipy import fft

from mrs_pipeline.core.acquisition import with_finding
from mrs_pipeline.core.arrays import Booleans, Complexes, Reals
from mrs_pipeline.core.scan import Scan, acquired_length, recorded, usable

# Our choice: so many spectra are looked at, in blocks that resolve lines and still show a course.
_SPECTRA, _BLOCKS, _SHORTEST_BLOCK = 4, 12, 32
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)
# That window leaks 2.5e-5 of a line, and a strong line's own sidebands add to that. What lies
# below this share of a block's signal is not known to be noise.
_LEAKAGE = 5e-4
# Of Rayleigh noise, whose points exceed twice their RMS once in 55.
_QUARTILE_OF_RMS, _LINE_ABOVE_RMS = 0.536, 2.0
# Our choice: no decay loses this factor from one stretch of samples to the next.
_DROP, _STRETCH = 12.0, 16
# Our choice: noise that falls to a half over the FID makes error bars a third too small. It must
# fall within the later half too, which no signal that dies away explains.
_FALL, _LATE_FALL = 2.0, 1.35
# Our choice: samples that a window has shrunk by more than this are mostly rounding.
_MOST_GAIN = 1e3
# By simulation, the logarithm of the level of n samples has this SD times 1/√n. Noise strays so
# many SDs in fewer than one scan in 10,000.
_LEVEL_SD, _SIGNIFICANT_SDS = 1.0, 4.0


def _examples(scan: Scan) -> Complexes:
    batch = scan.batch
    some = batch[:: max(1, len(batch) // (4 * _SPECTRA))]
    some = some[usable(some)]
    return some[:: max(1, len(some) // _SPECTRA)][:_SPECTRA].astype(complex)


def _floors(blocks: Complexes) -> tuple[Reals, Booleans]:
    """The level between the lines of each block, and whether that is noise rather than leakage."""
    size = blocks.shape[-1]
    terms = np.cos(2 * np.pi * np.outer(np.arange(size) / size, np.arange(4)))
    spectra = np.abs(fft.fft(blocks * (terms @ _BLACKMAN_HARRIS)))
    levels = np.partition(spectra, size // 4)[..., size // 4] / _QUARTILE_OF_RMS
    for _ in range(2):
        kept = spectra <= _LINE_ABOVE_RMS * levels[..., None]
        levels = np.sqrt((spectra**2).mean(axis=-1, where=kept))
    return levels, levels > _LEAKAGE * np.sqrt((spectra**2).mean(axis=-1))


def filled_from(scan: Scan) -> int | None:
    """The sample at which a tail of almost, but not exactly, zeros begins."""
    fids = _examples(scan)[:, : acquired_length(scan)]
    if not len(fids) or fids.shape[1] < 8 * _STRETCH:
        return None
    fids /= np.abs(fids).max(axis=1, keepdims=True)
    # Filling by way of the spectrum leaves smooth ripples, which a third difference removes.
    rough = np.abs(np.diff(fids, 3)).mean(axis=0)
    levels = np.median(rough[: len(rough) // _STRETCH * _STRETCH].reshape(-1, _STRETCH), axis=1)
    span = 4 * _STRETCH
    for n in np.flatnonzero(levels[:-2] > _DROP * levels[2:]):
        between = np.sqrt(levels[n] * max(levels[n + 2], levels[n] / _DROP**2))
        end = int(np.flatnonzero(rough[: (n + 2) * _STRETCH] > between)[-1]) + 1
        if span <= end <= fids.shape[1] - span and np.median(levels[n + 2 :]) < levels[n] / _DROP:
            # A signal may fall that fast, but the noise under it does not.
            floors, known = _floors(fids[:, end - span : end + span].reshape(len(fids), 2, span))
            if known[:, 0].all() and floors[:, 0].mean() > _DROP * floors[:, 1].mean():
                return end
    return None


def noise_decay(scan: Scan) -> tuple[float, float] | None:
    """(b, c) if the noise falls as exp(-b·u - c·u²), where u runs from 0 to 1 along the FID."""
    fids = _examples(scan)[:, : acquired_length(scan)]
    size = max(_SHORTEST_BLOCK, fids.shape[1] // _BLOCKS)
    count = fids.shape[1] // size
    if not len(fids) or count < _BLOCKS // 2:
        return None
    levels, known = _floors(fids[:, : count * size].reshape(len(fids), count, size))
    known = np.asarray(known.all(axis=0))
    known[0] = False  # broad signals fill the first block
    if known.sum() < 0.7 * count:
        return None
    places, logs = (
        (np.flatnonzero(known) + 0.5) * size / fids.shape[1],
        np.log(levels[:, known]).mean(axis=0),
    )
    late, sd = places > 0.5, _LEVEL_SD / np.sqrt(size * len(fids))
    late_fall = -np.polyfit(places[late], logs[late], 1)[0] / 2
    late_sd = sd / np.sqrt(late.sum()) / places[late].std() / 2
    if late_fall < max(np.log(_LATE_FALL), _SIGNIFICANT_SDS * late_sd):
        return None
    design = np.column_stack([np.ones(len(places)), -places, -(places**2)])
    fits = [np.linalg.lstsq(design * kept, logs)[0] for kept in ((1, 1, 0), (1, 0, 1), (1, 1, 1))]
    # An exponential or a Gaussian window, unless both together do clearly better.
    costs = [np.sum((design @ own - logs) ** 2) / sd**2 for own in fits]
    _, b, c = fits[int(np.argmin(np.add(costs, (0, 0, _SIGNIFICANT_SDS**2))))]
    return (float(b), float(c)) if b + c > np.log(_FALL) else None


def with_white_noise(scan: Scan) -> Scan:
    """`scan` with an inexact zero filling made exact, and another tool's apodisation undone."""
    factors = np.ones(scan.fids.shape[-1], scan.fids.real.dtype)
    if end := filled_from(scan):
        factors[end:] = 0
        text = (
            f"the FIDs are zero-filled after {end} samples, though not exactly. The rest is not "
            "fitted."
        )
        scan = with_finding(
            recorded(scan, "Zero filling made exact", {"samples": end}, fids=scan.fids * factors),
            text,
        )
    if decay := noise_decay(scan):
        samples, (b, c) = acquired_length(scan), decay
        share, duration_s = np.arange(samples) / samples, samples * scan.dwell_s
        exponent = (b + c * share) * share
        factors[:samples] = np.exp(np.minimum(exponent, np.log(_MOST_GAIN))) * (
            exponent < np.log(_MOST_GAIN)
        )
        widths = {
            "lorentzian_hz": b / (np.pi * duration_s),
            "gaussian_hz": 2 * np.sqrt(np.log(2) * max(c, 0)) / (np.pi * duration_s),
        }
        kinds = " and ".join(
            f"{hz:.2g} Hz {kind[:-3].title()}" for kind, hz in widths.items() if hz > 0
        )
        scan = with_finding(
            recorded(scan, "Foreign apodization undone", widths, fids=scan.fids * factors),
            f"the noise falls along the FID, as after an apodisation of {kinds}. That was undone, "
            "so that error bars hold. Unfiltered data are better; --set load.undo_filters=false "
            "keeps these as they are.",
        )
    return scan
