import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from nifti_mrs.nifti_mrs import NIFTI_MRS
from nifti_mrs.validator import validate_nifti_mrs

import mrs_pipeline as mrs
from mrs_pipeline.simulate.signals import TrueLine, simulate
from mrs_pipeline.simulate.tissues import disturbed
from tests.support import BRAIN_LINES, PROTON, PROTON_LINES, assert_recovers, read_table, rows

CONTRACT = [
    "spectrum",
    "x",
    "y",
    "z",
    "metabolite",
    "amplitude",
    "amplitude_sd",
    "ppm",
    "linewidth_hz",
]
CONTRACT += ["phase_deg", "ratio", "ratio_sd", "concentration_mM", "concentration_mM_sd", "status"]


def test_fit_writes_the_table_and_valid_signals(cli, brain_file):
    done = cli("fit", brain_file, "-o", "out", "--no-report")
    assert (done.status, done.err) == (0, "")
    assert "workflow peaks" in done.out
    assert "PCr" in done.out
    table = read_table("out/brain_metabolites.tsv")
    assert table.columns[:15].tolist() == CONTRACT
    assert_recovers(table, BRAIN_LINES)
    sidecar = json.loads(Path("out/brain_metabolites.json").read_text())
    assert all(sidecar[name]["Description"] for name in table.columns)
    files = [f"out/brain_{kind}.nii.gz" for kind in ("processed", "fitted", "residual")]
    for file in files:
        validate_nifti_mrs(NIFTI_MRS(file))
    processed, fitted, residual = map(mrs.load, files)
    np.testing.assert_allclose(fitted.fids + residual.fids, processed.fids, atol=1e-9)
    assert "Phasing" in [step["Method"] for step in fitted.header["ProcessingApplied"]]


@pytest.mark.parametrize("method", ["amares", "varpro", "cfit", "hlsvd", "pade"])
def test_every_method_runs_through_peaks(cli, method):
    lines = disturbed([*PROTON_LINES, TrueLine("W", 900, 4.65, 8)], 0.17, phase_deg=130)
    mrs.save(simulate(lines, PROTON, 0.5), "a.nii")
    done = cli(
        "fit", "a.nii", "-o", "out", "--priors", "1h-long-echo", "--method", method, "--no-report"
    )
    assert done.status == 0
    table = read_table("out/a_metabolites.tsv")
    assert_recovers(table, PROTON_LINES[:3], rtol=0.01)
    assert rows(table).ppm["NAA"] == pytest.approx(2.01, abs=0.005)


@pytest.mark.parametrize("subject", ["01", "02"])
def test_the_philips_scans_lose_their_water_and_stand_upright(cli, data, tmp_path, subject):
    file = data / f"scanner/philips/sub-{subject}_PRESS_35_act.sdat"
    assert cli("fit", file, "-o", "out", "--workflow", "peaks", "--no-report").status == 0
    before, after = mrs.load(file), mrs.load(f"out/{file.stem}_processed.nii.gz")
    water = np.abs(before.ppm - 4.65) < 0.3
    assert np.abs(before.spectra()[0, water]).max() > 100 * np.abs(after.spectra()[0, water]).max()
    after = mrs.zero_fill(after, factor=4)
    for ppm in (2.01, 3.03, 3.21):
        near = np.abs(after.ppm - ppm) < 0.07
        peak = after.spectra()[0, near]
        peak = peak - np.linspace(peak[0], peak[-1], len(peak))
        assert after.ppm[near][peak.real.argmax()] == pytest.approx(ppm, abs=0.015)
        assert peak.real.max() > 0.9 * np.abs(peak).max()


