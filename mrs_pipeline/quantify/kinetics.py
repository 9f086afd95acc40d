"""The stage `kinetics`: from a fitted series to the parameters of a kinetic model."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.arguments import Fitted
from mrs_pipeline.core.axes import series_columns
from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.core.estimates import standard_deviations, with_sums
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.core.stages import Option, stage
from mrs_pipeline.core.table import CRLB
from mrs_pipeline.quantify.kinetic.exchange import Exchange
from mrs_pipeline.quantify.kinetic.interface import KineticModel, TimeCourses
from mrs_pipeline.quantify.kinetic.recovery import Recovery
from mrs_pipeline.quantify.kinetic.relaxation import Decay, InversionRecovery, SaturationRecovery

if TYPE_CHECKING:
    import pandas as pd

GROUP, EXCHANGE = "mrs_pipeline.kinetics", "exchange"
_BUILT_IN: dict[str, type[KineticModel]] = {
    "inversion-recovery": InversionRecovery,
    "saturation-recovery": SaturationRecovery,
    "decay": Decay,
    EXCHANGE: Exchange,
    "recovery": Recovery,
}
DESCRIPTIONS = {
    "metabolite": "The metabolite whose amplitudes were fitted.",
    "model": "recovery, inversion-recovery, saturation-recovery, decay, exchange, or another "
    "package's.",
    "parameter": "tau_s, t1_s, t2_s, depletion (a share of rest), initial_rate_per_s (amplitude "
    "per second), initial_rate_mM_per_s, recovery_start_s, rest_amplitude, end_amplitude, "
    "ph_end, adp_end_uM, qmax_mM_per_s, full_amplitude, inversion (2 for a perfect one), "
    "kpl_per_s, kpa_per_s, kpb_per_s, auc_ratio (to pyruvate), or first_magnetisation.",
    "value": "The estimate; n/a if the data do not determine it.",
    "sd": "Its standard error.",
    "x": "Voxel index along the first axis.",
    "y": "Voxel index along the second axis.",
    "z": "Voxel index along the third axis.",
    "status": "ok, or why the row is in doubt.",
}
SOURCES = {
    "atp_mM": "Harris, Hultman and Nordesjö 1974, for resting human muscle",
    "total_creatine_mM": "Harris, Hultman and Nordesjö 1974, for resting human muscle",
    "kinase_per_M": "Lawson and Veech 1979",
    "adp_km_uM": "Kemp, Taylor and Radda 1993",
}
"""To whom the usual value of each constant is credited."""


@dataclass(frozen=True)
class KineticOptions:
    """What `kinetics` takes by keyword."""

    model: Annotated[
        str | None,
        Option(
            "inversion-recovery, saturation-recovery, decay, exchange, recovery, or a model of "
            "another package; by default the first of these that suits the series"
        ),
    ] = None
    metabolite: Annotated[str, Option("the metabolite whose recovery after exercise is fitted")] = (
        "PCr"
    )
    recovery_start: Annotated[
        float | None,
        Option("when recovery begins, in s from the first spectrum; by default detected"),
    ] = None
    recovery_end: Annotated[
        float | None,
        Option("the time in s after which spectra are ignored, as those of a second bout must be"),
    ] = None
    exercise_start: Annotated[
        float | None,
        Option("the time in s until which the level is that of rest; by default detected"),
    ] = None
    atp_mM: Annotated[float, Option("for ADP and Qmax: the muscle's ATP, in mM", above=0)] = 8.2
    total_creatine_mM: Annotated[
        float, Option("for ADP and Qmax: creatine plus PCr, in mM", above=0)
    ] = 42.5
    kinase_per_M: Annotated[
        float,
        Option("for ADP and Qmax: the equilibrium constant of creatine kinase, in 1/M", above=0),
    ] = 1.66e9
    adp_km_uM: Annotated[
        float, Option("for Qmax: the ADP at which respiration is half its most, in µM", above=0)
    ] = 30.0
    product_t1_s: Annotated[
        float | None,
        Option(
            "T1 of pyruvate's products in s; by default fitted, or 25 s where the data cannot tell",
            above=0,
        ),
    ] = None
    flip_angles_deg: Annotated[
        Mapping[str, float] | None,
        Option("the flip angle on each 13C peak, as {Pyr: 10, Lac: 30}; by default the header's"),
    ] = None


@stage("kinetics", options=KineticOptions)
def kinetics(result: Fitted, **options: Any) -> "pd.DataFrame":
    """Fit PCr recovery, T1, T2 or the exchange of hyperpolarised pyruvate along a series.

    The table is empty if no model suits the series.
    """
    import pandas as pd

    return pd.DataFrame(kinetics_columns(fit_of(result), KineticOptions(**options)))


@cache
def _foreign() -> dict[str, Any]:
    return {own.name: own for own in entry_points(group=GROUP) if own.name not in _BUILT_IN}


def model_named(name: str, where: str) -> KineticModel:
    """A built-in model, or one that an installed package registers."""
    if name in _BUILT_IN:
        return _BUILT_IN[name]()
    if name not in _foreign():
        hint = suggestion(name, [*_BUILT_IN, *_foreign()])
        raise InputError(f'{where}: there is no kinetic model "{name}". {hint}')
    try:
        model = _foreign()[name].load()()
    except Exception as error:  # another package's import can raise anything
        raise InputError(f'{where}: the kinetic model "{name}" does not load: {error}') from None
    require(isinstance(model, KineticModel), f'{where}: "{name}" is not a KineticModel.')
    return model  # type: ignore[no-any-return]


def time_courses(
    fit: Fit, options: KineticOptions
) -> Iterator[tuple[tuple[int, ...], TimeCourses]]:
    """Each voxel that has results, with its courses."""
    rows, scan, known = with_sums(fit.estimates), fit.scan, acquisition_of(fit.scan)
    columns = {CRLB: standard_deviations(rows.covariance), **rows.columns, **series_columns(scan)}
    columns |= {"amplitude": rows.amplitude, "ppm": rows.ppm, "linewidth_hz": rows.linewidth_hz}
    length, given = int(np.prod(scan.fids.shape[3:-1])), asdict(options)
    for n, voxel in enumerate(np.ndindex(scan.fids.shape[:3])):
        own = slice(n * length, (n + 1) * length)
        if np.isfinite(rows.amplitude[own]).any():
            yield (
                voxel,
                TimeCourses(
                    rows.names,
                    {name: values[own] for name, values in columns.items()},
                    scan.nucleus,
                    known.repetition_time_s,
                    known.flip_angle_deg,
                    given,
                    scan.source,
                    rows.flags[own],
                ),
            )


def _chosen(courses: TimeCourses) -> tuple[str, KineticModel] | None:
    if name := courses.options["model"]:
        model = model_named(name, courses.source)
        require(
            model.axis in courses.columns,
            f"{courses.source}: the kinetic model {name} needs a series along which {model.axis} "
            "varies.",
        )
        return name, model
    models = (
        (name, model_named(name, courses.source))
        for own in (_BUILT_IN, None)
        for name in own or _foreign()
    )
    return next((pair for pair in models if pair[1].applies(courses)), None)


def kinetics_columns(fit: Fit, options: KineticOptions) -> dict[str, list[Any]]:
    """The table, by column."""
    rows = []
    for voxel, courses in time_courses(fit, options):
        if not (chosen := _chosen(courses)):
            break
        rows += [
            (own.metabolite, chosen[0], name, float(value), float(sd), *voxel, own.status)
            for own in chosen[1].fit(courses)
            for name, (value, sd) in own.parameters.items()
        ]
    return {name: [row[n] for row in rows] for n, name in enumerate(DESCRIPTIONS)}
