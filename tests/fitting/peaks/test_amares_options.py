"""Echoes, uneven sampling, ranges, first points and baselines, for AMARES and VARPRO alike."""

from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from mrs_pipeline.io.priors import parse_priors
from mrs_pipeline.simulate.signals import (
    TrueLine,
    acquisition,
    clean_fids,
    scan_of,
    simulate,
    white_noise,
)
from tests.support import assert_recovers, column, rows

pytestmark = pytest.mark.parametrize("fit", [mrs.amares, mrs.varpro])
LIKE = acquisition("31P", 50.0, 2000, 512)
LINES = [TrueLine("A", 10, 0.05, 10, phase_deg=60), TrueLine("B", 4, 3.1, 14, phase_deg=60)]
TEXT = "nucleus: 31P\npeaks:\n  A: {ppm: 0}\n  B: {ppm: 3}\n"
PRIORS = parse_priors(TEXT)


def test_a_whole_echo_is_fitted_more_precisely_than_its_second_half(fit):
    scan = simulate(LINES, replace(LIKE, begin_time_s=-0.1), 0.5)
    whole, half = fit(scan, PRIORS), fit(mrs.truncate(scan, first=200), PRIORS)
    assert_recovers(whole, LINES)
    np.testing.assert_allclose(
        column(whole, "amplitude_sd") / column(half, "amplitude_sd"), 0.5**0.5, rtol=0.1
    )


def test_the_halves_of_an_echo_can_decay_differently(fit):
    like = replace(LIKE, begin_time_s=-0.1)
    rising = clean_fids(
        [replace(LINES[0], linewidth_hz=4), replace(LINES[1], linewidth_hz=7)], like
    )
    scan = scan_of(np.where(like.times_s < 0, rising, clean_fids(LINES, like)), like)
    text = TEXT.replace("0}", "0, left_linewidth: 10}").replace(
        "3}", "3, left_linewidth: B.linewidth / 2}"
    )
    result = fit(scan, parse_priors(text))
    assert_recovers(result, LINES, 0, 1e-6)
    assert result.table().linewidth_hz.tolist() == pytest.approx([10, 14])


def test_samples_may_be_unevenly_spaced(fit):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.uniform(1e-4, 9e-4, 512))
    scan = scan_of(clean_fids(LINES, LIKE, times) + white_noise((512,), 0.1, rng), LIKE)
    assert_recovers(fit(scan, PRIORS, sample_times_s=times), LINES)


def test_a_range_keeps_out_what_the_priors_do_not_know(fit):
    scan = simulate([*LINES, TrueLine("X", 8, -15, 3)], LIKE, 0.05)
    inside = fit(scan, PRIORS, ppm_range=(-2, 5))
    assert_recovers(inside, LINES, rtol=0.02)
    assert inside.table().noise_sd[0] < 0.3 * fit(scan, PRIORS).table().noise_sd[0]


@pytest.mark.parametrize(
    "options", [{"skip_points": 3}, {"weighted_points": 40}, {"baseline": True}]
)
def test_errors_stay_honest_under_each_option(fit, options):
    result = fit(simulate(LINES, LIKE, 0.5, spectra=120), PRIORS, **options)
    np.testing.assert_allclose(
        column(result, "amplitude_sd").mean(), column(result).std(), rtol=0.2
    )
    np.testing.assert_allclose(column(result).mean(), [10, 4], atol=0.05)


def test_a_halved_first_point_is_left_out_and_said(fit):
    scan = simulate(LINES, LIKE, 0.2)
    halved = replace(scan, fids=scan.fids * np.r_[0.5, np.ones(511)])
    with pytest.warns(mrs.MRSWarning, match="1 of them were left out"):
        found = fit(halved, PRIORS).table()
    assert found.skipped_points[0] == 1
    np.testing.assert_allclose(
        found.amplitude, fit(scan, PRIORS, skip_points=1).table().amplitude, rtol=1e-3
    )


@pytest.mark.parametrize("noise", [0, 0.02, 2])
@pytest.mark.parametrize("gaussian_hz", [0, 12])
def test_clean_data_lose_no_points_even_with_the_wrong_lineshape(fit, noise, gaussian_hz):
    lines = [replace(line, gaussian_hz=gaussian_hz) for line in LINES]
    assert not fit(simulate(lines, LIKE, noise, spectra=40), PRIORS).table().skipped_points.any()


@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_baseline_takes_the_broad_signal(fit, order):
    hump = [TrueLine("M", 30, 1, 5, 170, 60)]
    scan = simulate(LINES + hump, LIKE, 0.3)
    result = fit(scan, PRIORS, baseline=True, baseline_order=order)
    assert_recovers(result, LINES, sds=3)
    assert abs(rows(fit(scan, PRIORS, skip_points=0)).amplitude["A"] - 10) > 1
    near = np.abs(scan.ppm - 1.5) < 3
    true = simulate(hump, LIKE).spectra()[0, near]
    assert np.abs(result.baseline.spectra()[0, near] - true).max() < 0.15 * np.abs(true).max()


@pytest.mark.parametrize("start", ["hlsvd", "pade"])
def test_a_black_box_gives_start_values_where_the_priors_are_far_off(fit, start):
    lines = [TrueLine("A", 10, 0.7, 2, 3), TrueLine("B", 4, 2.4, 3, 3)]
    priors = parse_priors("lineshape: voigt\n" + TEXT)
    result = fit(simulate(lines, LIKE, 0.3), priors, start=start, max_offset_ppm=0)
    assert_recovers(result, lines)


@pytest.mark.parametrize(
    "options",
    [
        {"skip_points": -1},
        {"skip_points": 511},
        {"ppm_range": (90, 99)},
        {"sample_times_s": [1, 2]},
    ],
)
def test_impossible_options_are_refused(fit, options):
    with pytest.raises(mrs.InputError, match="the scan"):
        fit(simulate(LINES, LIKE, 0.1), PRIORS, **options)
