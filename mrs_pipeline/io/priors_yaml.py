"""Our own format for prior knowledge."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import yaml

from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.core.expression import Quantity, Term, parse_expression, parse_quantity
from mrs_pipeline.core.nuclei import canonical_nucleus
from mrs_pipeline.core.priors import (
    COMMON_UNITS,
    LINESHAPES,
    PEAK_UNITS,
    Multiplet,
    Parameter,
    Peak,
    Priors,
    metabolites,
)
from mrs_pipeline.io.yaml_tree import Node, check_format_version, description_in

FORMAT_VERSION = 2
"""Version 2 adds `learned`, `sd` and `ab`. A file that needs none is written as version 1."""
_LEARNED_IN_VERSION_1 = "Linewidths, shifts and phases held relative to "
_TOP_KEYS = (
    *("version", "description", "nucleus", "lineshape", "phase", "reference"),
    *("variables", "peaks", "sums", "search_ppm", "learned", *COMMON_UNITS),
)
_PEAK_KEYS = (
    *(key for key in PEAK_UNITS if key != "splitting"),
    "lineshape",
    "multiplet",
    "part_of",
)


def priors_from_tree(root: Node, source: str) -> Priors:
    """Check and read a parsed priors file."""
    if isinstance(root.value, dict):
        check_format_version(root.value, FORMAT_VERSION)
    top = root.fields("a priors file", _TOP_KEYS)
    for key in ("nucleus", "peaks"):
        require(key in top, f'{source}: "{key}" is missing.')
    peak_nodes = top["peaks"].entries("peaks")
    variable_nodes = top["variables"].entries("variables") if "variables" in top else {}
    known = [*peak_nodes, *variable_nodes]
    shape = top["lineshape"].choice("lineshape", LINESHAPES) if "lineshape" in top else "lorentzian"
    phase = top["phase"].choice("phase", ("shared", "free")) if "phase" in top else "shared"
    priors = Priors(
        nucleus=canonical_nucleus(top["nucleus"].text("nucleus"), top["nucleus"].where),
        peaks=tuple(_peak(name, node, shape, known) for name, node in peak_nodes.items()),
        variables={name: _parameter(node, name, known) for name, node in variable_nodes.items()},
        common={key: _parameter(top[key], key, known) for key in COMMON_UNITS if key in top},
        shared_phase=phase == "shared",
        reference=top["reference"].text("reference") if "reference" in top else None,
        description=description_in(top),
        search_ppm=abs(_quantity(top["search_ppm"], "search_ppm").value)
        if "search_ppm" in top
        else None,
        learned=_is_learned(top),
        source=source,
    )
    sums = top["sums"].entries("sums") if "sums" in top else {}
    rows = metabolites(priors)
    return replace(priors, sums={name: _sum(name, node, rows) for name, node in sums.items()})


def _is_learned(top: dict[str, Node]) -> bool:
    if "learned" in top:
        return top["learned"].switch("learned")
    return description_in(top).startswith(_LEARNED_IN_VERSION_1)


def _sum(name: str, node: Node, rows: tuple[str, ...]) -> tuple[str, ...]:
    parts = tuple(item.text(name) for item in node.items(name))
    require(parts and name not in rows, f"{node.where}: {name} needs parts and a name of its own.")
    for part in parts:
        if part not in rows:
            hint = suggestion(part, rows)
            raise InputError(f'{node.where}: "{part}" in {name} is not a metabolite. {hint}')
    return parts


def _peak(name: str, node: Node, lineshape: str, known: list[str]) -> Peak:
    fields = node.fields(name, _PEAK_KEYS)
    require("ppm" in fields, f"{node.where}: {name} needs a ppm.")
    if "lineshape" in fields:
        lineshape = fields["lineshape"].choice(f"{name}.lineshape", LINESHAPES)
    require(
        lineshape == "voigt" or "gaussian_width" not in fields,
        f"{node.where}: {name} has a gaussian_width, which needs `lineshape: voigt`.",
    )
    multiplet = Multiplet()
    if "multiplet" in fields:
        what = f"{name}.multiplet"
        parts = fields["multiplet"].fields(
            what, ("weights", "splitting", "offsets", "phases", "ab")
        )
        multiplet = _multiplet(parts, f"{fields['multiplet'].where}: {what}", what, known)
        fields.update(parts)
    parameters = {k: _parameter(fields[k], f"{name}.{k}", known) for k in PEAK_UNITS if k in fields}
    for key in parameters.keys() & {"ppm", "splitting"}:
        given = parameters[key]
        require(
            given.start or given.fixed or given.link or (given.lower and given.upper),
            f"{given.where} needs a start value.",
        )
    metabolite = fields["part_of"].text("part_of") if "part_of" in fields else name
    return Peak(name, metabolite, parameters, lineshape, multiplet)


def _multiplet(parts: dict[str, Node], where: str, what: str, known: list[str]) -> Multiplet:
    if "ab" in parts:
        pair = [_quantity(node, f"{what}.ab") for node in parts["ab"].items(f"{what}.ab")]
        require(
            len(parts) == 1
            and len(pair) == 2
            and all(q.value > 0 and q.unit in ("", "Hz", "ppm") for q in pair),
            f"{where} takes `ab` alone, as [distance, coupling] in Hz or ppm.",
        )
        return Multiplet((1.0,) * 4, ab=(pair[0], pair[1]))
    require(
        "weights" in parts and ("splitting" in parts) != ("offsets" in parts),
        f"{where} needs weights, and either a splitting or offsets.",
    )
    weights = tuple(_quantity(n, what).value for n in parts["weights"].items(f"{what}.weights"))
    require(0 < sum(weights) < math.inf, f"{where}: the weights must add up to a positive number.")

    def constants(key: str) -> tuple[Parameter, ...]:
        """Like the weights, these describe the pattern, so a bare number is held."""
        if key not in parts:
            return ()
        given = [_parameter(node, f"{what}.{key}", known) for node in parts[key].items(key)]
        require(len(given) == len(weights), f"{where} needs as many {key} as weights.")
        bare = [isinstance(node.value, str) for node in parts[key].items(key)]
        return tuple(
            replace(p, start=None, fixed=p.start) if is_bare else p
            for p, is_bare in zip(given, bare, strict=True)
        )

    return Multiplet(weights, constants("offsets"), constants("phases"))


def _quantity(node: Node, what: str, infinite: bool = False) -> Quantity:
    quantity = parse_quantity(node.text(what))
    if quantity is None or not (infinite or math.isfinite(quantity.value)):
        raise InputError(f'{node.where}: {what} needs a number, not "{node.value}".')
    return quantity


def _parameter(node: Node, what: str, known: Iterable[str]) -> Parameter:
    where = f"{node.where}: {what}"
    if not isinstance(node.value, dict):
        text = node.text(what)
        if parse_quantity(text) is not None:
            return Parameter(start=_quantity(node, what), where=where)
        return Parameter(link=parse_expression(text, known, where), where=where)
    fields = node.fields(what, ("start", "fixed", "link", "bounds", "sd"))
    require("link" in fields or "sd" not in fields, f"{where}: only a link can have an sd.")
    require(
        len(fields.keys() & {"start", "fixed", "link"}) <= 1
        and fields.keys() != {"fixed", "bounds"},
        f"{where} takes either `fixed` alone, or one of `start` and `link` with `bounds`.",
    )
    limits: list[Quantity | None] = [None, None]
    if "bounds" in fields:
        pair = fields["bounds"].items(f"{what}.bounds")
        require(len(pair) == 2, f"{where}: bounds must be [lower, upper], with decimal points.")
        limits = [_quantity(n, what, infinite=True) if n.value != "" else None for n in pair]
    link = fields.get("link")
    return Parameter(
        start=_quantity(fields["start"], what) if "start" in fields else None,
        fixed=_quantity(fields["fixed"], what) if "fixed" in fields else None,
        link=parse_expression(link.text(what), known, where) if link else None,
        lower=limits[0],
        upper=limits[1],
        sd=_quantity(fields["sd"], what) if "sd" in fields else None,
        where=where,
    )


def priors_as_yaml(priors: Priors, nucleus: str, comment: str = "") -> str:
    """The text of a priors file that reads back as the same model."""
    head: dict[str, Any] = {
        "version": FORMAT_VERSION
        if priors.learned or any(map(_is_of_version_2, priors.peaks))
        else 1,
        "learned": priors.learned or None,
        "description": priors.description,
        "nucleus": priors.nucleus or nucleus,
        "phase": "shared" if priors.shared_phase else "free",
        "reference": priors.reference,
        "search_ppm": priors.search_ppm,
        **{key: _written(parameter) for key, parameter in priors.common.items()},
    }
    sections: dict[str, dict[str, Any]] = {
        "variables": {name: _written(parameter) for name, parameter in priors.variables.items()},
        "peaks": {peak.name: _written_peak(peak) for peak in priors.peaks},
        "sums": {name: list(parts) for name, parts in priors.sums.items()},
    }
    lines = [f"# {line}".rstrip() for line in comment.splitlines()]
    lines += [_entry(key, value) for key, value in head.items() if value not in ("", None)]
    for title, entries in sections.items():
        if entries:
            lines += [f"{title}:", *(f"  {_entry(key, value)}" for key, value in entries.items())]
    return "\n".join(lines) + "\n"


def _is_of_version_2(peak: Peak) -> bool:
    return bool(peak.multiplet.ab or any(own.sd for own in peak.parameters.values()))


def _entry(key: str, value: Any) -> str:
    text = yaml.safe_dump(
        {key: value}, default_flow_style=True, sort_keys=False, allow_unicode=True, width=10**6
    )
    return text.strip()[1:-1]


def _written_peak(peak: Peak) -> dict[str, Any]:
    entry = {key: _written(parameter) for key, parameter in peak.parameters.items()}
    if peak.multiplet.ab:
        entry["multiplet"] = {"ab": list(map(str, peak.multiplet.ab))}
    elif peak.multiplet != Multiplet():
        pattern: dict[str, Any] = {"weights": list(peak.multiplet.weights)}
        if "splitting" in entry:
            pattern["splitting"] = entry.pop("splitting")
        for key, listed in (("offsets", peak.multiplet.offsets), ("phases", peak.multiplet.phases)):
            if listed:
                pattern[key] = [_written(parameter, bare=False) for parameter in listed]
        entry["multiplet"] = pattern
    if peak.lineshape != "lorentzian":
        entry["lineshape"] = peak.lineshape
    if peak.metabolite != peak.name:
        entry["part_of"] = peak.metabolite
    return entry


def _written(parameter: Parameter, bare: bool = True) -> Any:
    def number(quantity: Quantity | None) -> float | str | None:
        return None if not quantity else str(quantity) if quantity.unit else float(str(quantity))

    entry: dict[str, Any] = {}
    if parameter.start:
        entry["start"] = number(parameter.start)
    if parameter.fixed:
        entry["fixed"] = number(parameter.fixed)
    if parameter.link:
        entry["link"] = _expression(parameter.link)
    if parameter.lower or parameter.upper:
        entry["bounds"] = [number(parameter.lower), number(parameter.upper)]
    if parameter.sd:
        entry["sd"] = number(parameter.sd)
    is_named = any(term.names for term in parameter.link or ())
    if (bare and entry.keys() == {"start"}) or (is_named and entry.keys() == {"link"}):
        return next(iter(entry.values()))
    return entry


def _expression(terms: tuple[Term, ...]) -> str:
    text = ""
    for term in terms:
        size = replace(term.factor, value=abs(term.factor.value))
        factors = [f"{name}.{kind}" if kind else name for name, kind in term.names]
        if size != Quantity(1.0) or not factors:
            factors.insert(0, str(size))
        text += f" {'-' if term.factor.value < 0 else '+'} {' * '.join(factors)}"
    return text.removeprefix(" + ").strip()
