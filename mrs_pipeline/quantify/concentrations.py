"""Ratios, saturation correction and concentrations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from mrs_pipeline.core.acquisition import KEYS, Acquisition, acquisition_of
from mrs_pipeline.core.arguments import Fitted
from mrs_pipeline.core.arrays import Booleans, Reals
from mrs_pipeline.core.axes import series_columns
from mrs_pipeline.core.errors import InputError, require, suggestion, warn
from mrs_pipeline.core.estimates import Estimates, ratios, standard_deviations, with_sums
from mrs_pipeline.core.fit import Fit, Scaling, StatedLevel, Unscaled, WaterScaling
from mrs_pipeline.core.metabolites import ATP_NAMES, BY_KEY, TOTALS
from mrs_pipeline.core.names import choose_reference, find_name, spelling_key
from mrs_pipeline.core.result import FitResult, fit_of, result_of
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Input, Option, stage
from mrs_pipeline.core.status import Status
from mrs_pipeline.core.tissues import PH_CONSTANTS, TissueOptions, relaxation_at
from mrs_pipeline.processing.water_reference import gain_ratio, other_voxel, water_fids
from mrs_pipeline.quantify.kinetic_models import steady_state
from mrs_pipeline.quantify.phosphorus import pcr_over_atp, ph_columns
from mrs_pipeline.quantify.water_scaling import relaxed, visible_water_mM, water_amplitudes

# Our choice: the times with which water scaling is done. Those given in ms fall outside.
_PLAUSIBLE_S = {"echo_time_s": (0.0, 1.0), "repetition_time_s": (0.01, 100.0)}
# Our choice: a header with more than this states its refocusing pulse.
_LARGEST_FLIP_DEG = 135.0
# Our choice: even a necrotic tumour keeps this share of the healthy level of one main sum.
_LEAST_SHARE_OF_BRAIN = 0.05


_ByMetabolite = Mapping[str, float] | None
# Our choice: beyond any real T1 or T2 in s, or count of nuclei, that is given by metabolite.
_HIGHEST_GIVEN = 100
# Our choice: a relaxation time of tissue above this was given in ms.
_LONGEST_RELAXATION_S = 20
# Our choice: tissue fractions may miss 1 by their rounding, and must leave some tissue beside CSF.
_FRACTIONS_TOLERANCE, _MOST_CSF = 0.03, 0.97


@stage(
    "quantify",
    options=TissueOptions,
    works={
        "Gasparovic et al. 2006": "Gasparovic C, Song T, Devier D, et al. Use of tissue water as "
        "a concentration reference for proton spectroscopic imaging. Magn Reson Med "
        "2006;55:1219–1226."
    },
)
def quantify_fit(
    result: Fitted,
    water_ref: Annotated[
        Scan | None,
        Input("an unsuppressed water scan of the same voxels, with the data's coil weights"),
    ] = None,
    *,
    reference: Annotated[str | None, Option("the metabolite that ratios are taken to")] = None,
    reference_mM: Annotated[
        float | None,
        Option(
            "the stated level of concentration_reference in mM, such as 8.2 for ATP; it "
            "overrides water",
            above=0,
        ),
    ] = None,
    concentration_reference: Annotated[
        str | None,
        Option(
            "the metabolite whose level reference_mM states; by default gATP for 31P, else the "
            "ratios' reference"
        ),
    ] = None,
    t1_s: Annotated[
        _ByMetabolite,
        Option("T1 in s by metabolite, as {PCr: 6.6}; it turns on saturation correction"),
    ] = None,
    t2_s: Annotated[_ByMetabolite, Option("T2 in s by metabolite, for water scaling")] = None,
    protons: Annotated[
        _ByMetabolite,
        Option("the number of nuclei behind each fitted peak, where its name does not tell"),
    ] = None,
    ph_constants: Annotated[
        tuple[float, float, float],
        Option("the pK of Pi, and the shifts of its acid and its base from PCr, in ppm"),
    ] = PH_CONSTANTS,
    **tissue: Any,
) -> FitResult:
    """Add concentrations, saturation correction, pH and PCr/ATP to a fit."""
    fit = fit_of(result)
    scan, estimates = fit.scan, fit.estimates
    if reference:
        name = find_name([*estimates.names, *estimates.sums], reference) or reference
        estimates = replace(
            estimates,
            reference=choose_reference(
                name, estimates.names, estimates.sums, scan.nucleus, scan.source
            ),
        )
    t1, t2 = _by_name(t1_s, estimates, "t1_s", scan), _by_name(t2_s, estimates, "t2_s", scan)
    nuclei = _by_name(protons, estimates, "protons", scan)
    if fit.knowledge.kind == "basis":
        nuclei = np.ones(len(nuclei))
    else:
        usual = [_protons(name) if scan.nucleus == "1H" else 1 for name in estimates.names]
        nuclei = np.where(np.isnan(nuclei), usual, nuclei)
    columns = dict(estimates.columns)
    unsaturated = _scaled(estimates, 1 / _saturation(scan, t1)) if t1_s else estimates
    if t1_s and estimates.reference:
        columns["ratio_corrected"], columns["ratio_corrected_sd"] = ratios(
            with_sums(unsaturated), estimates.reference
        )
    if scan.nucleus == "31P":
        columns |= ph_columns(estimates, ph_constants) | pcr_over_atp(unsaturated)
    molar: Estimates | None = None
    notes: StatedLevel | WaterScaling | Unscaled
    if reference_mM is not None:
        molar, notes = _to_reference(
            _scaled(unsaturated, 1 / nuclei), scan, concentration_reference, reference_mM
        )
    elif water_ref is not None:
        molar, notes = _to_water(fit, _scaled(estimates, 1 / nuclei), water_ref, t1, t2, tissue)
    else:
        notes = Unscaled("There is neither a water reference nor a reference_mM.")
    if molar:
        rows = with_sums(molar)
        columns["concentration_mM"] = rows.amplitude
        columns["concentration_mM_sd"] = standard_deviations(rows.covariance)
    flags = estimates.flags & ~int(Status.IMPLAUSIBLE)
    if molar and isinstance(notes, WaterScaling):
        flags[_implausible(molar)] |= Status.IMPLAUSIBLE
    scaling = Scaling(notes, t1_s, t2_s, protons, ph_constants if scan.nucleus == "31P" else None)
    return result_of(
        replace(fit, estimates=replace(estimates, columns=columns, flags=flags), scaling=scaling)
    )


def _protons(name: str) -> float:
    entry = BY_KEY.get(spelling_key(name))
    return (entry and entry.protons) or np.nan


def _by_name(
    given: Mapping[str, float] | None, estimates: Estimates, what: str, scan: Scan
) -> Reals:
    """A value for each metabolite, NaN where none is given. A sum's value serves its parts."""
    values, rows = np.full(len(estimates.names), np.nan), [*estimates.names, *estimates.sums]
    for key, value in (given or {}).items():
        if (name := find_name(rows, key)) is None:
            raise InputError(
                f'{scan.source}: {what} names "{key}", which was not fitted. '
                f"{suggestion(key, rows)}"
            )
        require(
            0 < value < _HIGHEST_GIVEN,
            f"{scan.source}: {what} of {key} is {value:g}, which is not plausible.",
        )
        values[np.isin(estimates.names, estimates.sums.get(name, (name,)))] = value
    return values


