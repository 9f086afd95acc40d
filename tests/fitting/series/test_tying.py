import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.relaxation import NULLED_T1_S, ONE_PEAK, through_the_null
from mrs_pipeline.fitting.model.trends import expected
from mrs_pipeline.io.priors import parse_priors
from mrs_pipeline.processing.summing import sum_with_parts
from mrs_pipeline.simulate import series
from mrs_pipeline.simulate.signals import TrueLine, clean_fids, scan_of, simulate, white_noise
from mrs_pipeline.simulate.tissues import disturbed, muscle_31p
from tests.support import BRAIN, column, rows

pytestmark = pytest.mark.filterwarnings("ignore::mrs_pipeline.MRSWarning")
MUSCLE = mrs.load_priors("31p-muscle")


def as_series(scan, priors, **options):
    summed, parts = sum_with_parts(scan, None)
    learned = mrs.estimate_linewidths(summed, priors, parts)
    return mrs.amares(scan, learned, baseline="auto", **{"tie": True, **options})


@pytest.mark.parametrize("nucleus", ["31P", "1H"])
def test_a_line_keeps_its_place_through_the_null_between_unlisted_peaks(nucleus):
    within = []
    for seed in range(5):
        scan, true = through_the_null(nucleus, 5, seed)
        fit = as_series(scan, parse_priors(ONE_PEAK.format(nucleus)))
        assert (abs(column(fit).A - true) < 4.5 * column(fit, "amplitude_sd").A).all()
        assert abs(column(fit, "ppm").A - 3).max() < 0.05
        t1 = mrs.kinetics(fit).loc[0]
        within.append(abs(t1.value - NULLED_T1_S) < 2 * t1.sd < 0.8)
    assert sum(within) >= 4


def test_a_lone_peak_is_not_moved_onto_a_taller_neighbour():
    lines = [TrueLine("A", 10, 3.0, 8), TrueLine("B", 14, 2.2, 8)]
    fit = mrs.amares(simulate(lines, BRAIN, 1.0), parse_priors(ONE_PEAK.format("31P")))
    assert rows(fit).ppm["A"] == pytest.approx(3.0, abs=0.02)


def test_tying_narrows_the_scatter_by_the_gain_that_it_reports_and_a_jump_still_shows():
    jump = np.arange(160) >= 100
    lines = disturbed(muscle_31p(series.MHZ), 0.3 * jump, 6 + 5 * jump, 50 * jump)
    fids = clean_fids(lines, series.MUSCLE) + white_noise((160, 1024), 8, np.random.default_rng(0))
    scan = scan_of(fids, series.MUSCLE, "DIM_DYN")
    free, tied = (as_series(scan, MUSCLE, tie=tie) for tie in (False, True))
    gain = column(free).PCr.std() / column(tied).PCr.std()
    assert gain > 1.15
    assert column(tied, "tying_gain").PCr[0] == pytest.approx(gain, rel=0.15)
    np.testing.assert_allclose(column(tied, "ppm").PCr, 0.3 * jump, atol=0.02)
    np.testing.assert_allclose(column(tied, "linewidth_hz").PCr, 8 + 5 * jump, atol=1.5)
    assert column(tied, "skipped_points").PCr.nunique() == 1


def test_a_constant_is_shared_and_values_that_differ_freely_are_left_alone():
    rng = np.random.default_rng(0)
    values = rng.normal(0, [1, 30], (200, 2))
    sds = np.sqrt(np.median(expected(values, np.ones_like(values)).variance, axis=0))
    assert sds[0] < 0.35
    assert sds[1] > 20


def test_the_error_bars_cover_what_a_noisy_sum_left_open_of_a_width():
    lines, errors = disturbed(muscle_31p(series.MHZ), 0, 6), []
    for seed in range(40):
        learned = mrs.estimate_linewidths(
            simulate(lines, series.MUSCLE, 5, seed=seed), MUSCLE, moving=()
        )
        found = rows(mrs.amares(simulate(lines, series.MUSCLE, 0.5, seed=99 + seed), learned)).loc[
            "gATP"
        ]
        errors.append((found.amplitude - 8.2) / found[["amplitude_sd", "amplitude_crlb"]].values)
    whole, by_noise = np.sqrt(np.mean(np.square(np.array(errors, float)), axis=0))
    assert 0.6 < whole < 1.4 < by_noise


def test_an_inversion_recovery_is_signed_without_any_learning():
    scan, true = through_the_null("31P", 200, 0)
    both = ONE_PEAK.format("31P") + "  B: {ppm: 3.3, linewidth: 8}\n  C: {ppm: 2.4, linewidth: 8}\n"
    fit = mrs.amares(scan, parse_priors(both))
    np.testing.assert_allclose(column(fit).A, true, atol=1)
