"""Alignment, rejection and averaging of the transients along DIM_DYN."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from scipy import fft

from mrs_pipeline.core.acquisition import Role, acquisition_of, with_finding, with_roles
from mrs_pipeline.core.arguments import Data
from mrs_pipeline.core.arrays import Booleans, Complexes, Reals
from mrs_pipeline.core.axes import dims_of_rows, is_setting, setting_groups
from mrs_pipeline.core.editing import CONDITIONS
from mrs_pipeline.core.errors import InputError, require, warn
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
from mrs_pipeline.processing.rows import IF_REPEATS, listed, refuse_edited, with_rows_sorted
from mrs_pipeline.processing.subtraction import between_conditions

REJECTION, AVERAGING = "Outlier removal", "Signal averaging"
_NO_TRANSIENTS = "there is one transient"

# Our choice: the band round water that is emptied, and the ramp from it to the full spectrum.
_WATER_HALF_BAND_PPM, _RAMP_PPM = 0.6, 0.3
# Our choice: the rise time of the soft start, and the decay of a filter for lines 4 Hz wide.
_RISE_S, _FILTER_S = 0.012, 0.08
# Our choice: more than water is seen above so many SDs of noise, and this share of the top.
_VISIBLE_SDS, _VISIBLE_SHARE = 6, 2e-3
# Our choice: the fewest transients whose median and spread can show an outlier.
_FEWEST_TO_REJECT = 5
# Our choice: noise alone hardly ever makes a transient differ by so many robust SDs.
_OUTLIER_SDS = 5.0
# Our choice, so that like transients all stay: the least spread, of the usual difference and of 1.
_LEAST_RELATIVE_SPREAD, _LEAST_SPREAD = 0.04, 1e-2
# Our choice: rows whose size ranges over the first share are averaged in doubt, and from the
# second on not at all. A steady scan keeps within a few percent.
_CHANGE_SHARE, _GROSS_CHANGE_SHARE = 0.2, 0.5


def _transients(scan: Scan, also_one: bool = False) -> tuple[int, Complexes] | None:
    """The axis of DIM_DYN and the FIDs as (groups, transients, samples), if there are several."""
    refuse_edited(scan)
    axis = axis_of(scan, "DIM_DYN")
    if axis is None or (scan.fids.shape[axis] == 1 and not also_one):
        return None
    moved = np.moveaxis(scan.fids, axis, -2)
    return axis, moved.reshape(-1, *moved.shape[-2:])


def _with_signal(scan: Scan) -> Booleans:
    """Which rows are no noise scans."""
    return np.array([role is not Role.NOISE for role in acquisition_of(scan).roles or ()])


def _warn_of_silent_rows(scan: Scan) -> None:
    roles = np.array(acquisition_of(scan).roles)
    for role, what in ((Role.NOISE, "only noise"), (Role.EMPTY, "no usable samples")):
        if (roles == role).any() and (roles != role).any():
            warn(f"{scan.source}: {listed(roles == role)} of {len(roles)}: {what}, left out.")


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
    """Bring the transients of each voxel to one frequency and phase.

    Paired edited data are aligned within each condition, and then ON with OFF.
    """
    scan = with_rows_sorted(scan)
    paired = acquisition_of(scan).paired
    if not (found := _transients(scan, paired)):
        return passed_on(scan, ALIGNMENT, _NO_TRANSIENTS)
    axis, groups = found
    reach_hz = scan.spectrometer_mhz * (max_shift_ppm or nucleus_facts(scan.nucleus).drift_ppm)
    inverted = acquisition_of(scan).varied.get("InversionTime") == "DIM_DYN"
    keep_sign = keep_sign or "InversionTime" in acquisition_of(scan).varied
    # Near the null of one peak, its neighbour would be moved into its place.
    alike = setting_groups(scan, axis) if inverted else [np.arange(groups.shape[1])]
    samples, elapsed_s = acquired_length(scan), scan.times_s - scan.begin_time_s
    aligned, hz, angle = (
        np.empty_like(groups),
        np.zeros(groups.shape[:2]),
        np.zeros(groups.shape[:2]),
    )

    def work(part: slice) -> None:
        at = part.start
        for rows in alike:
            good = rows[(usable(groups[at]) & _with_signal(scan))[rows]]
            if len(good) > 1:
                seen = without_water(groups[at, good, :samples].astype(complex), scan)
                match = register(seen, scan.dwell_s, reach_hz, in_time=True, either_sign=keep_sign)
                hz[at, good], angle[at, good] = match.offset_hz, match.phase_rad
        aligned[at] = corrected(groups[at], elapsed_s, hz[at], angle[at])

    map_chunks(work, len(groups), 1, "Aligning")
    for on in range(1, len(groups), 2) if paired else ():
        whole = usable(aligned[on - 1]) & usable(aligned[on])
        if whole.any():
            means = (_robust_mean(aligned[at, whole, :samples], scan) for at in (on - 1, on))
            apart_hz, apart_rad = between_conditions(next(means), next(means), scan)
            hz[on], angle[on] = hz[on] + apart_hz, angle[on] + apart_rad
            aligned[on] = corrected(groups[on], elapsed_s, hz[on], angle[on])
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
    ] = _OUTLIER_SDS,
) -> Scan:
    """Drop the aligned transients that motion has spoiled, and count them.

    Of edited data, the whole pair is dropped.
    """
    scan = with_rows_sorted(scan)
    if not (found := _transients(scan)):
        return passed_on(scan, REJECTION, _NO_TRANSIENTS)
    axis, groups = found
    samples, known = acquired_length(scan), acquisition_of(scan)
    good = usable(groups) & _with_signal(scan)
    # Rows that are all zeros were never acquired, whereas non-finite ones were spoiled.
    acquired = np.asarray(groups.any(axis=(0, 2))) & _with_signal(scan)
    steps = len(CONDITIONS) if known.paired else 1
    keep = np.asarray(good.reshape(-1, steps, good.shape[1]).all(axis=1).any(axis=0))
    for alike in setting_groups(scan, axis):
        rows = alike[keep[alike]]
        whole = np.flatnonzero(good[:, rows].all(axis=1))
        for own in (whole[whole % steps == step] for step in range(steps)):
            if len(rows) >= _FEWEST_TO_REJECT and len(own):
                each = [_differences(groups[at, rows, :samples], scan) for at in own]
                keep[rows] &= _are_usual(np.mean(each, axis=0), threshold_sds)
    require(keep.any(), f"{scan.source}: every transient is empty or holds non-finite samples.")
    _warn_of_silent_rows(scan)
    rejected, count = steps * int((acquired & ~keep).sum()), steps * int(acquired.sum())
    if rejected:
        warn(f"{scan.source}: {rejected} of {count} transients were rejected as outliers.")
    details = {
        "transients": count,
        "rejected": rejected,
        "rejected_indices": np.flatnonzero(~keep).tolist(),
    }
    dims = dims_of_rows(scan, axis, np.flatnonzero(keep))
    kept = recorded(scan, REJECTION, details, fids=scan.fids.compress(keep, axis), dims=dims)
    return with_roles(kept, np.array(known.roles)[keep], known.signal_change, known.cycle)


def _are_usual(differences: Reals, threshold_sds: float) -> Booleans:
    usual = np.median(differences)
    spread = max(
        SD_PER_MAD * np.median(np.abs(differences - usual)),
        _LEAST_RELATIVE_SPREAD * usual,
        _LEAST_SPREAD,
    )
    return np.asarray(differences <= usual + threshold_sds * spread)


def _robust_mean(fids: Complexes, scan: Scan) -> Complexes:
    """Without the spoiled transients, which are rejected only after the alignment."""
    if len(fids) >= _FEWEST_TO_REJECT:
        fids = fids[_are_usual(_differences(fids, scan), _OUTLIER_SDS)]
    return np.asarray(fids.mean(axis=0, dtype=complex))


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
    """Average the transients that are repeats. Rows whose settings differ stay apart.

    Noise scans, and rows that are empty or not finite, are left out.
    """
    scan = with_rows_sorted(scan)
    found, axis = _transients(scan), axis_of(scan, "DIM_DYN")
    if axis is None:
        return passed_on(scan, AVERAGING, _NO_TRANSIENTS)
    scan = checked_as_repeats(scan)
    _warn_of_silent_rows(scan)
    groups = found[1] if found else scan.batch[:, None]
    good, settings = usable(groups) & _with_signal(scan), setting_groups(scan, axis)
    means = np.empty((len(groups), len(settings), groups.shape[2]), scan.fids.dtype)
    for n, rows in enumerate(settings):
        alike = np.isin(np.arange(groups.shape[1]), rows)
        # A voxel with no good transient keeps what is wrong with it, for the fit to report.
        used = alike & (good | ~(good & alike).any(axis=1, keepdims=True))
        with np.errstate(invalid="ignore"):
            means[:, n] = groups.mean(axis=1, where=used[..., None], dtype=complex)
    fids, dims = (
        _restored(means, scan, axis),
        dims_of_rows(scan, axis, np.array([rows[0] for rows in settings])),
    )
    steps = len(CONDITIONS) if acquisition_of(scan).paired else 1
    details = {"transients": steps * max(int(good.any(axis=0).sum()) // len(settings), 1)}
    averaged = recorded(scan, AVERAGING, details, fids=fids, dims=dims)
    if len(settings) > 1:
        return with_roles(averaged, [Role.VARIED] * len(settings))
    shared = {k: v[0] for k, v in dims[axis - 3].header.items() if is_setting(k)}
    alone = replace(
        averaged,
        fids=fids.take(0, axis),
        dims=without_axis(scan, axis),
        header={**averaged.header, **shared},
    )
    return with_roles(alone, [Role.REPEAT])


def checked_as_repeats(scan: Scan) -> Scan:
    """Refuse rows that clearly are no repeats, and doubt those that may not be."""
    known = acquisition_of(scan)
    change = f"the signal changes by {known.signal_change:.0%} along the transients"
    if known.cycle or known.signal_change >= _GROSS_CHANGE_SHARE:
        raise InputError(
            f"{scan.source}: {known.cycle or change}, so they must not be averaged. Fit each with "
            f"--workflow series; for untagged ISIS steps give --set load.rows=isis. {IF_REPEATS}"
        )
    if known.signal_change < _CHANGE_SHARE:
        return scan
    text = f"{change} that were averaged. If this is a dynamic study, use --workflow series."
    return with_finding(scan, text, doubt=True)
