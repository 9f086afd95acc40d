"""The participant level: every scan that is not up to date, and linewidths pooled over scans."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mrs_pipeline.core.errors import InputError, collected_warnings, require
from mrs_pipeline.core.execution import Progress
from mrs_pipeline.fitting.series.learned_priors import taught
from mrs_pipeline.fitting.series.linewidths import Lesson, pooled
from mrs_pipeline.io.files import write_text
from mrs_pipeline.io.priors_yaml import priors_as_yaml
from mrs_pipeline.io.sidecars import read_json
from mrs_pipeline.study.runs.provenance import Archive, Record, data_record, read_record
from mrs_pipeline.study.runs.scheduling import Execution, execute
from mrs_pipeline.study.runs.tasks import Task
from mrs_pipeline.study.runs.worker import Assignment, record_failure
from mrs_pipeline.study.scan.job import Job

log = logging.getLogger("mrs_pipeline")
_LEARNING = "estimate-linewidths"


@dataclass(frozen=True)
class Outcome:
    """How a scan stands after the participant level."""

    name: str
    record: Record
    reused: bool = False


def run_participants(
    tasks: Sequence[Task], out: Path, work_dir: Path, execution: Execution, progress: Progress
) -> list[Outcome]:
    """Bring the outputs of every task up to date."""
    tasks = _with_pooled_linewidths(tasks, out, work_dir, execution, progress)
    return _run(
        tasks,
        Archive(out),
        work_dir / "scans",
        execution,
        lambda *counts: progress("Scans", *counts),
    )


def _run(
    tasks: Sequence[Task],
    archive: Archive,
    work_dir: Path,
    execution: Execution,
    progress: Callable[[int, int], None],
) -> list[Outcome]:
    due, reused = [], set()
    for task in tasks:
        try:
            if task.job is None:
                raise InputError(task.error)
            record = replace(
                data_record(task.root, task.scan, task.job.files), **archive.analysis_of(task.job)
            )
        except InputError as error:
            record_failure(task.stem, Record(), str(error))
            continue
        assignment = Assignment(task.job, work_dir / task.scan.name, record)
        if assignment.is_done():
            reused.add(task.stem)
        else:
            due.append(assignment)
    archive.store()
    troubles = execute(due, execution, work_dir, lambda done: progress(done, len(due)))
    outcomes = []
    for task in tasks:
        trouble = troubles.get(str(task.stem), "")
        record = read_record(task.stem) or Record(error=f"{task.scan.file}: no result was written.")
        if trouble and not record.error:  # not even the failure could be recorded
            record = Record(error=f"{task.scan.file}: {trouble}")
        outcomes.append(Outcome(task.scan.name, record, task.stem in reused))
        log.info(
            "%s: %s",
            task.scan.name,
            "up to date" if task.stem in reused else "failed" if record.error else "done",
        )
        for text in filter(None, (*record.notes, record.error, trouble)):
            log.warning("%s", text)
    return outcomes


def _with_pooled_linewidths(
    tasks: Sequence[Task], out: Path, work_dir: Path, execution: Execution, progress: Progress
) -> list[Task]:
    """Pool what the sums of scans of one kind teach, and make that their priors."""
    kinds: dict[tuple[str, str, str], list[Task]] = {}
    for task in tasks:
        if (
            task.job
            and task.glimpse
            and task.pool_linewidths
            and task.job.choice.priors
            and _learner(task.job)
        ):
            kind = (
                task.glimpse.nucleus,
                f"{task.glimpse.spectrometer_mhz:.0f}MHz",
                task.job.choice.arguments["priors"],
            )
            kinds.setdefault(kind, []).append(task)
    require(
        kinds or not any(task.pool_linewidths for task in tasks),
        f"Linewidths are to be pooled, but no scan's workflow has the stage {_LEARNING}. Use "
        "--workflow series.",
    )
    changed, folder = {}, work_dir / "lessons"
    for n, (kind, alike) in enumerate(sorted(kinds.items())):
        first = [_learning_only(task, folder) for task in alike]
        outcomes = _run(
            first,
            Archive(folder),
            folder / "work",
            execution,
            lambda *counts: progress("Learning linewidths", *counts),
        )
        lessons = [
            _lesson(task.stem)
            for task, outcome in zip(first, outcomes, strict=True)
            if "linewidths.json" in outcome.record.outputs
        ]
        name = (
            "group_linewidths.yaml"
            if len(kinds) == 1
            else f"group_desc-{kind[0]}{kind[1]}{n + 1}_linewidths.yaml"
        )
        file = write_text(out.absolute() / name, _pooled_priors(alike[0], lessons))
        for task in alike:
            assert task.job is not None
            choice = replace(
                task.job.choice,
                arguments={**task.job.choice.arguments, "priors": str(file)},
                labels={**task.job.choice.labels, "priors": name},
            )
            changed[task.stem] = replace(task, job=replace(task.job, choice=choice))
    return [changed.get(task.stem, task) for task in tasks]


def _learner(job: Job) -> str | None:
    return next(
        (name for name, step in job.choice.plan.steps.items() if step.use == _LEARNING), None
    )


def _learning_only(task: Task, folder: Path) -> Task:
    assert task.job is not None
    plan, last = task.job.choice.plan, str(_learner(task.job))
    needed = plan.upstream(last) | {last}
    plan = replace(plan, steps={name: step for name, step in plan.steps.items() if name in needed})
    stem = folder / task.scan.name
    return replace(
        task,
        stem=stem,
        job=replace(task.job, stem=stem, choice=replace(task.job.choice, plan=plan)),
    )


def _lesson(stem: Path) -> Lesson:
    content = read_json(f"{stem}_linewidths.json")
    del content["FormatVersion"]
    content["moving_ppm"] = dict.fromkeys(content["moving_ppm"], (np.nan, np.nan))
    return Lesson(**content)


def _pooled_priors(task: Task, lessons: list[Lesson]) -> str:
    assert task.job is not None
    assert task.job.choice.priors is not None
    assert task.glimpse is not None
    t2_s = task.job.choice.plan.steps[str(_learner(task.job))].options.get("reference_t2_s")
    with collected_warnings() as notes:
        scan = replace(task.glimpse, source="the study")
        priors, account = taught(
            task.job.choice.priors, pooled(lessons) if lessons else None, scan, t2_s
        )
    for note in notes:
        log.warning("%s", note)
    return priors_as_yaml(priors, scan.nucleus, f"Pooled over {len(lessons)} scans.\n{account}")
