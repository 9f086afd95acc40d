"""Edited data as pairs of transients: OFF and ON."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from mrs_pipeline.core.acquisition import (
    FOUR_STEP,
    Origin,
    Role,
    acquisition_of,
    as_paired,
    with_finding,
    with_roles,
)
from mrs_pipeline.core.arguments import Data
from mrs_pipeline.core.arrays import Booleans
from mrs_pipeline.core.axes import varied_values
from mrs_pipeline.core.editing import CONDITIONS, GABA, OFF, ON, target_of
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.core.scan import Dimension, Scan, axis_of, passed_on, recorded, usable
from mrs_pipeline.core.stages import Option, Sentence, stage
from mrs_pipeline.processing.conditions import Seen, changed_share, editing_in, has_further_steps
from mrs_pipeline.processing.cycles import CREATINE_PPM, size_change
from mrs_pipeline.processing.glance import Glance, leading_rows
from mrs_pipeline.processing.rows import with_rows_sorted
from mrs_pipeline.processing.steps import edits_as_dynamics

METHOD = "Pairing of editing conditions"
# Our choice: more transients than this share without a partner show that the rows were misread.
_MOST_UNPAIRED = 0.25
_FOUR_STEPS = (
    "this is a four-step editing scheme, such as HERMES or HERCULES. Only two-step editing is "
    "supported; --workflow fit-only fits each row as stored."
)


@stage(
    "pair-conditions",
    Sentence(METHOD, "pairs", "The transients were sorted into {pairs} pairs of OFF and ON."),
    Sentence("Choice of condition", "condition", ""),
)
def pair_conditions(
    scan: Data,
    *,
    first: Annotated[
        Literal["on", "off"] | None,
        Option("the editing condition of the first row, if neither the data nor the header tell"),
    ] = None,
    on_ppm: Annotated[
        float | None,
        Option(
            "the shift of the editing pulse in ON; by default that of the header, else 1.9 (GABA) "
            "or 4.56 (GSH) as the data show"
        ),
    ] = None,
) -> Scan:
    """Sort two-step edited data into pairs of transients, with OFF and ON along DIM_EDIT.

    ON is where NAA (for GABA) or water (for GSH) is saturated. That overrules the header.
    """
    if acquisition_of(scan).paired:
        return passed_on(scan, METHOD, "they are paired already")
    require(scan.nucleus == "1H", f"{scan.source}: only edited 1H data are supported.")
    names, scan = _names_of_rows(scan), edits_as_dynamics(with_rows_sorted(scan))
    axis, known = axis_of(scan, "DIM_DYN"), acquisition_of(scan)
    no_pair = f"{scan.source}: it has no usable pair of editing conditions"
    if axis is None or scan.fids.shape[axis] < len(CONDITIONS):
        raise InputError(f"{no_pair}, but a single spectrum. Give both conditions in one file.")
    require(
        not known.varied,
        f"{scan.source}: edited data in which {', '.join(known.varied)} varies are not supported.",
    )
    rows = leading_rows(scan, axis)
    live = usable(rows) & [own is not Role.NOISE for own in known.roles or [None] * len(rows)]
    names = names if names is not None and len(names) == len(rows) else None
    group = None if names is None else names == names[0]
    require(
        live.sum() > 1 and (group is None or 0 < group[live].sum() < live.sum()),
        f"{no_pair}: the rows of one are empty.",
    )
    glance = Glance.of(rows[live], scan, fill=2)
    seen = editing_in(glance, None if group is None else group[live])
    stated = _stated(names, first, len(rows))
    if seen:
        is_on = _for_all_rows(seen.is_on, live, group)
        if stated is not None and is_on[0] != stated[0]:
            text = "the rows that are said to be OFF show the editing pulse, and are taken as ON."
            scan = with_finding(scan, text)
    elif stated is not None and changed_share(glance, stated[live], glance.metabolites):
        is_on = stated
        text = "neither NAA nor water shows the editing pulse, so ON and OFF are taken as stated."
        scan = with_finding(scan, text, doubt=True)
    else:
        raise InputError(
            f"{no_pair}: its rows do not differ as an editing pulse would make them. If it is "
            "not edited, give --workflow short-echo or peaks. If it is, say which condition comes "
            "first with --set pair.first=on or off."
        )
    require(not has_further_steps(glance, is_on[live]), f"{scan.source}: {_FOUR_STEPS}")
    scan = _in_pairs(scan, axis, is_on, no_pair)
    change = size_change(glance.spectra[~is_on[live]][:, glance.metabolites])
    scan = with_roles(scan, [Role.REPEAT] * scan.fids.shape[axis], change)
    return _upright(_with_pulse(scan, seen, on_ppm), glance, is_on[live])


def _names_of_rows(scan: Scan) -> np.ndarray | None:
    """The header's condition of each row, once DIM_EDIT has joined DIM_DYN."""
    known, count = acquisition_of(scan), {}
    names = None
    for dim, size in zip(scan.dims, scan.fids.shape[3:], strict=False):
        count[dim.tag] = size
        own = varied_values(dim, size, scan.source).get("EditCondition")
        if dim.tag == "DIM_EDIT" and size > 1:
            names = own if own is not None and len(set(own)) > 1 else np.arange(size)
        elif dim.tag == "DIM_DYN" and own is not None and len(set(own)) > 1:
            names = own
    steps = len(set(known.edit_conditions if names is None else names))
    require(
        steps <= len(CONDITIONS) and known.sequence != FOUR_STEP, f"{scan.source}: {_FOUR_STEPS}"
    )
    if names is not None and count.get("DIM_EDIT", 1) > 1:
        names = np.tile(names, count.get("DIM_DYN", 1))
    return None if names is None else np.char.upper(names.astype(str))


