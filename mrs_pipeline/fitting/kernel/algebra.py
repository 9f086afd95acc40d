"""Small dense linear algebra: Cholesky factors, bounded quadratic problems, covariances."""

import numpy as np

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.fitting.kernel.jit import compiled, inner

# Added to a unit diagonal. Directions that the data do not determine then get a huge variance
# and no step, while everything that they do determine is unchanged.
RIDGE = 1e-12


@inner
def _factorise(matrix: Reals, size: int) -> None:
    """Cholesky factor of the leading block, in its lower triangle, with the diagonal inverted."""
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    end = np.uint64(size)
    for j in range(end):
        total = matrix[j, j]
        for k in range(j):
            total -= matrix[j, k] ** 2
        matrix[j, j] = inverse = 1.0 / np.sqrt(max(total, RIDGE))
        i = j + one
        while i + three < end:  # four rows at once, since each sum is too short to fill the core
            a, b, c, d = matrix[i, j], matrix[i + one, j], matrix[i + two, j], matrix[i + three, j]
            for k in range(j):
                a -= matrix[i, k] * matrix[j, k]
                b -= matrix[i + one, k] * matrix[j, k]
                c -= matrix[i + two, k] * matrix[j, k]
                d -= matrix[i + three, k] * matrix[j, k]
            matrix[i, j], matrix[i + one, j] = a * inverse, b * inverse
            matrix[i + two, j], matrix[i + three, j] = c * inverse, d * inverse
            i += four
        for last in range(i, end):
            total = matrix[last, j]
            for k in range(j):
                total -= matrix[last, k] * matrix[j, k]
            matrix[last, j] = total * inverse


@inner
def _substitute(factor: Reals, vector: Reals, size: int) -> None:
    """Overwrite `vector` with the solution of L·Lᵀ·x = vector."""
    for i in range(size):
        row, total = factor[i], vector[i]
        for k in range(i):
            total -= row[k] * vector[k]
        vector[i] = total * row[i]
    for i in range(size - 1, -1, -1):
        row = factor[i]
        value = vector[i] * row[i]
        vector[i] = value
        for k in range(i):
            vector[k] -= row[k] * value


@inner
def _descent(hessian: Reals, pull: Reals, step: Reals, i: int) -> float:
    total, row = pull[i], hessian[i]
    for j in range(len(step)):
        total -= row[j] * step[j]
    return float(total)


@inner
def _solve_free(hessian: Reals, pull: Reals, damping: Reals, side: Reals, step: Reals) -> None:
    """Minimise over the entries whose `side` is 0, with the others as they stand in `step`."""
    free, size = np.empty(len(step), np.int64), 0
    for i in range(len(step)):
        if side[i] == 0:
            step[i], free[size] = 0.0, i
            size += 1
    matrix, vector, scale = np.empty((size, size)), np.empty(size), np.empty(size)
    for a in range(size):
        i = free[a]
        scale[a] = 1.0 / np.sqrt(hessian[i, i] + damping[i])
        vector[a] = _descent(hessian, pull, step, i) * scale[a]
        for b in range(a):
            matrix[a, b] = hessian[i, free[b]] * scale[a] * scale[b]
        matrix[a, a] = 1.0 + RIDGE
    _factorise(matrix, size)
    _substitute(matrix, vector, size)
    for a in range(size):
        step[free[a]] = vector[a] * scale[a]


@compiled
def bounded_step(
    hessian: Reals, pull: Reals, damping: Reals, lower: Reals, upper: Reals, rounds: int
) -> tuple[Reals, float]:
    """Minimise sᵀ(H + diag(damping))s - 2·pullᵀs for lower ≤ s ≤ upper, a box that holds 0.

    Returns s and the gain 2·pullᵀs - sᵀHs. The active set is found by block principal pivoting,
    with Murty's single exchanges when that stalls (Júdice and Pires 1994).
    """
    count, held = len(pull), 2.0
    step, side, wanted = np.zeros(count), np.zeros(count), np.zeros(count)
    for i in range(count):
        if lower[i] >= upper[i] or not hessian[i, i] > 1e-290:
            side[i] = held
        elif lower[i] == 0 and pull[i] <= 0:
            side[i] = -1.0
        elif upper[i] == 0 and pull[i] >= 0:
            side[i] = 1.0
    fewest, patience = count + 1, 3
    for _ in range(rounds):
        _solve_free(hessian, pull, damping, side, step)
        wrong, last = 0, 0
        for i in range(count):
            wanted[i] = side[i]
            if side[i] == 0:
                wanted[i] = -1.0 if step[i] < lower[i] else 1.0 if step[i] > upper[i] else 0.0
            elif side[i] != held:
                force = _descent(hessian, pull, step, i) - damping[i] * step[i]
                wanted[i] = 0.0 if force * side[i] < 0 else side[i]
            if wanted[i] != side[i]:
                wrong, last = wrong + 1, i
        if wrong == 0:
            break
        patience = 3 if wrong < fewest else patience - 1
        fewest = min(fewest, wrong)
        for i in range(count):
            if wanted[i] != side[i] and (patience > 0 or i == last):
                side[i] = wanted[i]
                if side[i] != 0:
                    step[i] = lower[i] if side[i] < 0 else upper[i]
    for i in range(count):
        step[i] = min(max(step[i], lower[i]), upper[i])
    gain = 0.0
    for i in range(count):
        gain += step[i] * (pull[i] + _descent(hessian, pull, step, i))
    return step, gain


@compiled
def invert(information: Reals, lower: Reals, upper: Reals) -> Reals:
    """The inverses of (spectra, n, n), over the variables that are free and have an effect."""
    spectra, count = lower.shape
    inverse = np.zeros((spectra, count, count))
    space = np.empty((3, count, count))
    factor, rows, total = space[0], space[1], space[2]
    free, scale = np.empty(count, np.int64), np.empty(count)
    for s in range(spectra):
        matrix, size = information[s], 0
        for i in range(count):
            if lower[s, i] < upper[s, i] and matrix[i, i] > 1e-290:
                free[size], scale[size] = i, 1.0 / np.sqrt(matrix[i, i])
                for b in range(size):
                    factor[size, b] = matrix[i, free[b]] * scale[size] * scale[b]
                factor[size, size] = 1.0 + RIDGE
                size += 1
        _factorise(factor, size)
        for i in range(size):  # L⁻¹ row by row, and the sum of its rows' outer products
            row, own = factor[i], rows[i]
            for b in range(size):
                own[b], total[i, b] = 1.0 if b == i else 0.0, 0.0
            for k in range(i):
                earlier, share = rows[k], row[k]
                for b in range(min(size, (k | 7) + 1)):  # the rest is 0, and eights are fastest
                    own[b] -= share * earlier[b]
            for b in range(size):
                own[b] *= row[i]
            for a in range(i + 1):
                out, share = total[a], own[a]
                for b in range(min(size, (a | 7) + 1)):
                    out[b] += share * own[b]
        for a in range(size):
            for b in range(a + 1):
                value = total[a, b] * scale[a] * scale[b]
                inverse[s, free[a], free[b]] = inverse[s, free[b], free[a]] = value
    return inverse