def _scaled(estimates: Estimates, factors: Reals) -> Estimates:
    """Amplitudes times `factors`, which may vary by spectrum and by metabolite."""
    factors = np.broadcast_to(factors, estimates.amplitude.shape)
    covariance = estimates.covariance * factors[:, :, None] * factors[:, None, :]
    return replace(estimates, amplitude=estimates.amplitude * factors, covariance=covariance)


def _saturation(scan: Scan, t1_s: Reals) -> Reals:
    """The steady-state share of the magnetisation (Ernst and Anderson 1966)."""
    varied = series_columns(scan)
    repetition_s: Any = varied.get("repetition_time_s", acquisition_of(scan).repetition_time_s)
    flip_deg = varied.get("flip_angle_deg", acquisition_of(scan).flip_angle_deg)
    require(
        repetition_s is not None and np.all(repetition_s),
        f"{scan.source}: saturation correction needs TR. Give it with --set "
        "load.repetition_time_s=VALUE.",
    )
    if not isinstance(flip_deg, np.ndarray | int | float):
        warn(f"{scan.source}: the header has no flip angle, so saturation is corrected for 90°.")
        flip_deg = 90.0
    return steady_state(np.reshape(repetition_s, (-1, 1)), t1_s, np.reshape(flip_deg, (-1, 1)))


