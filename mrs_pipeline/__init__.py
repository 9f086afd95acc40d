"""MR spectroscopy from scanner files to metabolite tables, maps and reports.

The names in `__all__`, here and in `mrs_pipeline.interfaces`, are public and are kept from release
to release. Everything else is private. Each name is imported when it is first used.
"""

import importlib
import os
from typing import Any

from mrs_pipeline.core.drawing import drawers as _drawers
from mrs_pipeline.core.version import VERSION

os.environ.setdefault("NIPYPE_NO_ET", "1")  # nipype would otherwise ask the network for updates

__version__ = VERSION

_MODULES = {
    "core.basis": ("Basis",),
    "fitting.basis.edited": ("fit_edited",),
    "fitting.basis.fit": ("fit_basis",),
    "io.basis": ("load_basis",),
    "fitting.series.learned_priors": ("estimate_linewidths",),
    "processing.baseline_removal": ("remove_baseline",),
    "processing.summing": ("bin_series", "sum_spectra"),
    "quantify.concentrations": ("quantify_fit",),
    "quantify.kinetic.interface": ("KineticFit", "KineticModel", "TimeCourses"),
    "quantify.kinetics": ("kinetics",),
    "core.errors": ("InputError", "MRSWarning"),
    "core.priors": ("Priors",),
    "core.result": ("FitResult",),
    "core.scan": ("Dimension", "Scan"),
    "fitting.peaks.amares": ("amares", "varpro"),
    "fitting.peaks.black_box": ("hlsvd", "pade"),
    "fitting.peaks.cfit": ("cfit",),
    "io.loading": ("load",),
    "io.nifti": ("save",),
    "io.priors": ("load_priors",),
    "io.segmentation": ("add_tissue_fractions",),
    "io.simulation": ("simulate_basis",),
    "processing.coils": ("combine_coils",),
    "processing.eddy": ("correct_eddy_currents",),
    "processing.filters": ("apodise", "truncate", "zero_fill"),
    "processing.pairing": ("pair_conditions",),
    "processing.phasing": ("phase",),
    "processing.referencing": ("reference",),
    "processing.selection": ("select_spectra",),
    "processing.transients": ("align", "average", "reject_outliers"),
    "processing.understanding": ("understand",),
    "processing.water": ("remove_water",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)


def _plot_fit(*arguments: Any) -> Any:
    return importlib.import_module(f"{__name__}.reports.fit").plot_fit(*arguments)


_drawers["fit"] = _plot_fit


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
