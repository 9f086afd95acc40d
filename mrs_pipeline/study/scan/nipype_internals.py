"""All that relies on nipype's private parts. `setup.cfg` bounds its version for their sake."""

import copy
import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from pathlib import Path
from typing import Any

from nipype.pipeline import engine
from nipype.pipeline.plugins import MultiProcPlugin


class LightNode(engine.Node):  # type: ignore[misc]
    """A node whose subclass does the running and the keeping of results itself."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "LightNode":
        """A workflow copies its nodes twice. Ours run once, so copies can share the interface."""
        return copy.copy(self)

    def connections(self) -> Iterator[tuple[str, Path, str]]:
        """Each connected input, with the folder and the output of the node that feeds it."""
        for key, (result_file, output) in self.input_source.items():
            yield key, Path(result_file).parent, output


def check_inputs(interface: Any) -> None:
    """Refuse missing inputs, as `run` would."""
    interface._check_mandatory_inputs()


def _end_with_parent(parent: int) -> None:
    """A worker whose parent is killed would otherwise go on writing, and then wait for ever."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class Processes(MultiProcPlugin):  # type: ignore[misc]
    """nipype's local processes, made to notice a killed worker instead of waiting for it."""

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        self.pool._initializer, self.pool._initargs = _end_with_parent, (os.getpid(),)

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        """Then sleep until a batch ends: each poll would collect all garbage."""
        super()._send_procs_to_workers(updatehash, graph)
        wait([self._task_obj[task] for task, _ in self.pending_tasks], 5, FIRST_COMPLETED)

    def _async_callback(self, future: Any) -> None:
        if not future.cancelled() and future.exception() is None:
            super()._async_callback(future)

    def _get_result(self, taskid: int) -> Any:
        if self._task_obj[taskid].done() and isinstance(
            error := self._task_obj[taskid].exception(), Exception
        ):
            return {
                "result": None,
                "traceback": [f"{type(error).__name__}: {error}\n"],
                "taskid": taskid,
            }
        return super()._get_result(taskid)

    def _submit_job(self, node: Any, updatehash: bool = False) -> Any:
        try:
            return super()._submit_job(node, updatehash)
        except BrokenExecutor:
            raise WorkerLost from None


class WorkerLost(Exception):
    """The pool of processes is broken."""
