"""If one of these fails after an upgrade of nipype, so would runs."""

import inspect
import os

import pytest
from nipype import Function, Node, Workflow
from nipype.pipeline.plugins import MultiProcPlugin

from mrs_pipeline import interfaces
from mrs_pipeline.study.scan.nipype_internals import LightNode, Processes, WorkerLost, check_inputs


def test_each_overridden_method_exists_with_the_same_arguments():
    for name, ours in vars(Processes).items():
        if inspect.isfunction(ours) and name != "__init__":
            theirs = getattr(MultiProcPlugin, name)
            assert len(inspect.signature(ours).parameters) == len(
                inspect.signature(theirs).parameters
            )


def test_missing_inputs_are_refused():
    with pytest.raises(ValueError, match="in_file"):
        check_inputs(interfaces.Average())


def test_a_light_node_learns_its_connections(tmp_path):
    seen = {}

    class Listening(LightNode):
        def run(self, updatehash=False):
            seen[self.name] = list(self.connections())

    graph = Workflow("graph", base_dir=str(tmp_path))
    graph.config["execution"]["create_report"] = False
    first, second = (Listening(interfaces.Average(), name=name) for name in ("a", "b"))
    graph.connect(first, "out_file", second, "in_file")
    graph.run()
    assert seen == {"a": [], "b": [("in_file", tmp_path / "graph/a", "out_file")]}


def test_a_killed_worker_ends_the_run_instead_of_hanging_it(tmp_path):
    def die(parent):
        import os

        if os.getpid() != parent:
            os._exit(9)

    graph = Workflow("graph", base_dir=str(tmp_path))
    graph.config["execution"] |= {"crashdump_dir": str(tmp_path), "poll_sleep_duration": 0.01}
    graph.add_nodes([node := Node(Function(["parent"], ["out"], die), "die")])
    node.inputs.parent = os.getpid()
    with pytest.raises((RuntimeError, WorkerLost)):
        graph.run(plugin=Processes({"n_procs": 1, "mp_context": "fork"}))
