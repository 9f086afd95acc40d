"""The compiled fit of a batch of uniformly sampled FIDs."""

from typing import NamedTuple

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.fitting.kernel.jit import compiled, inlined
from mrs_pipeline.fitting.kernel.lines import (
    BEGIN,
    LineMap,
    cold_start,
    jacobian_entries,
    line_values,
    point_from_sums,
    weights_of,
    with_amplitudes,
    with_springs,
)
from mrs_pipeline.fitting.kernel.solver import CHI_SQUARE_TOLERANCE, Point, minimiser
from mrs_pipeline.fitting.kernel.sums import fill_line
from mrs_pipeline.fitting.kernel.windows import Window, rows_in_bins, window_sums

# The roughest splines are left out while they could take less than this share of a residual.
_LEAST_SHARE = 1e-4


class _FidProblem(NamedTuple):
    model: LineMap
    window: Window | None
    data: Reals
    splines: Reals
    first: int
    dwell: float
    cold: bool
    projected: bool
    energy: float
    samples: int
    tolerance: float
    stiffness: Reals
    centre: Reals


@inlined
def _linearise(problem: _FidProblem, x: Reals, lower: Reals, upper: Reals, is_first: bool) -> Point:
    model = problem.model
    gram, projection = window_sums(
        line_values(model, x),
        model.lines,
        model.orders,
        problem.window,
        problem.data,
        problem.splines,
        problem.first,
        problem.dwell,
    )
    if is_cold := problem.cold and is_first:
        x = cold_start(model, gram, projection, x, lower, upper)
    if is_cold or problem.projected:
        x = with_amplitudes(model, gram, projection, x, lower, upper)
    point = point_from_sums(model, gram, projection, problem.energy, x, problem.projected)
    return with_springs(point, problem.stiffness, problem.centre)


_minimise = inlined(minimiser(_linearise))


@compiled
def fit_fids(
    model: LineMap,
    window: Window | None,
    fids: Complexes,
    vectors: Reals,
    shares: Reals,
    first: Integers,
    dwell: float,
    starts: Reals,
    lower: Reals,
    upper: Reals,
    stiffness: Reals,
    centre: Reals,
    cold: bool,
    projected: bool,
    iterations: int,
) -> tuple[Reals, Reals, Booleans, Reals]:
    """Fit each FID from sample `first` on. Returns x, cost, convergence and Re(JᴴJ) of each.

    The `fids` are already weighted, or are the window's bins. Then `vectors` is (bins, splines),
    with no splines for no baseline, and each spectrum has its `shares` of them.
    """
    spectra, count = starts.shape
    solved, costs = np.empty((spectra, count)), np.empty(spectra)
    converged, hessians = np.empty(spectra, np.bool_), np.empty((spectra, count, count))
    for s in range(spectra):
        cut = 0 if len(vectors) else first[s]
        data, energy = np.empty((2, fids.shape[1] - cut)), 0.0
        for n in range(data.shape[1]):
            sample = fids[s, cut + n]
            data[0, n], data[1, n] = sample.real, sample.imag
            energy += sample.real**2 + sample.imag**2
        used = vectors.shape[1]
        while used and shares[s, used - 1] < _LEAST_SHARE:
            used -= 1
        splines = np.empty((len(vectors), used))
        for j in range(used):
            root, along = np.sqrt(shares[s, j]), 0j
            for n in range(len(splines)):
                splines[n, j] = root * vectors[n, j]
                along += splines[n, j] * fids[s, n]
            energy -= along.real**2 + along.imag**2
        problem = _FidProblem(
            model,
            window,
            data,
            splines,
            first[s],
            dwell,
            cold,
            projected,
            energy,
            data.size,
            CHI_SQUARE_TOLERANCE,
            stiffness[s],
            centre[s],
        )
        point, converged[s] = _minimise(problem, starts[s], lower[s], upper[s], iterations)
        costs[s] = point.cost
        for i in range(count):
            solved[s, i] = point.x[i]
            for j in range(count):
                hessians[s, i, j] = point.hessian[i, j]
    return solved, costs, converged, hessians


@compiled
def jacobians_in_bins(
    model: LineMap, window: Window, x: Reals, first: Integers, dwell: float
) -> Reals:
    """(spectra, variables, 2, bins): the real and imaginary parts of the model's derivatives."""
    jacobians = np.zeros((len(x), x.shape[1], 2, window.turns.shape[1]))
    for s in range(len(x)):
        rows = rows_in_bins(
            line_values(model, x[s]), model.lines, model.orders, window, first[s], dwell
        )
        variable, column, by, _, _ = jacobian_entries(model, x[s])
        for n in range(len(by)):
            real, imaginary, a, b = (
                rows[column[n]],
                rows[len(rows) // 2 + column[n]],
                by[n].real,
                by[n].imag,
            )
            out_real, out_imaginary = jacobians[s, variable[n], 0], jacobians[s, variable[n], 1]
            for f in range(len(real)):
                out_real[f] += a * real[f] - b * imaginary[f]
                out_imaginary[f] += a * imaginary[f] + b * real[f]
    return jacobians


@compiled
def model_fids(model: LineMap, x: Reals, dwell: float, count: int) -> Complexes:
    """The sum of all lines, (spectra, count), for the variables (spectra, variables)."""
    fids = np.empty((len(x), count), np.complex128)
    wave = np.empty((2, count))
    real, imaginary = wave[0], wave[1]
    for s in range(len(x)):
        values = line_values(model, x[s])
        _, weights = weights_of(values, model.lines)
        scratch, sum_real, sum_imaginary = np.zeros(count + 1), np.zeros(count), np.zeros(count)
        for k in range(model.lines):
            a, b = weights[k].real, weights[k].imag
            start = values[BEGIN * model.lines]
            for n in range(fill_line(values, model.lines, k, start, dwell, scratch, wave)):
                sum_real[n] += a * real[n] - b * imaginary[n]
                sum_imaginary[n] += a * imaginary[n] + b * real[n]
        for n in range(count):
            fids[s, n] = complex(sum_real[n], sum_imaginary[n])
    return fids
