from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.relaxation import inversion_recovery
from mrs_pipeline.fitting.series.linewidths import learn, pooled
from mrs_pipeline.processing.summing import sum_with_parts
from mrs_pipeline.simulate import series
from mrs_pipeline.simulate.signals import simulate
from mrs_pipeline.simulate.tissues import disturbed, muscle_31p
from tests.support import assert_recovers, rows

PRIORS = mrs.load_priors("31p-muscle")
EXTRA_HZ = {"Pi": 3, "PDE": 7, "gATP": 6, "aATP": 5, "bATP": 11}
LINES = disturbed(muscle_31p(49.9), broadening_hz=6)


def assert_learned(lesson):
    for name, true in EXTRA_HZ.items():
        value, sd = lesson.width_hz[name]
        assert abs(value - true) < 3 * sd + 0.2, name


@pytest.mark.parametrize("noise", [5, 22])
def test_a_moving_peak_keeps_its_own_width_down_to_an_snr_of_five(noise):
    summed, parts = sum_with_parts(series.exercise(35, noise, 2)[0], None)
    lesson = learn(summed, PRIORS, parts, ["Pi"])
    assert_learned(lesson)
    assert lesson.moving_ppm.keys() == {"Pi"}
    assert lesson.anchor_width_hz == pytest.approx(8.5, abs=1)
    assert learn(summed, PRIORS, None, []).width_hz["Pi"][0] > 10  # the smear that is avoided


def test_a_peak_that_moves_unannounced_is_noticed():
    summed, parts = sum_with_parts(series.exercise(35, 3, 0)[0], None)
    assert learn(summed, PRIORS, parts, []).moving_ppm.keys() == {"Pi"}


def test_the_sum_of_a_series_that_changes_sign_does_not_cancel():
    scan = inversion_recovery(np.r_[np.full(8, 0.01), np.full(8, 99.0)], 11, 0)[0]
    assert rows(mrs.amares(mrs.sum_spectra(scan), PRIORS)).amplitude["PCr"] == pytest.approx(
        31.5, rel=0.06
    )


def test_the_robust_line_ignores_spoiled_voxels():
    scan = series.grid((8, 6, 1), 2.0, 0)[0]
    spoiled = [replace(line, linewidth_hz=45) if line.name == "gATP" else line for line in LINES]
    fids = scan.fids.copy()
    fids[0] = simulate(spoiled, series.MUSCLE, 2.0, spectra=6).batch[:, None]
    assert_learned(learn(replace(scan, fids=fids), PRIORS, None, ["Pi"]))


def test_lessons_from_many_scans_pool_to_a_better_one():
    lessons = [
        learn(simulate(LINES, series.MUSCLE, 1.5, seed=n), PRIORS, None, ["Pi"]) for n in range(9)
    ]
    assert_learned(pooled(lessons))
    assert pooled(lessons).width_hz["gATP"][1] < 0.5 * lessons[0].width_hz["gATP"][1]
    assert pooled(lessons) == pooled(lessons[::-1])


def test_the_learned_priors_leave_only_amplitudes_three_shared_values_and_pi():
    lines = [replace(line, phase_deg=40) if line.name == "bATP" else line for line in LINES]
    learned = mrs.estimate_linewidths(
        simulate(lines, series.MUSCLE, 0.05), PRIORS, reference_t2_s=1 / (2 * np.pi)
    )
    other = disturbed(lines, 0.4, 5, -70)
    result = mrs.amares(simulate(other, series.MUSCLE, 1.0), learned)
    shared = {key for key in result._fit.variables if not key.endswith(".amplitude")}
    assert shared == {"broadening", "PCr.ppm", "zero_order_phase", "Pi_shift"}
    assert_recovers(result, other)
    assert rows(result).broadening_hz["PCr"] == pytest.approx(11, abs=0.5)
    assert rows(result).phase_deg["bATP"] == pytest.approx(-30, abs=2)


def test_a_sum_too_noisy_says_so_and_keeps_the_priors_values():
    with pytest.warns(mrs.MRSWarning, match="too noisy to teach any"):
        assert mrs.estimate_linewidths(simulate([], series.MUSCLE, 1.0), PRIORS) == PRIORS
    scan = simulate([line for line in LINES if line.name != "PDE"], series.MUSCLE, 1.0)
    with pytest.warns(mrs.MRSWarning, match="too noisy to teach the linewidth of PDE"):
        found = rows(mrs.amares(scan, mrs.estimate_linewidths(scan, PRIORS))).linewidth_hz
    assert found["PDE"] - found["PCr"] == pytest.approx((0.2 - 0.17) * 49.9, abs=0.01)
