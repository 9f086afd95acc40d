"""The compiled fit of a batch of uniformly sampled FIDs."""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.fitting.kernel.jit import OPTIONS, compiled
from mrs_pipeline.fitting.kernel.lines import (
    BEGIN,
    LineMap,
    cold_start,
    line_values,
    point_from_sums,
    weights_of,
    with_springs,
)
from mrs_pipeline.fitting.kernel.solver import linearise, minimise
from mrs_pipeline.fitting.kernel.sums import fid_sums, fill_line


class _FidProblem(NamedTuple):
    model: LineMap
    fid: Reals
    first: int
    dwell: float
    projected: bool
    energy: float
    samples: int
    stiffness: Reals
    centre: Reals


@overload(linearise, jit_options=OPTIONS, strict=False)
def _compiled_linearise(problem: Any, x: Any, lower: Any, upper: Any) -> Any:
    def implementation(problem: Any, x: Any, lower: Any, upper: Any) -> Any:
        model = problem.model
        gram, projection = fid_sums(
            line_values(model, x),
            model.lines,
            model.orders,
            problem.fid,
            problem.first,
            problem.dwell,
        )
        point = point_from_sums(
            model, gram, projection, problem.energy, x, lower, upper, problem.projected
        )
        return with_springs(point, problem.stiffness, problem.centre)

    return implementation


@compiled
def fit_fids(
    model: LineMap,
    fids: Complexes,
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
    """Fit each FID from sample `first` on. Returns x, cost, convergence and Re(JᴴJ) of each."""
    spectra, count = starts.shape
    solved, costs = np.empty((spectra, count)), np.empty(spectra)
    converged, hessians = np.empty(spectra, np.bool_), np.empty((spectra, count, count))
    for s in range(spectra):
        fid, energy = np.empty((2, fids.shape[1] - first[s])), 0.0
        for n in range(fid.shape[1]):
            sample = fids[s, first[s] + n]
            fid[0, n], fid[1, n] = sample.real, sample.imag
            energy += sample.real**2 + sample.imag**2
        x = starts[s]
        if cold:
            values = line_values(model, x)
            gram, projection = fid_sums(values, model.lines, model.orders, fid, first[s], dwell)
            x = cold_start(model, gram, projection, x, lower[s], upper[s])
        problem = _FidProblem(
            model, fid, first[s], dwell, projected, energy, fid.size, stiffness[s], centre[s]
        )
        point, converged[s] = minimise(problem, x, lower[s], upper[s], iterations)
        costs[s] = point.cost
        for i in range(count):
            solved[s, i] = point.x[i]
            for j in range(count):
                hessians[s, i, j] = point.hessian[i, j]
    return solved, costs, converged, hessians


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
