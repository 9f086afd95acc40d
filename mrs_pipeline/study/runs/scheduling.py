"""Batches of scans as nodes of one nipype workflow, run by any of nipype's plugins."""

import gc
import getpass
import logging
import math
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.pipeline import engine

from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.core.execution import allowed_cores
from mrs_pipeline.fitting.kernel.jit import ready
from mrs_pipeline.study.runs.worker import Assignment, Batch, RunBatch, record_failure
from mrs_pipeline.study.scan.graph import quiet_nipype
from mrs_pipeline.study.scan.nipype_internals import Processes, WorkerLost

log = logging.getLogger("mrs_pipeline")

_SCHEDULERS = {
    "SLURM": ("sbatch", "sbatch_args"),
    "SGE": ("qsub", "qsub_args"),
    "PBS": ("qsub", "qsub_args"),
}
PLUGINS = ("MultiProc", "Linear", *_SCHEDULERS)
_LOCAL_BATCH, _CLUSTER_BATCH = 16, 100


@dataclass(frozen=True)
class Execution:
    """Where and how wide a study runs."""

    plugin: str = "MultiProc"
    jobs: int | None = None
    """Cores here, or jobs in a scheduler's queue at once."""
    scheduler_args: str = ""
    batch_size: int | None = None

    def __post_init__(self) -> None:
        names = {name.lower(): name for name in PLUGINS}
        if self.plugin.lower() not in names:
            raise InputError(
                f"--plugin {self.plugin}: there is no such plugin. "
                f"{suggestion(self.plugin, PLUGINS)}"
            )
        object.__setattr__(self, "plugin", names[self.plugin.lower()])
        if self.plugin in _SCHEDULERS:
            self._check_scheduler()
        else:
            require(
                not self.scheduler_args,
                f"--scheduler-args needs --plugin {' or '.join(_SCHEDULERS)}.",
            )

    def _check_scheduler(self) -> None:
        """Ask now, since nipype loses the reason when a job is refused."""
        command = _SCHEDULERS[self.plugin][0]
        require(shutil.which(command), f"--plugin {self.plugin}: {command} is not installed here.")
        if self.plugin == "SLURM":
            try:
                trial = [command, *shlex.split(self.scheduler_args), "--test-only", "--wrap=true"]
            except ValueError as error:
                raise InputError(f"--scheduler-args {self.scheduler_args}: {error}.") from None
            done = subprocess.run(
                trial, capture_output=True, text=True, errors="replace", check=False
            )
            require(not done.returncode, f"--plugin SLURM: {' '.join(done.stderr.split())}")

    def check_work_dir(self, work_dir: Path) -> None:
        """Refuse a path that nipype, which does not quote it, cannot hand to a scheduler."""
        require(
            self.plugin not in _SCHEDULERS or shlex.quote(str(work_dir)) == str(work_dir),
            f"{work_dir}: with --plugin {self.plugin} the work folder's path may hold no spaces, "
            "accents or special characters. Give another with --work-dir.",
        )


def execute(
    assignments: Sequence[Assignment],
    execution: Execution,
    work_dir: Path,
    report: Callable[[int], None],
) -> dict[str, str]:
    """Run all assignments, telling `report` how many have ended.

    The scans of a batch whose worker died are run again, and at last each alone, so that only a
    scan that kills its own worker fails. Returns what went wrong without a record, by stem.
    """
    if not assignments:
        return {}
    ready(*_kernels_for(assignments))
    troubles: dict[str, str] = {}

    def unfinished(among: Sequence[Assignment]) -> list[Assignment]:
        return [a for a in among if str(a.job.stem) not in troubles and not a.has_ended()]

    def run(some: Sequence[Assignment]) -> None:
        before = len(assignments) - len(pending)
        troubles.update(_run_batches(some, execution, work_dir, lambda done: report(before + done)))

    pending = list(assignments)
    while pending:
        run(pending)
        left = unfinished(pending)
        # Those that were under way when a worker died are the suspects.
        suspects = [a for a in left if (a.work_dir / "running").exists()] or (
            left if len(left) == len(pending) else []
        )
        for suspect in suspects:
            log.warning("%s: its worker ended early; trying again", suspect.job.labels["in_file"])
            if execution.plugin not in _SCHEDULERS or (suspect.work_dir / "running").exists():
                run([suspect])
            if unfinished([suspect]):
                cause = "its worker was killed, twice. It may have run out of memory or time"
                if execution.plugin in _SCHEDULERS and not (suspect.work_dir / "running").exists():
                    cause = (
                        f"its {execution.plugin} job did not run. All nodes must see the study, "
                        "the output, the work folder and this installation"
                    )
                record_failure(
                    suspect.job.stem, suspect.record, f"{suspect.job.labels['in_file']}: {cause}."
                )
        pending = unfinished(left)
    return troubles


