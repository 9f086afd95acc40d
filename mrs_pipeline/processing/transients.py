"""Alignment, rejection and averaging of the transients along DIM_DYN."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from scipy import fft

from mrs_pipeline.core.arguments import Data
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.axes import varied_values
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.execution import map_chunks
from mrs_pipeline.core.noise import SD_PER_MAD, noise_sd
from mrs_pipeline.core.nuclei import WATER_PPM, nucleus_facts
from mrs_pipeline.core.scan import (
    Scan,
    acquired_length,
    axis_of,
    digest,
    passed_on,
    recorded,
    usable,
    without_axis,
)
from mrs_pipeline.core.stages import Option, Sentence, stage
from mrs_pipeline.processing.referencing import METHOD as ALIGNMENT
from mrs_pipeline.processing.referencing import corrected
from mrs_pipeline.processing.registration import lifetime_s, register

REJECTION, AVERAGING = "Outlier removal", "Signal averaging"
_NO_TRANSIENTS = "there is one transient"
SETTINGS = {"EchoTime", "RepetitionTime", "InversionTime", "MixingTime", "ExcitationFlipAngle"}
SETTINGS |= {"TxOffset", "EditCondition"}

# Our choice: the band round water that is emptied, and the ramp from it to the full spectrum.
_WATER_HALF_BAND_PPM, _RAMP_PPM = 0.6, 0.3
# Our choice: the rise time of the soft start, and the decay of a filter for lines 4 Hz wide.
_RISE_S, _FILTER_S = 0.012, 0.08
# Our choice: more than water is seen above so many SDs of noise, and this share of the top.
_VISIBLE_SDS, _VISIBLE_SHARE = 6, 2e-3
# Our choice: the fewest transients whose median and spread can show an outlier.
_FEWEST_TO_REJECT = 5
# Our choice, so that like transients all stay: the least spread, of the usual difference and of 1.
_LEAST_RELATIVE_SPREAD, _LEAST_SPREAD = 0.04, 1e-2
# Our choice: a change is looked for in so many transients or more, between so many blocks of them.
_FEWEST_TO_COMPARE, _BLOCKS = 16, 8
# Our choice: the blocks must range over this share of the signal, and so many standard errors.
_CHANGE_SHARE, _CHANGE_SDS = 0.2, 8


def refuse_edited(scan: Scan) -> None:
    """Edited data must not be mixed, and their difference is not supported."""
    axis = axis_of(scan, "DIM_EDIT")
    require(
        (axis is None or scan.fids.shape[axis] == 1)
        and not any("EditCondition" in dim.header for dim in scan.dims if dim.tag != "DIM_EDIT"),
        f"{scan.source}: edited data (DIM_EDIT) are not supported: their conditions must not be "
        "averaged together. Split them first, or fit each as stored with --workflow fit-only.",
    )


def _transients(scan: Scan) -> tuple[int, Complexes] | None:
    """The axis of DIM_DYN and the FIDs as (groups, transients, samples), if there are several."""
    refuse_edited(scan)
    axis = axis_of(scan, "DIM_DYN")
    if axis is None or scan.fids.shape[axis] == 1:
        return None
    moved = np.moveaxis(scan.fids, axis, -2)
    return axis, moved.reshape(-1, *moved.shape[-2:])


def _restored(groups: Complexes, scan: Scan, axis: int) -> Complexes:
    shape = np.moveaxis(scan.fids, axis, -2).shape[:-2]
    return np.moveaxis(groups.reshape(*shape, *groups.shape[1:]), -2, axis)


def without_water(fids: Complexes, scan: Scan) -> Complexes:
    """1H FIDs less their band of residual water, whose size and phase vary by themselves.

    They are left whole if the water is all that there is to see, as in a reference scan.
    """
    if not nucleus_facts(scan.nucleus).has_water:
        return fids
    samples = fids.shape[1]
    # A soft start keeps the water's wings out of the metabolites.
    rise = 1 - np.exp(-((scan.dwell_s * np.arange(samples) / _RISE_S) ** 2))
    ppm = scan.centre_ppm + fft.fftfreq(samples, scan.dwell_s) / scan.spectrometer_mhz
    kept = np.clip((np.abs(ppm - WATER_PPM) - _WATER_HALF_BAND_PPM) / _RAMP_PPM, 0, 1)
    spectra = fft.fft(fids * rise)
    window = np.exp(-scan.dwell_s * np.arange(samples) / _FILTER_S)
    few = fids[:: max(1, len(fids) // 8)]
    heights = np.abs(fft.fft(few * rise * window))
    visible = np.median(
        (heights * kept).max(axis=1) / (noise_sd(few) * np.linalg.norm(window) + 1e-300)
    )
    if visible < _VISIBLE_SDS or (heights * kept).max() < _VISIBLE_SHARE * heights.max():
        return fids
    return np.asarray(fft.ifft(spectra * kept))


@stage("align", Sentence(ALIGNMENT, "offset_hz", "Transients were aligned in frequency and phase."))
def align(
    scan: Data,
    *,
    max_shift_ppm: Annotated[
        float | None,
        Option(
            "the largest frequency correction, in ppm; by default 0.3 for 1H, else 1", at_least=0
        ),
    ] = None,
    keep_sign: Annotated[
        bool, Option("leave inverted transients inverted, as an inversion recovery needs")
    ] = False,
) -> Scan:
    """Bring the transients of each voxel to one frequency and phase."""
    if not (found := _transients(scan)):
        return passed_on(scan, ALIGNMENT, _NO_TRANSIENTS)
    axis, groups = found
    reach_hz = scan.spectrometer_mhz * (max_shift_ppm or nucleus_facts(scan.nucleus).drift_ppm)
    samples, elapsed_s = acquired_length(scan), scan.times_s - scan.begin_time_s
    aligned, hz, angle = (
        np.empty_like(groups),
        np.zeros(groups.shape[:2]),
        np.zeros(groups.shape[:2]),
    )

    def work(part: slice) -> None:
        at = part.start
        good = usable(groups[at])
        if good.sum() > 1:
            seen = without_water(groups[at, good, :samples].astype(complex), scan)
            match = register(seen, scan.dwell_s, reach_hz, in_time=True, either_sign=keep_sign)
            hz[at, good], angle[at, good] = match.offset_hz, match.phase_rad
        aligned[at] = corrected(groups[at], elapsed_s, hz[at], angle[at])

    map_chunks(work, len(groups), 1, "Aligning")
    details = {"step": "align", "offset_hz": digest(hz), "phase_deg": digest(np.degrees(angle))}
    return recorded(scan, ALIGNMENT, details, fids=_restored(aligned, scan, axis))


@stage(
    "reject-outliers",
    Sentence(
        REJECTION, "rejected", "{rejected} of {transients} transients were rejected as outliers."
    ),
)
def reject_outliers(
    scan: Data,
    *,
    threshold_sds: Annotated[
        float,
        Option(
            "robust SDs by which a transient must differ more than usual to be dropped", above=0
        ),
    ] = 5.0,
) -> Scan:
    """Drop the aligned transients that motion has spoiled, and count them."""
    if not (found := _transients(scan)):
        return passed_on(scan, REJECTION, _NO_TRANSIENTS)
    axis, groups = found
    samples, count = acquired_length(scan), groups.shape[1]
    good = usable(groups)
    keep = np.asarray(good.any(axis=0))
    whole = np.flatnonzero(good[:, keep].all(axis=1))
    if keep.sum() >= _FEWEST_TO_REJECT and len(whole):
        difference = np.mean(
            [_differences(groups[at, keep, :samples], scan) for at in whole], axis=0
        )
        usual = np.median(difference)
        spread = max(
            SD_PER_MAD * np.median(np.abs(difference - usual)),
            _LEAST_RELATIVE_SPREAD * usual,
            _LEAST_SPREAD,
        )
        keep[keep] = difference <= usual + threshold_sds * spread
    require(keep.any(), f"{scan.source}: every transient is empty or holds non-finite samples.")
    rejected = np.flatnonzero(~keep).tolist()
    if rejected:
        warn(f"{scan.source}: {len(rejected)} of {count} transients were rejected as outliers.")
    dim = scan.dims[axis - 3]
    varied = {
        key: values[keep].tolist() for key, values in varied_values(dim, count, scan.source).items()
    }
    dims = (*scan.dims[: axis - 3], replace(dim, header=varied), *scan.dims[axis - 2 :])
    details = {"transients": count, "rejected": len(rejected), "rejected_indices": rejected}
    return recorded(scan, REJECTION, details, fids=scan.fids.compress(keep, axis), dims=dims)


def _differences(fids: Complexes, scan: Scan) -> Reals:
    """The size of each transient's difference from the median, relative to that median's size."""
    seen = without_water(fids.astype(complex), scan)
    median = np.median(seen.real, axis=0) + 1j * np.median(seen.imag, axis=0)
    window = np.exp(
        -scan.dwell_s * np.arange(seen.shape[1]) / lifetime_s(median[None], scan.dwell_s)
    )
    return np.asarray(
        np.linalg.norm((seen - median) * window, axis=1) / np.linalg.norm(median * window)
    )


@stage("average", Sentence(AVERAGING, "transients", "{transients} transients were averaged."))
def average(scan: Data) -> Scan:
    """Average the transients. Those that are empty or not finite are left out."""
    found, axis = _transients(scan), axis_of(scan, "DIM_DYN")
    if axis is None:
        return passed_on(scan, AVERAGING, _NO_TRANSIENTS)
    count, fids = scan.fids.shape[axis], scan.fids.take(0, axis)
    for key, values in varied_values(scan.dims[axis - 3], count, scan.source).items():
        require(
            key not in SETTINGS or len(set(values)) == 1,
            f"{scan.source}: {key} varies along DIM_DYN, so the transients must not be averaged. "
            "Use --workflow series.",
        )
    if found:
        groups, good = found[1], usable(found[1])
        # A voxel with no good transient keeps what is wrong with it, for the fit to report.
        used = (good | ~good.any(axis=1, keepdims=True))[..., None]
        with np.errstate(invalid="ignore"):
            means = groups.mean(axis=1, where=used, dtype=complex)
        fids = means.reshape(fids.shape)
        if len(groups) == 1 and good.sum() >= _FEWEST_TO_COMPARE:
            _warn_if_changing(groups[0, good[0]], scan)
    return recorded(
        scan, AVERAGING, {"transients": count}, fids=fids, dims=without_axis(scan, axis)
    )


def _warn_if_changing(fids: Complexes, scan: Scan) -> None:
    seen = without_water(fids.astype(complex), scan)
    mean = seen.mean(axis=0)
    template = mean * np.exp(
        -scan.dwell_s * np.arange(len(mean)) / lifetime_s(mean[None], scan.dwell_s)
    )
    sizes = (seen @ template.conj()).real / np.vdot(template, mean).real
    blocks = np.array([block.mean() for block in np.array_split(sizes, _BLOCKS)])
    error = np.std(np.diff(sizes)) / np.sqrt(2 * len(sizes) / _BLOCKS)
    if np.ptp(blocks) > max(_CHANGE_SHARE, _CHANGE_SDS * error):
        warn(
            f"{scan.source}: the signal changes by {np.ptp(blocks):.0%} along the transients that "
            "were averaged. If this is a dynamic study, use --workflow series."
        )
