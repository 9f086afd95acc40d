"""From the scans of a study to the work that each needs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from mrs_pipeline.core.companions import IMAGES, SEGMENTATION
from mrs_pipeline.core.errors import InputError, collected_warnings, warn
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.fitting.basis.signals import check_basis
from mrs_pipeline.io.basis import load_basis
from mrs_pipeline.io.loading import Corrections, glimpse_of, taken_in
from mrs_pipeline.io.segmentation import read_segmentation
from mrs_pipeline.processing.pairing import pair_conditions
from mrs_pipeline.processing.rows import refuse_edited
from mrs_pipeline.processing.transients import checked_as_repeats
from mrs_pipeline.processing.water_reference import other_voxel
from mrs_pipeline.quantify.tissue import fractions_in
from mrs_pipeline.study.bids.derivatives import PLOTLY
from mrs_pipeline.study.bids.discovery import Found
from mrs_pipeline.study.bids.events import exercise_times
from mrs_pipeline.study.bids.study_file import Rule
from mrs_pipeline.study.planning.analysis import Choice, choose, samples_of, traits_of
from mrs_pipeline.study.planning.workflow_file import LOAD
from mrs_pipeline.study.scan.job import Job

_PAIRING = "pair-conditions"
_MIXING_STAGES = {"align", "average", "reject-outliers", "sum-spectra"}


@dataclass(frozen=True)
class Task:
    """A scan, and its job or why it can have none."""

    root: Path
    scan: Found
    stem: Path
    """The start of its outputs' paths."""
    job: Job | None = None
    error: str = ""
    warnings: tuple[str, ...] = ()
    """What its header already shows."""
    glimpse: Scan | None = None
    pool_linewidths: bool = False
    pool_background: bool = False


def plan_tasks(
    root: Path, out: Path, scans: Sequence[Found], rules: Sequence[Rule], used: set[int]
) -> list[Task]:
    """A task for each scan that is not skipped. A problem with one scan stays with that scan.

    The place of each rule that applies to a scan is added to `used`.
    """
    chosen = cache(choose)  # most scans of a study are alike
    tasks = []
    for scan in scans:
        blank = Task(root.absolute(), scan, out.absolute() / scan.file.parent / scan.name)
        try:
            with collected_warnings() as notes:
                task = _planned(blank, rules, used, chosen, out.absolute() / PLOTLY)
        except InputError as error:
            task, notes = (
                replace(
                    blank,
                    error=str(error).replace(f"{root.absolute()}/{scan.file}", str(scan.file)),
                ),
                [],
            )
        if task:
            tasks.append(replace(task, warnings=tuple(notes)))
    return tasks


def _planned(
    task: Task,
    rules: Sequence[Rule],
    used: set[int],
    chosen: Callable[..., Choice],
    plotly_file: Path,
) -> Task | None:
    root, scan = task.root, task.scan
    by_name = next(
        (rule for rule in rules if "nucleus" in rule.match or rule.covers(scan, "")), None
    )
    if by_name and "nucleus" not in by_name.match:
        used.add(_place(by_name, rules))
        if by_name.analysis is None:
            return None  # a broken file can be skipped without being read
    if scan.problem:
        raise InputError(scan.problem)
    glimpse = glimpse_of(root / scan.file, str(scan.file), scan.sidecars["in_file"])
    rule = next((rule for rule in rules if rule.covers(scan, glimpse.nucleus)), None)
    if rule is None:
        raise InputError(
            f"{scan.file}: no analysis of the study file matches this {glimpse.nucleus} scan. Add "
            "one, or `skip: true`."
        )
    used.add(_place(rule, rules))
    if rule.analysis is None:
        return None
    files = {"in_file": scan.file}
    has_water = nucleus_facts(glimpse.nucleus).has_water
    for name, file in scan.companions.items():
        if rule.analysis.report if name == "anat" else has_water:
            files[name] = file
            if name not in IMAGES:
                glimpse_of(root / file, str(file), scan.sidecars[name])
    traits = traits_of(
        glimpse, samples_of(rule.analysis, root / scan.file, scan.sidecars["in_file"])
    )
    choice = chosen(rule.analysis, traits, frozenset(files) - {"in_file"})
    _check(choice, glimpse)
    uses = {step.use for step in choice.plan.steps.values()}
    with collected_warnings() as notes:
        if scan.events and "kinetics" in uses and "average" not in uses and traits.dynamics > 1:
            choice = _with_events(choice, exercise_times(root / scan.events))
    # Events of any other kind are usual beside the series of other nuclei.
    notes = [own.replace(f"{root}/", "") for own in notes if glimpse.nucleus == "31P"]
    notes += scan.notes if has_water else ()
    for note in (*choice.warnings, *notes):
        warn(note)
    job = Job(
        choice,
        {key: str(root / file) for key, file in files.items()},
        {key: file.as_posix() for key, file in files.items()},
        task.stem,
        {key: scan.sidecars[key] for key in files if key not in IMAGES},
        source_prefix="bids:raw:",
        plotly_file=plotly_file,
        notes=tuple(notes),
    )
    return replace(
        task,
        job=job,
        glimpse=glimpse,
        pool_linewidths=rule.analysis.pool_linewidths,
        pool_background=rule.analysis.pool_background,
    )


def _place(rule: Rule, rules: Sequence[Rule]) -> int:
    return next(n for n, own in enumerate(rules) if own is rule)


def _check(choice: Choice, glimpse: Scan) -> None:
    choice.check(glimpse)
    if "basis" in choice.arguments:
        check_basis(load_basis(choice.arguments["basis"]), glimpse)
    _check_rows(choice, glimpse)


def _with_events(choice: Choice, times: dict[str, float]) -> Choice:
    steps = {
        name: replace(step, options={**times, **step.options}) if step.use == "kinetics" else step
        for name, step in choice.plan.steps.items()
    }
    return replace(choice, plan=replace(choice.plan, steps=steps))


def _check_rows(choice: Choice, scan: Scan) -> None:
    uses = {step.use for step in choice.plan.steps.values()}
    if _PAIRING in uses:
        return
    if uses & _MIXING_STAGES:
        refuse_edited(scan)
    if "average" in uses:
        checked_as_repeats(scan)


def looked_at(task: Task) -> Task:
    """`task` with what its samples show too: the scan as a run would understand it, less those."""
    if not (job := task.job):
        return task
    stated = next((own.options for own in job.choice.plan.steps.values() if own.use == LOAD), {})
    given = Corrections(
        **{k: v for k, v in stated.items() if k in Corrections.__dataclass_fields__}
    )
    files = {name: Path(file) for name, file in job.files.items() if name not in IMAGES}
    images = {name: Path(file) for name, file in job.files.items() if name in SEGMENTATION}
    try:
        with collected_warnings() as notes:
            scan, companions = taken_in(files, job.labels, job.sidecars, job.choice.priors, given)
            for step in job.choice.plan.steps.values():
                scan = pair_conditions(scan, **step.options) if step.use == _PAIRING else scan
            _check_rows(job.choice, scan)
            if images:
                fractions_in(scan, read_segmentation(**images))
            for reason in filter(None, (other_voxel(scan, own) for own in companions.values())):
                warn(f"{scan.source}: {reason}.")
    except InputError as error:
        return replace(task, job=None, error=str(error))
    glimpse = replace(scan, fids=np.zeros((*scan.fids.shape[:-1], 1), np.complex64))
    return replace(task, glimpse=glimpse, warnings=tuple(dict.fromkeys((*task.warnings, *notes))))