def _to_reference(
    estimates: Estimates, scan: Scan, wanted: str | None, level_mM: float
) -> tuple[Estimates, StatedLevel]:
    """Scale to a stated level. Along a time course, that is the reference's mean."""
    rows = with_sums(estimates)
    usual = find_name(rows.names, *ATP_NAMES) if scan.nucleus == "31P" else estimates.reference
    name = find_name(rows.names, wanted) if wanted else usual
    if name is None:
        hint = suggestion(wanted or "", rows.names)
        raise InputError(
            f"{scan.source}: concentration_reference must name a fitted metabolite. {hint}"
        )
    level = rows.amplitude[:, rows.names.index(name)]
    share = np.array([own in estimates.sums.get(name, (name,)) for own in estimates.names], float)
    if "time_s" in series_columns(scan):
        by_voxel = np.ma.masked_invalid(level).reshape(np.prod(scan.fids.shape[:3]), -1)
        level, share = np.repeat(by_voxel.mean(axis=1).filled(np.nan), by_voxel.shape[1]), 0 * share
    level = np.where(level > 0, level, np.nan)
    # The reference's own error enters each concentration, as it does a ratio.
    slopes = (
        np.eye(len(share)) - np.nan_to_num(estimates.amplitude / level[:, None])[:, :, None] * share
    )
    covariance = slopes @ np.nan_to_num(estimates.covariance) @ slopes.transpose(0, 2, 1)
    scaled = _scaled(replace(estimates, covariance=covariance), level_mM / level[:, None])
    return scaled, StatedLevel(name, level_mM)


def _to_water(
    fit: Fit,
    estimates: Estimates,
    water_ref: Scan,
    t1_s: Reals,
    t2_s: Reals,
    given: Mapping[str, Any],
) -> tuple[Estimates | None, WaterScaling | Unscaled]:
    scan, tissue = fit.scan, TissueOptions(**given).at(fit.scan.spectrometer_mhz)
    fractions = np.array(tissue.tissue_fractions)
    require(
        len(fractions) == 3
        and (fractions >= 0).all()
        and abs(fractions.sum() - 1) < _FRACTIONS_TOLERANCE
        and fractions[2] < _MOST_CSF,
        f"{scan.source}: tissue_fractions must be three shares that add up to 1, for grey matter, "
        "white matter and CSF.",
    )
    times = np.array(
        [*tissue.water_t1_s, *tissue.water_t2_s, tissue.metabolite_t1_s, tissue.metabolite_t2_s]
    )
    require(
        ((times > 0) & (times < _LONGEST_RELAXATION_S)).all(),
        f"{scan.source}: relaxation times must be in seconds.",
    )
    per_proton = fit.knowledge.signal_per_proton or 0.0
    reason = _why_not(scan, per_proton) or other_voxel(scan, water_ref)
    if not reason:
        water_ref, own = water_fids(water_ref, scan)
        reason = _why_not(water_ref, per_proton)
    if reason:
        warn(f"{scan.source}: only ratios are given, because {reason}.")
        return None, Unscaled(f"{reason[0].upper()}{reason[1:]}.")
    if "tissue_fractions" not in given:
        warn(
            f"{scan.source}: concentrations assume half grey and half white matter, and no CSF. "
            "Give the voxel's own with --set 'quantify.tissue_fractions=[GM, WM, CSF]'."
        )
    nearest = relaxation_at(scan.spectrometer_mhz)
    if not nearest.mhz[0] < scan.spectrometer_mhz < nearest.mhz[1] and not given.get("water_t2_s"):
        warn(
            f"{scan.source}: no relaxation times are known for {scan.spectrometer_mhz:.0f} MHz, so "
            f"concentrations use those of {nearest.tesla:g} T. Set those of this field."
        )
    ours, theirs = _as_a_pair(scan, water_ref)
    left = relaxed(
        ours,
        np.nan_to_num(t1_s, nan=tissue.metabolite_t1_s),
        np.nan_to_num(t2_s, nan=tissue.metabolite_t2_s),
    )
    water = water_amplitudes(water_ref.batch, water_ref.times_s)[own, None] * gain_ratio(
        scan, water_ref
    )
    factors = 2 * per_proton / water * visible_water_mM(tissue, theirs) / left
    timings = ([each.echo_time_s or 0.0, each.repetition_time_s or 0.0] for each in (ours, theirs))
    return _scaled(estimates, factors), WaterScaling(tissue, *timings)


