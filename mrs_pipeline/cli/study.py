"""The commands `run` and `check`."""

import logging
import os
import shlex
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mrs_pipeline.cli.terminal import (
    compilation_notice,
    progress_display,
    say,
    say_error,
    say_table,
    say_warning,
)
from mrs_pipeline.core.acquisition import fact_rows
from mrs_pipeline.core.errors import InputError, collected_warnings
from mrs_pipeline.core.version import VERSION
from mrs_pipeline.io.tables import read_columns
from mrs_pipeline.quantify.verdicts import VERDICTS, scan_verdict
from mrs_pipeline.study.bids.anatomy import with_images
from mrs_pipeline.study.bids.derivatives import WORK, check_places, departed, describe
from mrs_pipeline.study.bids.discovery import Filters, discover, every_name
from mrs_pipeline.study.bids.people import People, read_people
from mrs_pipeline.study.bids.study_file import Rule, idle_rules, load_rules
from mrs_pipeline.study.group.level import current_record, run_group
from mrs_pipeline.study.planning.analysis import Analysis
from mrs_pipeline.study.runs.participants import run_participants
from mrs_pipeline.study.runs.pooling import pooling_doubts
from mrs_pipeline.study.runs.provenance import Archive, Record
from mrs_pipeline.study.runs.scheduling import Execution
from mrs_pipeline.study.runs.tasks import Task, looked_at, plan_tasks
from mrs_pipeline.study.scan.job import QUALITY

_MOST_SAID = 12


@dataclass(frozen=True)
class Request:
    """Which scans of which study, and how they are to be analysed."""

    root: Path
    filters: Filters
    analysis: Analysis
    study_file: Path | None
    derivatives: Path | None = None

    def prepared(self, out: Path, look: bool = False) -> "_Prepared":
        """Find and plan the scans; with `look`, by their samples too."""
        used: set[int] = set()
        with collected_warnings() as notes:
            rules = (
                load_rules(self.study_file, self.analysis)
                if self.study_file
                else [Rule({}, self.analysis)]
            )
            scans = with_images(self.root, discover(self.root, self.filters), self.derivatives)
            tasks = plan_tasks(self.root, out, scans, rules, used)
            idle = list(
                idle_rules(rules, used, cache(lambda: every_name(self.root)), not self.filters)
            )
            if not tasks:
                raise InputError(
                    " ".join([f"{self.study_file}: every scan of {self.root} is skipped.", *idle])
                )
            idle += pooling_doubts(tasks)
            try:
                people, error = (
                    read_people(self.root, {own.scan.entities["subject"] for own in tasks}),
                    "",
                )
            except InputError as refusal:
                people, error = {}, f"{refusal} The group tables go without its columns."
        tasks = [looked_at(task) for task in tasks] if look else tasks
        return _Prepared(tasks, people, (*idle, *notes), error)


@dataclass(frozen=True)
class _Prepared:
    tasks: list[Task]
    people: People
    notes: tuple[str, ...]
    error: str
    """Why participants.tsv cannot be read."""


