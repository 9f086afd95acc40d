import numpy as np
import pytest
from scipy import linalg

import mrs_pipeline as mrs
from mrs_pipeline.fitting.components.hankel import signal_subspace
from mrs_pipeline.fitting.kernel.roots import aberth_roots
from mrs_pipeline.io.priors import parse_priors
from mrs_pipeline.simulate.signals import TrueLine, acquisition, simulate
from tests.support import BRAIN, BRAIN_LINES, assert_recovers, rows

METHODS = pytest.mark.parametrize("fit", [mrs.hlsvd, mrs.pade])
LIKE = acquisition("31P", 50.0, 2000, 501, begin_time_s=1e-3)
LINES = [TrueLine("A", 10, -2, 10, phase_deg=60), TrueLine("B", 4, 3.1, 14, phase_deg=-20)]


def priors(first="{ppm: -2}", more=""):
    return parse_priors(f"nucleus: 31P\nphase: free\npeaks:\n  A: {first}\n  B: {{ppm: 3}}\n{more}")


@pytest.mark.parametrize("samples", [40, 501, 1024])
def test_lanczos_finds_the_subspace_of_a_dense_svd(samples):
    fid = simulate(LINES, acquisition("31P", 50.0, 2000, samples), 0.01).batch[0]
    dense = np.linalg.svd(linalg.hankel(fid[: samples // 2], fid[samples // 2 - 1 :]))[0][:, :2]
    assert linalg.subspace_angles(signal_subspace(fid, samples // 2, 2).T, dense).max() < 1e-6


def test_roots_match_those_of_the_companion_matrix():
    coefficients = np.random.default_rng(0).normal(size=(120, 2)).view(complex)[:, 0].copy()
    distances = np.abs(aberth_roots(coefficients)[:, None] - np.roots(coefficients))
    assert distances.min(axis=0).max() < 1e-9


@METHODS
@pytest.mark.parametrize("noise", [0, 0.2])
def test_without_priors_the_true_components_are_listed_and_no_others(fit, noise):
    found = fit(simulate(LINES, LIKE, noise)).table()
    assert found.metabolite.tolist() == ["component1", "component2"]
    for name in ("amplitude", "ppm", "linewidth_hz", "phase_deg"):
        assert found[name].tolist() == pytest.approx(
            [getattr(x, name) for x in LINES], rel=1e-6 + noise / 3
        )


@METHODS
def test_noise_has_no_components(fit):
    assert set(fit(simulate([], LIKE, 1.0, spectra=10)).table().status) == {"not-detected"}


@METHODS
def test_strangers_are_not_assigned_and_an_absent_peak_is_flagged(fit):
    result = fit(
        simulate([*LINES, TrueLine("X", 20, 15, 10)], LIKE, 0.2), priors(more="  C: {ppm: -9}")
    )
    assert_recovers(result, LINES)
    assert rows(result).status.tolist() == ["ok", "ok", "not-detected"]


@METHODS
def test_shipped_priors_serve_with_a_word_on_what_is_not_imposed(fit):
    # NAD as one line, since no black box resolves a weak quartet.
    lines = [own for own in BRAIN_LINES if own.name != "NAD"] + [TrueLine("NAD", 0.45, -8.25, 38.0)]
    with pytest.warns(mrs.MRSWarning, match="does not impose the shared phase; multiplet"):
        result = fit(simulate(lines, BRAIN, 0.02), mrs.load_priors("31p-brain"))
    assert_recovers(result, lines, rtol=0.05)


@METHODS
@pytest.mark.parametrize(
    ("peak", "named"),
    [
        ("{ppm: {fixed: -2}}", "fixed value of A.ppm"),
        ("{ppm: -2, linewidth: B}", "link of A.linewidth"),
        ("{ppm: -2, lineshape: gaussian}", "Gaussian shape of A"),
    ],
)
def test_constraints_are_refused_by_name_unless_waived(fit, peak, named):
    scan = simulate(LINES, LIKE, 0.2)
    with pytest.raises(mrs.InputError, match=named):
        fit(scan, priors(peak))
    with pytest.warns(mrs.MRSWarning, match=named):
        assert_recovers(fit(scan, priors(peak), assign_only=True), LINES)
