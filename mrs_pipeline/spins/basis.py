"""A basis for a scan, simulated from what its header says."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from mrs_pipeline.core.acquisition import Origin
from mrs_pipeline.core.axes import series_columns
from mrs_pipeline.core.basis import Basis, Fact
from mrs_pipeline.core.errors import InputError, require, suggestion, warn
from mrs_pipeline.core.names import find_name
from mrs_pipeline.core.nuclei import WATER_PPM
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.spins.molecules import BRAIN, MOLECULES, Molecule
from mrs_pipeline.spins.protocol import Stated, timing_of
from mrs_pipeline.spins.sequences import MHZ_DIGITS, Timing, signal_of

SIMULATED = "the simulated basis"
LINEWIDTH_HZ = 1.5
"""Our choice: narrower than any tissue's lines, and wide enough to decay within a second."""
# Our choice: the signals reach this far from water, so that no line folds over, and last at most
# this long, when they have decayed to a millionth.
_HALF_BAND_PPM, _LONGEST_S, _FEWEST_SAMPLES = 5.0, 3.0, 256


@dataclass(frozen=True)
class Recipe:
    """All that decides a simulated basis."""

    molecules: tuple[tuple[str, Molecule], ...]
    timing: Timing
    mhz: float
    dwell_s: float
    samples: int
    linewidth_hz: float = LINEWIDTH_HZ
    facts: tuple[tuple[str, Fact], ...] = ()
    later: tuple[Timing, ...] = ()
    """Those of the longer echo times of a series."""


def recipe_for(
    scan: Scan,
    stated: Stated,
    names: Sequence[str] | None,
    own: Mapping[str, Molecule],
    linewidth_hz: float,
) -> Recipe:
    """The recipe for these molecules; by default, those of the brain and all `own` ones."""
    require(
        scan.nucleus == "1H",
        f"{scan.source}: a basis is simulated for 1H only, not for {scan.nucleus}. Give a basis "
        "file, or fit its peaks with --priors.",
    )
    echoes_s = () if stated.echo_time_s else series_columns(scan).get("echo_time_s", ())
    (timing, facts), *later = [
        timing_of(scan, replace(stated, echo_time_s=float(own))) for own in sorted(set(echoes_s))
    ] or [timing_of(scan, stated)]
    if later:
        facts = {
            **facts,
            "echo_time_s": Fact(facts["echo_time_s"].value, "the shortest of the series"),
        }
    if facts["sequence"].origin == Origin.ASSUMED:
        warn(
            f"{scan.source}: its header names no sequence, so the basis is simulated for "
            f"{str(facts['sequence'].value).upper()}. If that is wrong, give --set "
            "basis.sequence=NAME."
        )
    mhz = round(scan.spectrometer_mhz, MHZ_DIGITS)
    finer = math.ceil(2 * _HALF_BAND_PPM * mhz * scan.dwell_s)
    lasts_s = min(float(scan.times_s[-1]), _LONGEST_S * LINEWIDTH_HZ / linewidth_hz)
    samples = max(_FEWEST_SAMPLES, math.ceil(lasts_s / scan.dwell_s - 1e-6) + 1)
    return Recipe(
        tuple(_chosen(names, own, scan.source).items()),
        timing,
        mhz,
        scan.dwell_s / finer,
        samples * finer,
        linewidth_hz,
        tuple(facts.items()),
        tuple(own for own, _ in later),
    )


def _chosen(
    names: Sequence[str] | None, own: Mapping[str, Molecule], where: str
) -> dict[str, Molecule]:
    known = {find_name(list(MOLECULES), name) or name: parts for name, parts in own.items()}
    names, known = [*BRAIN, *known] if names is None else names, MOLECULES | known
    require(names, f"{where}: the list of metabolites to simulate is empty.")
    chosen = {}
    for name in names:
        if (found := find_name(list(known), name)) is None:
            raise InputError(
                f'{where}: there is no spin system for "{name}". {suggestion(name, known)} Give '
                "your own with --set basis.molecules=FILE."
            )
        chosen[found] = known[found]
    return chosen


@lru_cache(maxsize=8)
def basis_of(recipe: Recipe) -> Basis:
    """The basis, on a scale of 1 for each proton of a singlet, or 0.5 under STEAM."""
    if not (pulse := recipe.timing.editing):
        later = (_of_one_condition(replace(recipe, timing=own)) for own in recipe.later)
        return replace(_of_one_condition(recipe), later=tuple(later))
    pulse = replace(pulse, ppm=float(dict(recipe.facts)["edit_on_ppm"].value))
    on = _of_one_condition(replace(recipe, timing=replace(recipe.timing, editing=pulse)))
    return replace(_of_one_condition(recipe), on=on)


def _of_one_condition(recipe: Recipe) -> Basis:
    sampling: tuple[Any, ...] = recipe.timing, recipe.mhz, recipe.dwell_s, recipe.samples
    decay = np.exp(-np.pi * recipe.linewidth_hz * recipe.dwell_s * np.arange(recipe.samples))
    return Basis(
        tuple(name for name, _ in recipe.molecules),
        np.array([signal_of(parts, *sampling) for _, parts in recipe.molecules]) * decay,
        recipe.dwell_s,
        recipe.mhz,
        centre_ppm=WATER_PPM,
        echo_time_s=round(sum(recipe.timing.echoes_s), 9) or None,
        source=SIMULATED,
        simulated_for=dict(recipe.facts),
    )
