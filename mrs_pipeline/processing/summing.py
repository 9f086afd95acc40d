"""The SNR-weighted sum of a series or grid, bins of a series, and a mask from SNR."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from scipy import fft

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.arguments import Data, Mask
from mrs_pipeline.core.arrays import Booleans, Integers, Reals
from mrs_pipeline.core.axes import TIME_KEY, is_setting, series_columns, varied_values
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.execution import map_chunks, single_threaded_blas
from mrs_pipeline.core.noise import SINGLE_PRECISION_FLOOR, noise_sd
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import (
    Dimension,
    Scan,
    acquired_length,
    axis_of,
    passed_on,
    recorded,
    strongest,
    usable,
)
from mrs_pipeline.core.stages import Option, Sentence, stage
from mrs_pipeline.fitting.model.inputs import spectrum_mask
from mrs_pipeline.fitting.series.linewidths import SUM_METHOD
from mrs_pipeline.processing.referencing import corrected
from mrs_pipeline.processing.registration import COUNTED_SDS, lifetime_s, register, trend
from mrs_pipeline.processing.rows import refuse_edited
from mrs_pipeline.processing.transients import without_water

# Our choice, to bound the time: of a larger scan, the strongest so many are summed.
_MOST_SUMMED = 1024
_BINNING = "Binning"
# Our choice: the strongest spectra, to which the filter is matched.
_LEADERS = 8
# Our choice: a voxel is judged by this percentile of its SNRs, as a series may fade.
_SNR_PERCENTILE = 75
# Our choice: weights follow a trend if the median match is weak, and none is inverted, in SDs.
_WEAK_SDS, _INVERTED_SDS = 10, 4
# Our choice: only spectra with this share of the greatest weight can show a change of sign.
_SIGNED_SHARE = 0.2
# Our choice: lines recover from an inversion at their own rates, so such spectra differ in shape.
# Moved by more than so many linewidths, one would match with the wrong line.
_INVERTED_REACH_WIDTHS = 1.0


def peak_snr(scan: Scan) -> Reals:
    """The tallest line of each spectrum under a matched filter, in SDs of the noise; or NaN."""
    samples, snr = acquired_length(scan), np.full(len(scan.batch), np.nan)
    leaders = scan.batch[strongest(scan, _LEADERS), :samples].astype(complex)
    if len(leaders):
        window = np.exp(-scan.dwell_s * np.arange(samples) / lifetime_s(leaders, scan.dwell_s))

        def measure(part: slice) -> None:
            rows = part.start + np.flatnonzero(usable(scan.batch[part]))
            fids = scan.batch[rows, :samples].astype(complex)
            noise = np.maximum(noise_sd(fids), SINGLE_PRECISION_FLOOR * np.abs(fids).max(axis=1))
            snr[rows] = np.abs(fft.fft(fids * window)).max(axis=1) / (
                noise * np.linalg.norm(window)
            )

        map_chunks(measure, len(snr), 256, "Measuring SNR")
    return snr


@stage("mask-voxels")
def mask_voxels(
    scan: Data,
    mask: Mask = None,
    *,
    min_snr: Annotated[
        float,
        Option(
            "without a mask, the SNR that a voxel needs to be fitted; pure noise reaches about 4"
        ),
    ] = 5.0,
) -> Booleans | None:
    """Choose the voxels of a grid: by the given mask, or else by SNR."""
    if mask is not None or scan.fids.shape[:3] == (1, 1, 1):
        return mask
    snr = np.nan_to_num(peak_snr(scan)).reshape(*scan.fids.shape[:3], -1)
    strong = np.percentile(snr, _SNR_PERCENTILE, axis=-1) >= min_snr
    require(
        strong.any(),
        f"{scan.source}: no voxel reaches an SNR of {min_snr:g}; the best has {snr.max():.1f}. "
        "Give --mask, or lower --set mask.min_snr=VALUE.",
    )
    return np.asarray(strong)


@stage("sum-spectra")
def sum_spectra(scan: Data, *, mask: Mask = None) -> Scan:
    """Align all dynamics and voxels, and add them weighted by signal over noise².

    A spectrum that is inverted is added with its sign reversed. Of a large scan, the 1,024
    strongest spectra are used.
    """
    return sum_with_parts(scan, mask)[0]


def sum_with_parts(scan: Scan, mask: Booleans | None) -> tuple[Scan, Scan]:
    """The sum, and the aligned spectra that went into it."""
    refuse_edited(scan)
    axis = axis_of(scan, "DIM_COIL")
    require(
        axis is None or scan.fids.shape[axis] == 1,
        f"{scan.source}: combine the coils before summing.",
    )
    rows, chosen = strongest(scan, len(scan.batch)), spectrum_mask(scan, mask)
    rows = np.sort((rows if chosen is None else rows[chosen[rows]])[:_MOST_SUMMED])
    require(len(rows), f"{scan.source}: there is no usable spectrum to sum.")
    one_voxel = scan.fids.shape[:3] == (1, 1, 1)
    in_time = one_voxel and any(dim.tag in ("DIM_DYN", "DIM_MEAS") for dim in scan.dims)
    fids, samples = scan.batch[rows].astype(complex), acquired_length(scan)
    weights, signs, spread_hz = np.ones(len(rows)), np.ones(len(rows)), 0.0
    varied = series_columns(scan)
    if len(rows) > 1:
        reach_hz = scan.spectrometer_mhz * nucleus_facts(scan.nucleus).spread_ppm
        with single_threaded_blas():
            seen = without_water(fids[:, :samples], scan)
            if "inversion_time_s" in varied:
                width_hz = 1 / (np.pi * lifetime_s(seen, scan.dwell_s))
                reach_hz = min(reach_hz, _INVERTED_REACH_WIDTHS * width_hz)
            match = register(seen, scan.dwell_s, reach_hz, in_time, either_sign=one_voxel)
        # A weight that followed its spectrum's own noise would add that noise to the tallest peak.
        steady = (
            in_time
            and "time_s" in varied
            and np.median(np.abs(match.size)) < _WEAK_SDS
            and match.size.min() > -_INVERTED_SDS
        )
        size = (
            trend(match.size)
            if steady
            else match.size * (np.abs(match.size) > min(COUNTED_SDS, np.abs(match.size).max() / 2))
        )
        noise = np.maximum(noise_sd(fids[:, :samples]), SINGLE_PRECISION_FLOOR * np.abs(fids).max())
        weights, signs = np.abs(size) / noise, np.where(size < 0, -1.0, 1.0)
        fids = corrected(
            fids,
            scan.times_s,
            match.offset_hz,
            _phases_at_zero(match.phase_rad, match.offset_hz, scan),
        )
        fids *= signs[:, None]
        spread_hz = float(np.abs(match.offset_hz[weights > 0]).max(initial=0))
    details = {
        "spectra": len(rows),
        "in_time": in_time,
        "one_voxel": one_voxel,
        "signed": bool(
            "inversion_time_s" in varied
            or (in_time and np.ptp(signs[weights > _SIGNED_SHARE * weights.max()]) > 0)
        ),
        "offset_spread_hz": spread_hz,
    }
    parts = recorded(
        scan,
        SUM_METHOD,
        details,
        fids=fids[None, None, None],
        dims=(Dimension("DIM_USER_0"),),
        affine=None,
    )
    total = (weights @ fids / weights.sum())[None, None, None]
    return replace(parts, fids=total.astype(scan.fids.dtype), dims=()), parts


def _phases_at_zero(at_first_sample: Reals, offset_hz: Reals, scan: Scan) -> Reals:
    return np.asarray(at_first_sample - 2 * np.pi * offset_hz * scan.begin_time_s)


@stage("bin-series", Sentence(_BINNING, "size", "Dynamics were averaged in bins of {size}."))
def bin_series(
    scan: Data,
    *,
    size: Annotated[
        int, Option("how many neighbouring dynamics are averaged into one spectrum", at_least=1)
    ] = 1,
) -> Scan:
    """Average neighbouring dynamics, which should be aligned. The last bin may hold fewer."""
    if size == 1:
        return passed_on(scan, _BINNING, "each bin is one spectrum")
    refuse_edited(scan)
    axis = axis_of(scan, "DIM_DYN")
    if axis is None:
        return passed_on(scan, _BINNING, "there are no dynamics")
    dim, count = scan.dims[axis - 3], scan.fids.shape[axis]
    edges: Integers = np.arange(0, count, size)
    varied = varied_values(dim, count, scan.source)
    known = acquisition_of(scan)
    if known.repetition_time_s and TIME_KEY not in varied and not known.varied:
        varied[TIME_KEY] = known.repetition_time_s * np.arange(count)
    header = {}
    for key, values in varied.items():
        bins = np.split(values, edges[1:])
        alike = all(len(set(part)) == 1 for part in bins)
        require(
            alike or (not is_setting(key) and values.dtype.kind == "f"),
            f"{scan.source}: {key} changes within a bin of {size}, so those must not be averaged.",
        )
        header[key] = [(part[0] if alike else part.mean()).item() for part in bins]
    good = usable(scan.fids)[..., None]
    counts = np.add.reduceat(good.astype(int), edges, axis)
    fids = np.add.reduceat(np.where(good, scan.fids, 0), edges, axis) / np.maximum(counts, 1)
    dims = (*scan.dims[: axis - 3], replace(dim, header=header), *scan.dims[axis - 2 :])
    return recorded(scan, _BINNING, {"size": size}, fids=fids, dims=dims)
