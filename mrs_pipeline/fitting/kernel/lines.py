"""From free variables to lines, and from sums over samples to the normal equations.

Line k is a·exp(iφ)·e_k(t), with e_k = exp((iω - d)·t - g·t²). Every column of the Jacobian is a
combination of tᵐ·e_k, so a signal need only supply `gram`, the inner products of those with each
other, and `projection`, their inner products with the data. Entry m·K + k belongs to tᵐ·e_k.
"""

from typing import NamedTuple

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.fitting.kernel.algebra import bounded_step
from mrs_pipeline.fitting.kernel.jit import compiled, inner
from mrs_pipeline.fitting.kernel.solver import Point

# Line values are one vector: entry kind·K + k for these kinds, then the begin time.
AMPLITUDE, PHASE, OMEGA, DAMPING, GAUSS, BEGIN = range(6)
_FAR = 1e300


class LineMap(NamedTuple):
    """Each line value as a sum of terms: a coefficient times a product of variables."""

    lines: int
    orders: int
    """2 if all lines are Lorentzian (m = 0, 1), else 3."""
    target: Integers
    """(terms,): the line value that each term adds to."""
    coefficient: Reals
    factors: Integers
    """(terms, degree): variable indices, padded with -1."""
    linear: Integers
    """The variables in which the model is linear."""
    partner: Integers
    """For each of those, the phase variable with which it forms a complex amplitude, or -1."""
    phases: Integers
    """The variables that rotate whole lines, the common phase first."""
    rotated: Booleans
    """(len(phases), lines)"""
    slowest: float
    """1/s: the narrowest line that the acquisition can resolve."""


@compiled
def line_values(model: LineMap, x: Reals) -> Reals:
    """All line values at the variables `x`."""
    values = np.zeros(BEGIN * model.lines + 1)
    for term in range(len(model.target)):
        product = model.coefficient[term]
        for place in range(model.factors.shape[1]):
            if model.factors[term, place] >= 0:
                product *= x[model.factors[term, place]]
        values[model.target[term]] += product
    return values


@inner
def _slopes(model: LineMap, x: Reals) -> tuple[Integers, Integers, Reals]:
    """∂value/∂variable as (value index, variable, slope); repeated pairs add."""
    terms, degree = model.factors.shape
    target, variable = np.empty(terms * degree, np.int64), np.empty(terms * degree, np.int64)
    slope, count = np.empty(terms * degree), 0
    for term in range(terms):
        for place in range(degree):
            if model.factors[term, place] >= 0:
                product = model.coefficient[term]
                for other in range(degree):
                    if other != place and model.factors[term, other] >= 0:
                        product *= x[model.factors[term, other]]
                target[count], variable[count] = model.target[term], model.factors[term, place]
                slope[count] = product
                count += 1
    return target[:count], variable[:count], slope[:count]


@compiled
def values_of_batch(model: LineMap, x: Reals) -> Reals:
    """The line values for (spectra, variables)."""
    values = np.empty((len(x), BEGIN * model.lines + 1))
    for s in range(len(x)):
        own = line_values(model, x[s])
        for n in range(len(own)):
            values[s, n] = own[n]
    return values


@compiled
def values_and_jacobians(model: LineMap, x: Reals) -> tuple[Reals, Reals]:
    """For (spectra, variables): the line values, and their derivatives by the variables."""
    values = values_of_batch(model, x)
    jacobians = np.zeros((len(x), values.shape[1], x.shape[1]))
    for s in range(len(x)):
        target, variable, slope = _slopes(model, x[s])
        for n in range(len(slope)):
            jacobians[s, target[n], variable[n]] += slope[n]
    return values, jacobians


@inner
def weights_of(values: Reals, lines: int) -> tuple[Complexes, Complexes]:
    """exp(iφ) and a·exp(iφ) of each line."""
    phasors, weights = np.empty(lines, np.complex128), np.empty(lines, np.complex128)
    for k in range(lines):
        angle = values[PHASE * lines + k]
        is_new = k == 0 or angle != values[PHASE * lines + k - 1]
        phasors[k] = complex(np.cos(angle), np.sin(angle)) if is_new else phasors[k - 1]
        weights[k] = values[k] * phasors[k]
    return phasors, weights


@inner
def _left_over(gram: Complexes, projection: Complexes, weights: Complexes) -> Complexes:
    """The projections of the residual, from those of the data."""
    left = np.empty(len(projection), np.complex128)
    for row in range(len(projection)):
        total = projection[row]
        for k in range(len(weights)):
            total -= gram[row, k] * weights[k]
        left[row] = total
    return left


