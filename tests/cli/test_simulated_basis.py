from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.lifelike import BRAIN_MM, SITES, lifelike
from fixtures.proton_scans import metabolites, noisy, water
from mrs_pipeline.core.tissues import BRAIN_7T
from tests.support import outcome, read_table

SCAN = replace(lifelike(SITES["sLASER 3 T"], 1, 0, snr=(100, 100), spread=0)[0], source="scan")


def with_header(scan=SCAN, **fields):
    return replace(scan, header={**scan.header, **fields})


def test_short_echo_data_need_no_basis_and_every_assumption_is_stated(cli):
    mrs.save(SCAN, "scan.nii")
    done = outcome(cli("fit", "scan.nii", "-o", "out", "--set", "basis.first_echo_s=0.008"))
    assert "short-echo, because TE is 28 ms" in done.out
    assert done.rows.ratio["Glu"] == pytest.approx(BRAIN_MM["Glu"] / 8.1, rel=0.2)
    facts = done.sidecar["Settings"]["simulated_basis"]
    assert facts["first_echo_s"] == {"Value": 0.008, "Origin": "user"}
    assert facts["refocusing_bandwidth_hz"]["Origin"] == "assumed"
    assert "TE2 14 ms (assumed)" in Path("out/scan_report.html").read_text()
    again = cli(
        "fit", "scan.nii", "-o", "again", "--workflow", "out/scan_workflow.yaml", "--no-report"
    )
    assert again.status == 0
    assert read_table("again/scan_metabolites.tsv").equals(done.table)


@pytest.mark.parametrize(
    ("echo_s", "arguments", "method"),
    [
        (0.135, "", "amares"),
        (0.135, "--basis simulate", "basis"),
        (0.135, "--set load.echo_time_s=0.028", "basis"),
        (0.028, "--workflow peaks", "amares"),
        (0.028, "--priors 1h-long-echo", "amares"),
        (0.028, "--method varpro", "varpro"),
        (0.028, "--set fit.skip_points=4", "amares"),
        (0.028, "--set basis.refocusing_bandwidth_hz=inf", "basis"),
        (0.028, "--workflow fit-only --method fit-basis --basis simulate", "basis"),
    ],
)
def test_the_default_gives_way_to_what_the_user_asks_for(fitted, echo_s, arguments, method):
    assert fitted(with_header(EchoTime=echo_s), *arguments.split()).sidecar["Method"] == method


def test_a_setting_of_the_simulation_beside_a_basis_file_is_refused(fitted):
    done = fitted(SCAN, "--set", "basis.sequence=steam", basis=True)
    assert (done.status, "would do nothing" in done.err) == (2, True)


def test_the_command_writes_the_basis_that_fit_simulates(cli, fitted):
    simulated = fitted(SCAN)
    done = cli("basis", "scan.nii", "-o", "new/own.BASIS")
    assert "assumed" in done.out
    np.testing.assert_allclose(
        mrs.load_basis("new/own.BASIS").fids, mrs.simulate_basis(SCAN).fids, atol=1e-4
    )
    from_file = fitted(SCAN, "--basis", "new/own.BASIS")
    np.testing.assert_allclose(from_file.table.amplitude, simulated.table.amplitude, atol=0.02)
    assert cli("basis", "scan.nii", "-o", "scan.nii").status == 2


def test_a_study_simulates_and_repeats(cli):
    Path("bids/sub-01/mrs").mkdir(parents=True)
    Path("bids/dataset_description.json").write_text('{"Name": "a", "BIDSVersion": "1.10.0"}')
    mrs.save(with_header(EchoTime=0.11), "bids/sub-01/mrs/sub-01_svs.nii.gz")
    Path("study.yaml").write_text("analyses:\n- {match: {subject: 01}, basis: simulate}\n")
    for out, study in (("out", "study.yaml"), ("again", "out/code/mrs-pipeline/study.yaml")):
        assert cli("run", "bids", out, "--study", study, "--no-report").status == 0
        assert "Ins+Gly" in set(read_table(f"{out}/group_metabolites.tsv").metabolite)


@pytest.mark.parametrize(
    ("mhz", "given", "t2_s", "said"),
    [
        (297.2, (), BRAIN_7T.metabolite_t2_s, False),
        (297.2, ("--set", "quantify.metabolite_t2_s=0.2"), 0.2, False),
        (400.2, (), BRAIN_7T.metabolite_t2_s, True),
        (123.2, (), 0.2, False),
    ],
)
def test_relaxation_times_follow_the_field(fitted, mhz, given, t2_s, said):
    scan, reference = (
        replace(own, spectrometer_mhz=mhz, dwell_s=own.dwell_s * 123.2 / mhz)
        for own in (noisy(metabolites()), noisy(water()))
    )
    done = fitted(scan, "--workflow", "peaks", *given, water_ref=reference)
    assert done.sidecar["Settings"]["quantify"]["metabolite_t2_s"] == t2_s
    assert ("no relaxation times are known" in done.err) == said
    assert ("metabolite_t2_s" in Path("out/scan_workflow.yaml").read_text()) == bool(given)


@pytest.mark.parametrize(
    ("folder", "ending"), [("measured/steam_7t", "nii.gz"), ("measured/press_30", "sdat")]
)
def test_measured_scans_go_from_raw_files_to_millimolar(cli, data, folder, ending):
    scan, reference = (data / folder / f"{name}.{ending}" for name in ("svs", "water"))
    assert cli("fit", scan, "--water-ref", reference, "-o", "out", "--no-report").status == 0
    found = read_table("out/svs_metabolites.tsv").set_index("metabolite").concentration_mM
    assert 4 < found["tCr"] < 11
    assert 7 < found["tNAA"] < 17
