from pathlib import Path

from nipype.interfaces.base import File, SimpleInterface, TraitedSpec, traits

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
