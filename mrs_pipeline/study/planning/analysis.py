"""From what the user asked for, and a scan's header, to a plan."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mrs_pipeline.core.acquisition import FOUR_STEP, KEYS, acquisition_of
from mrs_pipeline.core.axes import TIME_KEY
from mrs_pipeline.core.companions import SCAN_COMPANIONS, SEGMENTATION
from mrs_pipeline.core.errors import InputError, collected_warnings, require
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.scan import Scan, axis_of
from mrs_pipeline.fitting.model.compilation import check_nucleus
from mrs_pipeline.io.loading import Corrections, taken_in
from mrs_pipeline.io.priors import load_priors
from mrs_pipeline.io.shipped import locate, shipped
from mrs_pipeline.processing.rows import is_edited
from mrs_pipeline.study.planning.plan import ARGUMENTS, Plan, idle_stages, make_plan
from mrs_pipeline.study.planning.registry import stage_class
from mrs_pipeline.study.planning.simulation import (
    is_simulate,
    with_simulation,
    without_idle_simulation,
)
from mrs_pipeline.study.planning.workflow_file import (
    COMMAND,
    LOAD,
    REPORT,
    Workflow,
    load_workflow,
    with_method,
    with_setting,
)

# Our choice: so many dynamics of a nucleus other than 1H are a time course, and fewer are averages.
_MANY_DYNAMICS = 100
# A hyperpolarised signal decays from each dynamic to the next, so any two are a time course.
_HYPERPOLARISED_DYNAMICS = 2
SHORT_ECHO, EDITED = "short-echo", "edited"
# Our choice: a shorter TE has no room for editing pulses, so such data need no look.
_SHORTEST_EDITED_S = 0.05
# Our choice: below this TE, coupled metabolites and macromolecules spoil a fit of singlets.
_LONG_ECHO_S = 0.1
_TISSUE = "tissue"
_FOR_RELAXATION = {"InversionTime", "RepetitionTime"}


@dataclass(frozen=True)
class Analysis:
    """The ANALYSIS arguments of a command."""

    workflow: str | None = None
    priors: str | None = None
    basis: str | None = None
    method: str | None = None
    settings: tuple[str, ...] = ()
    report: bool = True
    pool_linewidths: bool = False
    pool_background: bool = False
    study_settings: tuple[tuple[str, Path], ...] = ()
    """Settings of a study file, each with the folder that its paths start from."""


@dataclass(frozen=True)
class Choice:
    """What will be done with one scan."""

    plan: Plan
    arguments: dict[str, str]
    """The priors and basis that the plan reads: absolute paths, or a shipped name."""
    labels: dict[str, str]
    reasons: tuple[str, ...]
    """What was chosen unasked, and why."""
    priors: Priors | None = None
    unasked_priors: str = ""
    """The shipped priors, if they were taken for want of any."""
    warnings: tuple[str, ...] = ()

    def check(self, scan: Scan) -> None:
        """Refuse a scan of another nucleus than the priors'."""
        if self.priors:
            check_nucleus(self.priors, scan)


@dataclass(frozen=True)
class Traits:
    """What the choice of an analysis depends on in a scan."""

    nucleus: str
    is_grid: bool
    varied: str
    """What varies along a dimension, in words."""
    dynamics: int
    echo_time_s: float | None = None
    """None if it is not known, or if the timing varies as for a measurement of T1."""
    edited: str = ""
    """What shows that it is edited, in words."""


