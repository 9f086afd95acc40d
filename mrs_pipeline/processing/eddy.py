"""Eddy-current correction by the phase of a water reference (Klose 1990)."""

from typing import Annotated

import numpy as np
from scipy import ndimage

from mrs_pipeline.core.acquisition import acquisition_of, with_finding
from mrs_pipeline.core.arguments import Data
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.core.nuclei import WATER_PPM
from mrs_pipeline.core.scan import Scan, acquired_length, passed_on, recorded, strongest, usable
from mrs_pipeline.core.stages import Input, Option, Sentence, stage
from mrs_pipeline.processing.glance import Glance
from mrs_pipeline.processing.water_reference import other_voxel, water_fids

METHOD = "Eddy current correction"
# Our choice: gradients that move by less than this leave much the same eddy currents.
_ECHO_TOLERANCE_S = 5e-3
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
# Our choice: so many spectra are judged, by singlets in this range that stand so many SDs tall.
_JUDGED_SPECTRA, _SINGLETS_PPM, _CLEAR_SDS = 8, (1.7, 3.45), 15.0
# Our choice: a second correction costs them 0.2 % of their height where it biases NAA by a tenth.
# Noise moves it by less than this many SDs, since both spectra have much the same.
_BLURRED_SHARE, _BLUR_NOISE = 0.001, 0.1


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
    eddy_ref: Annotated[
        Scan | None,
        Input("a water scan for eddy currents alone, which serves in place of water_ref"),
    ] = None,
    enabled: Annotated[
        bool, Option("correct the eddy currents; false passes the data on unchanged")
    ] = True,
    always: Annotated[
        bool,
        Option(
            "correct eddy currents even where that blurs the lines, as it does after the scanner's "
            "own correction"
        ),
    ] = False,
) -> Scan:
    """Remove the phase that eddy currents add, as a water reference shows it.

    That leaves water at 4.65 ppm. Where the reference has decayed into its noise, its phase is
    continued in a straight line: metabolites outlast water, and a random phase would cut them
    short.
    """
    if not enabled:
        return passed_on(scan, METHOD, "switched off")
    if (water_ref := eddy_ref or water_ref) is None:
        return passed_on(scan, METHOD, "there is no water reference")
    if reason := other_voxel(scan, water_ref):
        warn(f"{scan.source}: eddy currents are not corrected, because {reason}.")
        return passed_on(scan, METHOD, "the water reference is of another voxel")
    require(
        abs(water_ref.dwell_s / scan.dwell_s - 1) < _DWELL_TOLERANCE,
        f"{water_ref.source}: its bandwidth, {1 / water_ref.dwell_s:g} Hz, differs from the "
        f"{1 / scan.dwell_s:g} Hz of {scan.source}, so it cannot correct eddy currents. Switch "
        "that off with --set eddy.enabled=false.",
    )
    mean, own = water_fids(water_ref, scan)
    ours, theirs = (acquisition_of(each).echo_time_s for each in (scan, mean))
    if ours and theirs and abs(ours - theirs) > _ECHO_TOLERANCE_S:
        warn(
            f"{water_ref.source}: its TE is {1e3 * theirs:g} ms, not the data's {1e3 * ours:g} "
            "ms, so its eddy currents may differ. --set eddy.enabled=false leaves them "
            "uncorrected."
        )
    # Both are followed from the data's first sample on, if the water has one that early.
    lead = max(round((scan.begin_time_s - mean.begin_time_s) / scan.dwell_s), 0)
    water, samples = mean.batch[:, lead : acquired_length(mean)], scan.fids.shape[-1]
    on_water = 2 * np.pi * (WATER_PPM - water_ref.centre_ppm) * scan.spectrometer_mhz * scan.times_s
    fids = scan.batch.copy()
    for row in np.intersect1d(np.flatnonzero(usable(water)), own):
        angle = _phase_of(water[row].astype(complex), samples, scan.dwell_s)
        with np.errstate(invalid="ignore"):
            fids[own == row] *= np.exp(1j * (on_water - angle))
    if not always and _blurs(scan, fids):
        text = (
            "the phase of its water would blur its lines, as when the scanner has corrected eddy "
            "currents already, so that was left out. --set eddy.always=true corrects anyway."
        )
        return passed_on(with_finding(scan, text), METHOD, "it would blur the lines")
    return recorded(scan, METHOD, {"method": "Klose"}, fids=fids.reshape(scan.fids.shape))


def _blurs(scan: Scan, corrected: Complexes) -> bool:
    """Whether the singlets clearly lose height. A change of phase keeps the power of a spectrum."""
    if not len(rows := strongest(scan, _JUDGED_SPECTRA)):
        return False
    glance = Glance.of(np.vstack([scan.batch[rows], corrected[rows]]), scan, fill=4)
    heights = np.abs(glance.spectra[:, glance.between(*_SINGLETS_PPM)]).astype(float)
    before, after = (heights.reshape(2, -1) ** 4).sum(axis=1) ** 0.25
    top = heights.max(initial=0)
    return bool(top > _CLEAR_SDS and after < before * (1 - _BLURRED_SHARE - _BLUR_NOISE / top))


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
