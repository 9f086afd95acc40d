"""Quality measures of every spectrum of a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import fft

from mrs_pipeline.core.arguments import Fitted
from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.core.estimates import detected, standard_deviations
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.core.metabolites import is_lipid, is_macromolecule
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.core.nuclei import WATER_BAND_PPM, WATER_PPM, nucleus_facts
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.core.scan import Scan, steps_applied
from mrs_pipeline.core.stages import stage
from mrs_pipeline.core.status import DETECTION_SDS, Status
from mrs_pipeline.core.table import DESCRIPTIONS as TABLE_DESCRIPTIONS
from mrs_pipeline.core.table import Columns
from mrs_pipeline.processing.referencing import METHOD as ALIGNMENT
from mrs_pipeline.processing.transients import AVERAGING, REJECTION
from mrs_pipeline.quantify.fit_parts import Parts
from mrs_pipeline.quantify.verdicts import MEASURES, LimitOptions, Limits, judge, limits_for

DESCRIPTIONS = {
    **{name: TABLE_DESCRIPTIONS[name] for name in ("spectrum", "x", "y", "z")},
    "peak": "The tallest fitted metabolite, which the measures refer to.",
    **{name: measure.description for name, measure in MEASURES.items()},
    "linewidth_hz": "The peak's full width at half height.",
    "drift_hz": "The same as drift_ppm.",
    "unfitted_ppm": "Where the unfitted peak lies.",
    "rejected_transients": "How many transients were rejected as outliers.",
    "verdict": "pass, warn or fail; n/a for a spectrum that is masked or empty.",
    "reason": "Why the verdict is not pass.",
}
_FROM_SPECTRA = (
    "snr",
    "residual_ratio",
    "unfitted_peak",
    "unfitted_ppm",
    "water",
    "lipid",
    "subtraction",
)
_BLOCK_SAMPLES = 2**16
# Our choice: it holds the lipids at 0.9 and 1.3 ppm, and ends short of NAA.
_LIPID_BAND_PPM = (0.6, 1.85)
_BROAD = 2.5  # times the peak's width: such a line among the lipids has taken some of them
_SIGNIFICANT_SDS = 6.0  # noise exceeds it at one point in 65 million
# Our choice: choline is looked at within this distance, where noise seldom reaches so many SDs.
_CHOLINE_REACH_PPM, _ARTEFACT_SDS = 0.1, 4.0
_HIGHEST_SNR = 500.0  # beyond it, a residual that is harmless would still dwarf the noise
_ROUNDING = 1e-5  # of the largest sample: the least noise that single precision lets us assume
# Our choice: the fewest points of that band to measure in, and those averaged at each of its ends.
_FEWEST_LIPID_POINTS, _END_POINTS = 16, 4
# Our choice of usual 1H linewidths: to rank basis signals by, and for a peak that has no width.
_BLUR_PPM, _STAND_IN_WIDTH_PPM = 0.04, 0.05


@stage("quality", options=LimitOptions)
def judged_quality(result: Fitted, **given: Limits) -> tuple[Columns, dict[str, Limits]]:
    """Measure the quality of every spectrum, and judge it: pass, warn or fail."""
    limits = limits_for(result.scan.nucleus, given)
    return quality_columns(fit_of(result), limits), limits


def quality_columns(fit: Fit, limits: Mapping[str, Limits]) -> Columns:
    """The quality table: one row for each spectrum, judged by (warn, fail) `limits`."""
    scan, estimates, parts = fit.scan, fit.estimates, Parts.of(fit)
    count, rows = len(scan.batch), parts.fitted
    peak = _tallest(parts)
    measured = {name: np.full(count, np.nan) for name in (*_FROM_SPECTRA, "error_bar")}
    size = max(1, _BLOCK_SAMPLES // parts.samples)
    with np.errstate(all="ignore"):
        for block in (rows[at : at + size] for at in range(0, len(rows), size)):
            for name, values in _measure(parts, block, peak[block]).items():
                measured[name][block] = values
        measured["error_bar"][rows] = _error_bar(fit, rows, peak[rows])
    has_result = np.isin(np.arange(count), rows)
    width_hz = estimates.linewidth_hz[np.arange(count), peak]
    drift_hz = _drift_hz(scan)
    rejected, transients = _rejected(scan)
    x, y, z = np.unravel_index(np.arange(count), scan.fids.shape[:-1])[:3]
    columns = {
        "spectrum": np.arange(count),
        "x": x,
        "y": y,
        "z": z,
        "peak": np.where(has_result, np.array(estimates.names, object)[peak], None),  # type: ignore[call-overload]
        "snr": measured["snr"],
        "linewidth_hz": width_hz,
        "linewidth_ppm": width_hz / scan.spectrometer_mhz,
        "drift_hz": drift_hz,
        "drift_ppm": drift_hz / scan.spectrometer_mhz,
        **measured,
        "rejected_transients": np.full(count, rejected),
        "rejected_share": np.full(count, rejected / transients),
    }
    return {**columns, **judge(columns, fit, limits)}


def _broad_by_name(fit: Fit) -> tuple[Booleans, Booleans]:
    """Which metabolites are lipids, and which macromolecules."""
    names = fit.estimates.names
    return np.array([*map(is_lipid, names)]), np.array([*map(is_macromolecule, names)])


def _is_water(ppm: Reals, scan: Scan) -> Booleans:
    return (np.abs(ppm - WATER_PPM) <= WATER_BAND_PPM) & nucleus_facts(scan.nucleus).has_water


def _took_lipid(fit: Fit, rows: Integers | slice, usual_hz: Reals) -> Booleans:
    """Which metabolites lie among the lipids, and came out far broader than the usual line."""
    ppm, width_hz = fit.estimates.ppm[rows], fit.estimates.linewidth_hz[rows]
    return np.asarray((ppm < _LIPID_BAND_PPM[1]) & (width_hz > _BROAD * usual_hz[:, None]))


def _tallest(parts: Parts) -> Integers:
    """Each spectrum's tallest metabolite; water, lipid or an undetected one only for want of any.

    Rough heights serve for the choice: a line's amplitude over its width.
    """
    fit, scan = parts.fit, parts.fit.scan
    estimates, lines = fit.estimates, fit.lines
    if lines.signals is None:
        damping = np.abs(lines.rate.real) + np.sqrt(np.abs(lines.curvature))
        each = np.abs(lines.weight) / (damping + 1 / parts.elapsed_s[-1])
        heights = np.stack(
            [(each * (lines.owner == m)).max(axis=1) for m in range(len(estimates.names))], axis=1
        )
    else:
        blurred = lines.signals * np.exp(
            -np.pi * _BLUR_PPM * scan.spectrometer_mhz * parts.elapsed_s
        )
        unit = np.abs(parts.spectra(blurred)[:, parts.in_range()]).max(axis=1)
        heights = np.abs(lines.weight) * unit
    size = np.abs(estimates.amplitude)
    detected = size > DETECTION_SDS * standard_deviations(estimates.covariance)
    nuisance = np.logical_or(*_broad_by_name(fit)) | _is_water(estimates.ppm, scan)
    if nucleus_facts(scan.nucleus).has_background:
        width_hz = estimates.linewidth_hz
        narrowest_hz = np.fmin.reduce(np.where(detected, width_hz, np.nan), axis=1)
        nuisance |= _took_lipid(fit, slice(None), narrowest_hz)
    rank = np.isfinite(size) * (1 + 2 * detected + ~nuisance)
    return np.asarray(np.where(rank == rank.max(axis=1)[:, None], heights, -1).argmax(axis=1))


def _measure(parts: Parts, rows: Integers, peak: Integers) -> dict[str, Reals]:
    """The measures that need spectra, for one block of them."""
    fit, scan, ppm = parts.fit, parts.fit.scan, parts.ppm()
    estimates = fit.estimates
    data, own = parts.data(rows), parts.lines(rows, peak[:, None] == _all_and_unassigned(fit))
    residual = data - fit.model[rows, : parts.samples].astype(np.complex64)
    noise = np.maximum(noise_sd(residual), _ROUNDING * np.abs(data).max(axis=1))
    width_hz = np.nan_to_num(
        estimates.linewidth_hz[rows, peak], nan=_STAND_IN_WIDTH_PPM * scan.spectrometer_mhz
    )
    matched = _Filter(parts, np.abs(width_hz), noise)
    own[:, 0] /= 2  # a whole first point would lift the spectrum
    height = _height(parts, own)
    water = _is_water(ppm, scan)
    on_water = _is_water(estimates.ppm[rows, peak], scan)
    judged = parts.in_range() & (~water | on_water[:, None])
    left = parts.spectra(residual) * judged
    spectral_noise = noise * np.sqrt(parts.samples)
    allowed = np.maximum(spectral_noise, height / _HIGHEST_SNR)
    power = (np.abs(left / allowed[:, None].astype("f4")) ** 2).sum(axis=1, dtype=float)
    feature, place = matched.tallest(left)
    measures = {
        "snr": height / spectral_noise,
        "residual_ratio": np.sqrt(power / (2 * judged.sum(axis=1))),
        "unfitted_peak": feature / _height(parts, own * matched.window),
        "unfitted_ppm": np.where(feature > 0, ppm[place], np.nan),
    }
    if water.any():
        of_metabolite = np.where(on_water | _broad_by_name(fit)[0][peak], np.nan, height)
        measures["water"] = np.abs(parts.spectra(data)[:, water]).max(axis=1) / of_metabolite
        measures["lipid"] = _lipid(parts, rows, residual, matched) / of_metabolite
    if fit.difference:
        measures["subtraction"] = _subtraction(
            parts, Parts.of(fit.difference), rows, width_hz, noise
        )
    return {name: np.where(np.isinf(values), np.nan, values) for name, values in measures.items()}


def _all_and_unassigned(fit: Fit) -> Integers:
    return np.arange(len(fit.estimates.names) + 1)


def _height(parts: Parts, fids: Complexes) -> Reals:
    """The top of each spectrum within the fitted range, interpolated between its points."""
    return np.asarray(np.abs(parts.spectra(fids, 2)[:, parts.in_range(2)]).max(axis=1))


class _Filter:
    """Smoothing by each spectrum's own linewidth, which best shows a line of that width."""

    def __init__(self, parts: Parts, width_hz: Reals, noise: Reals) -> None:
        self.width_hz = width_hz
        rate = -np.pi * width_hz[:, None].astype("f4")
        even_s = (parts.fit.scan.dwell_s * np.arange(parts.samples)).astype("f4")
        self.window, self._even = (
            np.exp(np.maximum(rate * times, -15))
            for times in (parts.elapsed_s.astype("f4"), even_s)
        )
        self._least = _SIGNIFICANT_SDS * noise * np.linalg.norm(self.window, axis=1)

    def tallest(self, spectra: Complexes) -> tuple[Reals, Integers]:
        """The height and the point of each tallest feature; 0 if noise could have made it."""
        smooth = np.abs(fft.fft(fft.ifft(spectra) * self._even))
        height = smooth.max(axis=1)
        return np.where(height > self._least, height, 0), smooth.argmax(axis=1)


