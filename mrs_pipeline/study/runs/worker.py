"""What a worker does with a batch of scans. A kill at any moment leaves no false result."""

import glob
import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from filelock import FileLock
from nipype.interfaces.base import BaseInterfaceInputSpec, SimpleInterface, TraitedSpec, traits

from mrs_pipeline.core.errors import InputError
from mrs_pipeline.core.execution import using
from mrs_pipeline.study.runs.provenance import OUTDATED, RECORD, Record, read_record, write_record
from mrs_pipeline.study.scan.job import Job, run_job


@dataclass(frozen=True)
class Assignment:
    """A job, where it works, and its record but for the outcome."""

    job: Job
    work_dir: Path
    record: Record

    def has_ended(self) -> bool:
        """Whether this job has either given its outputs or failed."""
        old = read_record(self.job.stem)
        return self.is_done() or bool(old and old.error and old.same_work(self.record))

    def is_done(self) -> bool:
        """Whether the outputs are already those that this job would write."""
        old = read_record(self.job.stem)
        return old is not None and old.same_work(self.record) and old.is_complete(self.job.stem)


def mark_outdated(stem: Path) -> None:
    """Take a scan's results out of the current ones. A rename works on a full disk too."""
    if (old := read_record(stem)) and not old.error:
        Path(f"{stem}_{RECORD}").replace(f"{stem}_{OUTDATED}")
    Path(f"{stem}_{RECORD}").unlink(missing_ok=True)


def with_kept(error: str, stem: Path) -> str:
    """The message of a failure, with a word on any earlier results."""
    marker = Path(f"{stem}_{OUTDATED}")
    if marker.name in error or not marker.exists():
        return error
    return f"{error} Its earlier results are kept, and {marker.name} marks them as outdated."


def _remove_outputs(stem: Path, but: Sequence[str]) -> None:
    """Remove a scan's outputs, except those with these endings."""
    kept = {Path(f"{stem}_{ending}") for ending in but}
    for pattern in ("{}_*", ".{}_*", "{}_maps/*"):
        for file in stem.parent.glob(pattern.format(glob.escape(stem.name))):
            if file not in kept and not file.is_dir():
                file.unlink(missing_ok=True)


def record_failure(stem: Path, record: Record, error: str) -> None:
    """Record why a scan has no current results."""
    mark_outdated(stem)
    write_record(replace(record, error=with_kept(error, stem)), stem)


def carry_out(assignment: Assignment) -> str:
    """Run one job unless another process has. Returns the traceback of an unexpected failure."""
    job, folder = assignment.job, assignment.work_dir
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if assignment.is_done():
            return ""
        mark_outdated(job.stem)
        # nipype's own files may be half written after a kill, so nothing of such a run is reused.
        running = folder / "running"
        if running.exists():
            shutil.rmtree(folder)
        folder.mkdir(exist_ok=True)
        running.touch()
        end = run_job(job, folder)
        if end.error:
            try:
                record_failure(job.stem, assignment.record, end.error)
            except InputError:  # the first cause is the one to tell
                return end.error
        else:
            _remove_outputs(job.stem, but=end.outputs)
            write_record(replace(assignment.record, outputs=end.outputs, notes=end.notes), job.stem)
        running.unlink()
        return end.details


class _BatchInput(BaseInterfaceInputSpec):  # type: ignore[misc]
    assignments = traits.Any(nohash=True, desc="the scans of this batch")
    threads = traits.Int(0, usedefault=True, desc="for each scan; 0 for all allowed cores")


class _BatchOutput(TraitedSpec):  # type: ignore[misc]
    troubles = traits.Dict(desc="by output stem: what could not be put into a record")


class RunBatch(SimpleInterface):  # type: ignore[misc]
    """One job of the scheduler: the graphs of several scans, one after another."""

    input_spec = _BatchInput
    output_spec = _BatchOutput
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        troubles = self._results["troubles"] = {}
        with using(jobs=self.inputs.threads or None):
            for assignment in self.inputs.assignments.items:
                try:
                    trouble = carry_out(assignment)
                except (InputError, OSError) as error:  # as when the disk is full
                    trouble = str(error)
                if trouble:
                    troubles[os.fspath(assignment.job.stem)] = trouble
        return runtime


@dataclass(frozen=True, repr=False)
class Batch:
    """Keeps nipype from looking into the assignments, as it does into lists."""

    items: tuple[Assignment, ...]
