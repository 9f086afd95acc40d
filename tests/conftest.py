import json
import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

import mrs_pipeline as mrs
from fixtures.proton_scans import BASIS
from mrs_pipeline.cli.main import main
from mrs_pipeline.io.basis import save_basis
from mrs_pipeline.simulate.signals import simulate
from tests.support import BRAIN, BRAIN_LINES, outcome

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("MRS_PIPELINE_TEST_DATA")
    if not folder:
        pytest.skip("MRS_PIPELINE_TEST_DATA is not set")
    return Path(folder).absolute()


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def brain_file(tmp_path):
    file = tmp_path / "brain.nii.gz"
    mrs.save(simulate(BRAIN_LINES, BRAIN, 0.05), file)
    return file


@pytest.fixture
def fitted(cli):
    """Saves a scan and its companions, runs `fit` on them, and reads what that wrote."""

    def run(scan, *arguments, basis=False, sidecar=None, **companions):
        mrs.save(scan, "scan.nii")
        if sidecar:
            Path("scan.json").write_text(json.dumps(sidecar))
        for name, companion in companions.items():
            mrs.save(companion, f"{name}.nii")
            arguments += (f"--{name.replace('_', '-')}", f"{name}.nii")
        if basis:
            save_basis(BASIS, "brain.BASIS")
            arguments += ("--basis", "brain.BASIS")
        return outcome(cli("fit", "scan.nii", "-o", "out", "--no-report", *arguments))

    return run
