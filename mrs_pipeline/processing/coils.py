"""Noise-whitened coil combination (Roemer et al. 1990; Rodgers and Robson 2010)."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from scipy import fft, linalg

from mrs_pipeline.core.arguments import Data
from mrs_pipeline.core.arrays import Complexes, unit_phasor
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.execution import single_threaded_blas
from mrs_pipeline.core.scan import (
    Scan,
    acquired_length,
    axis_of,
    passed_on,
    recorded,
    usable,
    without_axis,
)
from mrs_pipeline.core.stages import Input, Sentence, stage
from mrs_pipeline.processing.registration import lifetime_s
from mrs_pipeline.processing.rows import with_rows_sorted
from mrs_pipeline.processing.water_reference import on_grid_of, other_voxel

METHOD = "RF coil combination"
# Our choice, to bound the time: the FIDs from which the noise covariance is taken.
_NOISE_FIDS = 64
# Our choice: so many transients are averaged at a time, few enough for drift to matter little.
_BLOCK = 8
# A bin so many SDs above the usual power holds signal; over n independent coils the SD is 1/√n.
_QUIET_SDS = 6
# Our choice: the correlations are shrunk by this multiple of the coils over the noise samples.
_SHRINKAGE = 2
# Our choice: a bin holds signal above this multiple of the median power, or this share of the top.
_SIGNAL_OVER_MEDIAN, _SIGNAL_SHARE = 1.2, 0.9
# Our choice: the first samples, whose sum is turned to a phase of 0.
_PHASED_SAMPLES = 4


@stage(
    "combine-coils",
    Sentence(METHOD, "coils", "{coils} coils were combined, with weights from the {weights_from}."),
)
def combine_coils(
    scan: Data,
    water_ref: Annotated[
        Scan | None, Input("a water reference, to take the coils' sensitivities from")
    ] = None,
) -> Scan:
    """Combine the coils for the greatest SNR, allowing for their correlated noise.

    A reference that is to scale concentrations must get the same weights, as it does in a workflow.
    """
    return combine_with_references(scan, {"water_ref": water_ref} if water_ref else {})[0]


def combine_with_references(
    scan: Scan, references: Mapping[str, Scan]
) -> tuple[Scan, dict[str, Scan]]:
    """The scan and its water scans, all combined with the weights of the first of those.

    A water scan of another voxel knows nothing of these weights, and is combined by itself.
    """
    apart = {name: own for name, own in references.items() if other_voxel(scan, own)}
    alike = {name: on_grid_of(scan, own) for name, own in references.items() if name not in apart}
    coils = _coils(scan)
    for own in alike.values():
        require(
            (theirs := _coils(own)) == coils,
            f"{own.source}: the water reference has {theirs} coils, but {scan.source} has "
            f"{coils}. Export both in the same form.",
        )
    if axis_of(scan, "DIM_COIL") is None:
        return passed_on(scan, METHOD, "the coils are already combined"), dict(references)
    scan = with_rows_sorted(scan)
    alike = {name: with_rows_sorted(own, is_water=True) for name, own in alike.items()}
    water_ref, data = next(iter(alike.values()), None), _by_coil(scan)
    source = _by_coil(water_ref) if water_ref else data
    live = np.asarray(usable(data).any(axis=(0, 1)))
    require(live.any(), f"{scan.source}: every coil is empty or holds non-finite samples.")
    if not live.all():
        warn(f"{scan.source}: {(~live).sum()} of {len(live)} coils hold no usable data.")
    weights = np.zeros((len(data), len(live)), complex)
    with single_threaded_blas():
        whitening = _whitening(data[..., : acquired_length(scan)], live)
        for voxel, fids in enumerate(source):
            weights[voxel, live] = _weights(fids[:, live], whitening, (water_ref or scan).dwell_s)
    details = {"coils": int(live.sum()), "weights_from": "water reference" if water_ref else "data"}

    def combined(own: Scan, fids: Complexes) -> Scan:
        if (axis := axis_of(own, "DIM_COIL")) is None:
            return own
        summed = np.zeros((*fids.shape[:2], fids.shape[3]), complex)
        with np.errstate(invalid="ignore"):
            for coil in np.flatnonzero(live):
                summed += weights[:, coil, None, None] * fids[:, :, coil]
        shape = own.fids.shape[:axis] + own.fids.shape[axis + 1 :]
        return recorded(
            own, METHOD, details, fids=summed.reshape(shape), dims=without_axis(own, axis)
        )

    done = {name: combined(own, _by_coil(own)) for name, own in alike.items()}
    return combined(scan, data), done | {name: combine_coils(own) for name, own in apart.items()}


def _coils(scan: Scan) -> int:
    axis = axis_of(scan, "DIM_COIL")
    return scan.fids.shape[axis] if axis else 1


def _by_coil(scan: Scan) -> Complexes:
    """The FIDs as (voxels, everything else, coils, samples)."""
    axis = axis_of(scan, "DIM_COIL")
    fids = scan.fids[..., None, :] if axis is None else np.moveaxis(scan.fids, axis, -2)
    return fids.reshape(int(np.prod(fids.shape[:3])), -1, *fids.shape[-2:])


def _whitening(data: Complexes, live: np.ndarray) -> Complexes:
    """W with W·Ψ·Wᴴ = I for the noise covariance Ψ, from the FIDs' later halves."""
    picks = np.unique(np.linspace(0, data.shape[0] * data.shape[1] - 1, _NOISE_FIDS).astype(int))
    tails = data[(*np.unravel_index(picks, data.shape[:2]),)][:, live, data.shape[3] // 2 :]
    tails = tails[usable(tails).all(axis=1)].astype(complex)
    coils = int(live.sum())
    if not len(tails):
        return np.eye(coils, dtype=complex)
    # Signal that leaked into these bins would be taken for noise, and cancelled. The window keeps
    # out what still rings, and the artefact that filters leave at the end of a FID.
    bins = np.moveaxis(fft.fft(tails * np.hanning(tails.shape[2])), 1, 0).reshape(coils, -1)
    power = (np.abs(bins) ** 2 / (np.median(np.abs(bins), axis=1)[:, None] ** 2 + 1e-300)).mean(
        axis=0
    )
    quiet = bins[:, power <= (1 + _QUIET_SDS / np.sqrt(coils)) * np.median(power)]
    covariance = quiet @ quiet.conj().T
    # With few samples for each coil, the measured correlations are partly chance.
    doubt = min(1.0, _SHRINKAGE * coils / quiet.shape[1])
    diagonal = np.diag(covariance).real
    covariance = (1 - doubt) * covariance + np.diag(doubt * diagonal + 1e-9 * diagonal.mean())
    return np.asarray(linalg.inv(np.linalg.cholesky(covariance / diagonal.mean())))


def _weights(fids: Complexes, whitening: Complexes, dwell_s: float) -> Complexes:
    """Ψ⁻¹s / (sᴴΨ⁻¹s) for sensitivities s of unit norm, from (repeats, coils, samples)."""
    fids = fids[usable(fids).all(axis=1)]
    if not len(fids):  # any weights pass on what is wrong with this voxel
        return np.full(len(whitening), len(whitening) ** -0.5, complex)
    blocks = np.array([fids[at : at + _BLOCK].mean(axis=0) for at in range(0, len(fids), _BLOCK)])
    white = whitening @ (blocks / np.abs(blocks).max())
    leading = white[0, np.linalg.norm(white[0], axis=1).argmax()]
    window = np.exp(-dwell_s * np.arange(white.shape[2]) / lifetime_s(leading[None], dwell_s))
    spectra = np.moveaxis(fft.fft(white * window), 1, 0).reshape(len(whitening), -1)
    # Only the bins that hold signal know the sensitivities; the rest would add noise.
    power = (np.abs(spectra) ** 2).sum(axis=0)
    excess = np.maximum(
        1
        - min(_SIGNAL_OVER_MEDIAN * np.median(power), _SIGNAL_SHARE * power.max())
        / (power + 1e-300),
        0,
    )
    direction = np.linalg.eigh((spectra * excess**2) @ spectra.conj().T)[1][:, -1]
    weights = direction.conj() @ whitening / np.linalg.norm(linalg.solve(whitening, direction))
    return np.asarray(
        weights * unit_phasor((weights @ blocks[0, :, :_PHASED_SAMPLES]).sum()).conj()
    )
