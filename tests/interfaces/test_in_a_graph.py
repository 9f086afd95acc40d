import pickle

import pytest
from nipype import Node, Workflow

import mrs_pipeline as mrs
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


def run_in_node(interface, folder):
    return mrs.load(Node(interface, "node", base_dir=str(folder)).run().outputs.out_file)


def test_a_changed_sidecar_is_not_served_from_the_cache(brain_file, tmp_path):
    for seconds in (2.0, 3.0):
        (tmp_path / "brain.json").write_text(f'{{"RepetitionTime": {seconds}}}')
        loaded = run_in_node(interfaces.Load(in_file=brain_file), tmp_path)
        assert loaded.header["RepetitionTime"] == seconds


@pytest.mark.parametrize(("given", "changed"), [("a.SDAT", "a.spar"), ("series", "series/1.IMA")])
def test_all_that_spec2nii_reads_is_hashed(tmp_path, given, changed):
    (tmp_path / "series").mkdir()
    (tmp_path / "a.SDAT").write_text("samples")
    digests = []
    for text in ("TE 30", "TE 35", "TE 30"):
        (tmp_path / changed).write_text(text)
        digests.append(
            interfaces.Spec2nii(in_file=tmp_path / given).inputs.get_hashval("content")[1]
        )
    assert digests[0] == digests[2] != digests[1]


@pytest.mark.parametrize("name", interfaces.__all__)
def test_every_interface_can_be_sent_to_a_worker(name):
    stage = getattr(interfaces, name)
    sent = pickle.loads(pickle.dumps((stage(), stage.output_spec())))
    assert type(sent[0]) is stage
