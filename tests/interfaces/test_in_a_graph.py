import pytest
from nipype import Node, Workflow

from mrs_pipeline import interfaces
from mrs_pipeline.interfaces.specs import data_traits, option_traits
from mrs_pipeline.study.planning.registry import stage_class, stage_names, summary_of
from tests.support import BRAIN_LINES, assert_recovers, read_table


def test_interfaces_work_in_anyones_graph(brain_file, tmp_path):
    water = Node(interfaces.RemoveWater(in_file=str(brain_file)), "water")
    fit = Node(interfaces.AMARES(priors="31p-brain"), "fit")
    graph = Workflow("mine", base_dir=str(tmp_path))
    graph.connect(water, "out_file", fit, "in_file")
    done = {node.name: node for node in graph.run().nodes()}
    assert_recovers(read_table(done["fit"].result.outputs.table_file), BRAIN_LINES)


@pytest.mark.parametrize("name", stage_names())
def test_every_stage_is_public_and_describes_itself(name):
    stage = stage_class(name, name)
    spec = stage.input_spec()
    assert stage.__name__ in interfaces.__all__
    assert summary_of(stage)
    assert all(trait.desc for trait in {**data_traits(spec), **option_traits(spec)}.values())
