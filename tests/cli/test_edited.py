"""Edited scans from the file to the table."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.edited import FOR_GSH, SEMI_LASER, averaged
from fixtures.edited import fitted as table_of
from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.io.basis import save_basis
from mrs_pipeline.quantify.quality import quality_columns
from mrs_pipeline.simulate.edited import EDITED_MM, Protocol, edited_scan
from tests.support import outcome, read_table

QUIET = Protocol(transients=32, noise_sd=0.7)
SCAN = edited_scan(QUIET, EDITED_MM, 0)
UNNAMED = replace(SCAN, header={"EchoTime": 0.068})
TCR_MM = EDITED_MM["Cr"] + EDITED_MM["PCr"]
GABA_PLUS = (EDITED_MM["GABA"] + EDITED_MM["MM"]) / TCR_MM


def tagged(names, fids=SCAN.batch, **header):
    dims = mrs.Dimension("DIM_DYN"), mrs.Dimension("DIM_EDIT", header={"EditCondition": names})
    fids = fids.reshape(1, 1, 1, -1, len(names), fids.shape[-1])
    return replace(UNNAMED, fids=fids, dims=dims, header={**UNNAMED.header, **header})


def in_order(order, signs=1):
    return replace(UNNAMED, fids=(SCAN.batch * signs)[order])


def test_untagged_editing_finds_its_workflow_and_its_true_values(fitted):
    done = fitted(UNNAMED)
    assert "using the workflow edited" in done.out
    assert done.verdict == "pass"
    assert done.rows.ratio["GABA+"] == pytest.approx(GABA_PLUS, rel=0.08)
    assert done.rows.ratio[["tNAA", "Glx"]].tolist() == pytest.approx(
        [12.5 / 8, 12.3 / 8], rel=0.08
    )
    assert done.sidecar["Acquisition"]["edit_on_ppm"] == {
        "Value": 1.9,
        "Origin": "seen in the data",
    }
    off, difference = (mrs.load(f"out/scan_{own}processed.nii.gz") for own in ("", "difference_"))
    naa = np.abs(off.spectra()[0]).argmax()
    assert difference.spectra()[0, naa] / off.spectra()[0, naa] == pytest.approx(-1, abs=0.15)


@pytest.mark.parametrize(
    "scan",
    [
        tagged(["OFF", "ON"]),
        tagged(["A", "B"]),
        in_order(np.arange(32) ^ 1),
        in_order(np.arange(32).reshape(-1, 4, 2).transpose(0, 2, 1).ravel()),
        in_order(np.arange(32).reshape(-1, 2).T.ravel()),
        in_order(np.arange(32), np.resize([1, -1], 32)[:, None]),
        in_order(np.r_[0:6, 7, 6, 9, 8, 10:16, 17, 16, 19, 21, 18, 20, 22:32]),
    ],
    ids=["tagged", "unnamed", "on first", "blocks", "halves", "inverted", "irregular"],
)
def test_the_same_pairs_are_found_in_any_order(scan):
    np.testing.assert_array_equal(
        mrs.pair_conditions(scan).fids[0, 0, 0], SCAN.batch.reshape(16, 2, -1)
    )


def test_the_data_overrule_a_header_that_has_the_conditions_swapped():
    with pytest.warns(mrs.MRSWarning, match="said to be OFF show the editing pulse"):
        paired = mrs.pair_conditions(tagged(["ON", "OFF"]))
    np.testing.assert_array_equal(paired.batch, SCAN.batch)


@pytest.mark.parametrize(("shift", "length"), [("PulseOffset", 0.016), ("FrequencyOffset", 16)])
def test_the_pulses_of_nifti_mrs_and_of_bids_are_simulated(shift, length):
    pulses = {
        name: {shift: ppm, "PulseDuration": length} for name, ppm in (("ON", 1.88), ("OFF", 1.5))
    }
    basis = mrs.simulate_basis(
        tagged(["OFF", "ON"], EditPulse=pulses), sequence="press", metabolites=["GABA"]
    )
    facts = [basis.simulated_for[f"edit_{key}"] for key in ("on_ppm", "off_ppm", "pulse_s")]
    assert facts == [(1.88, "header"), (1.5, "header"), (0.016, "header")]


def test_a_spoiled_transient_takes_its_partner_along_and_an_offset_between_conditions_cancels(
    fitted,
):
    fids = SCAN.batch.copy()
    fids[1::2] *= np.exp(2j * np.pi * 1.5 * SCAN.times_s + 0.3j).astype("c8")
    fids[7] *= np.exp(-60 * SCAN.times_s)
    fids[12] = 0
    done = fitted(replace(SCAN, fids=fids))
    assert done.quality.rejected_transients[0] == 4
    assert done.quality.subtraction[0] < 0.03
    assert done.rows.ratio["GABA+"] == pytest.approx(GABA_PLUS, rel=0.08)


def test_a_subtraction_artefact_is_measured():
    scan = averaged(SCAN)
    scan = replace(scan, fids=scan.fids * np.exp([[0], [0.12j]]))
    result = mrs.fit_edited(scan, mrs.simulate_basis(scan))
    assert quality_columns(fit_of(result), {})["subtraction"][0] == pytest.approx(0.12, rel=0.35)


def test_editing_for_gsh_is_seen_in_untagged_rows(fitted):
    scan = edited_scan(replace(FOR_GSH, noise_sd=1.5), EDITED_MM | {"MM": 0}, 0)
    done = fitted(replace(scan, header={"EchoTime": 0.12}))
    assert done.sidecar["Acquisition"]["edit_on_ppm"]["Value"] == 4.56
    assert done.rows.ratio["GSH"] == pytest.approx(EDITED_MM["GSH"] / TCR_MM, rel=0.1)
    assert "GABA+" not in done.rows.index


def test_semi_laser_and_a_doubling_of_gaba():
    scan = edited_scan(replace(SEMI_LASER, noise_sd=1.5), EDITED_MM | {"GABA": 2.8}, 0)
    assert table_of(scan).ratio["GABA+"] == pytest.approx((2.8 + 1.2) / TCR_MM, rel=0.08)


def test_a_pair_of_basis_files_serves_as_on_or_as_any_difference(fitted, cli):
    mrs.save(SCAN, "scan.nii")
    assert cli("basis", "scan.nii", "-o", "off.BASIS").status == 0
    off, on = mrs.load_basis("off.BASIS"), mrs.load_basis("off_on.BASIS")
    edited = [
        n
        for n, name in enumerate(off.names)
        if name in ("NAA", "NAAG", "Glu", "Gln", "GABA", "GSH")
    ]
    halved = replace(
        off, names=tuple(off.names[n] for n in edited), fids=(off.fids - on.fids)[edited] / 2
    )
    save_basis(halved, "halved.BASIS")
    for other in ("on_basis=off_on.BASIS", "difference_basis=halved.BASIS"):
        done = fitted(SCAN, "--basis", "off.BASIS", "--set", f"fit.{other}")
        assert done.rows.ratio["GABA+"] == pytest.approx(GABA_PLUS, rel=0.08)
    assert "multiplied by -2" in done.err
    assert "need a pair of bases" in fitted(SCAN, "--basis", "off.BASIS").err


def test_an_edited_water_reference_gives_what_a_plain_one_does(fitted):
    water = 3e4 * np.exp(-20 * SCAN.times_s) + SCAN.batch[:4] / 100
    plain = replace(SCAN, fids=water, header={"EchoTime": 0.068, "RepetitionTime": 2.0})
    edited = tagged(["OFF", "ON"], water * np.resize([1, 0.01], 4)[:, None], RepetitionTime=2.0)
    first, second = (
        fitted(SCAN, water_ref=own).rows.concentration_mM["GABA+"] for own in (plain, edited)
    )
    assert second == pytest.approx(first, rel=0.01)


def hermes():
    gaba, gsh = (
        edited_scan(replace(FOR_GSH, on_ppm=ppm, noise_sd=1.5, drift_hz=0), EDITED_MM, 0)
        for ppm in (1.9, 4.56)
    )
    return replace(
        gaba, fids=np.where((np.arange(64) % 4 == 2)[:, None], np.roll(gsh.batch, 1, 0), gaba.batch)
    )


@pytest.mark.parametrize(
    ("scan", "said"),
    [
        (tagged(list("ABCD")), "four-step"),
        (replace(SCAN, header={"EchoTime": 0.08, "SequenceName": "hermes"}), "four-step"),
        (hermes(), "four-step"),
        (
            tagged(["OFF", "ON"], edited_scan(replace(QUIET, on_ppm=7.5), EDITED_MM, 0).batch),
            "no usable pair",
        ),
        (tagged(["OFF", "ON"], SCAN.batch * np.resize([1, 0], 32)[:, None]), "no usable pair"),
        (replace(SCAN, fids=SCAN.batch[::2]), "no usable pair"),
    ],
)
def test_what_is_no_pair_is_refused(fitted, scan, said):
    done = fitted(scan)
    assert (done.status, said in done.err) == (2, True)


def test_water_that_alternates_with_a_phase_cycle_is_no_editing():
    water = 300 * np.exp(-20 * SCAN.times_s) * np.resize([1, 0], 16)[:, None]
    scan = replace(UNNAMED, fids=SCAN.batch[::2] + water)
    assert set(acquisition_of(mrs.understand(scan)[0]).roles) == {"repeat"}


def test_the_reference_sets_are_within_15_percent(cli, data):
    truth = read_table(data / "known_truth/mega_truth.tsv").set_index("file")
    for name, true in (truth["GABA+"] / truth.tCr).items():
        done = outcome(
            cli("fit", data / f"known_truth/{name}.nii.gz", "-o", name, "--no-report"), name
        )
        assert done.rows.ratio["GABA+"] == pytest.approx(true, rel=0.15)


def test_a_measured_scan_gives_the_same_numbers_tagged_or_not(cli, data):
    found = []
    for name in ("tagged", "untagged"):
        shutil.copy(data / f"measured/mega_press/{name}.nii.gz", "scan.nii.gz")
        found.append(outcome(cli("fit", "scan.nii.gz", "-o", name, "--no-report"), name).rows.ratio)
    np.testing.assert_allclose(*found, rtol=1e-4, atol=1e-6)
    assert found[0]["tNAA"] == pytest.approx(1.6, rel=0.1)


@pytest.mark.parametrize("name", ["mega_1", "mega_3"])
def test_a_strong_edited_spectrum_does_not_depend_on_its_last_samples(data, name):
    """These two need large bends, with which the lineshape could run away."""
    scan = mrs.load(data / f"known_truth/{name}.nii.gz")
    found = [
        table_of(replace(scan, fids=scan.fids[..., :n])).loc["GABA+"] for n in (1024, 1000, 960)
    ]
    assert np.ptp([own.ratio for own in found]) < found[0].ratio_sd