def _as_a_pair(scan: Scan, water_ref: Scan) -> tuple[Acquisition, Acquisition]:
    """Both acquisitions. What only one of them states is taken to hold for the other too."""
    ours, theirs = acquisition_of(scan), acquisition_of(water_ref)
    if (ours.gain_db is None) != (theirs.gain_db is None):
        warn(
            f"{scan.source}: only one of it and its water reference states a ReceiveGain, so both "
            "are taken to have the same."
        )
    if ours.triggered:
        warn(
            f"{scan.source}: it was triggered, so its true TR may differ from the stated one that "
            "concentrations use."
        )
    if ours.varied:
        warn(
            f"{scan.source}: {', '.join(ours.varied)} varies, and the concentrations are not "
            "corrected for that."
        )
    first, second = (
        replace(
            own,
            flip_angle_deg=own.flip_angle_deg or other.flip_angle_deg,
            mixing_time_s=own.mixing_time_s or other.mixing_time_s,
        )
        for own, other in ((ours, theirs), (theirs, ours))
    )
    return first, second


def _why_not(scan: Scan, per_proton: float | None) -> str:
    known = acquisition_of(scan)
    if not per_proton:
        return "the basis has no Cr, NAA or choline singlets that agree on its signal per proton"
    if known.varied.keys() & set(KEYS.values()):
        return "the timing varies along the series"
    if known.inversion_time_s:
        return f"{scan.source} follows an inversion"
    if (known.flip_angle_deg or 0) > _LARGEST_FLIP_DEG:
        return (
            f"the flip angle of {scan.source}, {known.flip_angle_deg:g}°, is not that of an "
            "excitation"
        )
    for name, (low, high) in _PLAUSIBLE_S.items():
        if (value := getattr(known, name)) is None or not low <= value <= high:
            return f"the {KEYS[name]} of {scan.source} is missing or not plausible"
    return ""


def _implausible(molar: Estimates) -> Booleans:
    """The spectra with a sum that no tissue has, which shows that their scale is wrong."""
    rows = with_sums(molar)
    levels = {
        total: rows.amplitude[:, rows.names.index(name)]
        for total in TOTALS
        if (name := find_name(rows.names, total.name, *total.parts))
    }
    found = np.zeros(len(rows.amplitude), bool)
    for total, level in levels.items():
        found |= level > total.most_mM
    shares = [level / total.brain_mM for total, level in levels.items()]
    return found | (len(shares) >= 3 and np.fmax.reduce(shares) < _LEAST_SHARE_OF_BRAIN)
