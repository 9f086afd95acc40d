import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import mrs_pipeline as mrs
from mrs_pipeline.simulate import series
from mrs_pipeline.simulate.signals import TrueLine, simulate
from tests.support import BRAIN_LINES, PROTON, PROTON_LINES, assert_recovers, read_table

RUN = ("run", "bids", "out", "--no-report")


def stamps(folder, pattern="**/*"):
    return {file: file.stat().st_mtime_ns for file in Path(folder).glob(pattern) if file.is_file()}


def validator_errors(folder):
    command = [Path(sys.executable).with_name("bids-validator-deno"), folder, "--format", "json"]
    issues = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)["issues"][
        "issues"
    ]
    return [issue for issue in issues if issue["severity"] == "error"]


def test_a_study_gives_group_tables_and_its_folder_is_untouched(cli, study):
    before = stamps(study)
    done = cli(*RUN)
    assert (done.status, stamps(study)) == (0, before)
    assert "3 of 3 scans processed" in done.out
    assert "Quality: 3 pass, 0 warn, 0 fail." in done.out
    table = read_table("out/group_metabolites.tsv")
    assert table.columns[0] == "subject"
    for _, own in table.groupby("subject"):
        assert_recovers(own, BRAIN_LINES)
    wide = read_table("out/group_wide.tsv").set_index("subject")
    assert wide.note.to_dict() == {"01": "'=1+1", "02": "#2", "03": "x"}
    assert wide.PCr_amplitude.tolist() == table.amplitude[table.metabolite == "PCr"].tolist()
    assert json.loads(Path("out/sub-02/mrs/sub-02_svs_metabolites.json").read_text())[
        "Sources"
    ] == ["bids:raw:sub-02/mrs/sub-02_svs.nii.gz"]
    assert "sub-03_svs: done" in next(Path("out/logs").iterdir()).read_text()


def test_the_record_repeats_the_run_whatever_the_jobs(cli, study):
    shutil.copy(Path(mrs.__file__).parents[1] / "configs/31p-brain.yaml", "mine.yaml")
    assert (
        cli(
            *RUN,
            "--priors",
            "mine.yaml",
            "--method",
            "varpro",
            "--set",
            "fit.skip_points=2",
            "--jobs",
            "2",
        ).status
        == 0
    )
    Path("mine.yaml").unlink()
    assert (
        cli(
            "run",
            "bids",
            "again",
            "--study",
            "out/code/mrs-pipeline/study.yaml",
            "--plugin",
            "Linear",
            "--no-report",
        ).status
        == 0
    )
    assert (
        Path("again/group_metabolites.tsv").read_bytes()
        == Path("out/group_metabolites.tsv").read_bytes()
    )
    environment = json.loads(next(Path("out/code/mrs-pipeline").glob("environment*")).read_text())
    assert {"numpy", "nipype", "numba"} <= environment["packages"].keys()


def test_a_second_run_redoes_only_what_changed(cli, study, add_scan):
    cli(*RUN)
    tables, stages = (
        (lambda: stamps("out", "sub-*/**/*.tsv")),
        (lambda: stamps("out/.work", "**/phase/out_file.nii")),
    )
    first = tables()
    assert "3 already up to date" in cli(*RUN).out
    assert tables() == first
    add_scan("sub-02_svs", seed=9)
    cli(*RUN)
    assert {file.parts[1] for file, stamp in tables().items() if stamp != first[file]} == {"sub-02"}
    early = stages()
    cli(*RUN, "--set", "fit.skip_points=3")
    assert stages() == early
    assert set(read_table("out/group_metabolites.tsv").skipped_points) == {3}


def test_a_new_release_redoes_everything(cli, study, monkeypatch):
    cli(*RUN)
    monkeypatch.setattr("mrs_pipeline.study.runs.provenance.VERSION", "99")
    assert "release changed" in cli(*RUN, "group", "--priors", "31p-brain").err
    assert "already" not in cli(*RUN).out


def test_no_stale_result_stays_in_the_group_table(cli, study, add_scan):
    cli(*RUN)
    shutil.rmtree(study / "sub-01")
    add_scan("sub-02_svs", seed=9)
    done = cli(*RUN, "group")
    assert done.status == 1
    assert set(read_table("out/group_metabolites.tsv").subject) == {"03"}
    assert "changed after it was processed" in read_table("out/group_failures.tsv").cause[0]