def _lipid(parts: Parts, rows: Integers, residual: Complexes, matched: _Filter) -> Reals:
    """The height of what narrow metabolites and macromolecules leave among the lipids.

    A fit can hide lipid in its baseline, or in a broadened lactate, and leave a clean residual.
    """
    ppm, (low, high) = parts.ppm(), _LIPID_BAND_PPM
    band = np.flatnonzero(parts.in_range() & (ppm >= low) & (ppm <= high))
    if len(band) < _FEWEST_LIPID_POINTS:
        return np.full(len(rows), np.nan)
    lipids, macromolecules = _broad_by_name(parts.fit)
    chosen = lipids | (_took_lipid(parts.fit, rows, matched.width_hz) & ~macromolecules)
    others = parts.lines(rows, np.pad(chosen, ((0, 0), (0, 1)), constant_values=True))
    spectra = parts.spectra(residual + parts.baseline(rows) + others)
    # A straight line between the band's ends takes out the wing of water, and any offset.
    first, last = (
        spectra[:, end].mean(axis=1, keepdims=True)
        for end in (band[:_END_POINTS], band[-_END_POINTS:])
    )
    within = np.zeros_like(spectra)
    within[:, band] = spectra[:, band] - first - (last - first) * np.linspace(0, 1, len(band))
    return matched.tallest(within)[0]


