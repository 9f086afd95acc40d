"""The metabolite table: its columns and what each means."""

from dataclasses import replace
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.axes import series_columns
from mrs_pipeline.core.estimates import Estimates, ratios, standard_deviations, with_sums
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.status import Status, status_text

Columns = dict[str, NDArray[Any]]

_SPOILS_RATIOS = Status.NOT_DETECTED | Status.MISFIT | Status.BROAD | Status.AMBIGUOUS
CRLB, TYING_GAIN = "amplitude_crlb", "tying_gain"
STATUS_ENDING = "_status"
"""A further column whose name ends so holds status bits."""

FRACTIONS, FRACTION_ORIGIN = ("fraction_gm", "fraction_wm", "fraction_csf"), "fraction_origin"


class FractionOrigin(IntEnum):
    """Where a voxel's tissue fractions come from."""

    SEGMENTATION = 0
    GIVEN = 1
    ASSUMED = 2


DESCRIPTIONS = {
    "spectrum": "Running index of the spectrum, from 0.",
    "x": "Voxel index along the first axis.",
    "y": "Voxel index along the second axis.",
    "z": "Voxel index along the third axis.",
    "time_s": "Time since the first spectrum of the series.",
    "metabolite": "As named in the priors or basis. A multiplet or a sum is one row.",
    "amplitude": "Peak fits: the signal at time zero, in the file's units. "
    "Basis fits: the multiple of the basis signal.",
    "amplitude_sd": "SD of the amplitude. For a basis fit it also covers what the baseline, the "
    "macromolecules and the basis leave open.",
    CRLB: "Absolute Cramér-Rao bound of the amplitude: its SD from noise alone.",
    TYING_GAIN: "By this factor tying has narrowed the error bars. Neighbours then share their "
    "errors, so multiply by it the SD of any mean or slow curve over them.",
    "ppm": "Centre of the peak or multiplet, on the axis of the fitted data.",
    "linewidth_hz": "Full width at half height of one line.",
    "phase_deg": "Phase at time zero.",
    "ratio": "Amplitude over that of the reference metabolite.",
    "ratio_sd": "SD of the ratio, through the full covariance.",
    "concentration_mM": "Concentration, from water or from a stated reference.",
    "concentration_mM_sd": "SD of the concentration from the fit, not from assumed constants.",
    "status": "ok, or why the row is in doubt.",
    "ppm_sd": "Cramér-Rao bound of ppm.",
    "linewidth_hz_sd": "Cramér-Rao bound of linewidth_hz.",
    "offset_hz": "How far the whole pattern of peaks lies above its stated place.",
    "begin_time_s": "The fitted time of the first sample.",
    "broadening_hz": "The line broadening that all peaks share. It is that of ΔB0 if the "
    "reference's T2 was given, and otherwise relative to the summed spectrum.",
    "ratio_corrected": "The ratio after correction for saturation.",
    "pH": "From the shift between Pi and PCr.",
    "PCr_ATP": "PCr over γ-ATP, corrected for saturation if T1 values were given.",
    "PCr_ATP_corrected": "PCr over the γ-ATP of the heart muscle: corrected for blood and "
    "saturation.",
    "PCr_ATP_corrected_status": "ok, or the doubts of PCr and ATP.",
    "Mg_mM": "Free Mg²⁺, from the distance of α- from β-ATP.",
    "Mg_mM_status": "ok, or the doubts of α- and β-ATP.",
    "ppm_referenced": "The shift with PCr at 0, xenon gas at 0, NAA at 2.008, pyruvate at 171 or "
    "2H water at 4.8 ppm.",
    "pH_status": "ok, or the doubts of Pi and PCr.",
    "PCr_ATP_status": "ok, or the doubts of PCr and ATP.",
    "prior_weight": "The share of the amplitude's variance that stems from the amplitude priors.",
    "baseline_smoothness_ppm": "The range per degree of freedom of the baseline.",
    "noise_sd": "Noise SD per sample and real channel, as used for the error bars.",
    "fraction_gm": "The voxel's share of grey matter.",
    "fraction_wm": "The voxel's share of white matter.",
    "fraction_csf": "The voxel's share of CSF.",
    FRACTION_ORIGIN: "Where the fractions come from: segmentation, given or assumed.",
    "skipped_points": "First points of the FID that were left out of the fit.",
}


def with_fractions(estimates: Estimates, fractions: Reals, origin: FractionOrigin) -> Estimates:
    """`estimates` with the tissue fractions (spectra, 3) among its columns."""
    own = dict(zip(FRACTIONS, fractions.T, strict=True))
    own[FRACTION_ORIGIN] = np.full(len(fractions), int(origin))
    return replace(estimates, columns={**estimates.columns, **own})


def row_flags(rows: Estimates) -> NDArray[Any]:
    """The status bits of estimates that already have their sums."""
    if not rows.reference:
        return rows.flags
    at = rows.names.index(rows.reference)
    weak = (rows.flags[:, at, None] & _SPOILS_RATIOS > 0) & (np.arange(len(rows.names)) != at)
    return np.where(weak, rows.flags | Status.WEAK_REFERENCE, rows.flags)


def _as_text(flags: NDArray[Any]) -> NDArray[Any]:
    distinct, inverse = np.unique(flags.ravel(), return_inverse=True)
    texts = np.array([status_text(int(bits)) for bits in distinct], dtype=object)
    return texts[inverse].reshape(flags.shape)


def table_columns(scan: Scan, estimates: Estimates) -> Columns:
    """The table as arrays of equal length, in the order of its columns."""
    rows = with_sums(estimates)
    spectra, count = rows.amplitude.shape
    absent = np.full((spectra, count), np.nan)
    ratio, ratio_sd = ratios(rows, rows.reference) if rows.reference else (absent, absent)
    voxel = np.unravel_index(np.arange(spectra), scan.fids.shape[:-1])
    place = {"spectrum": np.arange(spectra), "x": voxel[0], "y": voxel[1], "z": voxel[2]}
    values = {
        "metabolite": np.tile(np.array(rows.names, dtype=object), (spectra, 1)),
        "amplitude": rows.amplitude,
        "amplitude_sd": standard_deviations(rows.covariance),
        "ppm": rows.ppm,
        "linewidth_hz": rows.linewidth_hz,
        "phase_deg": rows.phase_deg,
        "ratio": ratio,
        "ratio_sd": ratio_sd,
        **dict.fromkeys(("concentration_mM", "concentration_mM_sd"), absent),
        "status": _as_text(row_flags(rows)),
        **{n: _as_text(v) if n.endswith(STATUS_ENDING) else v for n, v in rows.columns.items()},
    }
    if FRACTION_ORIGIN in values:
        words = np.array([own.name.lower() for own in FractionOrigin], object)
        values[FRACTION_ORIGIN] = words[values[FRACTION_ORIGIN]]
    values[CRLB] = values.pop(CRLB, values["amplitude_sd"])
    series = {
        f"varied_{name}" if name in place or name in values else name: column
        for name, column in series_columns(scan).items()
    }
    return {
        name: np.repeat(column, count) if column.ndim == 1 else column.ravel()
        for name, column in {**place, **series, **values}.items()
    }
