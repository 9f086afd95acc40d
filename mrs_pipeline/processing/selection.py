"""Chooses frames and voxels, and sets aside frames of another kind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from scipy import fft, ndimage

from mrs_pipeline.core.acquisition import Role, acquisition_of, with_finding, with_roles
from mrs_pipeline.core.arguments import Data, Mask
from mrs_pipeline.core.arrays import Booleans
from mrs_pipeline.core.axes import dims_of_rows, series_columns
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import (
    Scan,
    acquired_length,
    axis_of,
    passed_on,
    recorded,
    usable,
    without_axis,
)
from mrs_pipeline.core.stages import Option, Sentence, stage
from mrs_pipeline.processing.glance import leading_rows
from mrs_pipeline.processing.referencing import corrected
from mrs_pipeline.processing.registration import lifetime_s, register
from mrs_pipeline.processing.rows import listed, refuse_edited
from mrs_pipeline.processing.transients import without_water

METHOD = "Choice of spectra"
# Our choice: frames are compared if their tallest line stands so many SDs tall. Neighbours whose
# power spectra then have a cosine below the second number are of different kinds; a bolus, an
# exercise or a drift keeps it above 0.8.
_CLEAR_SDS, _ALIKE_COSINE = 15.0, 0.3
# Our choice: what is set aside is at most this share of the frames.
_MOST_SET_ASIDE = 0.4


@dataclass(frozen=True)
class Chosen:
    """What `select_spectra` takes by keyword. Indices count from 0, as those of the table do."""

    frames: Annotated[Sequence[int] | None, Option("the frames to keep, counted from 0")] = None
    frame_range: Annotated[
        tuple[int, int] | None, Option("the first and the last frame to keep, counted from 0")
    ] = None
    time_range_s: Annotated[
        tuple[float, float] | None, Option("keep the frames between these two times, in s")
    ] = None
    voxels: Annotated[
        Sequence[tuple[int, int, int]] | None,
        Option("the voxels of a grid to keep, as [[x, y, z], ...] counted from 0"),
    ] = None
    average: Annotated[
        bool,
        Option(
            "align and average the chosen voxels, and the chosen frames; all frames if neither "
            "are chosen"
        ),
    ] = False
    keep_other_kinds: Annotated[
        bool, Option("keep frames that show another spectrum, as xenon's gas frames do")
    ] = False


@stage("select-spectra", Sentence(METHOD, "chosen", "{chosen}"), options=Chosen)
def select_spectra(scan: Data, *, mask: Mask = None, **options: Any) -> Scan:
    """Keep or average some frames or voxels, and set aside frames of another kind.

    Voxels that are neither chosen nor averaged away are left empty.
    """
    scan, mask = selected(scan, mask, Chosen(**options))
    if mask is None:
        return scan
    return replace(
        scan, fids=scan.fids * mask.reshape(*scan.fids.shape[:3], *[1] * (scan.fids.ndim - 3))
    )


def selected(scan: Scan, mask: Booleans | None, chosen: Chosen) -> tuple[Scan, Booleans | None]:
    """The scan, and the mask of its voxels if there still is one."""
    mask, said = _voxels(scan, mask, chosen.voxels), []
    axis = axis_of(scan, "DIM_DYN") or axis_of(scan, "DIM_MEAS") or (3 if scan.dims else None)
    frames = _frames(scan, axis, chosen)
    by_frame = frames is not None or mask is None
    if axis and scan.fids.shape[axis] > 1:
        frames = np.ones(scan.fids.shape[axis], bool) if frames is None else frames
        if not chosen.keep_other_kinds and (other := _of_another_kind(scan, axis, frames)).any():
            text = (
                f"{listed(other)} of {len(other)}, counted from 1, show another spectrum than the "
                "rest, and were set aside. --set select.keep_other_kinds=true keeps them."
            )
            scan, frames = with_finding(scan, text), frames & ~other
        if not frames.all():
            said.append(f"Of {len(frames)} frames, {frames.sum()} were kept.")
            scan = _only(scan, axis, frames)
        if chosen.average and by_frame:
            said.append(f"{frames.sum()} frames were aligned and averaged.")
            scan = _mean_frame(scan, axis)
    if chosen.average and mask is not None:
        said.append(f"{mask.sum()} voxels were aligned and averaged.")
        scan, mask = _mean_voxel(scan, mask), None
    require(
        said or not chosen.average, f"{scan.source}: select.average needs frames, or chosen voxels."
    )
    if not said:
        return passed_on(scan, METHOD, "all frames are kept"), mask
    return recorded(scan, METHOD, {"chosen": " ".join(said)}), mask


def _voxels(
    scan: Scan, mask: Booleans | None, voxels: Sequence[Sequence[int]] | None
) -> Booleans | None:
    if voxels is None:
        return mask
    grid, listed_mask = scan.fids.shape[:3], np.zeros(scan.fids.shape[:3], bool)
    for voxel in voxels:
        require(
            len(voxel) == len(grid)
            and all(0 <= n < size for n, size in zip(voxel, grid, strict=True)),
            f"{scan.source}: it has no voxel {list(voxel)}. Its grid is {grid}, counted from 0.",
        )
        listed_mask[tuple(voxel)] = True
    both = listed_mask if mask is None else listed_mask & mask
    require(both.any(), f"{scan.source}: none of the listed voxels lies in the mask.")
    return both


def _frames(scan: Scan, axis: int | None, chosen: Chosen) -> Booleans | None:
    if chosen.frames is None and not (chosen.frame_range or chosen.time_range_s):
        return None
    require(axis, f"{scan.source}: it has no frames to choose from.")
    places = np.arange(count := scan.fids.shape[axis or 0])
    named = [*(chosen.frames or ()), *(chosen.frame_range or ())]
    require(
        all(0 <= n < count for n in named),
        f"{scan.source}: its frames are numbered 0 to {count - 1}.",
    )
    kept = np.ones(count, bool) if chosen.frames is None else np.isin(places, chosen.frames)
    if chosen.frame_range:
        kept &= (places >= min(chosen.frame_range)) & (places <= max(chosen.frame_range))
    if chosen.time_range_s:
        times = series_columns(scan).get("time_s")
        if times is None:
            raise InputError(
                f"{scan.source}: its frames have no times. Give --set load.repetition_time_s=VALUE."
            )
        times = np.moveaxis(np.reshape(times, scan.fids.shape[:-1]), axis or 0, 0).reshape(
            count, -1
        )[:, 0]
        kept &= (times >= min(chosen.time_range_s)) & (times <= max(chosen.time_range_s))
    require(kept.any(), f"{scan.source}: no frame meets the choice of select.")
    return kept


def _of_another_kind(scan: Scan, axis: int, frames: Booleans) -> Booleans:
    """The frames between abrupt changes of the spectrum, if most are not like them."""
    other, facts = np.zeros(len(frames), bool), nucleus_facts(scan.nucleus)
    if facts.has_water or acquisition_of(scan).varied:  # water and settings change spectra too
        return other
    rows = leading_rows(scan, axis)
    places = np.flatnonzero(frames & usable(rows))
    if len(places) < 3:
        return other
    rows, times = rows[places], scan.dwell_s * np.arange(rows.shape[1])
    few = rows[:: max(1, len(rows) // 8)].astype(complex)
    window = np.exp(-times / lifetime_s(few, scan.dwell_s)).astype("f4")
    noise = float(np.median(noise_sd(few))) * np.linalg.norm(window) + 1e-6 * np.abs(few).max()
    power = np.abs(fft.fft(rows * (window / np.float32(noise)))) ** 2
    clear = power.max(axis=1) > _CLEAR_SDS**2
    if clear.sum() < 3:
        return other
    reach = facts.spread_ppm * scan.spectrometer_mhz * len(times) * scan.dwell_s
    power = ndimage.maximum_filter1d(power[clear], int(reach) | 1, mode="wrap")
    power /= power.max(axis=1, keepdims=True)
    power /= np.linalg.norm(power, axis=1, keepdims=True)
    runs = np.append(0, np.cumsum((power[1:] * power[:-1]).sum(axis=1) < _ALIKE_COSINE))
    main = power[runs == np.bincount(runs).argmax()].mean(axis=0)
    for run in np.unique(runs) if runs.any() else ():
        is_other = power[runs == run].mean(axis=0) @ main < _ALIKE_COSINE
        other[places[clear][runs == run]] = is_other
    return other if other.sum() <= _MOST_SET_ASIDE * len(places) else np.zeros_like(other)


def _only(scan: Scan, axis: int, frames: Booleans) -> Scan:
    known, timed = acquisition_of(scan), "time_s" in series_columns(scan)
    dims = dims_of_rows(scan, axis, np.flatnonzero(frames), timed)
    kept = replace(scan, fids=scan.fids.compress(frames, axis), dims=dims)
    if known.roles and axis == axis_of(scan, "DIM_DYN"):
        return with_roles(kept, np.array(known.roles)[frames], known.signal_change, known.cycle)
    return kept


def _mean(fids: np.ndarray, scan: Scan, in_time: bool) -> np.ndarray:
    """Of (spectra, samples), with equal weights once they are aligned."""
    if len(fids := fids[usable(fids)].astype(complex)) < 2:
        return np.asarray(fids.sum(axis=0))
    reach_hz = scan.spectrometer_mhz * nucleus_facts(scan.nucleus).spread_ppm
    match = register(
        without_water(fids[:, : acquired_length(scan)], scan), scan.dwell_s, reach_hz, in_time
    )
    aligned = corrected(fids, scan.times_s - scan.begin_time_s, match.offset_hz, match.phase_rad)
    return np.asarray(aligned.mean(axis=0))


def _mean_frame(scan: Scan, axis: int) -> Scan:
    refuse_edited(scan)
    differing = [
        key for key, tag in acquisition_of(scan).varied.items() if tag == scan.dims[axis - 3].tag
    ]
    require(
        not differing,
        f"{scan.source}: its frames differ in {', '.join(differing)}, so they must not be "
        "averaged.",
    )
    moved = np.moveaxis(scan.fids, axis, -2)
    means = np.array([_mean(own, scan, True) for own in moved.reshape(-1, *moved.shape[-2:])])
    fids = means.reshape(*moved.shape[:-2], -1).astype(scan.fids.dtype)
    return with_roles(replace(scan, fids=fids, dims=without_axis(scan, axis)), [Role.REPEAT])


def _mean_voxel(scan: Scan, mask: Booleans) -> Scan:
    """Each voxel is aligned as a whole, so that a time course keeps its signs and its drift."""
    voxels = np.nan_to_num(
        scan.fids[mask].reshape(mask.sum(), -1, scan.fids.shape[-1]), posinf=0, neginf=0
    )
    voxels = voxels[voxels.any(axis=(1, 2))].astype(complex)
    require(len(voxels), f"{scan.source}: the chosen voxels are empty.")
    if len(voxels) > 1:
        strongest = np.abs(voxels[..., :64]).sum(axis=(0, 2)).argmax()
        guides = voxels[:, strongest] if acquisition_of(scan).varied else voxels.mean(axis=1)
        reach_hz = scan.spectrometer_mhz * nucleus_facts(scan.nucleus).spread_ppm
        match = register(
            without_water(guides[:, : acquired_length(scan)], scan), scan.dwell_s, reach_hz, False
        )
        elapsed_s = scan.times_s - scan.begin_time_s
        voxels *= corrected(np.ones_like(guides), elapsed_s, match.offset_hz, match.phase_rad)[
            :, None
        ]
    affine = None
    if scan.affine is not None and mask.sum() == 1:
        affine = np.column_stack([scan.affine[:, :3], scan.affine @ [*np.argwhere(mask)[0], 1]])
    fids = voxels.mean(axis=0).reshape(1, 1, 1, *scan.fids.shape[3:]).astype(scan.fids.dtype)
    return replace(scan, fids=fids, affine=affine)
