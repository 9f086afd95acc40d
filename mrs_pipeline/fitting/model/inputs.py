"""What every estimator checks and undoes before it fits."""

import numpy as np

from mrs_pipeline.core.acquisition import was_examined
from mrs_pipeline.core.arrays import Booleans, Integers, Reals
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.scan import Scan, acquired_length, recorded, steps_applied
from mrs_pipeline.fitting.model.noise_course import with_white_noise

APODISATION = "Apodization"  # the standard's spelling
_UNDONE = "Apodization undone"
# Our choice: samples that a window has scaled below this are taken as lost, and not restored.
_FAINTEST_WINDOW = 1e-20
# Our choice: the shortest FID, and the fewest points of a ppm range, that are worth a fit.
FEWEST_SAMPLES, _FEWEST_BINS = 8, 16
# Our choice: up to so many samples before time zero are a timing error, and more are an echo.
EARLY_SAMPLES = 4


# Our choice: a free begin time must gain this χ², about 5.5 SDs, and move by this share of the
# dwell time. Any misfit is partly absorbed by a slighter one.
CLEAR_DELAY_CHI_SQUARE, LEAST_DELAY_DWELLS = 30.0, 0.25


def apodisation_window(scan: Scan, lorentzian_hz: float, gaussian_hz: float) -> np.ndarray:
    """The window that broadens every line by these widths at half height."""
    times = np.abs(scan.times_s)
    return np.asarray(
        np.exp(
            -np.pi * lorentzian_hz * times - (np.pi * gaussian_hz * times) ** 2 / (4 * np.log(2))
        )
    )


def fittable(scan: Scan) -> tuple[Scan, int]:
    """The scan with white noise, and its number of samples before any zero-filled tail.

    Zeros or a window in the tail would shrink the noise estimate, and every error bar with it.
    """
    window = np.ones(scan.fids.shape[-1])
    for method, details in steps_applied(scan):
        if method == APODISATION:
            window *= apodisation_window(scan, details["lorentzian_hz"], details["gaussian_hz"])
        elif method == _UNDONE:
            window[:] = 1
    if (window < 1).any():
        warn(f"{scan.source}: apodisation is for display, and was undone for the fit.")
        inverse = np.where(window > _FAINTEST_WINDOW, 1 / np.maximum(window, _FAINTEST_WINDOW), 0)
        scan = recorded(scan, _UNDONE, {}, fids=scan.fids * inverse)
    if not was_examined(scan):
        scan = with_white_noise(scan)
    samples = acquired_length(scan)
    require(samples >= FEWEST_SAMPLES, f"{scan.source}: a FID of {samples} samples is too short.")
    return scan, samples


def spectrum_mask(scan: Scan, mask: Booleans | None) -> Booleans | None:
    """A mask over voxels, or over all spectra, as one value for each spectrum."""
    if mask is None:
        return None
    chosen, shape = np.asarray(mask) != 0, scan.fids.shape[:-1]
    if chosen.shape == (len(scan.batch),):
        return np.asarray(chosen)
    chosen = chosen.reshape(chosen.shape + (1,) * (len(shape) - chosen.ndim))
    require(
        chosen.shape[:3] == shape[:3] and chosen.shape[3:] in (shape[3:], (1,) * len(shape[3:])),
        f"{scan.source}: the mask has the shape {np.shape(mask)}, but the grid is {shape[:3]}.",
    )
    return np.broadcast_to(chosen, shape).ravel()


def bins_within(scan: Scan, samples: int, ppm_range: tuple[float, float]) -> Integers:
    """The bins of an FFT of `samples` points that lie in `ppm_range`, by ascending ppm."""
    ppm = scan.centre_ppm + np.fft.fftfreq(samples, scan.dwell_s) / scan.spectrometer_mhz
    order = np.argsort(ppm)
    bins = order[(ppm[order] >= min(ppm_range)) & (ppm[order] <= max(ppm_range))]
    require(
        len(bins) >= _FEWEST_BINS,
        f"{scan.source}: {min(ppm_range):g} to {max(ppm_range):g} ppm holds only {len(bins)} "
        f"points of a spectrum that covers {ppm.min():.4g} to {ppm.max():.4g} ppm.",
    )
    return bins


def mirror_warning(scan: Scan) -> str:
    """What to tell the user about a spectrum that looks mirrored."""
    return (
        f"{scan.source}: the spectrum looks mirrored: the expected peaks match it far better with "
        "its ppm axis reversed. Flip it with --set load.conjugate=true."
    )


def fade_in(samples: int, skipped: Reals | int, weighted: int) -> Reals:
    """The weight of each sample: 0 for the `skipped`, then a quarter sine over the `weighted`."""
    return np.asarray(
        np.sin(np.pi / 2 * np.clip((np.arange(samples) - skipped + 1) / (weighted + 1), 0, 1))
    )
