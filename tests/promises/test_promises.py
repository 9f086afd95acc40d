"""What each release offered still works, and what it stored still opens.

Each folder here was written by the release that it is named after, and is never edited.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mrs_pipeline as mrs
from mrs_pipeline import interfaces
from mrs_pipeline.io.shipped import shipped
from mrs_pipeline.study.planning.registry import stage_class, stage_names
from tests.promises.surface import surface
from tests.support import read_table, rows

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/surface.json"))
MUSCLE = "sub-01/mrs/sub-01_acq-muscle_svs"


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def stored(request, cli, tmp_path):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    return request.param


def test_every_name_argument_flag_and_option_is_still_offered(stored):
    today = surface()
    today["stages"] = [f"{name} is {stage_class(name, name).__name__}" for name in stage_names()]
    today |= {"workflows": shipped("workflow"), "priors": shipped("priors")}
    then = json.loads((stored / "surface.json").read_text())
    assert not then.keys() - today.keys()
    assert not [(name, own) for name in then for own in then[name] if own not in today[name]]


def test_stored_results_give_the_same_group_tables_and_a_page(cli, stored):
    for table in Path("out").glob("group_*"):
        table.unlink()
    done = cli("run", "bids", "out", "group")
    assert done.status == 0
    assert f"results of release {stored.name}" in done.err
    for table in stored.glob("out/group_*.tsv"):
        then = read_table(table)
        assert read_table(f"out/{table.name}")[then.columns].equals(then)
    page = Path("out/group_report.html").read_text()
    assert "sub-02_acq-press_svs" in page
    assert "cannot be read" not in page


def assert_agree(now, then):
    """A later release may correct a number, but these simple scans leave it little to correct."""
    keys = [key for key in ("subject", "acquisition", "spectrum", "metabolite") if key in then]
    both = then.merge(now, on=keys, how="left", suffixes=("", "_now"))
    # The shapes of the simulated background belong to a release's model.
    both = both[~both.metabolite.str.match("MM|Lip") | both.amplitude_now.isna()]
    assert (np.abs(both.amplitude_now - both.amplitude) <= 2 * both.amplitude_sd).all()


@pytest.mark.parametrize("study_file", ["study.yaml", "out/code/mrs-pipeline/study.yaml"])
def test_a_stored_study_file_repeats_its_run_over_the_old_results(cli, stored, study_file):
    assert cli("run", "bids", "out", "--study", study_file, "--no-report").status == 0
    assert_agree(*(read_table(at / "out/group_metabolites.tsv") for at in (Path(), stored)))


def test_a_stored_workflow_and_learned_linewidths_serve_again(cli, stored):
    scan, priors = f"bids/{MUSCLE}.nii.gz", f"out/{MUSCLE}_linewidths.yaml"
    given = ("--priors", priors, "--workflow", f"out/{MUSCLE}_workflow.yaml")
    assert cli("fit", scan, "-o", "new", *given).status == 0
    name = Path(MUSCLE).name
    now = read_table(f"new/{name}_metabolites.tsv")
    assert_agree(now, read_table(f"out/{MUSCLE}_metabolites.tsv"))
    assert cli("fit", scan, "-o", "new", "--priors", priors, "--workflow", "fit-only").status == 0
    assert "held at learned differences" in Path(f"new/{name}_report.html").read_text()


def test_stored_spectra_open(stored):
    stem = "out/sub-02/mrs/sub-02_acq-press_svs"
    data, fitted, residual = (
        mrs.load(f"{stem}_{part}.nii.gz").fids for part in ("processed", "fitted", "residual")
    )
    np.testing.assert_allclose(fitted + residual, data, atol=1e-3)


def test_a_stored_fit_file_serves_the_later_stages(stored):
    then = rows(read_table("out/sub-02/mrs/sub-02_acq-press_svs_metabolites.tsv"))
    scaled = interfaces.Quantify(
        fit_file="fit.bin", water_ref="bids/sub-02/mrs/sub-02_acq-press_mrsref.nii.gz"
    )
    now = rows(read_table(scaled.run().outputs.table_file))
    assert np.allclose(now.concentration_mM, then.concentration_mM)
    assert np.allclose(now.ppm, then.ppm, equal_nan=True)
    shutil.copy(stored / "fit.bin", "fit.bin")  # that stage wrote its own over it
    page = Path(interfaces.Report(fit_file="fit.bin").run().outputs.report_file).read_text()
    assert "over a penalised spline baseline" in page
