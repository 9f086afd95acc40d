import unicodedata
from pathlib import Path

import pytest

import mrs_pipeline as mrs
from mrs_pipeline.simulate import series
from mrs_pipeline.simulate.signals import simulate
from mrs_pipeline.study.bids.people import add_people
from tests.support import BRAIN, BRAIN_LINES, read_table

RUN = ("run", "bids", "out", "--no-report", "--plugin", "Linear")


def said_by_both(cli, *more):
    """What `run` warns of, which `check` must say too."""
    checked, done = cli("check", "bids", *more), cli(*RUN, *more)
    assert checked.status == done.status
    return checked.err, done.err


def test_a_label_is_kept_whole_and_gets_only_its_own_row(cli, add_scan):
    ages = {"01": 31, "01-a": 52, "M": 20, "Müller": 64, "Ö1": 45}
    for label in ages:
        add_scan(f"sub-{label}_svs")
    rows = "".join(f"sub-{label}\t{age}\n" for label, age in ages.items())
    Path("bids/participants.tsv").write_text(
        unicodedata.normalize("NFD", "participant_id\tage\n" + rows), "utf-8"
    )
    assert cli(*RUN).status == 0
    assert read_table("out/group_wide.tsv").set_index("subject").age.to_dict() == ages


def test_every_other_label_is_kept_whole_too(cli, add_scan):
    for name in ("ses-pre-op_acq-a.b_desc-x", "ses-pre-op_acq-a.b_desc-y"):
        add_scan(f"sub-01_{name}_svs")
    assert cli(*RUN).status == 0
    found = read_table("out/group_wide.tsv")[["session", "acquisition", "entity_desc"]]
    assert found.values.tolist() == [["pre-op", "a.b", "x"], ["pre-op", "a.b", "y"]]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("sub-01_run-1a_svs", "must be a number"),
        ("sub-01_acq-a_b_svs", "can hold no underscore"),
        ("sub-01_acq-a_acq-b_svs", "acq twice"),
        ("sub-01_Acq-a_svs", 'Did you mean "acq"'),
        ("sub-01_run-x_mrsref", "must be a number"),
    ],
)
def test_a_name_that_cannot_be_read_whole_fails_alone(cli, study, add_scan, name, cause):
    add_scan(name)
    assert all(cause in text for text in said_by_both(cli))
    assert read_table("out/group_failures.tsv").scan.tolist() == [name]


def test_no_row_or_two_rows_are_named_and_give_no_values(cli, study):
    (study / "participants.tsv").write_text(
        "participant_id\tage\nsub-01\t1\nsub-02\t2\nsub-02\t9\n3\t3\n"
    )
    for text in said_by_both(cli):
        assert "no row for sub-03" in text
        assert "more than one row for sub-02" in text
    assert read_table("out/group_wide.tsv").age.fillna(0).tolist() == [1, 0, 0]


def test_a_healthy_study_gets_no_warning(cli, study):
    Path("study.yaml").write_text("analyses:\n- {match: {subject: [01, sub-02]}}\n- {skip: true}\n")
    assert said_by_both(cli, "--study", "study.yaml") == ("", "")
    assert said_by_both(cli, "--study", "study.yaml", "--participant-label", "02") == ("", "")


def test_an_unreadable_table_of_participants_is_an_error(cli, study):
    (study / "participants.tsv").write_text('participant_id\tx\nsub-01\t"a\nsub-02\tb\nsub-03\tc\n')
    assert all("line 2: a quote opens" in text for text in said_by_both(cli))
    assert cli(*RUN).status == 1


def test_5000_participants_with_100_columns_are_read_whole(cli, study):
    columns = "\t".join(f"score_{n}" for n in range(100))
    rows = "".join(f"sub-{n:02}" + f"\t{n}.125" * 100 + "\n" for n in range(5000, 0, -1))
    (study / "participants.tsv").write_text(f"participant_id\t{columns}\n{rows}")
    assert cli(*RUN).status == 0
    assert read_table("out/group_wide.tsv").score_99.tolist() == [1.125, 2.125, 3.125]


