"""Eddy-current correction by the phase of a water reference (Klose 1990)."""

from typing import Annotated

import numpy as np
from scipy import ndimage

from mrs_pipeline.core.arguments import Data
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.core.nuclei import WATER_PPM
from mrs_pipeline.core.scan import Scan, acquired_length, passed_on, recorded, usable
from mrs_pipeline.core.stages import Input, Option, Sentence, stage
from mrs_pipeline.processing.water_reference import water_fids

METHOD = "Eddy current correction"
# Our choice: the phase is followed down to this SNR, at which its SD is 1/20 rad, or 3°.
_TRUSTED_SNR = 20.0
# Our choice: the span, of four SDs, of the Gaussian that smooths the weak part of the water.
_SMOOTHED_S = 0.01
# Our choice: from this multiple of the trusted SNR to twice it, the raw phase takes over.
_RAW_MULTIPLE = 5
# About 2√π: a Gaussian kernel lowers noise as the mean of so many samples for each of its SD does.
_AVERAGED_PER_SD = 3.5
# Our choice: the phase is followed for at least so many samples, to give its line a slope.
_FEWEST_FOLLOWED = 8
# Our choice: dwell times that differ by less than this share differ by a header's rounding.
_DWELL_TOLERANCE = 1e-4


@stage(
    "correct-eddy-currents",
    Sentence(
        METHOD,
        "method",
        "Eddy currents were corrected by the phase of a water reference (Klose 1990).",
    ),
    works={
        "Klose 1990": "Klose U. In vivo proton spectroscopy in presence of eddy currents. Magn "
        "Reson Med 1990;14:26–30."
    },
)
def correct_eddy_currents(
    scan: Data,
    water_ref: Annotated[Scan | None, Input("a water reference acquired with the same gradients")],
    *,
    enabled: Annotated[bool, Option("false passes the data on uncorrected")] = True,
) -> Scan:
    """Remove the phase that eddy currents add, as a water reference shows it.

    That leaves water at 4.65 ppm. Where the reference has decayed into its noise, its phase is
    continued in a straight line: metabolites outlast water, and a random phase would cut them
    short.
    """
    if not enabled:
        return passed_on(scan, METHOD, "switched off")
    if water_ref is None:
        return passed_on(scan, METHOD, "there is no water reference")
    require(
        abs(water_ref.dwell_s / scan.dwell_s - 1) < _DWELL_TOLERANCE,
        f"{water_ref.source}: its bandwidth, {1 / water_ref.dwell_s:g} Hz, differs from the "
        f"{1 / scan.dwell_s:g} Hz of {scan.source}, so it cannot correct eddy currents. Switch "
        "that off with --set eddy.enabled=false.",
    )
    water = water_fids(water_ref, scan)[:, : acquired_length(water_ref)]
    samples = scan.fids.shape[-1]
    on_water = 2 * np.pi * (WATER_PPM - water_ref.centre_ppm) * scan.spectrometer_mhz * scan.times_s
    fids = scan.fids.reshape(len(water), -1, samples).copy()
    for voxel in np.flatnonzero(usable(water)):
        angle = _phase_of(water[voxel].astype(complex), samples, scan.dwell_s)
        with np.errstate(invalid="ignore"):
            fids[voxel] *= np.exp(1j * (on_water - angle))
    return recorded(scan, METHOD, {"method": "Klose"}, fids=fids.reshape(scan.fids.shape))


def _phase_of(water: Complexes, samples: int, dwell_s: float) -> Reals:
    noise = max(float(noise_sd(water)), 1e-6 * np.abs(water).max())
    turn = np.angle(np.vdot(water[:-1], water[1:]))
    slow = water * np.exp(-1j * turn * np.arange(len(water)))
    width = max(1.0, _SMOOTHED_S / dwell_s / 4)
    smooth = ndimage.gaussian_filter1d(slow, width, mode="nearest")
    # The raw phase while the signal is strong, since eddy currents can be fast; then the smoothed.
    trust = np.clip(np.abs(smooth) / (_RAW_MULTIPLE * _TRUSTED_SNR * noise) - 1, 0, 1)
    angle = np.unwrap(np.angle(trust * slow + (1 - trust) * smooth))
    faint = np.abs(smooth) * np.sqrt(_AVERAGED_PER_SD * width) < _TRUSTED_SNR * noise
    end = min(samples, max(_FEWEST_FOLLOWED, int(faint.argmax()) if faint.any() else len(water)))
    slope = np.polyfit(np.arange(end // 2, end), angle[end // 2 : end], 1)[0]
    continued = np.concatenate(
        [angle[:end], angle[end - 1] + slope * np.arange(1, samples - end + 1)]
    )
    return np.asarray(continued + turn * np.arange(samples))
