"""The first look at a scan and its water scans, before anything is combined or fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from mrs_pipeline.core.acquisition import Role, acquisition_of, with_finding, with_roles
from mrs_pipeline.core.execution import single_threaded_blas
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.scan import Scan, axis_of
from mrs_pipeline.core.stages import Option
from mrs_pipeline.fitting.model.noise_course import with_white_noise
from mrs_pipeline.fitting.peaks.amares import plain_fit
from mrs_pipeline.fitting.peaks.centre import with_centre_found
from mrs_pipeline.processing.rows import is_edited, sorted_rows
from mrs_pipeline.processing.steps import as_steps, combined_steps, merged_dynamics
from mrs_pipeline.processing.time_origin import from_time_zero
from mrs_pipeline.processing.water_reference import check_pair, warn_if_unsuppressed


@dataclass(frozen=True)
class Trust:
    """What the user says of the data, in place of what a look at them would show."""

    rows: Annotated[
        Literal["auto", "repeats", "isis", "metabolite-cycled", "stored"],
        Option(
            "what the rows along DIM_DYN are: found from the data (auto), all repeats, or the "
            "alternating steps of ISIS or metabolite cycling; stored also leaves tagged steps "
            "uncombined"
        ),
    ] = "auto"
    step_signs: Annotated[
        Sequence[float] | None,
        Option("the factor of each ISIS step, as [1, -1]; by default found from the data"),
    ] = None
    undo_filters: Annotated[
        bool, Option("notice and undo another tool's apodisation and inexact zero filling")
    ] = True
    same_voxel: Annotated[
        bool, Option("use the water scans although their headers place them elsewhere")
    ] = False


def understand(
    scan: Scan, water_ref: Scan | None = None, *, priors: Priors | None = None, **options: Any
) -> tuple[Scan, Scan | None]:
    """Look at raw data as every workflow does first, and return them with their water reference.

    Steps are combined, water rows set apart, time zero and an unstated centre found, and another
    tool's filters undone. Each finding is a warning. `priors` are the expected peaks, and the
    options are `rows`, `step_signs`, `undo_filters` and `same_voxel` of the stage `load`.
    """
    scan, companions = understood(
        scan, {"water_ref": water_ref} if water_ref else {}, priors, Trust(**options)
    )
    return scan, companions.get("water_ref")


def understood(
    scan: Scan, companions: Mapping[str, Scan], priors: Priors | None, trust: Trust
) -> tuple[Scan, dict[str, Scan]]:
    """The scan and its water scans by name. Water among the data serves if none is given."""
    with single_threaded_blas():
        scan, included = _in_order(scan, trust, is_water=False)
        companions = {**({"water_ref": included} if included else {}), **companions}
        companions = {
            name: _in_order(own, trust, is_water=True)[0] for name, own in companions.items()
        }
        scan, companions = from_time_zero(scan, companions)
        conditions = {name.lower() for name in acquisition_of(scan).edit_conditions} - {"off"}
        if conditions and not is_edited(scan):
            scan = with_finding(
                scan,
                "its EditCondition shows an editing pulse, which the fit does not model.",
                doubt=True,
            )
        if trust.undo_filters:
            scan = with_white_noise(scan)
        before = scan.centre_ppm
        if priors:
            scan = with_centre_found(scan, priors, plain_fit)
        for name, own in companions.items():
            own = replace(own, centre_ppm=scan.centre_ppm) if own.centre_ppm == before else own
            companions[name] = replace(own, affine=scan.affine) if trust.same_voxel else own
            check_pair(scan, companions[name])
        warn_if_unsuppressed(scan)
    return scan, companions


def _in_order(scan: Scan, trust: Trust, is_water: bool) -> tuple[Scan, Scan | None]:
    water = None
    if trust.rows == "isis" or (trust.rows == "metabolite-cycled" and not is_water):
        tag, steps = (
            ("DIM_ISIS", len(trust.step_signs or "+-"))
            if trust.rows == "isis"
            else ("DIM_METCYCLE", 2)
        )
        scan = as_steps(scan, tag, steps)
    if trust.rows != "stored" or is_water:
        scan, water = combined_steps(merged_dynamics(scan), trust.step_signs)
    if is_water:
        return sorted_rows(water or scan, is_water=True)[0], None
    if trust.rows in ("repeats", "stored"):
        axis = axis_of(scan, "DIM_DYN")
        role = Role.EDIT if trust.rows == "stored" and is_edited(scan) else Role.REPEAT
        return with_roles(scan, [role] * (scan.fids.shape[axis] if axis else 1)), water
    scan, among = sorted_rows(scan)
    return scan, water or among
