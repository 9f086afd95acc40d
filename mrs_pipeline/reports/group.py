"""The page of a study."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.companions import TISSUE_NAMES
from mrs_pipeline.core.table import FRACTIONS
from mrs_pipeline.quantify.verdicts import FAIL, MEASURES, WARN
from mrs_pipeline.reports.cohorts import QUANTITIES, GroupScan, Measured, Summary, cohorts_of
from mrs_pipeline.reports.distributions import distribution_panel, outliers, overlay_panel
from mrs_pipeline.reports.figures import Panel, label
from mrs_pipeline.reports.groupings import groupings
from mrs_pipeline.reports.library import relative_url
from mrs_pipeline.reports.page import write_page

__all__ = ["GroupScan", "write_group_report"]

_NONE = (math.nan, math.nan)


@dataclass(frozen=True, eq=False)
class _Column:
    """One quantity across the scans of a cohort."""

    title: str
    values: Reals
    sds: Reals
    limits: Sequence[float] = ()


def write_group_report(
    file: Path,
    scans: Sequence[GroupScan],
    failures: Sequence[tuple[str, str]],
    plotly_file: Path | None = None,
    warnings: Sequence[str] = (),
) -> Path:
    """Write the page of a study from the outputs of its scans.

    Args:
        file: The page. It links to the scans' own pages by relative paths.
        scans: Those that were analysed. They may differ in nucleus and protocol.
        failures: The name and the message of each scan that was not.
        plotly_file: A shared plotly.js to link to; without one the page holds its own.
        warnings: What the reader must know of the study as a whole.
    """
    cohorts, unreadable = cohorts_of(scans)
    summaries = [summary for cohort in cohorts for summary in cohort]
    links = {
        summary: relative_url(page, file.parent)
        for summary in summaries
        if (page := summary.scan.output("report.html"))
    }
    return write_page(
        file,
        "group.html",
        relative_url(plotly_file, file.parent) if plotly_file else None,
        title="Group report",
        counts=Counter(summary.verdict for summary in summaries),
        flagged=[s for verdict in (FAIL, WARN) for s in summaries if s.verdict == verdict],
        links=links,
        warnings=warnings,
        failures=[*failures, *unreadable],
        cohorts=[_section(cohort, links) for cohort in cohorts],
    )


def _section(cohort: Sequence[Summary], links: dict[Summary, str]) -> dict[str, Any]:
    unit, levels = _level_columns(cohort)
    derived, measures = _columns([summary.derived for summary in cohort]), _measure_columns(cohort)
    return {
        "protocol": cohort[0].protocol,
        "count": len(cohort),
        "groupings": groupings(cohort),
        "unit": unit,
        "table": _table(cohort, [*measures[:2], *levels, *derived, *measures[2:]], links),
        "levels": _panels(cohort, [*levels, *derived]),
        "measures": _panels(cohort, measures),
        "overlay": overlay_panel(cohort),
    }


def _columns(by_scan: Sequence[dict[str, Measured]]) -> list[_Column]:
    """A column for each name for which some scan has a value."""
    columns = [
        _Column(name, *np.array([own.get(name, _NONE) for own in by_scan]).T)
        for name in dict.fromkeys(name for own in by_scan for name in own)
    ]
    return [column for column in columns if np.isfinite(column.values).any()]


def _level_columns(cohort: Sequence[Summary]) -> tuple[str, list[_Column]]:
    """The metabolites in the best unit that all scans have, and its name."""
    measured = [summary.levels for summary in cohort if summary.levels]
    quantity = next(name for name in QUANTITIES if all(name in own for own in measured))
    reference = cohort[0].reference
    units = ("mM", f"ratios to {reference or 'the reference'}", "amplitudes in the files' units")
    columns = _columns([summary.levels.get(quantity, {}) for summary in cohort])
    kept = [column for column in columns if quantity != "ratio" or column.title != reference]
    return units[QUANTITIES.index(quantity)], kept


def _measure_columns(cohort: Sequence[Summary]) -> list[_Column]:
    titles = {"snr": "SNR", "linewidth_hz": "linewidth (Hz)"}
    titles |= {name: measure.label for name, measure in MEASURES.items()}
    titles |= dict(zip(FRACTIONS, TISSUE_NAMES.values(), strict=True))
    columns = []
    for name, title in titles.items():
        values = np.array([summary.measures.get(name, math.nan) for summary in cohort])
        limits = {tuple(summary.limits.get(name, ())) for summary in cohort}
        if np.isfinite(values).any():
            shared = limits.pop() if len(limits) == 1 else ()
            columns.append(_Column(title, values, np.full(len(values), np.nan), shared))
    return columns


def _panels(cohort: Sequence[Summary], columns: Sequence[_Column]) -> list[Panel]:
    if len(cohort) == 1:
        return []
    return [distribution_panel(c.title, cohort, c.values, c.sds, c.limits) for c in columns]


def _table(
    cohort: Sequence[Summary], columns: Sequence[_Column], links: dict[Summary, str]
) -> dict[str, Any]:
    """By column, for the browser to sort and to show a page at a time."""
    return {
        "names": [summary.scan.name for summary in cohort],
        "labels": [label(summary.scan.name) for summary in cohort],
        "links": [links.get(summary) for summary in cohort],
        "verdicts": [summary.verdict for summary in cohort],
        "reasons": [summary.reason for summary in cohort],
        "columns": [
            {
                "title": column.title,
                "values": column.values,
                "sds": column.sds,
                "outliers": np.flatnonzero(outliers(column.values)),
            }
            for column in columns
        ],
    }