def _subtraction(
    off: Parts, difference: Parts, rows: Integers, width_hz: Reals, noise: Reals
) -> Reals:
    """Choline is not edited, so it shows what the difference also holds of creatine under GABA."""
    estimates = off.fit.estimates
    is_choline = np.isin([*estimates.names, ""], estimates.sums.get("tCho", ()))
    if not is_choline.any():
        return np.full(len(rows), np.nan)
    every = np.ones((len(rows), len(is_choline)), bool)
    delay_s = 0.0 if (own := off.fit.lines.delay_s) is None else own[rows, None]
    turn = np.exp(
        2j * np.pi * (off.ppm() - off.fit.scan.centre_ppm) * off.fit.scan.spectrometer_mhz * delay_s
    )
    left = off.spectra(difference.data(rows) - difference.baseline(rows))
    left -= turn * off.spectra(difference.lines(rows, every))
    choline_ppm = np.nanmean(estimates.ppm[rows][:, is_choline[:-1]], axis=1, keepdims=True)
    near = np.abs(off.ppm() - choline_ppm) < _CHOLINE_REACH_PPM
    matched = _Filter(off, np.abs(width_hz), noise * np.sqrt(2) * _ARTEFACT_SDS / _SIGNIFICANT_SDS)
    choline = off.spectra(off.lines(rows, every & is_choline))
    return np.asarray(matched.tallest(left * near)[0] / matched.tallest(choline)[0])


