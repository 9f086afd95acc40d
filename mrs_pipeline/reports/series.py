"""The figures of a series: its spectra, time courses, pH and linewidths."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mrs_pipeline.core.arrays import Integers, Reals
from mrs_pipeline.core.axes import series_columns
from mrs_pipeline.core.errors import collected_warnings
from mrs_pipeline.core.estimates import Estimates, standard_deviations, with_sums
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.core.table import Columns
from mrs_pipeline.fitting.peaks.amares import amares
from mrs_pipeline.quantify.kinetic.interface import KineticFit, TimeCourses
from mrs_pipeline.quantify.kinetics import KineticOptions, model_named, time_courses
from mrs_pipeline.reports import figures
from mrs_pipeline.reports.figures import Panel, Trace, axis, curve, figure, points
from mrs_pipeline.reports.spectra import View
from mrs_pipeline.reports.tables import with_sd

_MOST_STACKED, _MOST_FREE_FITS = 30, 128
_AXES = {
    "inversion_time_s": "Inversion time (s)",
    "repetition_time_s": "Repetition time (s)",
    "echo_time_s": "Echo time (s)",
    "time_s": "Time (s)",
}


@dataclass(frozen=True, eq=False)
class Series:
    """The fitted spectra of the featured voxel, in the order of what varies among them."""

    view: View
    rows: Integers
    at: Reals
    title: str

    @classmethod
    def of(cls, view: View) -> "Series | None":
        """The series, if the voxel has several fitted spectra."""
        scan, fitted = view.parts.fit.scan, view.parts.fitted
        length = int(np.prod(scan.fids.shape[3:-1]))
        rows = fitted[fitted // length == view.featured // length]
        if len(rows) < 2:
            return None
        varied = {
            name: values[rows]
            for name, values in series_columns(scan).items()
            if values.dtype.kind in "fi" and np.ptp(values[rows]) > 0
        }
        name = next((name for name in (*_AXES, *varied) if name in varied), "Spectrum")
        at = varied.get(name, rows)
        order = np.argsort(at, kind="stable")
        return cls(view, rows[order], at[order], _AXES.get(name, name))

    def spread(self, most: int) -> Integers:
        """At most so many evenly spread places along the series."""
        return np.unique(np.linspace(0, len(self.rows) - 1, most).round().astype(int))


def stack_panel(series: Series) -> Panel:
    """Some of the spectra, one above the other."""
    chosen, fit = series.spread(_MOST_STACKED), series.view.parts.fit
    spectra = series.view.spectra(series.rows[chosen])
    step_hz = (spectra.ppm[1] - spectra.ppm[0]) * fit.scan.spectrometer_mhz
    width_hz = np.nanmedian(fit.estimates.linewidth_hz[series.rows])
    reach = int(np.clip(np.nan_to_num(width_hz / step_hz), 0, len(spectra.ppm) // 8))
    kernel = np.hanning(2 * reach + 3)[1:-1]
    smooth = np.array([np.convolve(own, kernel, "same") for own in spectra.data.real])
    smooth *= (1 + len(chosen) / 5) / (np.abs(smooth).max() or 1)
    names = [f"{value:g}" for value in series.at[chosen]]
    traces = [
        curve(spectra.ppm, n + values, name, figures.BLUE)
        for n, (values, name) in enumerate(zip(smooth, names, strict=True))
    ]
    rows = axis(series.title, tickvals=list(range(len(names))), ticktext=names, showgrid=False)
    return Panel(
        "Spectra",
        figure(
            traces, figures.ppm_axis(spectra.ppm), rows, 240 + 12 * len(names), showlegend=False
        ),
        f"{len(chosen)} of {len(series.rows)} spectra on one scale, smoothed over a linewidth.",
    )


def course_panels(series: Series, kinetics: Columns, options: Mapping[str, Any]) -> list[Panel]:
    """Each metabolite's amplitude with any of the voxel's `kinetics`, and then the pH."""
    fit = series.view.parts.fit
    estimates, rows = with_sums(fit.estimates), series.rows
    sds, panels = standard_deviations(estimates.covariance), []
    every = time_courses(fit, KineticOptions(**options)) if kinetics else ()
    courses = next((own for voxel, own in every if voxel == series.view.voxel), None)
    for m, name in enumerate(estimates.names):
        traces = [points(series.at, estimates.amplitude[rows, m], name, figures.BLUE, sds[rows, m])]
        lines, caption = _kinetic_fit(kinetics, name, courses) if courses else ([], "")
        traces += lines
        drawn = figure(
            traces, axis(series.title), axis("Amplitude", rangemode="tozero"), 250, showlegend=False
        )
        panels.append(Panel(name, drawn, caption))
    panels.sort(key=lambda panel: not panel.caption)
    if "pH" in estimates.columns and np.isfinite(ph := estimates.columns["pH"][rows]).any():
        trace = points(series.at, ph, "pH", figures.BLUE, estimates.columns["pH_sd"][rows])
        caption = f"In the {np.isfinite(ph).sum()} spectra where both Pi and PCr can be placed."
        panels.append(Panel("pH", figure([trace], axis(series.title), axis("pH"), 250), caption))
    return panels


def _kinetic_fit(kinetics: Columns, name: str, courses: TimeCourses) -> tuple[list[Trace], str]:
    """The curve of the published parameters, so that the picture vouches for those; a caption."""
    own = np.flatnonzero(kinetics["metabolite"] == name)
    if not len(own):
        return [], ""
    first = {key: column[own[0]] for key, column in kinetics.items()}
    caption = (
        f"Line: {first['model']}, {first['parameter']} = {with_sd(first['value'], first['sd'])} "
        f"({first['status']})."
    )
    if np.isnan(first["value"]):
        return [], f"The data do not determine {first['parameter']}."
    parameters = {kinetics["parameter"][n]: (kinetics["value"][n], kinetics["sd"][n]) for n in own}
    x, y = model_named(first["model"], courses.source).draw(courses, KineticFit(name, parameters))
    line = {"color": figures.VERMILION, "width": 2.5}
    x, y = (np.asarray(values)[np.isfinite(y)] for values in (x, y))
    return [
        {
            "type": "scatter",
            "mode": "lines",
            "x": x,
            "y": y,
            "name": figures.label(first["model"]),
            "line": line,
        }
    ], caption


def linewidth_panels(series: Series, priors: Priors | None) -> list[Panel]:
    """The constrained linewidths beside those of free fits, which are made here for comparison."""
    held = series.view.parts.fit.estimates
    if priors is None or "broadening_hz" not in held.columns:
        return []
    chosen = series.spread(_MOST_FREE_FITS)
    free = _free_fits(series.view, series.rows[chosen], priors)
    if "broadening_hz" in free.columns:  # the priors as first given were constrained already
        return []
    panels = []
    for name in (name for name in held.names if name in free.names):
        free_hz = free.linewidth_hz[:, free.names.index(name)]
        held_hz = held.linewidth_hz[series.rows, held.names.index(name)]
        traces = [
            points(series.at[chosen], free_hz, "free", figures.ORANGE),
            points(series.at, held_hz, "constrained", figures.BLUE),
        ]
        traces[0]["marker"]["symbol"] = "diamond-open"
        drawn = figure(traces, axis(series.title), axis("Linewidth (Hz)", rangemode="tozero"), 250)
        panels.append(Panel(name, drawn))
    return panels


def _free_fits(view: View, rows: Integers, priors: Priors) -> Estimates:
    fit = view.parts.fit
    scan = replace(fit.scan, fids=fit.scan.batch[rows], dims=())
    options = asdict(fit.window)
    options["baseline"] = options.pop("has_spline")
    with collected_warnings():  # these fits give no published number
        return fit_of(amares(scan, priors, **options)).estimates