def test_a_bad_scan_fails_alone_and_its_old_results_are_marked(cli, study, add_scan):
    cli(*RUN)
    file = study / "sub-02/mrs/sub-02_svs.nii.gz"
    file.write_bytes(file.read_bytes()[:5000])
    add_scan("sub-04_svs").with_name("sub-04_svs.json").write_text("{oops")
    done = cli(*RUN)
    assert done.status == 1
    assert "sub-02_svs.nii.gz: the file is cut off" in done.err
    assert "sub-04_svs.json, line 1" in done.err
    assert set(read_table("out/group_metabolites.tsv").subject) == {"01", "03"}
    assert read_table("out/group_failures.tsv").scan.tolist() == ["sub-02_svs", "sub-04_svs"]
    assert Path("out/sub-02/mrs/sub-02_svs_outdated.json").exists()


def test_a_sidecar_fills_gaps_and_a_contradiction_is_named(cli, add_scan):
    add_scan("sub-01_svs", RepetitionTime=4.0, SpectralWidth=5000)
    add_scan("sub-02_svs", ResonantNucleus=["1H"])
    done = cli(*RUN)
    assert "SpectralWidth is 5000 in its sidecar but 8000 in its header" in done.err
    assert "sidecar says 1H, but its header says 31P" in done.err
    assert mrs.load("out/sub-01/mrs/sub-01_svs_processed.nii.gz").header["RepetitionTime"] == 4


def test_a_mixed_study_follows_its_study_file_and_check_foretells_it(cli, study, add_scan):
    add_scan("sub-01_acq-long_svs", simulate(PROTON_LINES, PROTON, 0.5))
    add_scan("sub-01_acq-scout_svs").write_bytes(b"broken")
    Path("conf").mkdir()
    Path("conf/naa.yaml").write_text("nucleus: 1H\npeaks: {NAA: {ppm: 2.01}}")
    Path("conf/study.yaml").write_text(
        "analyses:\n  - {match: {acq: scout}, skip: true}\n"
        "  - {match: {nucleus: 1H}, priors: naa.yaml, set: {fit.ppm_range: [1.6, 2.5]}}\n"
        "  - {match: {sub: [01, 02]}, workflow: fit-only, priors: 31p-brain}\n"
    )
    checked = cli("check", "bids", "--study", "conf/study.yaml")
    assert checked.status == 1
    assert "naa.yaml" in checked.out
    assert "sub-03_svs.nii.gz: no analysis of the study file matches" in checked.err
    assert sorted(path.name for path in Path().iterdir()) == ["bids", "conf"]
    assert (
        cli(*RUN, "--study", "conf/study.yaml", "--participant-label", "01", "sub-02").status == 0
    )
    table = read_table("out/group_metabolites.tsv")
    assert table.amplitude[table.acquisition == "long"].tolist() == pytest.approx([36], rel=0.02)


def test_linewidths_are_pooled_over_subjects_and_events_mark_recovery(cli, add_scan, tmp_path):
    for n in (1, 2, 3):
        add_scan(f"sub-0{n}_task-calf_svs", series.exercise(35, 8, n)[0])
    (tmp_path / "bids/task-calf_events.tsv").write_text(
        "onset\tduration\ttrial_type\n60\t120\texercise\n"
    )
    assert cli(*RUN, "--pool-linewidths").status == 0
    table = (
        read_table("out/group_metabolites.tsv")
        .set_index(["subject", "spectrum", "metabolite"])
        .linewidth_hz.unstack()
    )
    extra = table.gATP - table.PCr
    assert extra.std() < 1e-5
    assert extra.mean() == pytest.approx(6, abs=0.8)
    kinetics = read_table("out/group_kinetics.tsv").set_index("parameter")
    assert kinetics.value["recovery_start_s"].tolist() == [180] * 3
    assert (abs(kinetics.value["tau_s"] - 35) < 3 * kinetics.sd["tau_s"]).all()
    assert "Pooled over 3 scans" in Path("out/group_linewidths.yaml").read_text()
    assert "3 already up to date" in cli(*RUN, "--pool-linewidths").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bids", "bids/out"], "never written to"),
        (["gone", "out"], "no such folder"),
        (["bids/sub-01", "out"], "not a BIDS study"),
        (["bids", "out", "--priors", "1h-long-echo"], "None of the 3 scans"),
        (["bids", "out", "--filter", "colour=red"], "not an entity"),
        (["bids", "out", "--plugin", "SLURN"], 'Did you mean "SLURM"'),
        (["bids", "out", "group"], "no scan has current results"),
    ],
)
def test_a_bad_call_is_refused_and_writes_nothing(cli, study, arguments, message):
    done = cli("run", *arguments)
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err
    assert not list(Path().glob("**/out"))


def test_the_challenge_gives_14_subjects_and_a_valid_derivative(cli, data):
    folder = data / "challenge"
    assert cli("run", folder / "bids", "out", "--basis", folder / "press3T_30ms.BASIS").status == 0
    table = read_table("out/group_metabolites.tsv")
    assert table.subject.nunique() == 14
    assert table.concentration_mM.notna().all()
    assert validator_errors("out") == []


