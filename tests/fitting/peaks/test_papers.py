"""Small seeded versions of the papers' experiments, which `make bench` runs in full."""

from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures import papers
from mrs_pipeline.io.priors import parse_priors
from mrs_pipeline.simulate.signals import simulate
from tests.support import assert_recovers, column

pytestmark = pytest.mark.filterwarnings("ignore::mrs_pipeline.MRSWarning")


@pytest.mark.parametrize("fit", [mrs.amares, mrs.varpro])
@pytest.mark.parametrize(("noise", "most"), [(5, 0.005), (15, 0.005), (25, 0.09)])
def test_vanhamme_table_2(data, fit, noise, most):
    scan = simulate(papers.VANHAMME_LINES, papers.VANHAMME, noise, spectra=1000)
    table = fit(scan, mrs.load_priors(data / "papers/vanhamme_free.csv")).table()
    astray = (
        np.abs(column(table, "ppm") * 25.85 - papers.VANHAMME_HZ) > papers.VANHAMME_TOLERANCE_HZ
    )
    stopped = column(table, "status").LineA.str.contains("not-converged")
    assert (astray.any(axis=1) | stopped).mean() <= most


@pytest.mark.parametrize("fit", [mrs.amares, mrs.varpro])
def test_vanhamme_citrate_with_all_its_links(fit):
    scan = replace(
        simulate(papers.CITRATE_LINES, papers.CITRATE, 1.0, spectra=10), begin_time_s=0.0
    )
    result = fit(scan, parse_priors(papers.CITRATE_PRIORS))
    assert_recovers(result, papers.CITRATE_LINES)
    assert result.table().begin_time_s.mean() == pytest.approx(2.3313e-3, abs=1e-4)


@pytest.mark.parametrize(
    ("fit", "lineshape", "beta", "low", "high"),
    [
        (mrs.pade, "lorentzian", 0, 24.5, 25.5),
        (mrs.hlsvd, "lorentzian", 0, 24.5, 25.5),
        (mrs.amares, "lorentzian", 0, 24.5, 25.5),
        (mrs.amares, "lorentzian", 12, 29, 30),
        (mrs.amares, "voigt", 12, 24.5, 25.5),
    ],
)
def test_williamson_table_2(fit, lineshape, beta, low, high):
    scan = simulate(
        papers.williamson_lines(beta), papers.WILLIAMSON, papers.WILLIAMSON_NOISE_SD, 40
    )
    result = fit(scan, parse_priors(papers.williamson_priors(lineshape)))
    assert low < column(result).NAA.mean() < high
    assert column(result).NAA.std() == pytest.approx(
        column(result, "amplitude_sd").NAA.mean(), rel=0.3
    )


@pytest.mark.parametrize("fit", [mrs.cfit, mrs.amares])
def test_gabr_figure_4(fit):
    scan = simulate(papers.VANHAMME_LINES, papers.VANHAMME, 25, spectra=100)
    scan = replace(scan, fids=scan.fids * np.r_[papers.GABR_FIRST_POINTS, np.ones(252)])
    hz = fit(scan, parse_priors(papers.GABR_PRIORS))._fit.lines.rate.imag / (2 * np.pi)
    assert (np.abs(hz - papers.VANHAMME_HZ) < 8).all(axis=1).mean() >= 0.9