@inner
def _accumulate(
    gram: Complexes, left: Complexes, unknown: Integers, column: Integers, by: Complexes, size: int
) -> tuple[Reals, Reals]:
    """Re(Jᴴr) and Re(JᴴJ), where entry n adds by[n] · (signal column[n]) to column unknown[n]."""
    pull, hessian = np.zeros(size), np.zeros((size, size))
    # The inner products of each variable's derivative with every signal.
    along = np.zeros((size, 2 * len(gram)))
    parts = gram.view(np.float64)
    for n in range(len(by)):
        a, b, row, own = by[n].real, by[n].imag, np.uint64(column[n]), np.uint64(unknown[n])
        pull[own] += (by[n].conjugate() * left[row]).real
        for m in range(len(left)):
            real, imaginary = parts[row, 2 * m], parts[row, 2 * m + 1]
            along[own, 2 * m] += a * real + b * imaginary
            along[own, 2 * m + 1] += a * imaginary - b * real
    for n in range(len(by)):
        a, b, row, own = by[n].real, by[n].imag, np.uint64(2 * column[n]), np.uint64(unknown[n])
        for j in range(unknown[n] + 1):
            hessian[own, j] += a * along[j, row] - b * along[j, row + np.uint64(1)]
    for i in range(size):
        for j in range(i):
            hessian[j, i] = hessian[i, j]
    return pull, hessian


@compiled
def jacobian_entries(
    model: LineMap, x: Reals
) -> tuple[Integers, Integers, Complexes, Reals, Complexes]:
    """The Jacobian as (variable, column of tᵐ·e_k, multiplier); the reaches; each a·exp(iφ)."""
    lines, values = model.lines, line_values(model, x)
    phasors, weights = weights_of(values, lines)
    target, variable, slope = _slopes(model, x)
    room = len(slope)
    for n in range(len(slope)):
        room += 2 * lines if target[n] == BEGIN * lines else 0
    unknown, column = np.empty(room, np.int64), np.empty(room, np.int64)
    by, reach, count = np.empty(room, np.complex128), np.full(len(x), _FAR), 0
    for n in range(len(slope)):
        kind, k, j = target[n] // lines, target[n] % lines, variable[n]
        if kind == BEGIN:
            for k in range(lines):
                rate = complex(-values[DAMPING * lines + k], values[OMEGA * lines + k])
                unknown[count], column[count], by[count] = j, k, slope[n] * weights[k] * rate
                unknown[count + 1], column[count + 1] = j, lines + k
                by[count + 1] = -2 * slope[n] * weights[k] * values[GAUSS * lines + k]
                count += 2
            continue
        # Over one width a line moves out from under itself, and the linear model with it.
        width = abs(values[DAMPING * lines + k]) + np.sqrt(abs(values[GAUSS * lines + k]))
        width += model.slowest
        if kind == AMPLITUDE:
            order, factor, far = 0, phasors[k], _FAR
        elif kind == PHASE:
            order, factor, far = 0, 1j * weights[k], 1.0
        elif kind == OMEGA:
            order, factor, far = 1, 1j * weights[k], width
        elif kind == DAMPING:
            order, factor, far = 1, -weights[k], 0.8 * width
        else:
            order, factor, far = 2, -weights[k], width**2
        unknown[count], column[count], by[count] = j, order * lines + k, slope[n] * factor
        reach[j] = min(reach[j], far / max(abs(slope[n]), 1e-300))
        count += 1
    return unknown[:count], column[:count], by[:count], reach, weights


@inner
def _amplitude_system(
    model: LineMap, gram: Complexes, projection: Complexes, x: Reals, rotatable: Booleans
) -> tuple[Reals, Reals]:
    """Normal equations in the linear variables, then in the imaginary parts of the `rotatable`."""
    lines, size = model.lines, len(model.linear)
    phasors, weights = weights_of(line_values(model, x), lines)
    target, variable, slope = _slopes(model, x)
    slot = np.full(len(x), -1)
    for u in range(size):
        slot[model.linear[u]] = u
    unknown, column = np.empty(2 * len(slope), np.int64), np.empty(2 * len(slope), np.int64)
    by, count = np.empty(2 * len(slope), np.complex128), 0
    for n in range(len(slope)):
        u = slot[variable[n]]
        for part in range(0 if u < 0 else 2 if rotatable[u] else 1):
            unknown[count], column[count] = u + part * size, target[n]
            by[count] = slope[n] * phasors[target[n]] * (1j if part else 1 + 0j)
            count += 1
    left = _left_over(gram, projection[:lines], weights)
    return _accumulate(gram, left, unknown[:count], column[:count], by[:count], 2 * size)