def traits_of(scan: Scan, samples: Callable[[], Scan] | None = None) -> Traits:
    """The traits of a scan. `samples` reads it, if its header cannot rule out editing."""
    known = acquisition_of(scan)
    varied = [
        f"{key} varies along {tag}"
        for key, tag in known.varied.items()
        if tag != "DIM_EDIT" and key not in ("EditCondition", KEYS["gain_db"])
    ]
    timed = [
        dim.tag
        for dim, size in zip(scan.dims, scan.fids.shape[3:], strict=False)
        if size > 1 and TIME_KEY in dim.header
    ]
    varied += [f"its rows along {tag} have times of their own" for tag in timed]
    axis = axis_of(scan, "DIM_DYN")
    return Traits(
        scan.nucleus,
        scan.fids.shape[:3] != (1, 1, 1),
        "".join(varied[:1]),
        scan.fids.shape[axis] if axis else 1,
        None if known.varied.keys() & _FOR_RELAXATION else known.echo_time_s,
        _editing(scan, samples) if scan.nucleus == "1H" and not varied else "",
    )


def _editing(scan: Scan, samples: Callable[[], Scan] | None) -> str:
    known, axis = acquisition_of(scan), axis_of(scan, "DIM_DYN")
    if is_edited(scan):
        return "its header has several editing conditions"
    if axis is None or scan.fids.shape[axis] == 1 or (known.echo_time_s or 1) < _SHORTEST_EDITED_S:
        return ""
    if (known.sequence or "").startswith(("mega", FOUR_STEP)) and not known.edit_conditions:
        return "its header names an editing sequence"
    with suppress(InputError), collected_warnings():  # the stage that loads it will say the same
        if samples and is_edited(seen := samples()):
            return acquisition_of(seen).cycle
    return ""


def _load_options(analysis: Analysis) -> Mapping[str, Any]:
    def of_load(setting: str) -> bool:
        return setting.strip().lower().startswith(f"{LOAD}.")

    stated = Analysis(
        settings=tuple(filter(of_load, analysis.settings)),
        study_settings=tuple(own for own in analysis.study_settings if of_load(own[0])),
    )
    return make_plan(configured(stated, EDITED), ARGUMENTS).steps[LOAD].options


def samples_of(
    analysis: Analysis, file: Path, sidecar: Mapping[str, Any]
) -> Callable[[], Scan] | None:
    """For `traits_of`, if the choice of a workflow is open."""

    def read() -> Scan:
        options = _load_options(analysis)
        return taken_in({"in_file": file}, {}, {"in_file": sidecar}, None, Corrections(**options))[
            0
        ]

    return None if analysis.workflow or analysis.priors or analysis.method else read


def usual_workflow(scan: Traits, has_basis: bool) -> tuple[str, str]:
    """The shipped workflow for such a scan, and the reason."""
    if scan.edited:
        return EDITED, scan.edited
    if has_basis:
        return SHORT_ECHO, "a basis is given"
    if scan.is_grid:
        return "series", "the scan is a grid of voxels"
    if scan.varied:
        return "series", scan.varied
    if scan.nucleus != "1H" and scan.dynamics >= (
        _HYPERPOLARISED_DYNAMICS if nucleus_facts(scan.nucleus).hyperpolarised else _MANY_DYNAMICS
    ):
        return "series", f"{scan.dynamics} {scan.nucleus} dynamics look like a time course"
    return "peaks", "the scan is one voxel and no basis is given"


def configured(analysis: Analysis, name: str) -> Workflow:
    """The workflow `name`, with the method, settings and reports that `analysis` asks for."""
    workflow = load_workflow(name)
    if analysis.method:
        workflow = with_method(workflow, analysis.method)
    if is_simulate(analysis.basis):
        workflow = with_simulation(workflow)
    for setting, folder in (
        *analysis.study_settings,
        *((text, Path()) for text in analysis.settings),
    ):
        workflow = with_setting(workflow, setting, folder)
    stages = {
        n: stage for n, stage in workflow.stages.items() if analysis.report or stage.use != REPORT
    }
    has_file = analysis.basis is not None and not is_simulate(analysis.basis)
    return without_idle_simulation(replace(workflow, stages=stages), has_file)


