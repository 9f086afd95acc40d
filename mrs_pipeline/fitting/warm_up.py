"""Compiles kernels into the cache: the parts that are named, or else all."""

import gc
import sys
from collections.abc import Callable

import numpy as np

from mrs_pipeline.core.expression import Quantity
from mrs_pipeline.core.priors import Parameter, Peak, Priors
from mrs_pipeline.fitting.components.hankel import decompose
from mrs_pipeline.fitting.kernel import algebra, lines, roots, solver, sums
from mrs_pipeline.fitting.kernel.batch import jacobians_in_bins, model_fids
from mrs_pipeline.fitting.kernel.jit import LANES, ready
from mrs_pipeline.fitting.model.compilation import compile_priors
from mrs_pipeline.fitting.model.engines import Attempt, FidEngine
from mrs_pipeline.fitting.model.sampled import Metric
from mrs_pipeline.fitting.model.windowed import WindowedEngine
from mrs_pipeline.simulate.signals import TrueLine, acquisition, simulate


def warm_up() -> None:
    """Have every kernel in the cache, so that worker processes find it there."""
    ready(*LANES)


def _of_peaks(part: str) -> None:
    """Call one kernel on a tiny problem."""
    scan = simulate([TrueLine("A", 1.0, 0.0, 20.0)], acquisition("31P", 50.0, 1000, 64), 0.01)
    priors = Priors("31P", (Peak("A", "A", {"ppm": Parameter(start=Quantity(0.0))}),))
    model, fids = compile_priors(priors, scan), scan.batch.astype(complex)
    x, lower, upper = (np.array([own]) for own in (model.start, model.lower, model.upper))
    first, no, zero = np.zeros(1, np.int64), np.zeros(1, bool), np.zeros(1)
    start = Attempt(x, lower, upper, first, zero, zero, no, zero, no, 0 * x, 0 * x)
    gram, projection, box = (
        np.eye(2, dtype=complex),
        np.ones(2, complex),
        (x[0], lower[0], upper[0]),
    )
    windowed = WindowedEngine(model, 1e-3, False, 1, Metric(np.ones(64), np.arange(32)), False)
    calls: dict[str, Callable[[], object]] = {
        "starts": lambda: lines.cold_start(model.map, gram, projection, *box),
        "amplitudes": lambda: lines.with_amplitudes(model.map, gram, projection, *box),
        "points": lambda: lines.with_springs(
            lines.point_from_sums(model.map, gram, projection, 1.0, x[0], False), x[0], x[0]
        ),
        "sums": lambda: sums.fid_sums(np.ones(6), 1, 2, np.ones((2, 64)), 0, 1e-3),
        "models": lambda: (
            model_fids(model.map, x, 1e-3, 64),
            lines.values_and_jacobians(model.map, x),
        ),
        "fids": lambda: FidEngine(model, 1e-3, False, 1).solve(fids, start, cold=True),
        "windowed": lambda: windowed.solve(fids, start, cold=True),
        "jacobians": lambda: jacobians_in_bins(model.map, windowed.window, x, first, 1e-3),
    }
    calls[part]()


def _compile(part: str) -> None:
    ones, square = np.ones(2), np.eye(2)
    calls: dict[str, Callable[[], object]] = {
        "steps": lambda: solver.propose(
            solver.Point(ones, 1.0, ones, square, ones), 0 * ones, 1.0, 1.0, -ones, ones
        ),
        "inverse": lambda: algebra.invert(square[None], -ones[None], ones[None]),
        "lanczos": lambda: decompose(np.exp(-(0.1 + 1j) * np.arange(256)), 4),
        "roots": lambda: roots.aberth_roots(np.array([1, 0, -1], complex)),
    }
    calls.get(part, lambda: _of_peaks(part))()


if __name__ == "__main__":
    gc.disable()  # numba makes many objects, and searching them takes an eighth of its time
    for name in sys.argv[1:]:
        _compile(name)
    warm_up()
