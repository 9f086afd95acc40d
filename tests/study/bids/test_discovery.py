import json

import pytest

import mrs_pipeline as mrs
from mrs_pipeline.study.bids.discovery import discover
from mrs_pipeline.study.bids.events import exercise_times


def found(tmp_path, **filters):
    return {scan.name: scan for scan in discover(tmp_path / "bids", filters)}


def test_all_entities_and_inherited_sidecars_are_read(add_scan, tmp_path):
    name = "sub-007_ses-a_task-x_acq-y_nuc-1H_voi-pcc_rec-z_run-01_echo-2_inv-3_unloc"
    add_scan(name, EchoTime=0.02)
    (tmp_path / "bids/unloc.json").write_text(json.dumps({"EchoTime": 0.5, "RepetitionTime": 2}))
    (tmp_path / "bids/acq-y_unloc.json").write_text(json.dumps({"RepetitionTime": 3}))
    (tmp_path / "bids/acq-other_unloc.json").write_text("broken")
    scan = found(tmp_path)[name]
    assert list(scan.entities.values()) == [
        "007",
        "a",
        "x",
        "y",
        "1H",
        "pcc",
        "z",
        "01",
        "2",
        "3",
        "unloc",
    ]
    assert scan.sidecars["in_file"] == {"EchoTime": 0.02, "RepetitionTime": 3}


@pytest.mark.parametrize(
    ("references", "sidecar", "expected"),
    [
        ([], {}, None),
        ([""], {}, ""),
        (["acq-a_run-1_", "acq-a_run-2_", "acq-a_"], {}, "acq-a_run-1_"),
        (["acq-a_", "acq-b_run-1_"], {}, "acq-a_"),
        (["acq-water_"], {}, "acq-water_"),
        (["voi-other_"], {}, None),
        (
            ["acq-a_run-1_", "acq-b_"],
            {"ReferenceSignal": "bids::sub-01/mrs/sub-01_acq-b_mrsref.nii.gz"},
            "acq-b_",
        ),
        (["acq-a_run-1_"], {"ResonantNucleus": ["31P"]}, None),
    ],
)
def test_the_water_reference_is_the_stated_or_the_closest_one(
    add_scan, tmp_path, references, sidecar, expected
):
    add_scan("sub-01_acq-a_run-1_svs", **sidecar)
    for entities in references:
        add_scan(f"sub-01_{entities}mrsref")
    scan = found(tmp_path)["sub-01_acq-a_run-1_svs"]
    assert not scan.problem
    assert ((water := scan.companions.get("water_ref")) and water.name) == (
        expected if expected is None else f"sub-01_{expected}mrsref.nii.gz"
    )


def test_another_scans_reference_is_not_borrowed(add_scan, tmp_path):
    for name in ("acq-a_svs", "acq-b_svs", "acq-b_mrsref"):
        add_scan(f"sub-01_{name}")
    assert found(tmp_path)["sub-01_acq-a_svs"].companions == {}


def test_ambiguity_lists_the_candidates_and_links_cannot_leave_the_study(add_scan, tmp_path):
    for name in ("sub-01_svs", "sub-01_acq-a_mrsref", "sub-01_acq-b_mrsref"):
        add_scan(name)
    (tmp_path / "outside.nii").touch()
    add_scan("sub-02_svs", ReferenceSignal="bids::../outside.nii")
    scans = found(tmp_path)
    assert "sub-01_acq-a_mrsref.nii.gz or sub-01_acq-b_mrsref.nii.gz" in scans["sub-01_svs"].problem
    assert "not a file of this study" in scans["sub-02_svs"].problem


def test_filters_keep_leading_zeros_apart(add_scan, tmp_path):
    for name in ("sub-1_run-01_svs", "sub-01_run-01_svs", "sub-01_run-02_svs"):
        add_scan(name)
    assert list(found(tmp_path, subject=["sub-01"], run=["2"])) == ["sub-01_run-02_svs"]
    with pytest.raises(mrs.InputError, match='no participant "001"'):
        found(tmp_path, subject=["001"])


def test_events_mark_the_first_bout(tmp_path):
    rows = "onset\tduration\ttrial_type\n0\t60\trest\n60\t120\tExercise\n400\t60\texercise\n"
    (tmp_path / "e.tsv").write_text(rows)
    assert exercise_times(tmp_path / "e.tsv") == {
        "exercise_start": 60,
        "recovery_start": 180,
        "recovery_end": 400,
    }
