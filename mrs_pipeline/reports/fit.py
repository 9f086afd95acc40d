"""The figures of one spectrum's fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.quantify.quality import quality_columns
from mrs_pipeline.reports import figures
from mrs_pipeline.reports.figures import Figure, Panel, Trace, axis, curve, figure, label
from mrs_pipeline.reports.spectra import Spectra, View

WHOLE_CURVES = 4
"""Data, baseline, fit and residual, which come before the components."""
_PIXELS, _STEP_PIXELS = 340, 20
_SMOOTH_POINTS, _MANY_COMPONENTS = 1500, 16
_CIRCLE_FILL, _CIRCLE_WIDTHS = 8, 3


def plot_fit(fit: Fit, spectrum: int | None) -> Any:
    """The figure of the report as a plotly object."""
    from plotly.graph_objects import Figure as PlotlyFigure

    view, count = View.of(fit, quality_columns(fit, {})), len(fit.scan.batch)
    row = view.featured if spectrum is None else spectrum
    require(0 <= row < count, f"{fit.scan.source}: spectrum must be from 0 to {count - 1}.")
    require(row in view.parts.fitted, f"{fit.scan.source}: spectrum {row} was not fitted.")
    return PlotlyFigure(drawn_fit(view, row, smooth_fill(view)))


def smooth_fill(view: View, wanted: int = _SMOOTH_POINTS) -> int:
    """Twofold interpolation, unless the view has so many points that it would not show."""
    ppm = view.parts.ppm()
    return 2 if np.ptp(view.ppm_range) / (ppm[1] - ppm[0]) < wanted else 1


def stacked(spectra: Spectra, deepest: float = np.inf) -> Reals:
    """(rows, curves, points) on one scale: the residual about 1, data from 0, the rest below.

    Curves are cut off below `deepest` times the height of the fit.
    """
    residual, floor = (
        (spectra.data - spectra.fit).real,
        -deepest * (abs(spectra.fit.real.max()) or 1),
    )
    data, model, each = (
        np.maximum(own.real, floor) for own in (spectra.data, spectra.fit, spectra.components)
    )
    low = np.minimum(data, model).min(axis=1, keepdims=True)
    high = np.maximum(data, model).max(axis=1, keepdims=True)
    scale = 1.04 * (high - low - np.minimum(residual.min(axis=1, keepdims=True), 0))
    scale = np.where(scale > 0, scale, 1)
    whole = [(own - low) / scale for own in (data, spectra.baseline.real, model)]
    components = each / scale[:, None] + _levels(spectra)[:, None]
    return np.concatenate([np.stack([*whole, 1 + residual / scale], axis=1), components], axis=1)


def _levels(spectra: Spectra) -> Reals:
    return -_STEP_PIXELS / _PIXELS * (2 + np.arange(spectra.components.shape[1]))


def drawn_fit(view: View, row: int, fill: int) -> Figure:
    """The figure of one spectrum."""
    return fit_figure(
        view.spectra(np.array([row]), fill), view.names, view.parts.fit.baseline is not None
    )


def fit_figure(
    spectra: Spectra, names: Sequence[str], has_baseline: bool, deepest: float = np.inf
) -> Figure:
    """Data, baseline, fit, residual and every component, in that order of traces."""
    ppm, (data, baseline, fit, residual, *components) = spectra.ppm, stacked(spectra, deepest)[0]
    behind = {"showlegend": False, "zorder": -1, "opacity": 0.75}
    traces = [
        curve(ppm, data, "data", figures.INK),
        {**curve(ppm, baseline, "baseline", figures.GREEN, 1.5), "visible": has_baseline},
        curve(ppm, fit, "fit", figures.VERMILION, 1.2),
        curve(ppm, residual, "residual", figures.GREY),
        *(
            {**curve(ppm, values, name, figures.BLUE), **behind}
            for name, values in zip(names, components, strict=True)
        ),
    ]
    rows = axis(
        tickvals=[1, *_levels(spectra).tolist()],
        ticktext=["residual", *map(label, names)],
        showgrid=False,
    )
    height = _PIXELS + _STEP_PIXELS * (len(components) + 2) + 120
    across = figures.ppm_axis(ppm)
    if len(components) > _MANY_COMPONENTS:  # below them all, the axis would be out of sight
        below = _STEP_PIXELS * (len(components) + 1.5)
        rows["range"] = [-below / _PIXELS, 1.1]
        across |= {"anchor": "free", "position": 1 - (1.1 * _PIXELS + 2) / (below + 1.1 * _PIXELS)}
        across |= {"title": {"text": ""}, "ticksuffix": " ppm", "showticksuffix": "last"}
    return figure(traces, across, rows, height)


def fit_caption(view: View) -> str:
    """How the figure departs from the stored data."""
    fit = view.parts.fit
    replaced = fit.skipped_points.any() or fit.window.weighted_points
    return (
        "The real part, phased by the fit, with all curves on one scale. "
        + "First points that the fit left out are taken from the model. " * bool(replaced)
        + "Drag to zoom; double-click to return."
    )


def circle_panels(view: View) -> list[Panel]:
    """Each peak in the complex plane, with the baseline and the other peaks taken off the data."""
    fit, row = view.parts.fit, view.featured
    spectra, estimates = view.spectra(np.array([row]), _CIRCLE_FILL), fit.estimates
    residual, panels = (spectra.data - spectra.fit)[0], []
    for m, name in enumerate(fit.estimates.names):
        own = spectra.components[0, m]
        centre, width = estimates.ppm[row, m], estimates.linewidth_hz[row, m]
        near = np.abs(spectra.ppm - centre) < _CIRCLE_WIDTHS * width / fit.scan.spectrometer_mhz
        tall = np.flatnonzero(near | (own.real > 0.1 * own.real.max()) & own.any())
        if len(tall) > 2:
            part = slice(tall[0], tall[-1] + 1)
            traces = [
                _path((own + residual)[part], "data", figures.INK, 1),
                _path(own[part], "fit", figures.VERMILION, 2),
            ]
            imaginary = axis("Imaginary", scaleanchor="x", showticklabels=False)
            panels.append(
                Panel(name, figure(traces, axis("Real", showticklabels=False), imaginary, 260))
            )
    return panels


def _path(values: Complexes, name: str, colour: str, width: float) -> Trace:
    return {
        "type": "scatter",
        "mode": "lines",
        "x": values.real,
        "y": values.imag,
        "name": name,
        "line": {"color": colour, "width": width},
        "hoverinfo": "skip",
    }
