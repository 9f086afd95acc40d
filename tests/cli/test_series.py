from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.relaxation import T1_S, inversion_recovery
from mrs_pipeline.simulate import series
from mrs_pipeline.simulate.signals import simulate, true_amplitudes
from tests.support import column, read_table

WEAK = ["Pi", "PDE", "gATP", "aATP", "bATP"]


def run_series(cli, scan, *more):
    if isinstance(scan, mrs.Scan):
        mrs.save(scan, "a.nii")
    else:
        Path("a.nii").symlink_to(scan)
    done = cli(
        "fit",
        "a.nii",
        "-o",
        "out",
        "--workflow",
        "series",
        "--priors",
        "31p-muscle",
        "--no-report",
        *more,
    )
    assert done.status == 0, done.err
    return read_table("out/a_metabolites.tsv")


def kinetic(parameter):
    table = read_table("out/a_kinetics.tsv")
    return table[table.parameter == parameter].set_index("metabolite")


def weak_error(table, truth):
    return np.mean([np.sqrt(np.mean((column(table)[name] - truth[name]) ** 2)) for name in WEAK])


def test_the_muscle_series_meets_its_targets(cli, data):
    table = run_series(cli, data / "known_truth/muscle_31p_3t.nii.gz")
    truth = read_table(data / "known_truth/muscle_31p_3t_truth.tsv")
    assert weak_error(table, truth) <= 2.5
    tau = kinetic("tau_s").loc["PCr"]
    assert abs(tau.value - 35) < 2 * tau.sd
    np.testing.assert_array_equal(column(table, "time_s").PCr, truth.time_s)
    assert abs((column(table, "pH").Pi - truth.pH).mean()) < 0.02


@pytest.mark.parametrize("tau_s", [20, 60])
def test_other_time_constants_are_found_and_the_learned_priors_can_be_reused(cli, tau_s):
    scan, lines = series.exercise(tau_s, 11, seed=tau_s)
    table = run_series(cli, scan, "--set", "quantify.reference_mM=8.2")
    assert weak_error(table, true_amplitudes(lines)) <= 2.5
    depleted = 16 * (1 - np.exp(-4))
    truths = {
        "tau_s": tau_s,
        "recovery_start_s": 180,
        "depletion": depleted / 33,
        "initial_rate_mM_per_s": depleted / tau_s,
    }
    for parameter, true in truths.items():
        found = kinetic(parameter).loc["PCr"]
        assert abs(found.value - true) < 2.5 * found.sd, parameter
        assert found.status == "ok"
    again = mrs.amares(scan, mrs.load_priors("out/a_linewidths.yaml"))
    assert weak_error(again, true_amplitudes(lines)) <= 2.5


def test_a_given_start_and_bins_keep_the_time_axis(cli):
    table = run_series(
        cli,
        series.exercise(35, 11, 1)[0],
        "--set",
        "bin.size=4",
        "--set",
        "kinetics.recovery_start=180",
    )
    assert column(table, "time_s").PCr[[0, 1, 52]].tolist() == [3, 11, 417]
    assert kinetic("recovery_start_s").value["PCr"] == 180
    assert abs(kinetic("tau_s").value["PCr"] - 35) < 2.5 * kinetic("tau_s").sd["PCr"]


@pytest.mark.parametrize("seed", range(3))
def test_a_series_at_rest_has_no_time_constant_that_looks_right(cli, seed):
    run_series(cli, series.exercise(35, 11, seed, count=30)[0])
    assert "not-detected" in kinetic("tau_s").status["PCr"]


def test_an_inversion_recovery_returns_signed_amplitudes_and_t1(cli):
    scan, lines = inversion_recovery(
        np.geomspace(0.1, 30, 12)[[5, 0, 11, 3, 8, 1, 10, 2, 7, 4, 9, 6]], 1.0, 0
    )
    table = run_series(cli, scan)
    np.testing.assert_allclose(column(table).PCr, true_amplitudes(lines)["PCr"], atol=0.8)
    for name, true in T1_S.items():
        assert abs(kinetic("t1_s").value[name] - true) < 3 * kinetic("t1_s").sd[name]
    assert kinetic("t1_s").value["PCr"] == pytest.approx(6.6, rel=0.03)


def test_a_saturation_recovery_in_short_form_returns_t1(cli):
    scan = inversion_recovery(np.full(10, 99.0), 0.3, 0)[0]
    left = np.exp(-(0.5 + 2 * np.arange(10)) / 4.0)
    dims = (mrs.Dimension("DIM_USER_0", header={"RepetitionTime": {"start": 0.5, "increment": 2}}),)
    fids = scan.fids * ((1 - left) / (1 - 0.5 * left))[:, None]
    run_series(cli, replace(scan, fids=fids, dims=dims, header={"ExcitationFlipAngle": 60}))
    assert kinetic("t1_s").value["PCr"] == pytest.approx(4.0, rel=0.02)


def test_an_oblique_grid_returns_its_maps_in_place(cli):
    scan, truth = series.grid((6, 4, 2), 2.0, 0)
    fids = scan.fids.copy()
    fids[0, 0, 0], fids[1, 2, 0, 5] = 0, np.nan
    fids[5, 3, 1] = simulate([], series.MUSCLE, 2.0).batch[0]
    table = run_series(
        cli, replace(scan, fids=fids), "--set", f"widths.reference_t2_s={1 / (2 * np.pi)}"
    )
    bad = {(0, 0, 0): "no-signal", (1, 2, 0): "non-finite", (5, 3, 1): "masked"}
    status = table[table.metabolite == "PCr"].set_index(["x", "y", "z"]).status
    assert status[status != "ok"].to_dict() == bad
    for name, key, tolerance in (
        ("PCr_amplitude", "PCr", 1.5),
        ("broadening_hz",) * 2 + (0.8,),
        ("offset_hz",) * 2 + (0.5,),
    ):
        image = nib.load(f"out/a_maps/{name}.nii.gz")
        np.testing.assert_allclose(image.affine, scan.affine, atol=1e-5)
        difference = np.abs(image.get_fdata() - truth[key])
        assert np.isnan(difference).sum() == 3
        assert np.nanmax(difference) < tolerance
    assert np.count_nonzero(nib.load("out/a_maps/PCr_status.nii.gz").dataobj) == 3


def test_a_flipped_mask_selects_the_same_voxels_of_a_grid_with_dynamics(cli):
    scan = series.grid((3, 2, 1), 2.0, 0)[0]
    fids = np.stack([scan.fids, series.grid((3, 2, 1), 2.0, 0)[0].fids * 0.5], axis=3)
    mask = np.zeros((3, 2, 1), np.uint8)
    mask[0] = 1
    nib.save(nib.Nifti1Image(mask, scan.affine).slicer[::-1], "mask.nii.gz")
    run_series(
        cli, replace(scan, fids=fids, dims=(mrs.Dimension("DIM_DYN"),)), "--mask", "mask.nii.gz"
    )
    image = nib.load("out/a_maps/PCr_amplitude.nii.gz").get_fdata()
    np.testing.assert_allclose(image[0, :, 0], [[20, 10]] * 2, atol=1.2)
    assert np.isnan(image[1:]).all()
