"""What each row along DIM_DYN is, so that only repeats are averaged."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrs_pipeline.core.acquisition import Role, acquisition_of, with_finding, with_roles
from mrs_pipeline.core.arrays import Booleans
from mrs_pipeline.core.axes import dims_of_rows
from mrs_pipeline.core.errors import InputError
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan, axis_of, recorded, usable
from mrs_pipeline.processing.conditions import editing_in
from mrs_pipeline.processing.cycles import (
    VISIBLE_SDS,
    cycle_in,
    has_saturated_naa,
    receiver_phases,
    size_change,
)
from mrs_pipeline.processing.glance import Glance, leading_rows
from mrs_pipeline.processing.steps import as_steps, combined_steps, edits_as_dynamics

# Our choice: water scans are this many times as tall as the next row, and their water this many
# times the rest. Residual water changes less from row to row, and is less than that.
_WATER_GAP, _WATER_OVER_REST = 5.0, 100.0
# Our choice: noise reaches 4 SDs. A row is noise below the first of these, if the rows that hold
# signal reach the second; between them, a weak row could be either.
_NOISE_SDS, _SIGNAL_SDS = 5.0, 15.0
# Our choice: the wing of unsuppressed water rivals the metabolites above this shift.
_CLEAR_OF_WATER_PPM = 3.4
IF_REPEATS = "If the rows are repeats after all, say so with --set load.rows=repeats."


def listed(rows: Booleans) -> str:
    """`rows 1 to 4 and 13`, counted from 1."""
    places = np.flatnonzero(rows) + 1
    runs = np.split(places, np.flatnonzero(np.diff(places) > 1) + 1)
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    words = [*words[:5], "others"] if len(words) > 6 else words
    return f"row{'s' * (len(places) > 1)} " + " and ".join(
        filter(None, (", ".join(words[:-1]), words[-1]))
    )


def sorted_rows(scan: Scan, is_water: bool = False) -> tuple[Scan, Scan | None]:
    """The scan with the role of each row noted, and any water scans that were among them.

    A receiver's phase steps are undone. Rows whose settings differ are not compared.
    """
    if is_water and is_edited(scan):  # rows whose water the pulse has saturated will drop out
        header = {key: value for key, value in scan.header.items() if key != "EditCondition"}
        scan = edits_as_dynamics(replace(scan, header=header))
    axis = axis_of(scan, "DIM_DYN")
    count = scan.fids.shape[axis] if axis else 1
    if axis is None or count == 1:
        return with_roles(scan, [Role.REPEAT]), None
    if is_edited(scan):
        return with_roles(scan, [Role.EDIT] * count), None
    rows = leading_rows(scan, axis)
    live = np.flatnonzero(usable(rows))
    roles = np.full(count, Role.EMPTY, object)
    roles[live] = Role.REPEAT
    if (
        "DIM_DYN" in acquisition_of(scan).varied.values()
        or len(live) < 2
        or nucleus_facts(scan.nucleus).hyperpolarised
    ):
        return with_roles(scan, roles), None
    glance = Glance.of(rows if len(live) == count else rows[live], scan)
    roles[live[_noise_rows(glance, scan)]] = Role.NOISE
    if (
        glance.has_water
        and (tall := _water_rows(glance, roles[live] == Role.REPEAT, is_water)).any()
    ):
        if is_water:
            roles[live[~tall]] = Role.NOISE
        else:
            return _without_water_rows(scan, axis, np.isin(np.arange(count), live[tall]))
    repeats = roles[live] == Role.REPEAT
    if repeats.sum() < 2:
        return with_roles(scan, roles), None
    return _with_patterns(
        scan, axis, roles, replace(glance, spectra=glance.spectra[repeats]), is_water
    )


def _noise_rows(glance: Glance, scan: Scan) -> Booleans:
    heights = np.abs(glance.spectra)
    mean = heights.mean(axis=0)
    near = (
        np.abs(glance.ppm - glance.ppm[mean.argmax()]) < nucleus_facts(scan.nucleus).drift_ppm / 2
    )
    own = heights[:, near].max(axis=1)
    silent = (own < _NOISE_SDS) & (heights.max(axis=1) < VISIBLE_SDS)
    if silent.all() or np.median(own[~silent]) < _SIGNAL_SDS:
        return np.zeros(len(own), bool)
    # Transients too weak to show a line one by one show it together.
    together = np.abs(glance.spectra[silent].sum(axis=0)).max() / np.sqrt(max(silent.sum(), 1))
    return np.asarray(silent & (together < VISIBLE_SDS))


def _water_rows(glance: Glance, with_signal: Booleans, is_water: bool) -> Booleans:
    heights = np.maximum(glance.heights(glance.water), 1)
    ordered = np.sort(heights[with_signal])
    gaps = ordered[1:] / ordered[:-1]
    for at in np.flatnonzero(gaps > _WATER_GAP)[::-1]:
        tall = heights > ordered[at]
        if is_water or np.median(glance.water_over_rest()[tall]) > _WATER_OVER_REST:
            return np.asarray(tall)
    return np.zeros(len(heights), bool)


def _only(scan: Scan, axis: int, rows: Booleans, timed: bool) -> Scan:
    dims = dims_of_rows(scan, axis, np.flatnonzero(rows), timed)
    return recorded(
        scan,
        "Row selection",
        {"rows": int(rows.sum())},
        fids=scan.fids.compress(rows, axis),
        dims=dims,
    )


def _without_water_rows(scan: Scan, axis: int, water: Booleans) -> tuple[Scan, Scan]:
    text = f"{listed(water)} of {len(water)}: unsuppressed water, kept out of the data."
    rest = sorted_rows(with_finding(_only(scan, axis, ~water, True), text))[0]
    return rest, replace(_only(scan, axis, water, False), source=f"{scan.source} (its water rows)")


def _with_patterns(
    scan: Scan, axis: int, roles: NDArray[Any], glance: Glance, is_water: bool
) -> tuple[Scan, Scan | None]:
    """Look for cycles among the repeats, which are the rows of `glance`."""
    repeats = np.flatnonzero(roles == Role.REPEAT)
    band, places = glance.metabolites, np.arange(len(repeats))
    if is_water or not band.any():
        band = np.ones(len(band), bool)
    unsuppressed = glance.has_water and np.median(glance.water_over_rest()) > _WATER_OVER_REST
    if unsuppressed and not is_water and (dry := band & (glance.ppm < _CLEAR_OF_WATER_PPM)).any():
        band = dry
    factors = receiver_phases(glance.spectra[:, band])
    if glance.has_water and not is_water:
        by_water = receiver_phases(glance.spectra[:, glance.water]) if glance.water.any() else None
        if (
            unsuppressed
            and factors is not None
            and len(factors) == 2
            and factors[1].real < -0.5
            and by_water is None
            and len(repeats) == len(roles)
        ):
            scan = with_finding(
                scan,
                "its metabolites alternate in sign under unsuppressed water, so it is taken as "
                "metabolite-cycled.",
            )
            scan, water = combined_steps(as_steps(scan, "DIM_METCYCLE", 2))
            return sorted_rows(scan)[0], water
        seen = (
            np.abs(glance.spectra[:, band].mean(axis=0)).max() * np.sqrt(len(repeats)) > VISIBLE_SDS
        )
        factors = by_water if factors is None and not seen else factors
    spectra = glance.spectra[:, band]
    if factors is not None:
        turns = np.ones(len(roles), scan.fids.dtype)
        turns[repeats] = factors.conj()[places % len(factors)]
        spectra = spectra * turns[repeats, None]
        fids = scan.fids * turns.reshape(-1, *[1] * (scan.fids.ndim - axis - 1))
        steps = ", ".join(f"{angle % 360:.0f}°" for angle in np.angle(factors, deg=True))
        scan = with_finding(
            recorded(scan, "Phase cycle undone", {"period": len(factors)}, fids=fids),
            f"the phase of its rows steps by {steps}, which would cancel their mean. That was "
            "undone.",
        )
    cycle = None if is_water else cycle_in(spectra, glance.ppm[band])
    how = (
        f"a cycle of {cycle[0]} rows changes its lines"
        if cycle
        else "some of its rows lack NAA or water"
    )
    if (
        glance.has_water
        and not is_water
        and (
            (cycle and cycle[1])
            or has_saturated_naa(spectra, glance.ppm[band])
            or editing_in(glance)
        )
    ):
        roles[repeats] = Role.EDIT
    elif cycle:
        roles[repeats] = Role.VARIED
    return with_roles(scan, roles, size_change(spectra), how * (Role.REPEAT not in roles)), None


def with_rows_sorted(scan: Scan, is_water: bool = False) -> Scan:
    """`scan`, after a look at its rows if none has been taken."""
    return scan if acquisition_of(scan).roles else sorted_rows(scan, is_water)[0]


def is_edited(scan: Scan) -> bool:
    """Whether the header, or a look at the rows, has shown several editing conditions."""
    known, axis = acquisition_of(scan), axis_of(scan, "DIM_EDIT")
    return (
        (axis is not None and scan.fids.shape[axis] > 1)
        or "EditCondition" in known.varied
        or Role.EDIT in (known.roles or ())
        or (
            known.roles is None
            and len(set(known.edit_conditions)) > 1
            and math.prod(scan.fids.shape[3:-1]) > 1
        )
    )


def refuse_edited(scan: Scan) -> None:
    """The conditions of edited data must not be mixed. Once they are paired, they are not."""
    if is_edited(scan) and not acquisition_of(scan).paired:
        cycle = acquisition_of(scan).cycle
        raise InputError(
            f"{scan.source}: these are edited data ({cycle or 'DIM_EDIT or EditCondition'}), "
            "whose conditions must not be averaged together. Use --workflow edited, which pairs "
            "them, or fit each row as stored with --workflow fit-only."
            + f" {IF_REPEATS}"
            * bool(cycle)
        )