def test_scanner_files_go_through_convert_and_run(cli, data):
    Path("raw").symlink_to(data / "scanner")
    rows = [
        f"0{n};a;raw/philips/sub-0{n}_PRESS_35_{kind}.sdat"
        for n in (1, 2)
        for kind in ("act", "ref")
    ]
    Path("bad.rda").write_text("not a scanner file")
    lines = [
        "My scans",
        "Subject;Session;File",
        *rows,
        "03;a;raw/siemens/svs_30.rda",
        "04;a;bad.rda",
    ]
    Path("files.csv").write_text("\r\n".join(lines), "utf-16")
    done = cli("convert", "files.csv", "bids")
    assert (done.status, done.err.count("\n")) == (1, 1)
    assert "bad.rda: its Siemens RDA header has no end" in done.err
    assert (
        not {"PatientName", "PatientID", "OriginalFile"}
        & mrs.load("bids/sub-03/ses-a/mrs/sub-03_ses-a_svs.nii.gz").header.keys()
    )
    assert validator_errors("bids") == []
    assert (
        cli(
            "run",
            "bids",
            "out",
            "--participant-label",
            "01",
            "02",
            "--basis",
            "raw/philips/press_35ms.BASIS",
        ).status
        == 0
    )
    assert read_table("out/group_wide.tsv").tCr_concentration_mM.between(5, 12).tolist() == [
        True,
        True,
    ]
    assert validator_errors("out") == []


def test_convert_replaces_no_other_data(cli, brain_file):
    mrs.save(simulate(PROTON_LINES, PROTON, 0.5), "other.nii")
    Path("t.tsv").write_text("subject\tfile\n01\tbrain.nii.gz\n01\tother.nii\n")
    assert (
        "line 3: bids/sub-01/mrs/sub-01_svs.nii.gz already holds other data"
        in cli("convert", "t.tsv", "bids").err
    )
    Path("t.tsv").write_text("subject\tfile\n../01\tbrain.nii.gz\n")
    assert "only letters and digits" in cli("convert", "t.tsv", "bids").err


def test_the_demo_finds_its_true_values(cli):
    done = cli("demo", "out", "--no-report")
    lines = done.out.split("fitted    sd\n")[1].splitlines()
    (fraction,) = (line.split()[-2:] for line in lines if "fraction_gm" in line)
    assert float(fraction[1]) == pytest.approx(float(fraction[0]), abs=0.011)
    rows = [list(map(float, line.split()[-3:])) for line in lines if "fraction_gm" not in line]
    assert len(rows) == 22
    assert all(abs(fitted - true) < 3.5 * sd for true, fitted, sd in rows)
    assert validator_errors("out") == validator_errors("out/sourcedata/demo") == []


def test_the_group_page_links_to_the_scans_and_never_outlives_its_numbers(cli, study):
    assert cli("run", "bids", "out").status == 0
    page, own = Path("out/group_report.html"), "sub-02/mrs/sub-02_svs_report.html"
    assert own in page.read_text("utf-8")
    assert "../../plotly.min.js" in Path("out", own).read_text("utf-8")
    assert Path("out/plotly.min.js").exists()
    assert read_table("out/group_quality.tsv").verdict.tolist() == ["pass"] * 3
    assert not validator_errors("out")
    assert cli(*RUN, "--method", "varpro").status == 0
    assert not page.exists()
    assert not Path("out", own).exists()


def test_a_group_page_that_cannot_be_drawn_costs_no_table(cli, study, monkeypatch):
    monkeypatch.setattr("mrs_pipeline.reports.group.write_group_report", lambda *_: 1 / 0)
    done = cli("run", "bids", "out", "--plugin", "Linear")
    assert done.status == 0
    assert "the report failed (ZeroDivisionError" in done.err
    assert len(read_table("out/group_wide.tsv")) == 3


def test_the_echo_time_that_bids_demands_scales_no_concentration(cli, tmp_path):
    timed = replace(PROTON, header={"RepetitionTime": 2.0})
    mrs.save(simulate(PROTON_LINES, timed, 0.1), "a.nii")
    mrs.save(simulate([TrueLine("water", 1e5, 4.65, 6)], timed, 0.1), "w.nii")
    Path("scans.csv").write_text("subject,file,water_ref\n01,a.nii,w.nii\n")
    assert cli("convert", "scans.csv", "bids").status == 0
    assert not validator_errors("bids")
    assert "EchoTime of sub-01/mrs/sub-01_svs.nii.gz is missing" in cli(*RUN).err
    assert read_table("out/group_metabolites.tsv").concentration_mM.isna().all()