def _stated(names: np.ndarray | None, first: str | None, count: int) -> Booleans | None:
    """Which rows are ON, by the user or else by the header."""
    if first:
        like_first = np.arange(count) % 2 == 0 if names is None else names == names[0]
        return np.asarray(like_first == (first.upper() == ON))
    if names is None:
        return None
    on, off = (np.char.endswith(names, word) for word in (ON, OFF))
    return np.asarray(on) if on.any() and (on ^ off).all() else None


def _for_all_rows(is_on: Booleans, live: Booleans, group: Booleans | None) -> Booleans:
    """An empty row keeps its place, so that the pairs after it stay neighbours in time."""
    if group is not None:
        return np.asarray(group == (group[live][0] == is_on[0]))
    every = np.zeros(len(live), bool)
    every[live] = is_on
    for row in np.flatnonzero(~live):
        every[row] = every[:row].sum() < row / 2
    return every


def _in_pairs(scan: Scan, axis: int, is_on: Booleans, no_pair: str) -> Scan:
    off, on = np.flatnonzero(~is_on), np.flatnonzero(is_on)
    pairs, spare = min(len(off), len(on)), abs(len(off) - len(on))
    require(
        spare <= max(1, _MOST_UNPAIRED * len(is_on)),
        f"{no_pair}: {len(on)} rows look like ON, and {len(off)} like OFF.",
    )
    require(len(scan.dims) < 3, f"{scan.source}: edited data may have only one further dimension.")
    if spare:
        scan = with_finding(scan, f"{spare} of its rows lack a partner, and are left out.")
    fids = np.stack([scan.fids.take(own[:pairs], axis) for own in (off, on)], axis=-2)
    dims = [Dimension(dim.tag) if dim.tag == "DIM_DYN" else dim for dim in scan.dims]
    dims.append(Dimension("DIM_EDIT", header={"EditCondition": list(CONDITIONS)}))
    header = {key: value for key, value in scan.header.items() if key != "EditCondition"}
    return recorded(scan, METHOD, {"pairs": pairs}, fids=fids, dims=tuple(dims), header=header)


def _with_pulse(scan: Scan, seen: Seen | None, given_ppm: float | None) -> Scan:
    known, shown = acquisition_of(scan), seen and seen.target
    stated_ppm = given_ppm or known.edit_on_ppm
    if stated_ppm and not (shown is GABA and not given_ppm and target_of(stated_ppm) is not GABA):
        contradicted = seen and (shown is GABA) != (target_of(stated_ppm) is GABA)
        if contradicted:
            text = f"its spectra do not look as if they were edited at {stated_ppm:g} ppm."
            scan = with_finding(scan, text, doubt=True)
        return as_paired(
            scan, stated_ppm, Origin.USER if given_ppm else known.origins["edit_on_ppm"]
        )
    if not shown:
        raise InputError(
            f"{scan.source}: neither its header nor its spectra tell where the editing pulse lies. "
            "Give that with --set pair.on_ppm=VALUE."
        )
    if stated_ppm:
        text = f"its header puts the editing pulse at {stated_ppm:g} ppm, but NAA is saturated."
        scan = with_finding(scan, f"{text} It is taken to lie at {shown.pulse_ppm:g} ppm.")
    return as_paired(scan, shown.pulse_ppm, Origin.DATA)


def _upright(scan: Scan, glance: Glance, is_on: Booleans) -> Scan:
    """Some scanners store one condition inverted, so that the plain sum is the difference."""
    pairs = scan.fids.shape[axis_of(scan, "DIM_DYN") or 0]
    lines = glance.spectra[:, glance.between(*CREATINE_PPM)]
    off, on = lines[~is_on][:pairs], lines[is_on][:pairs]
    if np.vdot(off[: len(on)], on[: len(off)]).real >= 0:
        return scan
    return replace(scan, fids=scan.fids * np.array([[1], [-1]], scan.fids.real.dtype))
