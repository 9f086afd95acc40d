from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from mrs_pipeline.fitting.peaks.cfit import _left_by_snake
from mrs_pipeline.io.priors import parse_priors
from mrs_pipeline.simulate.signals import TrueLine, acquisition, simulate
from mrs_pipeline.simulate.tissues import disturbed
from tests.support import BRAIN, BRAIN_LINES, assert_recovers, column, rows

LIKE = acquisition("31P", 50.0, 2000, 512)
TWO = "nucleus: 31P\npeaks:\n  A: {ppm: 0}\n  B: {ppm: 3%s}\n"
LINES = [TrueLine("A", 10, 0, 10), TrueLine("B", 4, 3, 14)]


def test_the_snake_is_that_of_the_papers_energy_on_the_zero_filled_spectrum():
    error = np.random.default_rng(0).normal(size=(32, 2)).view(complex)[:, 0]
    spectrum, step = np.fft.fft(error, 128), np.roll(np.eye(128), 1, axis=0) - np.eye(128)
    scale = 2 * np.sin(np.pi * 5 / 128)
    stretch = step.T @ step / scale**2
    snake = np.linalg.solve(np.eye(128) + 0.05 * stretch + 0.95 * stretch @ stretch, spectrum)
    np.testing.assert_allclose(
        np.fft.fft(error * (1 - _left_by_snake(32, 4, 5)), 128), snake, atol=1e-9
    )


def test_unphased_data_over_a_rolling_baseline_are_fitted():
    hump = TrueLine("M", 20, 2, 3000)
    scan = simulate(disturbed([*BRAIN_LINES, hump], phase_deg=170), BRAIN, 0.05)
    assert_recovers(mrs.cfit(scan, mrs.load_priors("31p-brain")), BRAIN_LINES, rtol=0.02)


def test_an_unknown_first_order_phase_can_be_fitted():
    scan = replace(simulate(BRAIN_LINES, BRAIN, 0.05), begin_time_s=0.0)
    assert_recovers(mrs.cfit(scan, mrs.load_priors("31p-brain"), fit_begin_time=True), BRAIN_LINES)


def test_a_link_is_a_spring_of_the_given_stiffness():
    scan, priors = simulate(LINES, LIKE, 0.01), parse_priors(TWO % ", linewidth: A")
    gaps = [np.ptp(mrs.cfit(scan, priors, spring=k).table().linewidth_hz) for k in (1e-5, 0.3, 1e5)]
    assert gaps[0] == pytest.approx(4, abs=0.05)
    assert 0.5 < gaps[1] < 3.5
    assert gaps[2] < 0.01


def test_several_circles_describe_a_peak_that_one_cannot():
    lines = [TrueLine("A", 6, -0.08, 8), TrueLine("A", 4, 0.15, 12), LINES[1]]
    scan, priors = simulate(lines, LIKE, 0.02), parse_priors(TWO % "")
    assert rows(mrs.cfit(scan, priors, circles={"A": 3})).amplitude["A"] == pytest.approx(
        10, rel=0.005
    )
    assert abs(rows(mrs.cfit(scan, priors)).amplitude["A"] - 10) > 0.3


def test_errors_match_the_scatter():
    result = mrs.cfit(simulate(LINES, LIKE, 0.5, spectra=150), parse_priors(TWO % ""))
    np.testing.assert_allclose(
        column(result, "amplitude_sd").mean(), column(result).std(), rtol=0.15
    )


def test_a_gaussian_peak_is_refused_by_name():
    with pytest.raises(mrs.InputError, match="Gaussian shape of B"):
        mrs.cfit(simulate(LINES, LIKE, 0.5), parse_priors(TWO % ", lineshape: gaussian"))