@pytest.mark.parametrize(
    ("rule", "text"),
    [
        ("{subject: 3}", 'no scan has the subject "3". Did you mean "03"?'),
        ("{subject: [01, 7]}", 'no scan has the subject "7"'),
        ("{acq: Brain}", 'no scan has the acquisition "Brain". Did you mean "brain"?'),
        ("{nucleus: 1H}", "no scan gets this analysis"),
    ],
)
def test_a_rule_that_matches_nothing_says_so(cli, study, add_scan, rule, text):
    add_scan("sub-02_acq-brain_svs")
    Path("study.yaml").write_text(
        f"analyses:\n- {{match: {rule}, skip: true}}\n- {{method: amares}}\n"
    )
    assert all(
        f"study.yaml, line 2: {text}" in own for own in said_by_both(cli, "--study", "study.yaml")
    )


def test_the_study_file_of_20000_scans_is_read(cli, study):
    names = [f"sub-{n:05}_ses-baseline_task-rest_acq-press_voi-cingulate_svs" for n in range(20000)]
    Path("study.yaml").write_text(
        f"analyses:\n- match: {{scan: [sub-01_svs, {', '.join(names)}]}}\n- skip: true\n"
    )
    assert "1 scans are ready" in cli("check", "bids", "--study", "study.yaml").out


def test_events_without_a_usable_trial_type_say_so(cli, add_scan):
    add_scan("sub-01_task-calf_svs", series.exercise(35, 8, 0, count=100)[0])
    Path("bids/task-calf_events.tsv").write_text("onset\tduration\ttrial_type\n60\t120\tpedal\n")
    assert all("task-calf_events.tsv: it lacks a trial_type" in text for text in said_by_both(cli))


@pytest.mark.parametrize(
    "entry",
    [
        "load: {conjugate: true}",
        "load: {use: load, conjugate: true}",
        "first: {use: load, conjugate: true}",
    ],
)
def test_load_comes_first_wherever_it_is_written(fitted, entry):
    Path("own.yaml").write_text(f"extends: peaks\nstages:\n  {entry}\n")
    scan = simulate(BRAIN_LINES, BRAIN, 0.05)
    mirrored = mrs.Scan(scan.fids.conj(), scan.dwell_s, 120.0, "31P", begin_time_s=3e-4)
    done = fitted(mirrored, "--workflow", "own.yaml")
    assert (done.verdict, done.err) == ("pass", "")


def test_a_stage_that_no_fit_reads_says_so(cli, study):
    Path("own.yaml").write_text("extends: peaks\nstages:\n  cut: {use: truncate, samples: 512}\n")
    assert all(
        "no fit reads the stage cut" in text for text in said_by_both(cli, "--workflow", "own.yaml")
    )


@pytest.mark.parametrize(
    ("encoding", "text", "added"),
    [
        (
            "utf-8-sig",
            "# ours\r\nparticipant_id\tdose\r\nsub-01\t-1,5\r\n# end",
            "\r\nsub-02\tn/a\r\n",
        ),
        ("cp1252", "age;participant_id\n=Müller;01\n", "n/a;sub-02\n"),
        ("utf-16", "participant_id\nsub-01\n", "sub-02\n"),
    ],
)
def test_new_subjects_are_appended_and_every_byte_stays(tmp_path, encoding, text, added):
    for name in ("sub-01", "sub-02"):
        (tmp_path / name).mkdir()
    (file := tmp_path / "participants.tsv").write_bytes(text.encode(encoding))
    add_people(tmp_path)
    add_people(tmp_path)
    assert file.read_bytes() == (text + added).encode(encoding)


def test_convert_passes_over_remarks_takes_run_1_0_and_keeps_an_edited_sidecar(cli, brain_file):
    Path("scans.csv").write_text(f"subject,run,Remarks,file\n01,1.0,moved,{brain_file}\n")
    assert 'the column "Remarks" is passed over' in cli("convert", "scans.csv", "bids").err
    (sidecar := Path("bids/sub-01/mrs/sub-01_run-1_svs.json")).write_text(
        mine := '{"EchoTime":1e-3}'
    )
    assert cli("convert", "scans.csv", "bids").status == 0
    assert sidecar.read_text() == mine
    Path("scans.csv").write_text(f"subject,sesion,file\n01,1,{brain_file}\n")
    assert 'Did you mean "session"' in cli("convert", "scans.csv", "bids").err
