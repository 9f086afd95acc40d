import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from mrs_pipeline.fitting.kernel.algebra import bounded_step
from mrs_pipeline.fitting.kernel.sums import fid_sums


@pytest.mark.parametrize("seed", range(10))
def test_a_bounded_step_is_scipys_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(30, 20)) + 2, rng.normal(size=30) * 5
    lower, upper = -rng.choice([0, 0.3, np.inf], 20), rng.choice([0.2, np.inf], 20)
    step, gain = bounded_step(design.T @ design, design.T @ target, np.zeros(20), lower, upper, 500)
    oracle = lsq_linear(design, target, (lower, upper), method="bvls", tol=1e-14)
    np.testing.assert_allclose(step, oracle.x, atol=1e-7)
    assert gain == pytest.approx(target @ target - 2 * oracle.cost)


def test_the_cache_falls_back_when_its_usual_places_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    blocked = str(tmp_path / "file" / "below")
    environment = {
        **os.environ,
        "MRS_PIPELINE_CACHE": blocked,
        "XDG_CACHE_HOME": blocked,
        "TMPDIR": str(tmp_path),
    }
    code = "from mrs_pipeline.fitting.kernel.jit import cache_folder; print(cache_folder())"
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    assert done.stdout.startswith(str(tmp_path / "mrs-pipeline-"))


@pytest.mark.parametrize("count", [5, 8, 61, 1024])
def test_the_sums_over_lorentzian_lines_are_the_plain_ones(count):
    """Among them two that coincide, one undamped, and one that is gone after a few samples."""
    omega, damping = np.array([[900, 900.01, -4000, 20, 7000], [30, 30, 0, 6e4, 400]])
    values = np.r_[np.ones(5), np.zeros(5), omega, damping, np.zeros(5), 2e-4]
    fid, times = np.random.default_rng(0).normal(size=(2, count)), 1e-4 * np.arange(5, 5 + count)
    lines = np.exp(np.outer(1j * omega - damping, times))
    rows = np.vstack([lines, lines * times])
    gram, projection = fid_sums(values, 5, 2, fid, 3, 1e-4)
    norms = np.linalg.norm(rows, axis=1)
    assert np.abs((gram - rows.conj() @ rows.T) / np.outer(norms, norms)).max() < 1e-9
    assert np.abs((projection - rows.conj() @ (fid[0] + 1j * fid[1])) / norms).max() < 1e-9