def _error_bar(fit: Fit, rows: Integers, peak: Integers) -> Reals:
    """Absolute bounds on one scale for all metabolites, so a low level is not held against them."""
    estimates = fit.estimates
    sds = standard_deviations(estimates.covariance)[rows]
    counted = np.isfinite(estimates.amplitude[rows])
    # An absent peak whose width ran to a bound has an SD that tells of that bound, not of the data.
    is_lost = (estimates.flags[rows] & Status.LINEWIDTH_AT_BOUND > 0) & ~detected(estimates)[rows]
    is_lost[np.arange(len(rows)), peak] = False
    ordered = np.sort(np.where(counted & ~is_lost, sds, np.nan), axis=1)
    last = np.maximum(np.isfinite(ordered).sum(axis=1, keepdims=True) - 1, 0)
    middle = np.take_along_axis(ordered, np.hstack([last // 2, (last + 1) // 2]), axis=1)
    size = np.abs(estimates.amplitude[rows, peak])
    return np.asarray(middle.mean(axis=1) / np.where(size > 0, size, np.nan))


def _record(scan: Scan, method: str, key: str) -> dict[str, Any]:
    """The details of the last step of this kind that recorded `key`."""
    found = [details for name, details in steps_applied(scan) if name == method and key in details]
    return found[-1] if found else {}


def _drift_hz(scan: Scan) -> Reals:
    """From the alignment's corrections: their range, or each one's distance from the median."""
    count, voxels = len(scan.batch), int(np.prod(scan.fids.shape[:3]))
    offsets = _record(scan, ALIGNMENT, "offset_hz").get("offset_hz")
    if isinstance(offsets, dict) and voxels == 1:  # too many to have been recorded one by one
        return np.full(count, offsets["max"] - offsets["min"])
    if not isinstance(offsets, list) or len(offsets) % voxels:
        return np.full(count, np.nan)
    hz, rejection = np.reshape(offsets, (voxels, -1)), _record(scan, REJECTION, "rejected_indices")
    if rejection and max(rejection["rejected_indices"], default=0) < hz.shape[1]:
        hz = np.delete(hz, rejection["rejected_indices"], axis=1)
    if hz.size == count and not _record(scan, AVERAGING, "transients"):
        return np.asarray(np.abs(hz - np.median(hz, axis=1, keepdims=True)).ravel())
    return np.repeat(np.ptp(hz, axis=1), count // voxels)


def _rejected(scan: Scan) -> tuple[float, float]:
    """How many transients were rejected, and of how many; NaN if none were examined."""
    record = _record(scan, REJECTION, "rejected")
    return record.get("rejected", np.nan), record.get("transients", np.nan)
