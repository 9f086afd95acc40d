"""Every way to fit peaks, against a plain scipy fit of the same cost."""

import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.optimize import brentq, least_squares

import mrs_pipeline as mrs
from mrs_pipeline.io.priors import parse_priors
from mrs_pipeline.simulate.signals import TrueLine, acquisition, clean_fids, simulate

RANGE, KNOT_HZ = (-2.0, 3.0), 2.5 * 12
PATHS = {
    "plain": {},
    "skipped": {"skip_points": 3},
    "weighted": {"skip_points": 2, "weighted_points": 20},
    "range": {"ppm_range": RANGE},
    "range, skipped": {"ppm_range": RANGE, "skip_points": 3},
    "range, weighted": {"ppm_range": RANGE, "weighted_points": 20},
    "baseline": {"ppm_range": RANGE, "baseline": True, "baseline_smoothness_ppm": 1.0},
    "baseline, 500 samples": {"ppm_range": RANGE, "baseline": True, "baseline_smoothness_ppm": 1.0},
    "given times": {"skip_points": 3},
    "echo": {},
}


def lines(x, lineshape):
    lorentzian, gaussian = {
        "lorentzian": (x[4:6], (0, 0)),
        "gaussian": ((0, 0), x[4:6]),
        "voigt": (x[4:6], x[[-1, -1]]),
    }[lineshape]
    return [
        TrueLine(n, x[k], x[2 + k], lorentzian[k], gaussian[k], x[6]) for k, n in enumerate("AB")
    ]


def without_baseline(points, step_hz, freedom):
    """The root of I - H, for the hat matrix H of cubic splines whose curvature is penalised."""
    count = int(points * step_hz / KNOT_HZ)
    design = BSpline.design_matrix(
        np.linspace(0, count, points), np.arange(-3.0, count + 4), 3
    ).toarray()
    bends = np.diff(np.eye(count + 3), 2, axis=0)

    def hat(log):
        return design @ np.linalg.solve(design.T @ design + np.exp(log) * bends.T @ bends, design.T)

    values, vectors = np.linalg.eigh(
        np.eye(points) - hat(brentq(lambda log: np.trace(hat(log)) - freedom, -9, 15))
    )
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def operator(scan, options):
    """The matrix that takes a residual to the values whose squares are the cost."""
    count, skipped = scan.fids.shape[-1], options.get("skip_points", 0)
    share = (np.arange(count) - skipped + 1) / (options.get("weighted_points", 0) + 1)
    matrix = np.diag(np.sin(np.pi / 2 * np.clip(share, 0, 1))).astype(complex)
    if "ppm_range" in options:
        inside = (scan.ppm >= RANGE[0]) & (scan.ppm <= RANGE[1])
        matrix = np.fft.fftshift(np.fft.fft(matrix, axis=0, norm="ortho"), axes=0)[inside]
    if "baseline" in options:
        step_hz = 1 / (count * scan.dwell_s)
        matrix = (
            without_baseline(len(matrix), step_hz, len(matrix) * step_hz / scan.spectrometer_mhz)
            @ matrix
        )
    return matrix


@pytest.mark.parametrize("fit", [mrs.amares, mrs.varpro])
@pytest.mark.parametrize("lineshape", ["lorentzian", "gaussian", "voigt"])
@pytest.mark.parametrize("path", PATHS)
def test_each_path_reaches_scipys_minimum_and_errors(fit, lineshape, path):
    like = acquisition(
        "31P", 50.0, 1000, 500 if "500" in path else 256, -0.02 if path == "echo" else 5e-4
    )
    truth = np.array([5, 3, 0.1, 0.6, 12, 18, 40] + [10.0] * (lineshape == "voigt"))
    scan, options = simulate(lines(truth, lineshape), like, 0.1), {"skip_points": 0, **PATHS[path]}
    matrix = operator(scan, options)
    oracle = least_squares(
        lambda x: (matrix @ (clean_fids(lines(x, lineshape), like) - scan.batch[0])).view(float),
        truth,
        xtol=1e-13,
        ftol=1e-13,
    )
    if path == "given times":
        options["sample_times_s"] = scan.times_s
    peaks = "peaks:\n  A: {ppm: 0, linewidth: 12}\n  B: {ppm: 0.55, linewidth: 12}\n"
    common = "gaussian_width: {start: 0.01, bounds: [0, 50]}\n" * (lineshape == "voigt")
    priors = parse_priors(f"nucleus: 31P\nlineshape: {lineshape}\n{common}{peaks}")
    found = fit(scan, priors, **options).table()
    # Weights in time make the covariance a sandwich. A baseline counts as a prior.
    inverse = unit = np.linalg.inv(oracle.jac.T @ oracle.jac)
    if "weighted_points" in options:
        spread = matrix.conj().T @ np.ascontiguousarray(oracle.jac.T).view(complex).T
        unit = inverse @ (spread.conj().T @ spread).real @ inverse
    sd = np.sqrt(np.diag(unit)) * found.noise_sd[0]
    assert (abs(found.amplitude - oracle.x[:2]) < 0.04 * sd[:2]).all()
    np.testing.assert_allclose(found.amplitude_sd, sd[:2], rtol=0.01)
    np.testing.assert_allclose(found.ppm_sd, sd[2:4], rtol=0.01)
    seen = 2 * (np.abs(matrix) ** 2).sum() - len(truth)
    assert found.noise_sd[0] == pytest.approx(np.sqrt(2 * oracle.cost / seen), rel=0.03)
