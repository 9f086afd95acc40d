"""Finds scans that the group tables show as alike, but that were acquired or analysed otherwise."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mrs_pipeline.core.table import FRACTION_ORIGIN
from mrs_pipeline.io.sidecars import read_json
from mrs_pipeline.study.group.tables import Member

# These tell repeats and people apart, and not kinds of scans.
_REPEATS = ("subject", "session", "run")
_OF_PROTOCOL = {
    "sequence": "sequence",
    "vendor": "vendor",
    "echo_time_s": "TE",
    "repetition_time_s": "TR",
    "mixing_time_s": "TM",
    "inversion_time_s": "TI",
}
# These are a scan's own, or follow from its protocol.
_OWN = ("tissue_fractions", "echo_and_repetition_time_s", "water_echo_and_repetition_time_s")
_MOST_SHOWN = 3


def _facts(member: Member, model: str, mhz: float) -> dict[str, Any]:
    sidecar = read_json(f"{member.stem}_metabolites.json")
    acquired, settings = sidecar.get("Acquisition", {}), sidecar.get("Settings", {})
    facts = {
        f"protocols: {title}": acquired.get(key, {}).get("Value")
        for key, title in _OF_PROTOCOL.items()
    }
    facts |= {"protocols: MHz": round(mhz) or None, "methods: method": sidecar.get("Method")}
    facts["bases or priors: file"] = model or "simulated"
    facts |= {
        f"bases: {k}": v["Value"]
        for k, v in settings.get("simulated_basis", {}).items()
        if k not in _OF_PROTOCOL
    }
    scaling = settings.get("quantify", {})
    facts |= {
        f"assumed constants: {k}": v
        for k, v in scaling.items()
        if k not in (*_OWN, "no_concentrations")
    }
    origin = next(member.rows("metabolites.tsv"), {}).get(FRACTION_ORIGIN)
    facts["assumed constants: tissue fractions"] = origin
    if origin == "assumed":
        facts["assumed constants: tissue_fractions"] = scaling.get("tissue_fractions")
    return {key: value for key, value in facts.items() if value is not None}


def mixtures(
    members: Sequence[Member],
    analyses: Sequence[Mapping[str, str]],
    fields: Sequence[tuple[str, float]],
) -> Iterator[str]:
    """A sentence for each fact that differs among scans of one nucleus with the same labels.

    For each member, `analyses` is that of its record, and `fields` its nucleus and MHz.
    """
    seen: dict[tuple[Any, ...], Counter[str]] = {}
    examples: dict[tuple[Any, ...], str] = {}
    for member, analysis, (nucleus, mhz) in zip(members, analyses, fields, strict=True):
        if "metabolites.json" in member.outputs:
            labels = tuple(pair for pair in member.entities.items() if pair[0] not in _REPEATS)
            for name, value in _facts(
                member, analysis.get("basis") or analysis.get("priors", ""), mhz
            ).items():
                text = (
                    f"{value:.3g}"
                    if isinstance(value, float)
                    else value
                    if isinstance(value, str)
                    else json.dumps(value)
                )
                seen.setdefault((name, nucleus, labels), Counter())[text] += 1
                examples.setdefault((name, nucleus, labels, text), member.name)
    for key, counts in seen.items():
        if len(counts) > 1:
            kind, fact = key[0].split(": ")
            each = "; ".join(
                f"{text} in {count} (as {examples[*key, text]})"
                for text, count in counts.most_common(_MOST_SHOWN)
            )
            yield f"The group tables mix {kind} under the same labels. The {fact} is {each}."
