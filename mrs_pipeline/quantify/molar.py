"""From amplitudes to concentrations by a water reference, and when that cannot be done."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mrs_pipeline.core.acquisition import KEYS, Acquisition, acquisition_of
from mrs_pipeline.core.arrays import Booleans, Reals
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.estimates import Estimates, scaled, with_sums
from mrs_pipeline.core.fit import Fit, Unscaled, WaterScaling
from mrs_pipeline.core.metabolites import TOTALS
from mrs_pipeline.core.names import find_name
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.table import FRACTION_ORIGIN, FRACTIONS, FractionOrigin, with_fractions
from mrs_pipeline.core.tissues import UNSEGMENTED, Per, TissueOptions, relaxation_at
from mrs_pipeline.processing.water_reference import gain_ratio, other_voxel, water_fids
from mrs_pipeline.quantify.water_scaling import relaxed, visible_water_mM, water_amplitudes

# Our choice: the times with which water scaling is done. Those given in ms fall outside.
_PLAUSIBLE_S = {"echo_time_s": (0.0, 1.0), "repetition_time_s": (0.01, 100.0)}
# Our choice: a header with more than this states its refocusing pulse.
_LARGEST_FLIP_DEG = 135.0
# Our choice: even a necrotic tumour keeps this share of the healthy level of one main sum.
_LEAST_SHARE_OF_BRAIN = 0.05
# Our choice: a relaxation time of tissue above this was given in ms.
_LONGEST_RELAXATION_S = 20
# Our choice: tissue fractions may miss 1 by their rounding, and must leave some tissue beside CSF.
_FRACTIONS_TOLERANCE, _MOST_CSF = 0.03, 0.97


def with_stated_fractions(estimates: Estimates, given: Mapping[str, Any], scan: Scan) -> Estimates:
    """`estimates` with the user's fractions or the usual ones, unless a segmentation gave any."""
    fractions = np.array(given.get("tissue_fractions", UNSEGMENTED), float)
    require(
        len(fractions) == 3
        and (fractions >= 0).all()
        and abs(fractions.sum() - 1) < _FRACTIONS_TOLERANCE
        and fractions[2] < _MOST_CSF,
        f"{scan.source}: tissue_fractions must be three shares that add up to 1, for grey matter, "
        "white matter and CSF.",
    )
    if FractionOrigin.SEGMENTATION in estimates.columns.get(FRACTION_ORIGIN, ()):
        return estimates
    origin = FractionOrigin.GIVEN if "tissue_fractions" in given else FractionOrigin.ASSUMED
    return with_fractions(estimates, np.tile(fractions, (len(estimates.amplitude), 1)), origin)


def to_water(
    fit: Fit,
    estimates: Estimates,
    water_ref: Scan,
    t1_s: Reals,
    t2_s: Reals,
    given: Mapping[str, Any],
    per: Per,
) -> tuple[Estimates | None, WaterScaling | Unscaled]:
    """`estimates` per proton in mM and what that assumed, or else why there are none."""
    scan, tissue = fit.scan, TissueOptions(**given).at(fit.scan.spectrometer_mhz)
    fractions = np.column_stack([estimates.columns[name] for name in FRACTIONS])
    fractions[fractions[:, 2] >= _MOST_CSF] = np.nan
    if (origin := estimates.columns[FRACTION_ORIGIN][0]) == FractionOrigin.SEGMENTATION:
        usual = np.ma.masked_invalid(fractions).mean(axis=0).filled(np.nan).round(4)
        tissue = replace(tissue, tissue_fractions=tuple(usual.tolist()))
        if len(fractions) == 1 and np.isnan(usual).any():
            warn(f"{scan.source}: its voxel is nearly all CSF, so it gets no concentrations.")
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
    if origin == FractionOrigin.ASSUMED:
        warn(
            f"{scan.source}: concentrations assume half grey and half white matter, and no CSF. "
            "Give a segmentation, or --set 'quantify.tissue_fractions=[GM, WM, CSF]'."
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
    factors = (
        2 * per_proton / water * visible_water_mM(tissue, fractions, theirs, per)[:, None] / left
    )
    timings = ([each.echo_time_s or 0.0, each.repetition_time_s or 0.0] for each in (ours, theirs))
    return scaled(estimates, factors), WaterScaling(tissue, next(timings), next(timings), per)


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


def implausible(molar: Estimates) -> Booleans:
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
