"""A nipype node that keeps no more on disk than a second run needs."""

import pickle
import re
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nipype.interfaces.base import isdefined
from nipype.pipeline import engine
from nipype.pipeline.engine.nodes import NodeExecutionError

from mrs_pipeline.core.errors import InputError
from mrs_pipeline.interfaces.base import Stage, outputs_of
from mrs_pipeline.study.scan.nipype_internals import LightNode, check_inputs

_KEPT = "_outputs.pickle"
_REFUSAL = re.compile(rf"(?s).*^\s*{InputError.__module__}.InputError: (.*)", re.M)


def run_interface(interface: Any, folder: Path) -> dict[str, Any]:
    """Run an interface in `folder`, emptied first, and return the outputs that it defined."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    if isinstance(interface, Stage):
        check_inputs(interface)
        return outputs_of(interface, folder)
    return _in_stock_node(interface, folder)


def _in_stock_node(interface: Any, folder: Path) -> dict[str, Any]:
    """Another package's interface may count on all that nipype's own node does."""
    node = engine.Node(interface, name="node", base_dir=str(folder))
    node.config = {"execution": {"remove_unnecessary_outputs": False, "create_report": False}}
    try:
        node.run()
    except NodeExecutionError as error:  # the node keeps only the text of what was raised
        if refusal := _REFUSAL.match(str(error)):
            raise InputError(" ".join(refusal[1].split())) from None
        raise RuntimeError(str(error).strip().splitlines()[-1].strip()) from error
    outputs = node.result.outputs  # read back, which makes relative paths start from its folder
    return {k: v for k, v in (outputs.get() if outputs else {}).items() if isdefined(v)}


class StageNode(LightNode):
    """Runs its interface unless the same inputs, by content, have given their outputs before.

    nipype's own node writes three compressed pickles, reads them back and scans its folder, which
    takes longer than most of our stages. It also passes errors on only as text.
    """

    made: Mapping[str, Any]
    """The outputs, once it has run."""

    def run(self, updatehash: bool = False) -> None:
        """Take the inputs from the nodes before it, and run or reuse."""
        for name, source, output in self.connections():
            offered = _kept(source)[1]
            if output in offered:
                setattr(self.inputs, name, offered[output])
        folder, kind = Path(self.output_dir()), type(self.interface)
        # Outputs are absolute paths, so those of a folder that has been moved are of no use.
        key = (kind.__module__, kind.__name__, str(folder), self.inputs.get_hashval("content")[1])
        earlier, self.made, files = _kept(folder)
        if earlier != key or self.interface.always_run or not all(f.exists() for f in files):
            self.made = run_interface(self.interface, folder)
            (folder / _KEPT).write_bytes(pickle.dumps((key, self.made, list(folder.rglob("*")))))


def _kept(folder: Path) -> tuple[Any, Mapping[str, Any], list[Path]]:
    """What a node's last run was keyed by, its outputs, and the files that it left."""
    try:
        key, outputs, files = pickle.loads((folder / _KEPT).read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError):
        return None, {}, []
    return key, outputs, files
