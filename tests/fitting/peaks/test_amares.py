from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mrs_pipeline as mrs
from mrs_pipeline.core.execution import using
from mrs_pipeline.io.priors import parse_priors
from mrs_pipeline.simulate.signals import TrueLine, acquisition, simulate
from mrs_pipeline.simulate.tissues import disturbed, muscle_31p
from tests.support import BRAIN, BRAIN_LINES, assert_recovers, column, read_table, rows

METHODS = pytest.mark.parametrize("fit", [mrs.amares, mrs.varpro])
MUSCLE = acquisition("31P", 49.9, 3000, 1024, begin_time_s=4e-4)
MUSCLE_LINES = disturbed(muscle_31p(49.9), broadening_hz=6)


def priors_of(peaks, head=""):
    return parse_priors(f"nucleus: 31P\n{head}\npeaks:\n" + "".join(f"  {p}\n" for p in peaks))


@METHODS
@pytest.mark.parametrize("scale", [1, 1e-7, 1e9])
def test_the_brain_example_matches_pyamares(data, fit, scale):
    scan = mrs.load(data / "peaks/brain_31p_7t.nii.gz")
    result = fit(
        replace(scan, fids=scan.fids * scale), mrs.load_priors(data / "peaks/brain_31p_7t.csv")
    )
    ours, theirs = rows(result), rows(read_table(data / "peaks/brain_31p_7t_pyamares.tsv"))
    assert (abs(ours.amplitude / scale - theirs.amplitude) < 0.1 * theirs.amplitude_sd).all()
    np.testing.assert_allclose(ours.amplitude_sd / scale, theirs.amplitude_sd, rtol=0.01)
    assert np.sum(np.abs(result.residual.fids / scale) ** 2) == pytest.approx(114.64998, abs=1e-3)


def test_shipped_priors_fit_the_brain_example_at_least_as_well(data):
    result = mrs.amares(mrs.load(data / "peaks/brain_31p_7t.nii.gz"), mrs.load_priors("31p-brain"))
    assert np.sum(np.abs(result.residual.fids) ** 2) < 114.65
    assert rows(result).amplitude["PCr"] == pytest.approx(4.4537, abs=0.035)
    assert (rows(result).status.drop(["UDPG", "UDPGa", "NADH"]) == "ok").all()


@pytest.mark.filterwarnings("ignore:.*mirrored")
@pytest.mark.parametrize("sense", [1, -1])
def test_the_xenon_voxel_is_fitted_however_it_was_stored(data, sense):
    columns = np.loadtxt(data / "peaks/lung_129xe.txt")
    scan = mrs.Scan(columns @ [1, sense * 1j], 5e-5, 35.340772, "129Xe", begin_time_s=71.4e-6)
    for priors in ("129xe-lung", data / "peaks/lung_129xe.csv"):
        found = rows(mrs.amares(scan, mrs.load_priors(priors)))
        assert found.ppm[["Gas", "Membrane"]].tolist() == pytest.approx([0, 197], abs=2)
        assert found.amplitude["Membrane"] > 5 * found.amplitude_sd["Membrane"]


def test_lines_without_damping_at_one_frequency_do_not_break_the_closed_form():
    peaks = ["A: {ppm: 1, linewidth: {fixed: 0}}", "B: {ppm: A, linewidth: 20}"]
    lines = [TrueLine("A", 2, 1, 0), TrueLine("B", 5, 1, 15)]
    assert_recovers(mrs.amares(simulate(lines, MUSCLE), priors_of(peaks)), lines, 0, 1e-7)


def test_reported_errors_match_the_scatter():
    result = mrs.amares(
        simulate(BRAIN_LINES, BRAIN, 0.08, spectra=1000), mrs.load_priors("31p-brain")
    )
    table = result.table()
    for name in ("amplitude", "ratio"):
        names = ["PE", "GPC", "GPE", "gATP", "aATP", "bATP", "PME", "PDE"] + ["PCr"] * (
            name != "ratio"
        )
        scatter = column(table, name)[names].std()
        np.testing.assert_allclose(column(table, f"{name}_sd")[names].mean(), scatter, rtol=0.1)
    assert not table.skipped_points.any()


