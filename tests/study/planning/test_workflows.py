import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest

import mrs_pipeline as mrs
from tests.support import BRAIN_LINES, assert_recovers, read_table

PLUGIN = '''
import os
from dataclasses import replace
from nipype.interfaces.base import File, SimpleInterface, TraitedSpec, traits
import mrs_pipeline as mrs

class Inputs(TraitedSpec):
    in_file = File(exists=True, mandatory=True)
    other = File(exists=True, mandatory=True)
    gain = traits.Float(1.0, usedefault=True)

class Outputs(TraitedSpec):
    out_file = File(exists=True)

class Add(SimpleInterface):
    """Add two scans."""
    input_spec, output_spec = Inputs, Outputs

    def _run_interface(self, runtime):
        one, two = mrs.load(self.inputs.in_file), mrs.load(self.inputs.other)
        self._results["out_file"] = os.path.join(runtime.cwd, "sum.nii")
        fids = one.fids + self.inputs.gain * two.fids
        mrs.save(replace(one, fids=fids), self._results["out_file"])
        return runtime
'''


def fit_with(cli, brain_file, text, *more):
    Path("mine.yaml").write_text(textwrap.dedent(text))
    return cli(
        "fit", brain_file, "-o", "out", "--workflow", "mine.yaml", "--priors", "31p-brain", *more
    )


def test_branches_each_give_their_table(cli, brain_file):
    text = """
        stages:
          turn: {use: phase, zero_order_deg: 40}
          other: {use: varpro}
          fit: {use: amares, inputs: {in_file: input}}
    """
    assert fit_with(cli, brain_file, text).status == 0
    main, other = (
        read_table("out/brain_metabolites.tsv"),
        read_table("out/brain_desc-other_metabolites.tsv"),
    )
    assert_recovers(main, BRAIN_LINES)
    assert other.phase_deg[0] - main.phase_deg[0] == pytest.approx(40, abs=0.01)


def test_a_workflow_extends_another(cli):
    Path("mine.yaml").write_text(
        "extends: peaks\nstages:\n  water: remove\n  cut: {use: truncate, after: average}\n"
    )
    lines = cli("graph", "mine.yaml").out.splitlines()
    reads = {line.split()[0]: line.split("<- ")[1].split(",")[0] for line in lines}
    assert (reads["cut"], reads["reference"]) == ("average", "cut")
    assert "water" not in reads


def test_the_workflow_that_is_written_repeats_the_analysis(cli, brain_file):
    arguments = ("fit", brain_file, "--priors", "31p-brain", "--no-report")
    assert (
        cli(*arguments, "-o", "a", "--set", "fit.ppm_range=[-20, 9]", "--method", "varpro").status
        == 0
    )
    assert cli(*arguments, "-o", "b", "--workflow", "a/brain_workflow.yaml").status == 0
    assert (
        Path("a/brain_metabolites.tsv").read_text() == Path("b/brain_metabolites.tsv").read_text()
    )


def test_a_workflow_without_a_fit_gives_its_last_scan(cli, brain_file):
    Path("mine.yaml").write_text("stages: {pad: {use: zero-fill, factor: 3}}")
    assert cli("fit", brain_file, "-o", "out", "--workflow", "mine.yaml").status == 0
    assert mrs.load("out/brain_pad.nii.gz").fids.shape[-1] == 3072


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stages: {fit: {use: amres}}", 'line 1: there is no stage "amres". Did you mean "amares"'),
        ("stages: {fit: {use: amares, skip_point: 2}}", 'Did you mean "skip_points"'),
        ("stages: {fit: {use: amares, max_iterations: many}}", "takes a whole number"),
        ("stages: {fit: {use: amares, inputs: {in_file: coils}}}", '"coils", which is not a stage'),
        ("stages: {a: {use: phase, inputs: {in_file: b}}, b: {use: phase}}", "cycle"),
        ("stages: {a: average, fit: {use: amares, inputs: {priors: a}}}", 'a gives no "priors"'),
        ("stages: {../up: {use: amares}}", "cannot name a stage"),
        ("extends: mine.yaml", "circle"),
        ("version: 9\nnew: 1", "Upgrade"),
    ],
)
def test_a_bad_workflow_is_refused_before_anything_runs(cli, brain_file, text, message):
    done = fit_with(cli, brain_file, text)
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert "mine.yaml" in done.err
    assert message in done.err
    assert not Path("out").exists()


def test_another_package_adds_a_stage_that_joins_two_branches(brain_file, tmp_path):
    package = tmp_path / "package"
    package.mkdir()
    (package / "adder.py").write_text(PLUGIN)
    (package / "pyproject.toml").write_text(
        '[project]\nname = "adder"\nversion = "1"\n'
        '[project.entry-points."mrs_pipeline.stages"]\nadd = "adder:Add"\n'
    )
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--target", tmp_path / "site", package], check=True)
    (tmp_path / "mine.yaml").write_text(
        "stages:\n  flip: {use: phase, zero_order_deg: 180}\n"
        "  add: {use: add, inputs: {in_file: load, other: flip}}\n  fit: amares\n"
    )
    command = [
        sys.executable,
        "-m",
        "mrs_pipeline",
        "fit",
        brain_file,
        "-o",
        "out",
        "--workflow",
        "mine.yaml",
    ]
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([*command, "--set", "add.gain=-2"], cwd=tmp_path, env=environment, check=True)
    processed = mrs.load(tmp_path / "out/brain_processed.nii.gz")
    np.testing.assert_allclose(processed.fids, 3 * mrs.load(brain_file).fids, atol=1e-9)
