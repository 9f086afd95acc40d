"""Simulated bases: a user's molecules, and the recipe by which a stage hands a basis on."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from mrs_pipeline.core import limits
from mrs_pipeline.core.arguments import Data
from mrs_pipeline.core.basis import Basis, Fact
from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.core.expression import parse_quantity
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Input, Option, stage
from mrs_pipeline.io.files import PathLike, write_text
from mrs_pipeline.io.sidecars import read_json
from mrs_pipeline.io.yaml_tree import Node, check_format_version, read_yaml
from mrs_pipeline.processing.pairing import pair_conditions
from mrs_pipeline.processing.rows import is_edited
from mrs_pipeline.spins.basis import LINEWIDTH_HZ, Recipe, basis_of, recipe_for
from mrs_pipeline.spins.density import Editing
from mrs_pipeline.spins.molecules import SPIN_STATES, Molecule, Part
from mrs_pipeline.spins.protocol import Stated
from mrs_pipeline.spins.sequences import Timing

MOLECULES_FORMAT_VERSION = RECIPE_FORMAT_VERSION = 1
RECIPE_SUFFIX = ".recipe"
# Our choice: no proton lies further from 0 ppm, nor is coupled more strongly, even to 13C.
_FURTHEST_PPM, _STRONGEST_HZ = 20.0, 300.0
_NAME = re.compile(r"\w[\w+.-]{0,19}", re.ASCII)
"""What a .BASIS file can hold."""


@stage("simulate-basis", options=Stated)
def simulate_basis(
    scan: Data,
    molecules: Annotated[
        Path | None, Input("a YAML or JSON file with spin systems of your own")
    ] = None,
    *,
    metabolites: Annotated[
        Sequence[str] | None,
        Option("the molecules to simulate; by default 21 of the brain, and all of your own"),
    ] = None,
    linewidth_hz: Annotated[
        float, Option("the Lorentzian width of the simulated lines, in Hz", above=0, at_most=20)
    ] = LINEWIDTH_HZ,
    **stated: Any,
) -> Basis:
    """Simulate a 1H basis for the sequence of a scan.

    What neither the options nor the header say is the vendor's usual value. The basis's
    `simulated_for` has each fact with its origin. For edited data, its `on` is the condition ON.
    """
    return basis_of(
        recipe_from(scan, molecules, metabolites=metabolites, linewidth_hz=linewidth_hz, **stated)
    )


def recipe_from(
    scan: Scan,
    molecules: PathLike | None = None,
    *,
    metabolites: Sequence[str] | None = None,
    linewidth_hz: float = LINEWIDTH_HZ,
    **stated: Any,
) -> Recipe:
    """What `simulate_basis` would simulate."""
    own = read_molecules(molecules) if molecules else {}
    return recipe_for(
        pair_conditions(scan) if is_edited(scan) else scan,
        Stated(**stated),
        metabolites,
        own,
        linewidth_hz,
    )


def read_molecules(path: PathLike) -> dict[str, Molecule]:
    """The spin systems under `metabolites`. Other entries, such as sources, are passed over."""
    top = {key.lower(): node for key, node in read_yaml(path).entries("the file").items()}
    check_format_version(top, MOLECULES_FORMAT_VERSION)
    require("metabolites" in top, f"{path}: it has no entry `metabolites`.")
    molecules = {}
    for name, node in top["metabolites"].entries("metabolites").items():
        require(
            _NAME.fullmatch(name),
            f'{node.where}: "{name}" cannot name a signal. Use up to 20 letters and digits.',
        )
        parts = node.entries(name).get("parts")
        if not (parts and parts.items("parts")):
            raise InputError(f"{node.where}: {name} needs a list of `parts`.")
        molecules[name] = tuple(map(_part, parts.items("parts")))
    require(0 < len(molecules) <= limits.LINES, f"{path}: give 1 to {limits.LINES} metabolites.")
    return molecules


def _number(node: Node, what: str, largest: float) -> float:
    typed = parse_quantity(node.text(what))
    if typed is None or not abs(typed.value) <= largest:
        raise InputError(f"{node.where}: {what} needs numbers up to {largest:g}, not {node.value}.")
    return typed.value


def _proton(node: Node, count: int) -> int:
    require(
        node.text("a proton") in map(str, range(count)),
        f"{node.where}: this part's protons are numbered 0 to {count - 1}, not {node.value}.",
    )
    return int(str(node.value))


def _part(node: Node) -> Part:
    given = node.fields("a part", ("part", "weight", "shifts_ppm", "j_hz", "heteronuclei", "amide"))

    def items(key: str) -> list[Node]:
        return given[key].items(key) if key in given else []

    shifts = tuple(_number(own, "shifts_ppm", _FURTHEST_PPM) for own in items("shifts_ppm"))
    require(
        0 < (count := len(shifts)) <= limits.COUPLED_PROTONS
        and len(items("heteronuclei")) <= limits.HETERONUCLEI,
        f"{node.where}: a part needs shifts_ppm for 1 to {limits.COUPLED_PROTONS} protons, and may "
        f"have {limits.HETERONUCLEI} heteronuclei. Split it where protons are not coupled.",
    )
    couplings: dict[tuple[int, ...], float] = {}
    for entry in items("j_hz"):
        *protons, hz = entry.items("each entry of j_hz") or [entry]
        pair = tuple(sorted({_proton(own, count) for own in protons}))
        require(
            len(protons) == len(pair) == 2 and pair not in couplings,
            f"{entry.where}: give each coupling once, as [proton, another proton, Hz].",
        )
        couplings[pair] = _number(hz, "j_hz", _STRONGEST_HZ)
    weight = _number(given["weight"], "weight", limits.LINES) if "weight" in given else 1.0
    require(weight > 0, f"{node.where}: weight must be positive.")
    return Part(
        shifts,
        tuple((i, j, hz) for (i, j), hz in couplings.items()),
        weight,
        tuple(_heteronucleus(own, count) for own in items("heteronuclei")),
        tuple(_proton(own, count) for own in items("amide")),
    )


def _heteronucleus(node: Node, count: int) -> tuple[str, tuple[float, ...]]:
    given = node.fields("a heteronucleus", ("nucleus", "j_hz"))
    require(
        len(given) == 2 and len(given["j_hz"].items("j_hz")) == count,
        f"{node.where}: a heteronucleus needs its nucleus, and j_hz for each of {count} protons.",
    )
    if (name := given["nucleus"].text("nucleus").upper()) not in SPIN_STATES:
        raise InputError(f'{node.where}: "{name}" is not known. {suggestion(name, SPIN_STATES)}')
    return name, tuple(_number(own, "j_hz", _STRONGEST_HZ) for own in given["j_hz"].items("j_hz"))


def save_recipe(recipe: Recipe, path: Path) -> Path:
    """Write a few kilobytes that `load_basis` takes, in place of megabytes of signals."""
    write_text(path, json.dumps({"version": RECIPE_FORMAT_VERSION, **asdict(recipe)}))
    return path


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(own) for key, own in value.items()}
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def basis_from_recipe(path: Path) -> Basis:
    """The basis of what `save_recipe` wrote."""
    content = _frozen(read_json(path))
    require(
        content.pop("version", None) == RECIPE_FORMAT_VERSION,
        f"{path}: this is not a recipe of this release. Simulate the basis again.",
    )
    try:
        molecules = tuple(
            (name, tuple(Part(**own) for own in parts)) for name, parts in content["molecules"]
        )
        facts = tuple((name, Fact(*own)) for name, own in content["facts"])
        pulse = content["timing"].get("editing")
        timing = Timing(**content["timing"] | {"editing": pulse and Editing(**pulse)})
        later = tuple(Timing(**own) for own in content["later"])
        recipe = Recipe(
            **content | {"molecules": molecules, "timing": timing, "facts": facts, "later": later}
        )
        parts = [part for _, own in molecules for part in own]
        if (
            recipe.samples > limits.SAMPLES_PER_FID
            or not math.isfinite(recipe.mhz)
            or any(len(own.shifts_ppm) > limits.COUPLED_PROTONS for own in parts)
            or any(len(own.heteronuclei) > limits.HETERONUCLEI for own in parts)
        ):
            raise ValueError
        return basis_of(recipe)
    except (KeyError, TypeError, ValueError, IndexError, ArithmeticError):
        raise InputError(f"{path}: this recipe is damaged. Simulate the basis again.") from None
