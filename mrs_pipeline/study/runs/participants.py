"""The participant level: every scan that is not up to date."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mrs_pipeline.core.errors import InputError
from mrs_pipeline.core.execution import Progress
from mrs_pipeline.study.runs.pooling import with_pooled
from mrs_pipeline.study.runs.provenance import Archive, Record, data_record, read_record
from mrs_pipeline.study.runs.scheduling import Execution, execute
from mrs_pipeline.study.runs.tasks import Task
from mrs_pipeline.study.runs.worker import Assignment, record_failure, with_kept

log = logging.getLogger("mrs_pipeline")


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
    lessons = work_dir / "lessons"

    def learn(some: Sequence[Task], label: str) -> list[Record]:
        # The working files are shared, so that the fits that count need not process the data again.
        outcomes = _run(
            some,
            Archive(lessons),
            work_dir / "scans",
            execution,
            lambda *counts: progress(label, *counts),
        )
        return [own.record for own in outcomes]

    tasks = with_pooled(tasks, out.absolute(), lessons, learn)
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
    due, reused, unrecorded = [], set(), {}
    for task in tasks:
        try:
            if task.job is None:
                raise InputError(task.error)
            record = replace(
                data_record(task.root, task.scan, task.job.files), **archive.analysis_of(task.job)
            )
        except InputError as error:
            try:
                record_failure(task.stem, Record(), str(error))
            except InputError:
                unrecorded[str(task.stem)] = str(error)
            continue
        assignment = Assignment(task.job, work_dir / task.scan.name, record)
        if assignment.is_done():
            reused.add(task.stem)
        else:
            due.append(assignment)
    archive.store()
    troubles = unrecorded | execute(due, execution, work_dir, lambda done: progress(done, len(due)))
    outcomes = []
    for task in tasks:
        trouble = troubles.get(str(task.stem), "")
        record = (found := read_record(task.stem)) or Record()
        if found is None or (trouble and not record.error):  # not even the failure was recorded
            cause = (trouble or "no result was written.").removeprefix(f"{task.scan.file}: ")
            record = Record(error=with_kept(f"{task.scan.file}: {cause}", task.stem))
        outcomes.append(Outcome(task.scan.name, record, task.stem in reused))
        log.info(
            "%s: %s",
            task.scan.name,
            "up to date" if task.stem in reused else "failed" if record.error else "done",
        )
        for text in filter(None, (*record.notes, record.error, trouble)):
            log.warning("%s", text)
    return outcomes
