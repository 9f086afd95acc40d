"""The figures of a cohort: each quantity across its scans, and their spectra overlaid."""

from collections.abc import Sequence

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Reals
from mrs_pipeline.core.errors import InputError, collected_warnings
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.io.nifti import read_scan
from mrs_pipeline.quantify.verdicts import FAIL, PASS, WARN
from mrs_pipeline.reports import figures
from mrs_pipeline.reports.cohorts import Summary
from mrs_pipeline.reports.figures import Panel, Trace, axis, curve, figure, label
from mrs_pipeline.reports.spectra import plain_spectrum, within
from mrs_pipeline.reports.tables import number

_FENCE_IQRS, _FEWEST_FOR_OUTLIERS = 3.0, 8
_MOST_POINTS, _MOST_PASSING, _MOST_FLAGGED = 150, 40, 20
_GOLDEN = 0.618034


def outliers(values: Reals) -> Booleans:
    """Tukey's far-out values, over three interquartile ranges beyond a quartile."""
    known = values[np.isfinite(values)]
    if len(known) < _FEWEST_FOR_OUTLIERS:
        return np.zeros(len(values), bool)
    low, high = np.percentile(known, [25, 75])
    reach = _FENCE_IQRS * (high - low)
    return np.asarray((values < low - reach) | (values > high + reach))


def distribution_panel(
    title: str, cohort: Sequence[Summary], values: Reals, sds: Reals, limits: Sequence[float] = ()
) -> Panel:
    """A box with a point for each scan; in a large cohort, for the outliers and flagged only."""
    known, far = np.isfinite(values), outliers(values)
    verdicts = np.array([summary.verdict or PASS for summary in cohort])
    rank = np.where(known, 2 * far + (verdicts != PASS) + 1, 0)
    least = 1 if known.sum() <= _MOST_POINTS else 2
    order = np.argsort(-rank, kind="stable")[:_MOST_POINTS]
    drawn = order[rank[order] >= least]
    across = 0.7 * (np.arange(len(values)) * _GOLDEN % 1 - 0.5)
    traces = [_box(values[known], values[known & ~far])]
    for verdict, marker in figures.BY_VERDICT.items():
        own = drawn[verdicts[drawn] == verdict]
        trace = figures.points(across[own], values[own], verdict, marker["color"], sds[own])
        trace["marker"] |= marker
        trace["text"] = [label(cohort[n].scan.name) for n in own]
        traces.append({**trace, "hovertemplate": "%{text}: %{y:.4g}"})
    ringed = drawn[far[drawn]]
    rings = figures.points(across[ringed], values[ringed], "outlier", figures.INK)
    rings["marker"] |= {"symbol": "circle-open", "size": 15}
    traces.append({**rings, "hoverinfo": "skip"})
    lines = [
        {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": limit, "y1": limit}
        | {"line": {"color": figures.BY_VERDICT[verdict]["color"], "dash": "dot", "width": 1}}
        for verdict, limit in zip((WARN, FAIL), limits, strict=False)
        if values[known].min() <= limit <= values[known].max()
    ]
    x = axis(visible=False, range=[-0.6, 0.6], fixedrange=True, automargin=False)
    caption = f"median {number(float(np.median(values[known])))}"
    caption += f", {far.sum()} outlier{'s' * int(far.sum() > 1)}" * bool(far.any())
    y, margin = axis(automargin=False), {"l": 52, "r": 4, "t": 14, "b": 8}
    layout = {"showlegend": False, "shapes": lines, "margin": margin}
    return Panel(title, figure(traces, x, y, 190, **layout), caption)


def _box(values: Reals, usual: Reals) -> Trace:
    low, middle, high = np.percentile(values, [25, 50, 75]).tolist()
    return {
        "type": "box",
        "x": [0],
        "q1": [low],
        "median": [middle],
        "q3": [high],
        "lowerfence": [min(low, float(usual.min()))],
        "upperfence": [max(high, float(usual.max()))],
        "width": 0.9,
        "line": {"color": figures.GREY, "width": 1},
        "fillcolor": "#f3f3f3",
        "hoverinfo": "skip",
    }


def overlay_panel(cohort: Sequence[Summary]) -> Panel | None:
    """Spectra of the cohort, phased and shifted as their fits found, and scaled to one height."""
    flagged = [summary for summary in cohort if summary.verdict in (WARN, FAIL)]
    passing = [summary for summary in cohort if summary.verdict not in (WARN, FAIL)]
    chosen = [*_spread(flagged, _MOST_FLAGGED), *_spread(passing, _MOST_PASSING)]
    traces = [trace for summary in chosen if (trace := _spectrum(summary))]
    if not traces:
        return None
    ends = [(t["x0"], t["x0"] + t["dx"] * (len(t["y"]) - 1)) for t in traces]
    x = figures.ppm_axis(np.array([np.min(ends), np.max(ends)]))
    return Panel(
        "",
        figure(traces, x, axis(showticklabels=False, ticks=""), 400, showlegend=False),
        f"{len(traces)} of {len(cohort)} scans, phased, shifted and scaled to one height: blue "
        "pass, orange warn, and red and dashed fail. Of a series or grid, the spectrum with the "
        "highest SNR. Point at a curve for its name.",
    )


def _spread(summaries: Sequence[Summary], most: int) -> list[Summary]:
    places = np.linspace(0, len(summaries) - 1, min(most, len(summaries)))
    return [summaries[round(place)] for place in places]


def _spectrum(summary: Summary) -> Trace | None:
    if not (file := summary.scan.output("processed.nii.gz")):
        return None
    try:
        with collected_warnings():  # the scan's own run has said the same
            scan = read_scan(file)
    except InputError:
        return None
    best, verdict = summary.best, summary.verdict or PASS
    angle = np.radians(best.phase_deg) + 2 * np.pi * best.offset_hz * scan.times_s
    shown = within(scan.ppm, nucleus_facts(scan.nucleus).shown_ppm)
    values = plain_spectrum(scan.batch[best.spectrum] * np.exp(-1j * angle), scan).real[shown]
    values -= np.median(values)
    colour = figures.BY_VERDICT[verdict]["color"]
    trace = curve(scan.ppm[shown], values / (np.abs(values).max() or 1), summary.scan.name, colour)
    trace["line"]["dash"] = "dash" if verdict == FAIL else "solid"
    return {**trace, "opacity": 0.6, "hoverlabel": {"namelength": -1}}
