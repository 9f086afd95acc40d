from pathlib import Path

import pytest
from nipype.interfaces.base import File, SimpleInterface, TraitedSpec, traits

from mrs_pipeline import InputError
from mrs_pipeline.study.scan.node import run_interface


class Output(TraitedSpec):
    out_file = File(exists=True)
    word = traits.Str()


class Relative(SimpleInterface):
    output_spec = Output

    def _run_interface(self, runtime):
        Path("made.txt").write_text("here")
        self._results.update(out_file="made.txt", word="made.txt")
        return runtime


def test_a_foreign_stages_relative_path_starts_from_its_folder(tmp_path):
    made = run_interface(Relative(), tmp_path / "stage")
    assert made == {"out_file": str(tmp_path / "stage/node/made.txt"), "word": "made.txt"}


class Input(TraitedSpec):
    in_file = File(exists=True, copyfile=True)


class InPlace(SimpleInterface):
    input_spec, output_spec = Input, Output

    def _run_interface(self, runtime):
        if Path(self.inputs.in_file).read_text() == "bad":
            raise InputError("mine.txt: it is bad.")
        Path(self.inputs.in_file).write_text("changed")
        self._results["out_file"] = self.inputs.in_file
        return runtime


def test_a_foreign_stage_that_asks_for_a_copy_leaves_its_input_alone(tmp_path):
    (file := tmp_path / "mine.txt").write_text("mine")
    made = run_interface(InPlace(in_file=file), tmp_path / "stage")
    assert (file.read_text(), Path(made["out_file"]).read_text()) == ("mine", "changed")


def test_a_foreign_stages_refusal_stays_a_refusal(tmp_path):
    (file := tmp_path / "mine.txt").write_text("bad")
    with pytest.raises(InputError, match=r"^mine.txt: it is bad.$"):
        run_interface(InPlace(in_file=file), tmp_path / "stage")