class _Log(logging.FileHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is told by the outputs that it costs."""


@contextmanager
def _log_file(out: Path) -> Iterator[Path]:
    file = out / "logs" / f"run-{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}.log"
    file.parent.mkdir(parents=True, exist_ok=True)
    handler, log = (
        _Log(file, encoding="utf-8", errors="replace"),
        logging.getLogger("mrs_pipeline"),
    )
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    log.info("mrs-pipeline %s: %s", VERSION, shlex.join(sys.argv[1:]))
    try:
        yield file
    finally:
        log.removeHandler(handler)
        with suppress(OSError):
            handler.close()


def _say_choices(tasks: Sequence[Task]) -> None:
    reasons = Counter(reason for task in tasks if task.job for reason in task.job.choice.reasons)
    for reason, count in reasons.items():
        say(f"{count} scan{'s' * (count > 1)}: using the {reason}.")


def _say_warnings(notes: Sequence[str], more_in: str) -> None:
    """The same warning for many scans is said once."""
    kinds: dict[str, list[str]] = {}
    for note in notes:
        kinds.setdefault("".join(c for c in note.partition(": ")[2] if not c.isdigit()), []).append(
            note
        )
    for alike in list(kinds.values())[:_MOST_SAID]:
        say_warning(
            alike[0] + (f" (Likewise for {len(alike) - 1} more.)" if len(alike) > 1 else "")
        )
    if len(kinds) > _MOST_SAID:
        say_warning(f"There are {len(kinds) - _MOST_SAID} more kinds of warning; see {more_in}.")


def _say_verdicts(tasks: Sequence[Task], records: Sequence[Record]) -> None:
    counts = Counter(
        scan_verdict(read_columns(f"{task.stem}_{QUALITY}")["verdict"])
        for task, record in zip(tasks, records, strict=True)
        if QUALITY in record.outputs
    )
    if counts:
        say(f"Quality: {', '.join(f'{counts[verdict]} {verdict}' for verdict in VERDICTS)}.")


def run_study(
    request: Request, out: Path, level: str | None, work_dir: Path | None, execution: Execution
) -> int:
    """Run one level or both, and return the exit status."""
    work_dir = (work_dir or out / WORK).absolute()
    check_places(request.root, out, work_dir)
    execution.check_work_dir(work_dir)
    tasks = (prepared := request.prepared(out)).tasks
    gone = [] if request.filters else departed(request.root, out)
    for note in prepared.notes:
        say_warning(note)
    if level != "group" and not any(task.job for task in tasks):
        raise InputError(
            tasks[0].error
            + (f" (None of the {len(tasks)} scans can be processed.)" if len(tasks) > 1 else "")
        )
    records: list[Record] = []
    if level == "group":
        # Without any analysis given, the participant level's own is taken as it was.
        stated = request.study_file or request.analysis != Analysis(report=request.analysis.report)
        archive = Archive(out) if stated else None
        records = [current_record(task, archive, bool(request.derivatives)) for task in tasks]
        if all(record.error for record in records):
            raise InputError(f"{out}: no scan has current results. {records[0].error}")
    reused, files, reports = 0, [], request.analysis.report
    unwritten = [prepared.error] * bool(prepared.error and level != "participant")
    with _log_file(out) as log_file, collected_warnings() as notes:
        describe(request.root, out, reports)
        if level != "group":
            _say_choices(tasks)
            with compilation_notice(), progress_display() as progress:
                outcomes = run_participants(tasks, out, work_dir, execution, progress)
            records, reused = (
                [outcome.record for outcome in outcomes],
                sum(o.reused for o in outcomes),
            )
        if level != "participant":
            try:
                files = run_group(prepared.people, out, tasks, records, reports)
            except InputError as refusal:
                unwritten.append(f"{refusal} Any group tables that are there may be outdated.")
    _say_warnings([note for record in records for note in record.notes], str(log_file))
    for note in dict.fromkeys(notes):
        say_warning(note)
    if gone:
        say_warning(
            f"{out}: the study no longer has {', '.join(gone)}. Their folders are left as they "
            "are, and are not in the group tables."
        )
    failed = [record.error for record in records if record.error]
    for error in (*failed, *unwritten):
        say_error(error)
    already = f" ({reused} already up to date)" if reused else ""
    say(
        f"{len(tasks) - len(failed)} of {len(tasks)} scans processed{already}, {len(failed)} "
        "failed."
    )
    _say_verdicts(tasks, records)
    say(
        f"Wrote {', '.join(file.name for file in files) or 'the results'} in {out}. The log is "
        f"{log_file}."
    )
    return 1 if failed or unwritten else 0


def check_study(request: Request) -> int:
    """Say what would be done with each scan and what is wrong; write nothing."""
    tasks = (prepared := request.prepared(Path(), look=True)).tasks
    subjects = len({task.scan.entities.get("subject") for task in tasks})
    say(f"{request.root}: {len(tasks)} scans of {subjects} subjects")
    say_table(
        ["scan", "data", "water reference", "segmentation", "workflow", "priors or basis"],
        [_checked_row(task) for task in tasks],
    )
    _say_acquisitions(tasks)
    _say_choices(tasks)
    for note in dict.fromkeys((*prepared.notes, *(own for task in tasks for own in task.warnings))):
        say_warning(note)
    errors = [task.error for task in tasks if task.error]
    for error in filter(None, dict.fromkeys((*errors, prepared.error))):
        say_error(error)
    say(f"{len(tasks) - len(errors)} scans are ready, and {len(errors)} have a problem.")
    return 2 if len(errors) == len(tasks) else 1 if errors or prepared.error else 0


def _checked_row(task: Task) -> list[str]:
    if not task.job or not task.glimpse:
        return [task.scan.name, "problem", "", "", "", ""]
    scan, choice = task.glimpse, task.job.choice
    grid = ["×".join(map(str, scan.fids.shape[:3]))] * (scan.fids.shape[:3] != (1, 1, 1))
    dims = [
        f"{size} {dim.tag[4:].lower()}"
        for dim, size in zip(scan.dims, scan.fids.shape[3:], strict=False)
    ]
    data = ", ".join([f"{scan.nucleus} {scan.spectrometer_mhz:.1f} MHz", *grid, *dims])
    model = ", ".join(Path(label).name for label in choice.labels.values())
    return [
        task.scan.name,
        data,
        Path(task.job.labels.get("water_ref", "none")).name,
        Path(task.job.labels.get("gm") or task.job.labels.get("dseg", "none")).name,
        Path(choice.plan.name).name,
        model,
    ]


def _say_acquisitions(tasks: Sequence[Task]) -> None:
    """What was understood and from where, once for all the scans that agree in it."""
    alike: dict[tuple[tuple[str, str, str], ...], list[str]] = {}
    for task in tasks:
        if task.job and task.glimpse:
            alike.setdefault(tuple(fact_rows(task.glimpse)), []).append(task.scan.name)
    for facts, names in alike.items():
        say(f"Understood of {names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)}:")
        say("  " + "; ".join(f"{name} {value} ({origin})" for name, value, origin in facts))