def _short_echo_s(analysis: Analysis, scan: Traits, otherwise: str) -> float | None:
    """TE, if it calls for a simulated basis and the user has asked for no peak fit."""
    if scan.nucleus != "1H" or analysis.priors or analysis.basis or analysis.method:
        return None
    for name in (SHORT_ECHO, otherwise):
        with suppress(InputError):
            stated = make_plan(configured(analysis, name), ARGUMENTS).steps
            if name == otherwise:  # the settings are those of a peak fit
                return None
            given = (
                stated[own].options.get("echo_time_s") for own in ("basis", LOAD) if own in stated
            )
            echo_s = next(filter(None, given), scan.echo_time_s)
            break
    else:
        echo_s = scan.echo_time_s
    return echo_s if echo_s and echo_s < _LONG_ECHO_S else None


def _lacks_priors(workflow: Workflow) -> bool:
    """Whether a stage cannot do without priors from the command."""
    return any(
        step.inputs.get("priors") == (COMMAND, "priors")
        and stage_class(step.use, name).input_spec().trait("priors").mandatory
        for name, step in make_plan(workflow, ARGUMENTS).steps.items()
    )


def _with_tissue(workflow: Workflow) -> Workflow:
    """`workflow` with the stage that reads a segmentation, before each that quantifies."""
    if any(own.use == _TISSUE for own in workflow.stages.values()):
        return workflow
    stages = {}
    for name, own in workflow.stages.items():
        if own.use == "quantify":
            fit = {key: source for key, source in own.inputs.items() if key == "fit_file"}
            taken = _TISSUE in stages or _TISSUE in workflow.stages
            stages[f"{_TISSUE}_{name}" if taken else _TISSUE] = replace(
                own, use=_TISSUE, options={}, inputs=fit
            )
            own = replace(own, inputs={k: v for k, v in own.inputs.items() if k not in fit})
        stages[name] = own
    return replace(workflow, stages=stages)


def choose(analysis: Analysis, scan: Traits, files: Collection[str]) -> Choice:
    """Plan the analysis of `scan`, for which `files` tells which further inputs exist."""
    reasons, name = [], analysis.workflow
    if name is None:
        for_peaks = analysis.priors or analysis.method
        name, why = usual_workflow(
            replace(scan, edited="") if for_peaks else scan, analysis.basis is not None
        )
        if name != EDITED and (echo_s := _short_echo_s(analysis, scan, name)):
            name, why = SHORT_ECHO, f"TE is {1e3 * echo_s:g} ms; its basis is simulated"
        reasons.append(f"workflow {name}, because {why}")
    workflow = configured(analysis, name)
    if set(files) & set(SEGMENTATION):
        workflow = _with_tissue(workflow)
    priors = analysis.priors
    basis = None if is_simulate(analysis.basis) else analysis.basis
    labels = {key: value for key, value in (("priors", priors), ("basis", basis)) if value}
    if priors is None and (usual := nucleus_facts(scan.nucleus).priors) and _lacks_priors(workflow):
        dynamic = scan.nucleus == "31P" and name == "series" and not scan.is_grid
        priors = labels["priors"] = "31p-muscle" if dynamic else usual
        reasons.append(f"priors {priors}, because the nucleus is {scan.nucleus}")
    arguments, loaded = {}, None
    if priors:
        file = locate("priors", priors)
        arguments["priors"] = (
            file.stem if file in shipped("priors").values() else str(file.absolute())
        )
        loaded = replace(load_priors(file), source=priors)
    if basis:
        arguments["basis"] = str(Path(basis).absolute())
    plan = make_plan(workflow, {"in_file", *files, *arguments})
    for key in (*arguments, *files):
        require(
            plan.reads(key) or key in (*SCAN_COMPANIONS, "anat"),
            f"{ARGUMENTS[key]} is given, but no stage of the workflow {name} reads it.",
        )
    return Choice(
        plan,
        arguments,
        labels,
        tuple(reasons),
        loaded,
        "" if analysis.priors else priors or "",
        tuple(idle_stages(workflow, plan)),
    )
