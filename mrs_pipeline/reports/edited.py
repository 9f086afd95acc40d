"""The figures of edited data: both conditions, their difference, and its fit."""

from dataclasses import replace

import numpy as np

from mrs_pipeline.core.table import Columns
from mrs_pipeline.reports import figures
from mrs_pipeline.reports.figures import Panel, axis, curve, figure
from mrs_pipeline.reports.fit import fit_figure, smooth_fill
from mrs_pipeline.reports.spectra import Spectra, View

# Our choice: the difference is drawn so many times as large as the conditions, and a signal gets a
# row in its fit if it reaches this share of the tallest upright one.
_MAGNIFIED, _NOTABLE = 4, 0.04
# Our choice: NAA is cut off at this share of the tallest upright line, so that GABA can be seen.
_DEEPEST = 0.6


def edited_panels(view: View, quality: Columns) -> list[Panel]:
    """Nothing, unless the fit is of edited data."""
    if not (difference := view.parts.fit.difference):
        return []
    rows, fill = np.array([view.featured]), smooth_fill(view)
    other = replace(View.of(difference, quality), featured=view.featured)
    off, subtracted = view.spectra(rows, fill), other.spectra(rows, fill)
    lower, height = subtracted.data[0].real, off.data[0].real.max()
    lower = np.maximum(_MAGNIFIED * lower, -_DEEPEST * height) - _DEEPEST * height
    traces = [
        curve(off.ppm, off.data[0].real, "OFF", figures.ORANGE, 2.2),
        curve(off.ppm, (off.data + subtracted.data)[0].real, "ON", figures.BLUE),
        curve(off.ppm, lower, f"(ON − OFF) × {_MAGNIFIED}", figures.INK),
    ]
    both = figure(
        traces, figures.ppm_axis(off.ppm), axis(showticklabels=False, showgrid=False), 420
    )
    cut = "Inverted NAA is cut off."
    return [
        Panel("The two conditions", both, f"Choline at 3.2 ppm should cancel. {cut}"),
        Panel(
            "Fit of the difference",
            fit_figure(*_notable(subtracted, other.names), True, _DEEPEST),
            cut,
        ),
    ]


def _notable(spectra: Spectra, names: tuple[str, ...]) -> tuple[Spectra, list[str]]:
    """Only the signals that the editing changes get a row."""
    shown = np.abs(spectra.components[0]).max(axis=1) > _NOTABLE * spectra.fit.real.max()
    rest = spectra.components[:, ~shown].sum(axis=1)
    kept = replace(
        spectra, components=spectra.components[:, shown], departures=spectra.departures + rest
    )
    return kept, [name for name, own in zip(names, shown, strict=True) if own]
