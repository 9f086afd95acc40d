"""An unsuppressed water scan, made ready to serve the scan that it belongs to."""

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.errors import collected_warnings, require, warn
from mrs_pipeline.core.nuclei import WATER_PPM, nucleus_facts
from mrs_pipeline.core.scan import Scan, strongest
from mrs_pipeline.processing.transients import align, average, reject_outliers

_UNSUPPRESSED = 300  # real references give 500 and more; poorly suppressed scans, 50
# Our choice: the window (t/τ)²·exp(-t/τ) peaks at 2τ, when broad signal has decayed.
_WINDOW_S = 0.03
# Our choice: where water is looked for, and a range that holds NAA, creatine and choline.
_WATER_HALF_BAND_PPM, _METABOLITES_FROM_PPM, _METABOLITES_TO_PPM = 0.6, 1.8, 3.4
# Our choice: a scan is judged by its strongest spectra, and its signal by their first samples.
_JUDGED_SPECTRA, _FIRST_SAMPLES = 8, 16
# Our choice: a share of the frequency that is far beyond drift, and so means another magnet.
_FIELD_TOLERANCE = 0.01
# Our choice: a reference needs this `water_over_rest`, and this multiple of the data's signal.
_LEAST_WATER_OVER_REST, _LEAST_SIGNAL_RATIO = 3, 0.5
# Our choice: it must also reach one of these two, or it may be a poorly suppressed scan.
_CLEAR_WATER_OVER_REST, _CLEAR_SIGNAL_RATIO = 200, 1.5


def water_over_rest(scan: Scan) -> Reals:
    """For the strongest spectra: the tallest line near water over the tallest from 1.8 to 3.4 ppm.

    The window rises from zero, so that the wings of the water do not count as the latter.
    """
    times = scan.times_s - scan.begin_time_s
    window = (times / _WINDOW_S) ** 2 * np.exp(-times / _WINDOW_S)
    spectra = np.abs(
        np.fft.fftshift(np.fft.fft(scan.batch[strongest(scan, _JUDGED_SPECTRA)] * window), axes=-1)
    )
    water = spectra[:, np.abs(scan.ppm - WATER_PPM) < _WATER_HALF_BAND_PPM].max(axis=1, initial=0)
    rest = spectra[:, (scan.ppm > _METABOLITES_FROM_PPM) & (scan.ppm < _METABOLITES_TO_PPM)].max(
        axis=1, initial=0
    )
    return np.asarray(water / (rest + 1e-300))


def check_pair(scan: Scan, water_ref: Scan) -> None:
    """Refuse a reference that cannot belong to `scan`, or that is not water."""
    require(
        water_ref.nucleus == scan.nucleus == "1H"
        and abs(water_ref.spectrometer_mhz / scan.spectrometer_mhz - 1) < _FIELD_TOLERANCE,
        f"{water_ref.source}: a water reference must be 1H at its data's field, but it is "
        f"{water_ref.nucleus} at {water_ref.spectrometer_mhz:g} MHz and {scan.source} is "
        f"{scan.nucleus} at {scan.spectrometer_mhz:g} MHz.",
    )
    require(len(strongest(water_ref, 1)), f"{water_ref.source}: the water reference holds no data.")
    water, signal = (
        np.abs(own.batch[strongest(own, _JUDGED_SPECTRA), :_FIRST_SAMPLES]).mean()
        for own in (water_ref, scan)
    )
    require(
        np.median(water_over_rest(water_ref)) > _LEAST_WATER_OVER_REST
        and water_ref.header.get("WaterSuppressed") is not True
        and not (
            water < _CLEAR_SIGNAL_RATIO * signal
            and np.median(water_over_rest(water_ref)) < _CLEAR_WATER_OVER_REST
        )
        and not water < _LEAST_SIGNAL_RATIO * signal,
        f"{water_ref.source}: this does not look like an unsuppressed water scan: its signal is "
        f"{water / signal:.3g} times that of {scan.source}. Were the two files swapped?",
    )


def water_fids(water_ref: Scan, scan: Scan) -> Complexes:
    """One FID for each voxel of `scan`, with the reference's transients aligned and averaged."""
    check_pair(scan, water_ref)
    with collected_warnings():
        mean = average(reject_outliers(align(water_ref)))
    require(
        mean.fids.shape[:3] == scan.fids.shape[:3]
        and len(mean.batch) == np.prod(mean.fids.shape[:3]),
        f"{water_ref.source}: after averaging, the water reference has the shape "
        f"{mean.fids.shape[:-1]}, but one FID for each voxel of {scan.fids.shape[:3]} is needed. "
        "Combine its coils with those of the data.",
    )
    return mean.batch


def looks_unsuppressed(scan: Scan) -> bool:
    """Whether the header, or the height of the water, shows that it was not suppressed."""
    if not nucleus_facts(scan.nucleus).has_water or not len(strongest(scan, 1)):
        return False
    stated = scan.header.get("WaterSuppressed")
    return stated is False or bool(
        stated is None and np.median(water_over_rest(scan)) > _UNSUPPRESSED
    )


def warn_if_unsuppressed(scan: Scan) -> None:
    """Point out a water scan that was given as the metabolite data."""
    if looks_unsuppressed(scan):
        warn(
            f"{scan.source}: this looks like an unsuppressed water scan. If it is the reference, "
            "give it as --water-ref, and the suppressed scan as the data."
        )