@METHODS
def test_variable_shifts_and_ratios_are_shared_between_groups(fit):
    head = "variables: {J: {start: 12 Hz}, r: 1}"
    peaks = [
        "A: {ppm: 0}",
        "A2: {ppm: A + J, amplitude: r * A, linewidth: A}",
        "B: {ppm: 5, linewidth: 2 * A - 3 Hz}",
        "B2: {ppm: B + 2 * J, amplitude: 3 * r * B, linewidth: {fixed: 0.2 ppm}, phase: 10}",
    ]
    lines = [
        TrueLine("A", 4, 0, 8),
        TrueLine("A2", 1.6, 17 / 49.9, 8),
        TrueLine("B", 2, 5, 13),
        TrueLine("B2", 2.4, 5 + 34 / 49.9, 9.98, phase_deg=30),
    ]
    result = fit(simulate(disturbed(lines, phase_deg=-100), MUSCLE), priors_of(peaks, head))
    assert_recovers(result, lines, 0, 1e-6)
    assert result.table().phase_deg.tolist() == pytest.approx([-100, -100, -100, -70])


def test_a_fixed_amplitude_is_held_and_has_no_error():
    scan = simulate([TrueLine("A", 5, 0, 10), TrueLine("B", 2, 3, 10)], MUSCLE, 0.1)
    found = rows(
        mrs.amares(scan, priors_of(["A: {ppm: 0}", "B: {ppm: 3, amplitude: {fixed: 2.05}}"]))
    )
    assert (found.amplitude["B"], found.amplitude_sd["B"]) == (2.05, 0)


def test_the_begin_time_is_found_from_far_away():
    late = replace(MUSCLE, begin_time_s=2.3e-3)
    scan = replace(simulate(MUSCLE_LINES, late, 0.5), begin_time_s=0.0)
    priors = mrs.load_priors("31p-muscle")
    free = parse_priors("nucleus: 31P\nbegin_time: 0 ms\npeaks: {A: {ppm: 0}}").common
    result = mrs.amares(scan, replace(priors, common=free))
    assert result.table().begin_time_s[0] == pytest.approx(2.3e-3, abs=1e-5)
    assert_recovers(result, MUSCLE_LINES)


@pytest.mark.filterwarnings("ignore::mrs_pipeline.MRSWarning")
@given(st.floats(-9, 9), st.floats(-180, 180), st.floats(-4, 4))
def test_results_follow_scale_phase_and_frequency(exponent, degrees, ppm):
    scan, priors = simulate(MUSCLE_LINES, MUSCLE, 2.0), mrs.load_priors("31p-muscle")
    factor = 10**exponent * np.exp(
        1j * np.radians(degrees) + 2j * np.pi * ppm * 49.9 * scan.times_s
    )
    plain, changed = (
        mrs.amares(s, priors).table() for s in (scan, replace(scan, fids=scan.fids * factor))
    )
    assert (
        abs(changed.amplitude / 10**exponent - plain.amplitude) < 0.05 * plain.amplitude_sd
    ).all()
    np.testing.assert_allclose(changed.ppm - ppm, plain.ppm, atol=2e-3)
    assert abs((changed.phase_deg[0] - plain.phase_deg[0] - degrees + 180) % 360 - 180) < 0.1


def test_results_depend_on_no_order_and_not_on_the_threads():
    scan, priors = simulate(MUSCLE_LINES, MUSCLE, 8.0, spectra=150), mrs.load_priors("31p-muscle")
    with using(jobs=1):
        plain = mrs.amares(scan, priors)
    with using(jobs=3):
        backwards = mrs.amares(replace(scan, fids=scan.fids[:, :, :, ::-1]), priors)
    np.testing.assert_allclose(column(backwards)[::-1], column(plain), rtol=1e-9)
    shuffled = column(mrs.amares(scan, replace(priors, peaks=priors.peaks[::-1])))[
        column(plain).columns
    ]
    assert (abs(shuffled - column(plain)) < 0.02 * column(plain, "amplitude_sd")).all(axis=None)


def test_a_peak_that_has_moved_far_within_its_bounds_is_found():
    lines = disturbed(muscle_31p(49.9, pcr=12, pi=25, pi_ppm=3.9), broadening_hz=2)
    result = mrs.amares(simulate(lines, MUSCLE, 3.0, spectra=20), mrs.load_priors("31p-muscle"))
    assert_recovers(result, lines)


def test_stated_bounds_move_with_a_whole_pattern_and_that_is_said(data):
    scan, priors = (
        mrs.load(data / "peaks/brain_31p_7t.nii.gz"),
        mrs.load_priors(data / "peaks/brain_31p_7t.csv"),
    )
    with pytest.warns(mrs.MRSWarning, match=r"\+1.500 ppm"):
        moved = mrs.amares(mrs.reference(scan, shift_ppm=1.5), priors).table()
    plain = mrs.amares(scan, priors).table()
    assert (abs(moved.amplitude - plain.amplitude) < 0.1 * plain.amplitude_sd).all()


