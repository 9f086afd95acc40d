"""Ratios, saturation correction and concentrations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, cast

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.arguments import Fitted
from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.axes import series_columns
from mrs_pipeline.core.errors import InputError, require, suggestion, warn
from mrs_pipeline.core.estimates import (
    Estimates,
    detected,
    ratios,
    scaled,
    standard_deviations,
    with_sums,
)
from mrs_pipeline.core.fit import Scaling, StatedLevel, Unscaled, WaterScaling
from mrs_pipeline.core.metabolites import ATP_NAMES, BY_KEY, GAMMA_ATP, PCR
from mrs_pipeline.core.names import choose_reference, find_name, spelling_key
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.result import FitResult, fit_of, result_of
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Input, Option, stage
from mrs_pipeline.core.status import Status
from mrs_pipeline.core.tissues import (
    BLOOD_ATP_PER_DPG,
    HEART_3T_MHZ,
    HEART_T1_S_AT_3T,
    MAGNESIUM_CONSTANTS,
    PH_CONSTANTS,
    SOURCES,
    Per,
    TissueOptions,
)
from mrs_pipeline.quantify.kinetic_models import steady_state
from mrs_pipeline.quantify.molar import implausible, to_water, with_stated_fractions
from mrs_pipeline.quantify.phosphorus import (
    cardiac_ratio,
    is_cardiac,
    magnesium_columns,
    pcr_over_atp,
    ph_columns,
)

_ByMetabolite = Mapping[str, float] | None
# Our choice: beyond any real T1 or T2 in s, or count of nuclei, that is given by metabolite.
_HIGHEST_GIVEN = 100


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
    concentration_per: Annotated[
        Per,
        Option(
            "what water scaling counts millimoles in: a litre of tissue without CSF, or a kilogram "
            "of tissue water, which gives about 1.4 times as much"
        ),
    ] = "litre-of-tissue",
    ph_constants: Annotated[
        tuple[float, float, float],
        Option("the pK of Pi, and the shifts of its acid and its base from PCr, in ppm"),
    ] = PH_CONSTANTS,
    magnesium_constants: Annotated[
        tuple[float, float, float],
        Option(
            "the dissociation constant of MgATP in mM, and the distance of α- from β-ATP in ppm "
            "without and with Mg²⁺"
        ),
    ] = MAGNESIUM_CONSTANTS,
    blood_atp_per_dpg: Annotated[
        float,
        Option("for the heart: blood's γ-ATP as a share of both lines of its DPG", at_least=0),
    ] = BLOOD_ATP_PER_DPG,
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
    if water_ref is not None and reference_mM is None:
        estimates = with_stated_fractions(estimates, tissue, scan)
    columns = dict(estimates.columns)
    unsaturated = scaled(estimates, 1 / _saturation(scan, t1)) if t1_s else estimates
    if t1_s and estimates.reference:
        columns["ratio_corrected"], columns["ratio_corrected_sd"] = ratios(
            with_sums(unsaturated), estimates.reference
        )
    constants: dict[str, Any] = {}
    if scan.nucleus == "31P":
        columns |= ph_columns(estimates, ph_constants) | pcr_over_atp(unsaturated)
        columns |= magnesium_columns(estimates, magnesium_constants)
        constants = {"ph_constants": ph_constants, "magnesium_constants": magnesium_constants}
        if is_cardiac(estimates) and (heart_t1_s := _heart_t1_s(scan, estimates, t1)):
            left = _saturation(scan, np.array(list(heart_t1_s.values())))
            columns |= cardiac_ratio(estimates, blood_atp_per_dpg, left)
            constants |= {"blood_atp_per_dpg": blood_atp_per_dpg, "heart_t1_s": heart_t1_s}
    columns |= _referenced(estimates, scan)
    molar: Estimates | None = None
    notes: StatedLevel | WaterScaling | Unscaled
    if reference_mM is not None:
        molar, notes = _to_reference(
            scaled(unsaturated, 1 / nuclei), scan, concentration_reference, reference_mM
        )
    elif water_ref is not None:
        molar, notes = to_water(
            fit, scaled(estimates, 1 / nuclei), water_ref, t1, t2, tissue, concentration_per
        )
    else:
        notes = Unscaled("There is neither a water reference nor a reference_mM.")
    if molar:
        rows = with_sums(molar)
        columns["concentration_mM"] = rows.amplitude
        columns["concentration_mM_sd"] = standard_deviations(rows.covariance)
    flags = estimates.flags & ~int(Status.IMPLAUSIBLE)
    if molar and isinstance(notes, WaterScaling):
        flags[implausible(molar)] |= Status.IMPLAUSIBLE
    scaling = Scaling(
        notes, t1_s, t2_s, protons, constants.get("ph_constants"), _sourced(constants)
    )
    return result_of(
        replace(fit, estimates=replace(estimates, columns=columns, flags=flags), scaling=scaling)
    )


def _sourced(constants: Mapping[str, Any]) -> dict[str, tuple[Any, str]]:
    """Each constant with its source."""
    usual = {
        "ph_constants": PH_CONSTANTS,
        "magnesium_constants": MAGNESIUM_CONSTANTS,
        "blood_atp_per_dpg": BLOOD_ATP_PER_DPG,
        "heart_t1_s": HEART_T1_S_AT_3T,
    }
    return {
        name: (value, SOURCES[name] if np.array_equal(value, cast(Any, usual[name])) else "given")
        for name, value in constants.items()
    }


def _heart_t1_s(scan: Scan, estimates: Estimates, given_s: Reals) -> dict[str, float]:
    """Those of PCr and γ-ATP: the user's, else the known ones. Nothing if saturation is unknown."""
    at_3t, times = HEART_3T_MHZ[0] < scan.spectrometer_mhz < HEART_3T_MHZ[1], {}
    for own in (PCR, GAMMA_ATP):
        value = float(given_s[estimates.names.index(str(find_name(estimates.names, *own.names)))])
        times[own.name] = HEART_T1_S_AT_3T[own.name] if at_3t and np.isnan(value) else value
    if acquisition_of(scan).repetition_time_s and np.isfinite(list(times.values())).all():
        return times
    warn(
        f"{scan.source}: PCr/ATP is not corrected for blood and saturation. That needs TR and, at "
        "other fields than 3 T, --set 'quantify.t1_s={PCr: T1, gATP: T1}'."
    )
    return {}


def _referenced(estimates: Estimates, scan: Scan) -> dict[str, Reals]:
    """Shifts from the first of the nucleus's reference lines that each spectrum shows."""
    offset = np.full(len(estimates.ppm), np.nan)
    for name, ppm in nucleus_facts(scan.nucleus).origin[::-1]:
        if found := find_name(estimates.names, name):
            at = estimates.names.index(found)
            offset = np.where(detected(estimates)[:, at], estimates.ppm[:, at] - ppm, offset)
    return {"ppm_referenced": estimates.ppm - offset[:, None]} if np.isfinite(offset).any() else {}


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
    molar = scaled(replace(estimates, covariance=covariance), level_mM / level[:, None])
    return molar, StatedLevel(name, level_mM)
