"""Combines the steps that make up one transient: ISIS, metabolite cycling and phase cycling."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from mrs_pipeline.core.acquisition import with_finding
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.axes import dims_of_rows, varied_values
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Dimension, Scan, axis_of, recorded, usable, without_axis
from mrs_pipeline.processing.cycles import VISIBLE_SDS
from mrs_pipeline.processing.glance import Glance, leading_rows
from mrs_pipeline.processing.referencing import corrected
from mrs_pipeline.processing.registration import lifetime_s, register

METHOD = "Step combination"
# Our choice: a combination with less than this share of the strongest one's signal is only what
# the steps' imperfections leave.
_LEFT_OVER = 0.1
# Our choice: a shimmed voxel outlasts its surroundings by this factor, where that can be told.
_OUTLASTS = 1.25
# Our choice: where it cannot, the voxel is taken to be what the surroundings exceed this much.
_OUTWEIGHS = 1.5
_CALLED = {
    "DIM_PHASE_CYCLE": "phase-cycle",
    "DIM_ISIS": "ISIS",
    "DIM_METCYCLE": "metabolite-cycling",
}


def as_steps(scan: Scan, tag: str, steps: int) -> Scan:
    """`scan` with every so many rows along DIM_DYN made the steps of a new last dimension."""
    axis = axis_of(scan, "DIM_DYN")
    require(
        axis and scan.fids.shape[axis] % steps == 0 and len(scan.dims) < 3,
        f"{scan.source}: cycles of {steps} {_CALLED[tag]} steps need a multiple of {steps} rows "
        "along DIM_DYN, and at most one other dimension.",
    )
    assert axis is not None
    shape = scan.fids.shape
    fids = np.moveaxis(
        scan.fids.reshape(*shape[:axis], -1, steps, *shape[axis + 1 :]), axis + 1, -2
    )
    dims = dims_of_rows(scan, axis, np.arange(0, shape[axis], steps))
    return replace(scan, fids=fids, dims=(*dims, Dimension(tag)))


def merged_dynamics(scan: Scan) -> Scan:
    """`scan` with two dimensions of transients made one. The first one's index runs fastest."""
    axes = [3 + n for n, dim in enumerate(scan.dims) if dim.tag == "DIM_DYN"]
    if len(axes) < 2:
        return scan
    fast, slow = axes[:2]
    sizes = scan.fids.shape[slow], scan.fids.shape[fast]
    header = {
        key: values[index].tolist()
        for axis, index in zip((slow, fast), np.indices(sizes).reshape(2, -1), strict=True)
        for key, values in varied_values(
            scan.dims[axis - 3], scan.fids.shape[axis], scan.source
        ).items()
    }
    fids = np.moveaxis(scan.fids, slow, fast)
    fids = fids.reshape(*fids.shape[:fast], -1, *fids.shape[fast + 2 :])
    dims = list(without_axis(scan, slow))
    dims[fast - 3] = Dimension("DIM_DYN", header=header)
    return merged_dynamics(replace(scan, fids=fids, dims=tuple(dims)))


def edits_as_dynamics(scan: Scan) -> Scan:
    """`scan` with its editing conditions as unnamed rows along DIM_DYN, in turn."""
    dims = [
        replace(dim, header={k: v for k, v in dim.header.items() if k != "EditCondition"})
        for dim in scan.dims
    ]
    if (axis := axis_of(scan, "DIM_EDIT")) is None:
        return replace(scan, dims=tuple(dims))
    place = min(axis, axis_of(scan, "DIM_DYN") or axis)  # the earlier one runs faster
    del dims[axis - 3]
    dims.insert(place - 3, Dimension("DIM_DYN"))
    return merged_dynamics(
        replace(scan, fids=np.moveaxis(scan.fids, axis, place), dims=tuple(dims))
    )


def combined_steps(scan: Scan, signs: Sequence[float] | None = None) -> tuple[Scan, Scan | None]:
    """`scan` without dimensions of steps, and the water that metabolite cycling leaves over.

    `signs` are the factors of the ISIS steps, if the user knows them.
    """
    water = None
    for tag in _CALLED:
        while (axis := axis_of(scan, tag)) is not None:
            count = scan.fids.shape[axis]
            if count == 1:
                scan = replace(scan, fids=scan.fids.take(0, axis), dims=without_axis(scan, axis))
            elif tag == "DIM_METCYCLE":
                scan, water = _metabolites_and_water(scan, axis)
            elif tag == "DIM_ISIS":
                scan = _localised(scan, axis, signs)
            else:
                scan = _combined(scan, axis, _receiver_factors(scan, axis))
    return scan, water


def _combined(scan: Scan, axis: int, factors: Complexes) -> Scan:
    """The mean of the steps times their factors. A cycle with a bad step is left empty."""
    with np.errstate(invalid="ignore"):
        total: Any = sum(
            scan.fids.take(n, axis) * scan.fids.dtype.type(own / len(factors))
            for n, own in enumerate(factors)
        )
    total[~usable(scan.fids).all(axis=axis)] = 0
    names = {1: "+", -1: "−", 1j: "+i", -1j: "−i"}
    signs, kind = (
        " ".join(names.get(own, f"{own.real:+g}") for own in factors),
        _CALLED[scan.dims[axis - 3].tag],
    )
    done = recorded(
        scan,
        METHOD,
        {"steps": len(factors), "kind": kind},
        fids=total,
        dims=without_axis(scan, axis),
    )
    return with_finding(
        done, f"its {len(factors)} {kind} steps were combined as {signs}.", quiet=kind != "ISIS"
    )