@compiled
def with_amplitudes(
    model: LineMap, gram: Complexes, projection: Complexes, x: Reals, lower: Reals, upper: Reals
) -> Reals:
    """`x` with its linear variables at their bounded least-squares values."""
    size = len(model.linear)
    rotatable = np.empty(size, np.bool_)
    down, up = np.full(2 * size, -np.inf), np.full(2 * size, np.inf)
    for u in range(size):
        j, p = model.linear[u], model.partner[u]
        rotatable[u] = p >= 0 and lower[p] < upper[p] and lower[j] < upper[j]
        if not rotatable[u]:
            down[u], up[u] = lower[j] - x[j], upper[j] - x[j]
    pull, hessian = _amplitude_system(model, gram, projection, x, rotatable)
    step, _ = bounded_step(hessian, pull, np.zeros(2 * size), down, up, 10 * size + 10)
    solved = x.copy()
    for u in range(size):
        j = model.linear[u]
        if rotatable[u]:
            solved[j] = np.hypot(x[j] + step[u], step[size + u])
            solved[model.partner[u]] += np.arctan2(step[size + u], x[j] + step[u])
        else:
            solved[j] = min(max(x[j] + step[u], lower[j]), upper[j])
    return solved


@compiled
def cold_start(
    model: LineMap, gram: Complexes, projection: Complexes, x: Reals, lower: Reals, upper: Reals
) -> Reals:
    """`x` with phases taken from the data, and amplitudes that `with_amplitudes` can improve."""
    lines, size = model.lines, len(model.linear)
    real, imaginary, magnitude, rest = x.copy(), x.copy(), x.copy(), x.copy()
    for u in range(size):
        rest[model.linear[u]] = 0.0
    pull, hessian = _amplitude_system(model, gram, projection, rest, np.full(size, True))
    ridge, unbounded = np.empty(2 * size), np.full(2 * size, np.inf)
    for u in range(2 * size):
        ridge[u] = 1e-2 * hessian[u, u]  # keeps overlapping lines from cancelling each other
    free, _ = bounded_step(hessian, pull, ridge, np.full(2 * size, -np.inf), unbounded, size + 1)
    for u in range(size):
        j = model.linear[u]
        real[j], imaginary[j], magnitude[j] = (
            free[u],
            free[size + u],
            np.hypot(free[u], free[size + u]),
        )
    phasors, found = weights_of(line_values(model, real), lines)
    quadrature, constant = line_values(model, imaginary), line_values(model, rest)
    for k in range(lines):
        found[k] += 1j * (quadrature[k] - constant[k]) * phasors[k]
    # Turn each group of lines onto the data, less what the other lines explain.
    _, template = weights_of(line_values(model, magnitude), lines)
    for n in range(len(model.phases)):
        j, others, match = model.phases[n], found.copy(), 0j
        for k in range(lines):
            others[k] = 0j if model.rotated[n, k] else found[k]
        left = _left_over(gram, projection[:lines], others)
        for k in range(lines):
            match += template[k].conjugate() * left[k] if model.rotated[n, k] else 0j
        angle = rest[j] + np.arctan2(match.imag, match.real)
        if upper[j] - lower[j] < np.inf:
            angle -= 2 * np.pi * np.floor((angle - (lower[j] + upper[j]) / 2) / (2 * np.pi) + 0.5)
        angle = min(max(angle, lower[j]), upper[j])
        turn = complex(np.cos(angle - rest[j]), np.sin(angle - rest[j]))
        for k in range(lines):
            template[k] *= turn if model.rotated[n, k] else 1 + 0j
        rest[j] = angle
    for u in range(size):
        j = model.linear[u]
        rest[j] = min(max(magnitude[j], lower[j]), upper[j])
    return rest


@compiled
def point_from_sums(
    model: LineMap, gram: Complexes, projection: Complexes, energy: float, x: Reals, projected: bool
) -> Point:
    """Linearise at `x`. If `projected`, that has come from `with_amplitudes` (VARPRO)."""
    unknown, column, by, reach, weights = jacobian_entries(model, x)
    left = _left_over(gram, projection, weights)
    cost = energy
    for k in range(model.lines):
        cost -= (weights[k].conjugate() * (projection[k] + left[k])).real
    pull, hessian = _accumulate(gram, left, unknown, column, by, len(x))
    for u in range(len(model.linear) if projected else 0):
        reach[model.linear[u]] = np.inf
        if model.partner[u] >= 0:
            reach[model.partner[u]] = np.inf
    # Lines that grow without limit overflow the sums; such a point is never an improvement.
    cost = abs(cost) if cost > -1e-6 * energy else np.inf
    return Point(x, cost, pull, hessian, reach)


@compiled
def with_springs(point: Point, stiffness: Reals, centre: Reals) -> Point:
    """`point` with Σ stiffness · (x - centre)² added to its cost. Its arrays are changed."""
    cost = point.cost
    for j in range(len(centre)):
        aside = point.x[j] - centre[j]
        cost += stiffness[j] * aside * aside
        point.pull[j] -= stiffness[j] * aside
        point.hessian[j, j] += stiffness[j]
    return Point(point.x, cost, point.pull, point.hessian, point.reach)