def test_a_mirrored_scan_is_mended_by_the_option_that_the_warning_names(cli, brain_file):
    scan = mrs.load(brain_file)
    mrs.save(replace(scan, fids=scan.fids.conj()), "m.nii")
    done = cli("fit", "m.nii", "-o", "out", "--no-report")
    assert "--set load.conjugate=true" in done.err
    assert "Quality: fail (the spectrum looks mirrored" in done.out
    assert cli("fit", "m.nii", "-o", "out", "--no-report", "--set", "load.conjugate=true").err == ""
    assert_recovers(read_table("out/m_metabolites.tsv"), BRAIN_LINES)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gone.nii"], "gone.nii: there is no such file"),
        (["brain.nii.gz", "--priors", "31p-brian"], 'Did you mean "31p-brain"'),
        (["brain.nii.gz", "--priors", "1h-long-echo"], "brain.nii.gz holds 31P"),
        (["brain.nii.gz", "--method", "amaris"], 'Did you mean "amares"'),
        (["brain.nii.gz", "--set", "fit.nope=1"], 'no option "nope"'),
        (["brain.nii.gz", "--set", "fit"], "STAGE.OPTION=VALUE"),
        (["brain.nii.gz", "--set", "fit.skip_points=5000"], "brain.nii.gz: 1024 samples"),
        (["brain.nii.gz", "--mask", "brain.nii.gz"], "the mask has the shape"),
        (["brain.nii.gz", "-o", "brain.nii.gz/sub"], "not a folder"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_nothing(cli, brain_file, arguments, message):
    done = cli("fit", "-o", "out", *arguments)
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err
    assert list(Path().iterdir()) == [Path("brain.nii.gz")]


def test_one_bad_file_costs_no_other(cli, brain_file):
    Path("cut.nii.gz").write_bytes(brain_file.read_bytes()[:3000])
    done = cli("fit", "cut.nii.gz", brain_file, "-o", "out", "--no-report")
    assert done.status == 1
    assert "cut.nii.gz: the file is cut off" in done.err
    assert {file.name.split("_")[0] for file in Path("out").iterdir()} == {"brain"}


def test_awkward_paths_and_equal_names_each_get_their_results(cli, brain_file):
    for folder in ("Süd 1", "b"):
        Path(folder).mkdir()
    shutil.copy(brain_file, "Süd 1/SCAN.NII.GZ")
    Path("Süd 1/SCAN.NII.GZ").chmod(0o444)
    brain_file.rename("MD5E-s1--0")
    Path("b/SCAN.NII.GZ").symlink_to("../MD5E-s1--0")
    assert (
        cli("fit", "Süd 1/SCAN.NII.GZ", "b/SCAN.NII.GZ", "-o", "ré sult", "--no-report").status == 0
    )
    for name in ("Süd 1_SCAN", "b_SCAN"):
        assert_recovers(read_table(f"ré sult/{name}_metabolites.tsv"), BRAIN_LINES)


def test_names_that_look_like_formulas_or_markup_stay_text(cli, brain_file):
    Path("p.yaml").write_text('nucleus: 31P\npeaks:\n  "=1+1": {ppm: 0}\n  "[red]x": {ppm: 6.76}\n')
    done = cli("fit", brain_file, "-o", "out", "--priors", "p.yaml", "--workflow", "fit-only")
    assert "[red]x" in done.out
    assert read_table("out/brain_metabolites.tsv").metabolite.tolist() == ["'=1+1", "[red]x"]


def test_list_show_and_graph_describe_what_is_installed(cli):
    listed = cli("list").out
    assert all(name in listed for name in ("fit-only", "129xe-lung", "remove-water"))
    assert "bands_ppm" in cli("show", "remove-water").out
    assert "PCr" in cli("show", "31p-muscle").out
    assert '"phase" -> "fit"' in cli("graph", "peaks", "--dot").out
    assert cli("show", "nothing-like-it").status == 2


def test_help_loads_nothing_heavy():
    code = "import sys, mrs_pipeline.cli.main as m; m.main(['fit', '--help']); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "--priors" in done.stdout
    assert not {"numpy", "nipype", "numba", "pandas"} & set(done.stdout.split())