def _step_means(scan: Scan, axis: int) -> Complexes:
    """(steps, samples): each step's mean over the transients."""
    if (dynamics := axis_of(scan, "DIM_DYN")) is not None:
        good = np.expand_dims(usable(scan.fids).all(axis=axis, keepdims=True), -1)
        total = scan.fids.sum(axis=dynamics, keepdims=True, where=good)
        scan = replace(scan, fids=total, dims=tuple(Dimension(dim.tag) for dim in scan.dims))
    return np.nan_to_num(leading_rows(scan, axis), posinf=0, neginf=0)


def _receiver_factors(scan: Scan, axis: int) -> Complexes:
    """Ones, unless the receiver's phases are still in the data and the plain sum cancels."""
    means, count = _step_means(scan, axis), scan.fids.shape[axis]
    if not means.any():
        return np.ones(count)
    glance = Glance.of(means, scan)
    seen = glance.heights(glance.metabolites).max() > VISIBLE_SDS
    spectra = glance.spectra[:, glance.metabolites] if seen else glance.spectra
    steps = np.linalg.svd(spectra, full_matrices=False)[0][:, 0]
    factors = 1j ** -np.rint(np.angle(steps * steps[0].conj()) / (np.pi / 2))
    plain, turned = (
        np.abs(own @ spectra).max() / np.sqrt(count) for own in (np.ones(count), factors)
    )
    cancels = turned > VISIBLE_SDS and plain < max(_LEFT_OVER * turned, VISIBLE_SDS - 2)
    return np.round(factors) if cancels else np.ones(count)


def _localised(scan: Scan, axis: int, signs: Sequence[float] | None) -> Scan:
    """The steps' sum if the receiver followed the inversions, and otherwise their parity."""
    count = scan.fids.shape[axis]
    remedy = "Give the sign of each step with --set load.step_signs=[1,-1]."
    if signs is not None:
        require(
            len(signs) == count,
            f"{scan.source}: step_signs needs {count} values, one for each ISIS step.",
        )
        return _combined(scan, axis, np.array(signs, float))
    require(count in (2, 4, 8), f"{scan.source}: ISIS has 2, 4 or 8 steps, not {count}. {remedy}")
    patterns = linalg.hadamard(count)
    parts = patterns @ _step_means(scan, axis)
    require(parts.any(), f"{scan.source}: no cycle of its ISIS steps is whole.")
    glance = Glance.of(parts, scan)
    sizes = glance.heights(glance.metabolites)
    sizes = sizes if sizes.max() > VISIBLE_SDS else glance.heights()
    present = sizes > max(_LEFT_OVER * sizes.max() / count, VISIBLE_SDS - 2)
    if present.sum() == 1:
        return _combined(scan, axis, patterns[sizes.argmax()])
    # The largest part is that which no pulse inverted: the sum, if the receiver did not follow.
    chosen, sure = (-1, count == 2) if sizes.argmax() == 0 else (0, count > 2)
    if count == 2:
        lasting = _lifetimes(parts, scan)
        if lasting.max() > _OUTLASTS * lasting.min():
            chosen, sure = int(lasting.argmax()), True
        elif sizes[1] < _OUTWEIGHS * sizes[0]:
            chosen = -1
    scan = _combined(scan, axis, patterns[chosen])
    if sure:
        return scan
    return with_finding(
        scan,
        f"the data do not show which combination of the ISIS steps is the voxel. {remedy}",
        doubt=True,
    )


def _lifetimes(fids: Complexes, scan: Scan) -> Reals:
    """The mean time of the tallest line of each FID: its height under t²·w over that under t·w."""
    times = scan.dwell_s * np.arange(fids.shape[1])
    glance = Glance.of(fids, scan, 4)
    tops = np.abs(glance.spectra * glance.metabolites).argmax(axis=1)
    window = np.exp(-times / lifetime_s(fids[[0]].astype(complex), scan.dwell_s))
    hz = (glance.ppm[tops] - scan.centre_ppm) * scan.spectrometer_mhz
    resting = fids * window * np.exp(-2j * np.pi * np.outer(hz, times))
    return np.asarray(np.abs(resting @ times**2) / np.abs(resting @ times))


def _metabolites_and_water(scan: Scan, axis: int) -> tuple[Scan, Scan]:
    """Half the difference and half the sum, after each step is aligned on its water."""
    require(
        scan.fids.shape[axis] == 2,
        f"{scan.source}: metabolite cycling has 2 steps, not {scan.fids.shape[axis]}.",
    )
    fids, times = scan.fids.copy(), scan.times_s - scan.begin_time_s
    coils = axis_of(scan, "DIM_COIL")
    for voxel in np.ndindex(fids.shape[:3]):
        own = np.moveaxis(fids[voxel], coils - 3, 0) if coils else fids[voxel][None]
        rows = own[np.nan_to_num(np.abs(own[..., :32])).reshape(len(own), -1).sum(axis=1).argmax()]
        rows = rows.reshape(-1, len(times))
        hz, angle, good = np.zeros(len(rows)), np.zeros(len(rows)), usable(rows)
        if good.sum() > 1:
            reach_hz = nucleus_facts(scan.nucleus).drift_ppm * scan.spectrometer_mhz
            match = register(rows[good].astype(complex), scan.dwell_s, reach_hz, in_time=False)
            hz[good], angle[good] = match.offset_hz, match.phase_rad
        with np.errstate(invalid="ignore"):
            own *= corrected(np.ones(rows.shape, complex), times, hz, angle).reshape(own.shape[1:])
    aligned = replace(scan, fids=fids)
    water = replace(_combined(aligned, axis, np.ones(2)), source=f"{scan.source} (its water)")
    return _combined(aligned, axis, np.array([1.0, -1.0])), water
