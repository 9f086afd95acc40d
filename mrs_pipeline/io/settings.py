"""What a fit knew and assumed, as the `Settings` of its sidecar, and back."""

import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from mrs_pipeline.core.fit import Fit, Knowledge, Scaling, StatedLevel, Unscaled, WaterScaling
from mrs_pipeline.core.tissues import Tissue


def settings_of(fit: Fit) -> dict[str, Any]:
    """The options, sources and assumed constants of a fit."""
    known = fit.knowledge
    settings = {known.kind: known.source, **fit.options}
    if known.kind == "basis":
        settings["amplitude_priors"] = known.amplitude_priors
        settings["signal_per_proton"] = known.signal_per_proton
        settings["mismatch"], settings["added_signals"] = known.mismatch, known.added
    if known.simulated_for:
        settings["simulated_basis"] = {
            name: {"Value": str(value) if value == math.inf else value, "Origin": origin}
            for name, (value, origin) in known.simulated_for.items()
        }
    if known.pooled_scans:
        settings["pooled_scans"] = known.pooled_scans
    if known.learned:
        settings["learned_priors"] = True
    if fit.scaling:
        settings["quantify"] = _scaling_entries(fit.scaling)
    return settings


def _scaling_entries(scaling: Scaling) -> dict[str, Any]:
    entries: dict[str, Any] = {
        "t1_s": scaling.t1_s,
        "t2_s": scaling.t2_s,
        "protons": scaling.protons,
    }
    if scaling.ph_constants is not None:
        entries["ph_constants"] = scaling.ph_constants
    if scaling.constants:
        entries["constants"] = {
            k: {"Value": v, "Source": s} for k, (v, s) in scaling.constants.items()
        }
    scaled = scaling.concentrations
    if isinstance(scaled, Unscaled):
        return {**entries, "no_concentrations": scaled.reason}
    if isinstance(scaled, StatedLevel):
        return {
            **entries,
            "concentration_reference": scaled.metabolite,
            "reference_mM": scaled.level_mM,
        }
    return {
        **entries,
        "concentration_reference": "water",
        "concentration_per": scaled.per,
        **asdict(scaled.tissue),
        "echo_and_repetition_time_s": scaled.timing_s,
        "water_echo_and_repetition_time_s": scaled.water_timing_s,
    }


def knowledge_from(settings: Mapping[str, Any]) -> Knowledge:
    """What `settings_of` wrote of a fit's knowledge."""
    if "basis" in settings:
        per_proton, steadied = settings["signal_per_proton"], settings["amplitude_priors"]
        facts = {
            name: (math.inf if own["Value"] == "inf" else own["Value"], own["Origin"])
            for name, own in settings.get("simulated_basis", {}).items()
        }
        return Knowledge(
            "basis",
            settings["basis"],
            per_proton,
            amplitude_priors=steadied,
            mismatch=settings.get("mismatch", False),
            added=settings.get("added_signals", ()),
            simulated_for=facts or None,
            pooled_scans=settings.get("pooled_scans", 0),
        )
    return Knowledge("priors", settings["priors"], 1.0, settings.get("learned_priors", False))


def scaling_from(settings: Mapping[str, Any]) -> Scaling | None:
    """What `settings_of` wrote of a fit's scaling."""
    if not (used := settings.get("quantify")):
        return None
    scaled: StatedLevel | WaterScaling | Unscaled
    if "no_concentrations" in used:
        scaled = Unscaled(used["no_concentrations"])
    elif "reference_mM" in used:
        scaled = StatedLevel(used["concentration_reference"], used["reference_mM"])
    else:
        scaled = WaterScaling(
            Tissue(**{each.name: used[each.name] for each in fields(Tissue)}),
            used["echo_and_repetition_time_s"],
            used["water_echo_and_repetition_time_s"],
            used.get("concentration_per", "litre-of-tissue"),
        )
    constants = {k: (own["Value"], own["Source"]) for k, own in used.get("constants", {}).items()}
    return Scaling(
        scaled, used["t1_s"], used["t2_s"], used["protons"], used.get("ph_constants"), constants
    )


def options_from(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The estimator's own options among the settings."""
    return {key: value for key, value in settings.items() if key != "quantify"}
