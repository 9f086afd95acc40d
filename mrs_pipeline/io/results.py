"""A fit on disk: its table with a sidecar, and an archive by which stages hand it on."""

from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, cast

from mrs_pipeline.core.acquisition import sidecar_entry
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.core.estimates import Estimates, every_column
from mrs_pipeline.core.fit import Fit, Lines, WaterScaling, Window
from mrs_pipeline.core.scan import Dimension, Scan
from mrs_pipeline.core.status import MEANINGS, status_text
from mrs_pipeline.core.table import DESCRIPTIONS, table_columns
from mrs_pipeline.core.tissues import UNITS
from mrs_pipeline.core.version import VERSION
from mrs_pipeline.io.bundle import read_bundle, write_bundle
from mrs_pipeline.io.files import PathLike
from mrs_pipeline.io.nifti_header import anonymous
from mrs_pipeline.io.settings import knowledge_from, options_from, scaling_from, settings_of
from mrs_pipeline.io.tables import plain, write_json, write_table

TABLE_FORMAT_VERSION = 1
ARCHIVE_FORMAT_VERSION = 2
"""Version 2 adds the window, and tells whether the priors were learned."""
_UNITS = {"_hz": "Hz", "_s": "s", "_deg": "degree", "_mM": "mM", "ppm": "ppm"}
_OF_DIFFERENCE = [f"difference_{name}" for name in ("fids", "model", "baseline", "signals")]
_SCAN_FACTS = ("dwell_s", "spectrometer_mhz", "nucleus", "centre_ppm", "begin_time_s", "source")


def column_entries(names: Any, descriptions: dict[str, str]) -> dict[str, Any]:
    """The part of a sidecar that every table has: what each column means, and who wrote it."""
    entries: dict[str, Any] = {}
    for name in names:
        entries[name] = {
            "Description": descriptions.get(name)
            or (
                f"SD of {name[:-3]}."
                if name.endswith("_sd")
                else "Varies along the series, or is a variable of the priors."
            )
        }
        for ending, unit in _UNITS.items():
            if name.removesuffix("_sd").endswith(ending):
                entries[name]["Units"] = unit
    if "status" in entries:
        entries["status"]["Reasons"] = {status_text(flag): text for flag, text in MEANINGS.items()}
    made_by = {"Name": "mrs-pipeline", "Version": VERSION}
    return {**entries, "FormatVersion": TABLE_FORMAT_VERSION, "GeneratedBy": [made_by]}


def write_metabolites(fit: Fit, table: Path) -> tuple[Path, Path]:
    """Write the metabolite table and, beside it, its sidecar."""
    columns = table_columns(fit.scan, fit.estimates)
    sidecar: dict[str, Any] = {
        **column_entries(columns, DESCRIPTIONS),
        "Method": fit.method,
        "RatioReference": fit.estimates.reference,
        "Sums": fit.estimates.sums,
        "Acquisition": sidecar_entry(fit.scan),
        "Settings": settings_of(fit),
    }
    if fit.scaling and isinstance(used := fit.scaling.concentrations, WaterScaling):
        sidecar["concentration_mM"]["Description"] = f"Concentration in {UNITS[used.per]}."
        for name in ("concentration_mM", "concentration_mM_sd"):
            sidecar[name]["Units"] = "mM" if used.per == "litre-of-tissue" else "mmol/kg"
    return write_table(columns, table), write_json(sidecar, table.with_suffix(".json"))


def save_fit(fit: Fit, path: PathLike) -> Path:
    """Write everything about a fit as plain arrays and JSON."""
    scan, estimates = fit.scan, fit.estimates
    facts = {
        "version": ARCHIVE_FORMAT_VERSION,
        "method": fit.method,
        "settings": settings_of(fit),
        "scan": {name: getattr(scan, name) for name in _SCAN_FACTS},
        "header": anonymous(scan.header),
        "dims": [(dim.tag, dim.info, dim.header) for dim in scan.dims],
        "names": estimates.names,
        "sums": estimates.sums,
        "reference": estimates.reference,
        "columns": list(every_column(estimates)),
        "window": asdict(fit.window),
    }
    arrays: dict[str, Any] = {
        "fids": scan.fids,
        "affine": scan.affine,
        "model": fit.model,
        "baseline": fit.baseline,
        **{name: getattr(estimates, name) for name in ("amplitude", "covariance", "flags")},
        **{f"column_{n}": values for n, values in enumerate(every_column(estimates).values())},
        **{f"lines_{field.name}": getattr(fit.lines, field.name) for field in fields(Lines)},
    }
    if other := fit.difference:
        own = other.scan.fids, other.model, other.baseline, other.lines.signals
        arrays |= dict(zip(_OF_DIFFERENCE, own, strict=True))
    write_bundle(path, plain(facts), {k: array for k, array in arrays.items() if array is not None})
    return Path(path)


def load_fit(path: PathLike) -> Fit:
    """Read what `save_fit` wrote."""
    try:
        facts, archive = read_bundle(path)
        require(
            facts["version"] <= ARCHIVE_FORMAT_VERSION,
            f"{path}: a later release wrote this fit. Upgrade mrs-pipeline.",
        )
        facts = _from_version_1(facts) if facts["version"] == 1 else facts
        columns = {name: archive[f"column_{n}"] for n, name in enumerate(facts["columns"])}
        dims = tuple(Dimension(*dim) for dim in facts["dims"])
        scan = Scan(
            archive["fids"],
            dims=dims,
            affine=archive.get("affine"),
            header=facts["header"],
            **facts["scan"],
        )
        estimates = Estimates(
            tuple(facts["names"]),
            archive["amplitude"],
            archive["covariance"],
            archive["flags"],
            columns.pop("ppm"),
            columns.pop("linewidth_hz"),
            columns.pop("phase_deg"),
            columns,
            {name: tuple(parts) for name, parts in facts["sums"].items()},
            facts["reference"],
        )
        lines = Lines(
            **{k.removeprefix("lines_"): v for k, v in archive.items() if k.startswith("lines_")}
        )
        settings = facts["settings"]
        fit = Fit(
            scan,
            facts["method"],
            estimates,
            lines,
            archive["model"],
            archive.get("baseline"),
            knowledge_from(settings),
            Window(**facts["window"]),
            options_from(settings),
            scaling=scaling_from(settings),
        )
        if _OF_DIFFERENCE[0] not in archive:
            return fit
        fids, model, baseline, signals = (cast(Any, archive.get(own)) for own in _OF_DIFFERENCE)
        parts: dict[str, Any] = {
            "scan": replace(scan, fids=fids),
            "model": model,
            "baseline": baseline,
        }
        return replace(fit, difference=replace(fit, lines=replace(lines, signals=signals), **parts))
    except InputError:
        raise
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: this is not the fit_file of a fitting stage.") from None


def _from_version_1(facts: dict[str, Any]) -> dict[str, Any]:
    """That version kept the window among the settings, and named learned priors by their stage."""
    settings = facts["settings"]
    window = {each.name: settings[each.name] for each in fields(Window) if each.name in settings}
    window["has_spline"] = bool(settings.get("baseline"))
    if str(settings.get("priors")).startswith("the priors from "):
        settings = {**settings, "learned_priors": True}
    return {**facts, "settings": settings, "window": window}
