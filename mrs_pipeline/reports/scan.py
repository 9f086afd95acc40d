"""The page of one scan."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of, basis_rows, fact_rows
from mrs_pipeline.core.arrays import Integers
from mrs_pipeline.core.errors import InputError, require, warn
from mrs_pipeline.core.estimates import with_sums
from mrs_pipeline.core.fit import Fit, WaterScaling
from mrs_pipeline.core.geometry import Image
from mrs_pipeline.core.names import find_name
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.status import MEANINGS, status_text
from mrs_pipeline.core.table import (
    FRACTION_ORIGIN,
    FRACTIONS,
    Columns,
    FractionOrigin,
    table_columns,
)
from mrs_pipeline.io.segmentation import read_image
from mrs_pipeline.io.sidecars import read_json
from mrs_pipeline.io.tables import read_columns
from mrs_pipeline.quantify.kinetics import EXCHANGE
from mrs_pipeline.quantify.quality import DESCRIPTIONS, quality_columns
from mrs_pipeline.quantify.verdicts import MEASURES, VERDICTS, Limits, limits_for, scan_verdict
from mrs_pipeline.reports import anatomy, explorer, series
from mrs_pipeline.reports.diagram import diagram_of
from mrs_pipeline.reports.edited import edited_panels
from mrs_pipeline.reports.figures import Panel
from mrs_pipeline.reports.fit import circle_panels, drawn_fit, fit_caption, smooth_fill
from mrs_pipeline.reports.methods import methods_of
from mrs_pipeline.reports.page import write_page
from mrs_pipeline.reports.processing import processing_panels
from mrs_pipeline.reports.spectra import View
from mrs_pipeline.reports.tables import DERIVED, NO_VALUE, median, number, with_sd
from mrs_pipeline.reports.verdict import explanation

_EXPLORED_POINTS, _MAIN_ROWS = 300, 8


@dataclass(frozen=True)
class Context:
    """What a report shows beyond the fit itself. Each part is left out if it is not given."""

    title: str
    quality_file: str | None = None
    quality_sidecar: str | None = None
    kinetics_file: str | None = None
    kinetics_sidecar: str | None = None
    priors: Priors | None = None
    notes: Sequence[str] = ()
    workflow: str | None = None
    processing: Mapping[str, Sequence[str]] = field(default_factory=dict)
    plotly_url: str | None = None
    anatomy: str | None = None


def write_scan_report(file: Path, fit: Fit, context: Context) -> Path:
    """Write the page of a fit: a single voxel, a series or a grid."""
    quality, limits = _quality(fit, context)
    kinetics = read_columns(context.kinetics_file) if context.kinetics_file else {}
    view, table = View.of(fit, quality), table_columns(fit.scan, fit.estimates)
    shown = _in_voxel(kinetics, view.voxel) if kinetics else {}
    stages, idle = processing_panels(context.processing, view)
    image, lacking = _anatomy(fit, context.anatomy)
    parts = _fit_parts(view, table, quality)
    if parts["explorer"]:
        parts["explorer"] |= anatomy.under_maps(fit.scan, image)
    return write_page(
        file,
        "scan.html",
        context.plotly_url,
        title=context.title,
        facts=_facts(fit),
        spectra=len(fit.scan.batch),
        verdict=scan_verdict(quality["verdict"]),
        explanation=explanation(quality),
        notes=[note.removeprefix(f"{fit.scan.source}: ") for note in (*context.notes, *lacking)],
        acquisition=_acquisition(fit),
        results=(results := _results(fit, table)),
        main=_main_rows(fit, results),
        mhz=fit.scan.spectrometer_mhz,
        is_bolus=EXCHANGE in kinetics.get("model", ()),
        derived=_derived(fit),
        statuses=_status_meanings(table),
        measures=_measures(quality, limits),
        kinetics=_kinetics_rows(shown),
        stages=stages,
        idle=idle,
        diagram=diagram_of(context.workflow) if context.workflow else None,
        methods=methods_of(view.parts, quality, limits, kinetics),
        anatomy=anatomy.voxel_panels(fit.scan, image) if image else [],
        **parts,
        **_series_parts(view, shown, context),
    )


def _anatomy(fit: Fit, file: str | None) -> tuple[Image | None, list[str]]:
    """The image, or a note on why it is left out. That costs no other part of the page."""
    if file is None:
        return None, []
    try:
        anatomy.check_cover(fit.scan, image := read_image(file))
    except InputError as error:
        warn(note := f"{str(error).replace(file, Path(file).name)} The report shows no anatomy.")
        return None, [note]
    return image, []


def _quality(fit: Fit, context: Context) -> tuple[Columns, dict[str, Limits]]:
    if context.quality_file is None:
        limits = limits_for(fit.scan.nucleus, {})
        return quality_columns(fit, limits), limits
    quality = read_columns(context.quality_file)
    quality.setdefault("subtraction", np.full(len(fit.scan.batch), np.nan))  # 0.1.0 had none
    require(
        quality.keys() >= DESCRIPTIONS.keys() and len(quality["snr"]) == len(fit.scan.batch),
        f"{context.quality_file}: this is not the quality_file of this fit.",
    )
    return quality, read_json(context.quality_sidecar)["Limits"] if context.quality_sidecar else {}


def _facts(fit: Fit) -> list[str]:
    """The acquisition in brief. Only numbers are taken from the header: none can be personal."""
    scan = fit.scan
    facts = [f"{scan.nucleus} at {scan.spectrometer_mhz:.5g} MHz"]
    known = acquisition_of(scan)
    for name, seconds in (("TE", known.echo_time_s), ("TR", known.repetition_time_s)):
        if seconds:
            facts.append(f"{name} {1e3 * seconds:g} ms")
    facts.append(f"{scan.fids.shape[-1]} samples over {1 / scan.dwell_s:.0f} Hz")
    if np.prod(scan.fids.shape[:3]) > 1:
        facts.append(" × ".join(map(str, scan.fids.shape[:3])) + " voxels")
    if (length := np.prod(scan.fids.shape[3:-1])) > 1:
        facts.append(f"a series of {length}")
    return [*facts, f"method {fit.method}"]


def _results(fit: Fit, table: Columns) -> list[list[str]]:
    """The heading and a row for each metabolite; for many spectra, their medians."""
    spectra, fitted = len(fit.scan.batch), np.isfinite(fit.estimates.amplitude).any(axis=1)
    wide = {name: column.reshape(spectra, -1) for name, column in table.items()}
    ratio = f"Ratio to {fit.estimates.reference}"
    used = fit.scaling and fit.scaling.concentrations
    is_molal = isinstance(used, WaterScaling) and used.per == "kilogram-of-water"
    headings = {
        "concentration_mM": "mmol/kg" if is_molal else "mM",
        "ratio": ratio,
        "ratio_corrected": f"{ratio}, corrected",
        "amplitude": "Amplitude",
    }
    shown = [name for name in headings if name in wide and np.isfinite(wide[name]).any()]
    rows = [["Metabolite", *(headings[name] for name in shown), "ppm", "Hz", "Status"]]
    names, first_sum = wide["metabolite"][0], len(fit.estimates.names)
    for m in (*range(first_sum, len(names)), *range(first_sum)):  # sums are what papers quote
        values = [with_sd(median(wide[k][:, m]), median(wide[f"{k}_sd"][:, m])) for k in shown]
        ppm, width = median(wide["ppm"][:, m]), median(wide["linewidth_hz"][:, m])
        statuses = wide["status"][:, m]
        status = f"{(statuses == 'ok').sum()} of {fitted.sum()} ok" if spectra > 1 else statuses[0]
        place = f"{round(ppm, 2) + 0:.2f}" if np.isfinite(ppm) else NO_VALUE
        rows.append([names[m], *values, place, number(width), status.replace(",", ", ")])
    return rows


def _main_rows(fit: Fit, results: list[list[str]]) -> list[list[str]]:
    """What papers quote, in its two best units: the sums of a basis fit, or the largest peaks."""
    rows = with_sums(fit.estimates)
    sizes = {name: abs(median(own)) for name, own in zip(rows.names, rows.amplitude.T, strict=True)}
    if fit.knowledge.kind == "basis" and fit.estimates.sums:
        chosen = [*fit.estimates.sums, *filter(None, [find_name(rows.names, "Ins")])]
    else:
        chosen = sorted(sizes, key=lambda name: -np.nan_to_num(sizes[name]))[:_MAIN_ROWS]
    shown = results[:1] + [row for row in results[1:] if row[0] in chosen]
    return [[*row[:-3][:3], row[-1]] for row in shown]


def _derived(fit: Fit) -> dict[str, str]:
    columns, titles = fit.estimates.columns, dict(DERIVED)
    if not (fit.scaling and fit.scaling.t1_s):
        titles["PCr_ATP"] += ", not corrected for saturation"
    return {
        title: with_sd(median(columns[name]), median(columns[f"{name}_sd"]))
        + _doubt(columns.get(f"{name}_status"))
        for name, title in titles.items()
        if name in columns and np.isfinite(columns[name]).any()
    }


def _doubt(flags: Integers | None) -> str:
    if flags is None or not flags.any():
        return ""
    return (
        f" ({status_text(int(flags[0]))})"
        if len(flags) == 1
        else f" ({(flags == 0).sum()} of {len(flags)} ok)"
    )


def _acquisition(fit: Fit) -> dict[str, Any]:
    """Only numbers and our own words, so nothing personal."""
    facts = fact_rows(fit.scan)
    used = [own for own in basis_rows(fit.knowledge.simulated_for) if own not in facts]
    facts += [(f"{label}, for the basis", value, origin) for label, value, origin in used]
    if FRACTION_ORIGIN in (columns := fit.estimates.columns):
        shares = " / ".join(f"{median(columns[name]):.2f}" for name in FRACTIONS)
        facts.append(
            ("GM / WM / CSF", shares, FractionOrigin(columns[FRACTION_ORIGIN][0]).name.lower())
        )
    return {"facts": facts, "findings": acquisition_of(fit.scan).findings}


def _status_meanings(table: Columns) -> dict[str, str]:
    seen = {word for status in set(table["status"]) for word in status.split(",")}
    return {status_text(flag): text for flag, text in MEANINGS.items() if status_text(flag) in seen}


def _measures(quality: Columns, limits: Mapping[str, Limits]) -> list[dict[str, Any]]:
    peaks = Counter(filter(None, quality["peak"])).most_common(1)
    also = {"linewidth_ppm": ("linewidth_hz", " Hz"), "drift_ppm": ("drift_hz", " Hz")}
    also["rejected_share"] = ("rejected_transients", "")
    rows = []
    for name, measure in MEASURES.items():
        value, pair = median(quality[name]), limits.get(name)
        if not np.isfinite(value):
            continue
        aside = f"{median(quality[also[name][0]]):.3g}{also[name][1]}" if name in also else ""
        if name == "snr" and peaks:
            aside = peaks[0][0]
        rows.append(
            {
                "measure": measure,
                "value": number(value) + f" ({aside})" * bool(aside),
                "verdict": VERDICTS[int(measure.grades(np.array(value), pair))] if pair else None,
                "limits": pair,
            }
        )
    return rows


def _in_voxel(table: Columns, voxel: tuple[int, ...]) -> Columns:
    own = np.all([table[key] == n for key, n in zip("xyz", voxel, strict=True)], axis=0)
    return {name: column[own] for name, column in table.items()}


def _kinetics_rows(kinetics: Columns) -> list[list[str]]:
    if not kinetics:
        return []
    keys = ("metabolite", "parameter", "value", "sd", "status")
    return [
        [name, parameter, with_sd(value, sd), status]
        for name, parameter, value, sd, status in zip(*(kinetics[k] for k in keys), strict=True)
    ]


def _fit_parts(view: View, table: Columns, quality: Columns) -> dict[str, Any]:
    fit = view.parts.fit
    if not len(view.parts.fitted):
        return {"fit": None, "explorer": None, "edited": [], "circles": []}
    many = len(fit.scan.batch) > 1
    fill = smooth_fill(view, _EXPLORED_POINTS) if many else smooth_fill(view)
    return {
        "fit": Panel("", drawn_fit(view, view.featured, fill), fit_caption(view)),
        "explorer": many
        and explorer.packed_numbers(view, table, quality) | explorer.packed_curves(view, fill),
        "edited": edited_panels(view, quality),
        "circles": circle_panels(view) if fit.method == "cfit" else [],
    }


def _series_parts(view: View, kinetics: Columns, context: Context) -> dict[str, Any]:
    options = read_json(context.kinetics_sidecar)["Settings"] if context.kinetics_sidecar else {}
    if not (found := series.Series.of(view)):
        return {"series": None}
    return {
        "series": found,
        "stack": series.stack_panel(found),
        "courses": series.course_panels(found, kinetics, options),
        "linewidths": series.linewidth_panels(found, context.priors),
    }