def _kernels_for(assignments: Sequence[Assignment]) -> Sequence[str]:
    """Compiled beforehand, so that no worker waits for another. They would compile any more."""
    has_priors = any("priors" in own.job.choice.arguments for own in assignments)
    return ("peaks",) if has_priors else ("algebra",)


def _batches(assignments: Sequence[Assignment], size: int | None, workers: int) -> list[Batch]:
    """Batches of about `size`; or else ones that shrink, so that the workers end together."""
    if size:  # dealt like cards, so that similar scans spread evenly
        count = math.ceil(len(assignments) / size)
        return [Batch(tuple(assignments[n::count])) for n in range(count)]
    batches, done = [], 0
    while left := len(assignments) - done:
        taken = min(_LOCAL_BATCH, math.ceil(left / (3 * workers)))
        batches.append(Batch(tuple(assignments[done : done + taken])))
        done += taken
    return batches


def _run_batches(
    assignments: Sequence[Assignment],
    execution: Execution,
    work_dir: Path,
    report: Callable[[int], None],
) -> dict[str, str]:
    """One run of nipype."""
    cluster = execution.plugin in _SCHEDULERS
    cores = execution.jobs or allowed_cores()
    workers = 1 if execution.plugin == "Linear" else min(cores, len(assignments))
    size = execution.batch_size or (_CLUSTER_BATCH if cluster else None)
    work_dir.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="batches-", dir=work_dir))
    graph = engine.Workflow("study", base_dir=str(folder))
    graph.config["execution"] = {
        "check_version": False,
        "create_report": False,
        "crashdump_dir": str(folder),
        "crashfile_format": "txt",
        "poll_sleep_duration": 2 if cluster else 0.002,
        "job_finished_timeout": 30,
    }
    for n, batch in enumerate(_batches(assignments, size, workers)):
        interface = RunBatch(assignments=batch, threads=0 if cluster else cores // workers)
        graph.add_nodes([engine.Node(interface, name=f"batch{n:05}")])
    troubles: dict[str, str] = {}
    done = 0

    def note(node: Any, status: str) -> None:
        nonlocal done
        if status == "end":
            done += len(node.inputs.assignments.items)
            troubles.update(node.result.outputs.troubles)
            report(done)

    arguments: dict[str, Any] = {"status_callback": note}
    plugin: Any = execution.plugin
    if cluster:
        os.environ.setdefault("LOGNAME", getpass.getuser())
        arguments |= {
            _SCHEDULERS[plugin][1]: execution.scheduler_args,
            "max_tries": 0,
            "max_jobs": execution.jobs or math.inf,
        }
    elif plugin == "MultiProc":
        # Forked workers start with everything imported, which no collection need look at again.
        gc.freeze()
        plugin = Processes(
            {
                **arguments,
                "n_procs": workers,
                "mp_context": "fork" if sys.platform == "linux" else "spawn",
            }
        )
    try:
        with quiet_nipype():
            graph.run(plugin=plugin, plugin_args=arguments)
    except (RuntimeError, OSError, WorkerLost) as error:
        log.warning("Not every batch finished: %s", error)
        if cluster and "Could not submit" in str(error):
            raise InputError(
                f"--plugin {execution.plugin}: the scheduler refused a job. Check --scheduler-args."
            ) from None
    finally:
        if isinstance(plugin, Processes):
            plugin.pool.shutdown(wait=False, cancel_futures=True)
        shutil.rmtree(folder, ignore_errors=True)
    return troubles
