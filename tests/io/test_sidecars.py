import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.proton_scans import TNAA_MM, metabolites, noisy, water
from mrs_pipeline.simulate.series import exercise
from mrs_pipeline.simulate.signals import clean_fids, simulate
from tests.support import (
    BRAIN,
    BRAIN_LINES,
    PROTON,
    PROTON_LINES,
    read_table,
)


def test_each_fact_is_shown_with_its_origin(fitted, cli):
    scan = replace(noisy(metabolites()), header={"EchoTime": 0.03, "SequenceName": "*svs_st"})
    sidecar = {"RepetitionTime": 2.5, "Manufacturer": "Siemens Healthineers", "EchoTime": 0.03}
    facts = fitted(scan, "--set", "load.flip_angle_deg=80", basis=True, sidecar=sidecar).sidecar[
        "Acquisition"
    ]
    expected = {
        "echo_time_s": (0.03, "header"),
        "repetition_time_s": (2.5, "sidecar"),
        "flip_angle_deg": (80, "user"),
        "centre_ppm": (4.65, "assumed"),
        "sequence": ("steam", "header"),
        "vendor": ("Siemens", "sidecar"),
    }
    assert {name: tuple(facts[name].values()) for name in expected} == expected
    assert cli("fit", "scan.nii", "--basis", "brain.BASIS", "-o", "out").status == 0
    assert "<td>TR</td><td>2500 ms</td><td>sidecar</td>" in Path("out/scan_report.html").read_text()


def test_check_shows_what_it_understood_and_what_the_data_hold(cli):
    for subject, fids in (
        ("01", [water(), metabolites()]),
        ("02", [metabolites(NAA=0), metabolites()]),
    ):
        mrs.save(noisy(fids), f"bids/sub-{subject}/mrs/sub-{subject}_svs.nii")
    done = cli("check", "bids", "--workflow", "peaks")
    assert "TE 30 ms (header)" in done.out
    assert "sub-01_svs.nii: row 1 of 2: unsuppressed water" in done.err
    assert "sub-02_svs.nii: these are edited data" in done.err


def test_the_centre_comes_from_the_sidecar(fitted):
    scan = simulate(BRAIN_LINES, replace(BRAIN, centre_ppm=-6), 0.05)
    done = fitted(
        replace(scan, centre_ppm=0), "--workflow", "fit-only", sidecar={"ChemicalShiftOffset": -6}
    )
    assert done.rows.ppm["PCr"] == pytest.approx(0, abs=0.01)
    assert mrs.load("scan.nii").centre_ppm == -6


@pytest.mark.parametrize("gains", [20, [20, 26, 14]])
def test_receiver_gains_come_from_the_sidecars(fitted, gains):
    Path("water_ref.json").write_text(json.dumps({"ReceiveGain": 8}))
    scan = noisy(np.tile(metabolites(), (3, 1)))
    scan = replace(scan, fids=scan.fids * 10 ** (np.reshape(gains, (-1, 1)) / 20))
    done = fitted(
        scan, basis=True, sidecar={"ReceiveGain": gains}, water_ref=noisy(10**0.4 * water())
    )
    assert done.rows.concentration_mM["tNAA"] == pytest.approx(TNAA_MM, rel=0.04)


def test_a_list_of_echo_times_makes_a_series_and_survives_conversion(fitted, cli):
    times = [0.03, 0.07, 0.12, 0.2, 0.3]
    fids = np.outer(np.exp(-np.array(times) / 0.2), clean_fids(PROTON_LINES, PROTON))
    scan = noisy(fids, sd=0.1, like=PROTON)
    assert fitted(scan, sidecar={"EchoTime": times}).table.echo_time_s.unique().tolist() == times
    kinetics = read_table("out/scan_kinetics.tsv").query(
        "metabolite == 'NAA' and parameter == 't2_s'"
    )
    assert kinetics.value.item() == pytest.approx(0.2, rel=0.02)
    Path("files.tsv").write_text("subject\tfile\n01\tscan.nii\n")
    assert cli("convert", "files.tsv", "bids").status == 0
    assert json.loads(Path("bids/sub-01/mrs/sub-01_svs.json").read_text())["EchoTime"] == times
    assert (
        "EchoTime in its sidecar lists 4 values"
        in fitted(scan, sidecar={"EchoTime": times[:4]}).err
    )


def test_volume_timing_is_the_time_axis(fitted):
    scan = exercise(35, 2, 0)[0]
    scan = replace(scan, fids=scan.fids[..., ::3, :], header={"RepetitionTime": 1.5})
    fitted(scan, sidecar={"VolumeTiming": list(range(0, 420, 6))})
    kinetics = read_table("out/scan_kinetics.tsv").set_index("parameter")
    assert kinetics.value["tau_s"] == pytest.approx(35, abs=3 * kinetics.sd["tau_s"])


def test_editing_that_only_the_sidecar_states_is_not_averaged(fitted):
    done = fitted(noisy([metabolites()] * 4), basis=True, sidecar={"EditCondition": ["ON", "OFF"]})
    assert "no usable pair of editing conditions" in done.err
