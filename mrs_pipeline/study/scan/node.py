"""A nipype node that keeps no more on disk than a second run needs."""

import copy
import pickle
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nipype.interfaces.base import isdefined
from nipype.interfaces.base.traits_extension import resolve_path_traits
from nipype.pipeline import engine

from mrs_pipeline.interfaces.base import Stage

_KEPT = "_outputs.pickle"


def run_interface(interface: Any, folder: Path) -> dict[str, Any]:
    """Run an interface in `folder`, emptied first, and return the outputs that it defined."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    if isinstance(interface, Stage):
        return interface._outputs_in(folder)
    outputs = interface.run(cwd=str(folder)).outputs
    names = [name for name, value in (outputs.get() if outputs else {}).items() if isdefined(value)]
    for name in names:  # as in nipype's own node, a relative path starts from the folder
        setattr(
            outputs, name, resolve_path_traits(outputs.trait(name), getattr(outputs, name), folder)
        )
    return {name: getattr(outputs, name) for name in names}


class StageNode(engine.Node):  # type: ignore[misc]
    """Runs its interface unless the same inputs, by content, have given their outputs before.

    nipype's own node writes three compressed pickles, reads them back and scans its folder, which
    takes longer than most of our stages. It also passes errors on only as text.
    """

    made: Mapping[str, Any]
    """The outputs, once it has run."""

    def __deepcopy__(self, memo: dict[int, Any]) -> "StageNode":
        """A workflow copies its nodes twice. Ours run once, so copies can share the interface."""
        return copy.copy(self)

    def run(self, updatehash: bool = False) -> None:
        """Take the inputs from the nodes before it, and run or reuse."""
        for key, (result_file, output) in self.input_source.items():
            offered = _kept(Path(result_file).parent)[1]
            if output in offered:
                setattr(self.inputs, key, offered[output])
        folder, kind = Path(self.output_dir()), type(self.interface)
        # Outputs are absolute paths, so those of a folder that has been moved are of no use.
        key = (kind.__module__, kind.__name__, str(folder), self.inputs.get_hashval("content")[1])
        earlier, self.made, files = _kept(folder)
        if earlier != key or self.interface.always_run or not all(f.exists() for f in files):
            self.made = run_interface(self.interface, folder)
            (folder / _KEPT).write_bytes(pickle.dumps((key, self.made, list(folder.iterdir()))))


def _kept(folder: Path) -> tuple[Any, Mapping[str, Any], list[Path]]:
    """What a node's last run was keyed by, its outputs, and the files that it left."""
    try:
        key, outputs, files = pickle.loads((folder / _KEPT).read_bytes())
    except (OSError, EOFError, pickle.UnpicklingError):
        return None, {}, []
    return key, outputs, files