def test_each_doubt_has_its_status():
    lines = [TrueLine("A", 9, 0.1, 10), TrueLine("B", 5, 4, 30), TrueLine("C", 5, -6, 10)]
    peaks = [
        "A: {ppm: {start: 0, bounds: [-0.08, 0.08]}}",
        "B: {ppm: 4, linewidth: {start: 9, bounds: [5, 27]}}",
        "C: {ppm: -6}",
        "D: {ppm: 9}",
    ]
    scan = simulate(lines, MUSCLE, 0.5)
    found = rows(mrs.amares(scan, priors_of(peaks)))
    assert found.status[:3].tolist() == ["ppm-at-bound", "linewidth-at-bound", "ok"]
    assert found.ppm["A"] == pytest.approx(0.08)
    assert "not-detected" in found.status["D"]
    assert (
        mrs.amares(scan, priors_of(peaks), max_iterations=1)
        .table()
        .status.str.contains("not-converged")
        .all()
    )


def test_a_peak_that_the_model_cannot_follow_is_a_misfit():
    lines = [
        TrueLine("A", 9, 0, 10),
        TrueLine("B", 5, 4, 10, phase_deg=70),
        TrueLine("C", 9, -6, 10),
    ]
    peaks = ["A: {ppm: 0}", "B: {ppm: {fixed: 4}}", "C: {ppm: -6}"]
    assert "misfit" in rows(mrs.amares(simulate(lines, MUSCLE, 0.2), priors_of(peaks))).status["B"]


@pytest.mark.filterwarnings("ignore:.*does not impose")
@pytest.mark.parametrize("fit", [mrs.amares, mrs.varpro, mrs.cfit, mrs.hlsvd, mrs.pade])
def test_a_bad_spectrum_costs_no_other(fit):
    good = simulate(MUSCLE_LINES, MUSCLE, 0.5, spectra=4)
    fids = good.batch.copy()
    fids[1], fids[2, 7] = 0, np.nan
    priors = mrs.load_priors("31p-muscle")
    result = fit(replace(good, fids=fids, dims=()), priors)
    assert column(result, "status").PCr.tolist() == ["ok", "no-signal", "non-finite", "ok"]
    assert column(result).iloc[1:3].isna().all(axis=None)
    np.testing.assert_allclose(column(result).iloc[[0, 3]], column(fit(good, priors)).iloc[[0, 3]])


def test_pure_noise_gives_no_row_that_is_ok():
    table = mrs.amares(simulate([], MUSCLE, 1.0, spectra=40), mrs.load_priors("31p-muscle")).table()
    assert (table.status == "ok").mean() < 0.01


def test_a_mirrored_spectrum_is_named_with_its_remedy():
    scan = simulate(BRAIN_LINES, BRAIN, 0.2)
    with pytest.warns(mrs.MRSWarning, match="mirrored.*load.conjugate=true"):
        result = mrs.amares(replace(scan, fids=scan.fids.conj()), mrs.load_priors("31p-brain"))
    assert result.table().status.str.contains("mirrored").all()


def test_peaks_outside_the_bandwidth_are_left_out_and_named():
    narrow = acquisition("31P", 49.9, 1200, 511)
    lines = [line for line in MUSCLE_LINES if line.name != "bATP"]
    with pytest.warns(mrs.MRSWarning, match="outside the bandwidth.*bATP"):
        result = mrs.amares(simulate(lines, narrow, 0.5), mrs.load_priors("31p-muscle"))
    assert rows(result).status["bATP"] == "out-of-band"
    assert np.isnan(rows(result).amplitude["bATP"])
    assert_recovers(result, lines)


@pytest.mark.parametrize(
    ("priors", "nucleus", "message"),
    [("1h-long-echo", "31P", "describes 1H, but"), ("13c-pyruvate", "13C", "load.centre_ppm")],
)
def test_priors_that_cannot_apply_are_refused(priors, nucleus, message):
    with pytest.raises(mrs.InputError, match=message):
        mrs.amares(simulate([], replace(MUSCLE, nucleus=nucleus), 1.0), mrs.load_priors(priors))


@pytest.mark.filterwarnings("ignore:.*undone")
@pytest.mark.parametrize(
    "filtered",
    [
        lambda s: mrs.zero_fill(s, factor=4),
        lambda s: mrs.zero_fill(mrs.apodise(s, lorentzian_hz=15, gaussian_hz=5)),
    ],
)
def test_filtering_for_display_changes_no_number(filtered):
    scan, priors = simulate(MUSCLE_LINES, MUSCLE, 3.0), mrs.load_priors("31p-muscle")
    plain, other = mrs.amares(scan, priors).table(), mrs.amares(filtered(scan), priors).table()
    for name in ("amplitude", "amplitude_sd", "linewidth_hz"):
        np.testing.assert_allclose(other[name], plain[name], rtol=2e-3)
