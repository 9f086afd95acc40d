"""Bounded Levenberg-Marquardt: the one solver behind every fit.

It runs as Python for the basis fit and the general path, and is compiled into the batch kernel.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.fitting.kernel.algebra import bounded_step
from mrs_pipeline.fitting.kernel.jit import compiled

# A fit has converged when a further step would lower χ² by less than this: about 0.03 SD.
CHI_SQUARE_TOLERANCE = 1e-3
# The cost is a difference of terms the size of the signal's energy, so it is no finer than this.
_ROUNDING = 1e-13
_UNDAMPED = 1e-6
# A fit that has taken so many steps is following noise along a flat valley. It ends when a step
# would gain less than this many times the tolerance: about 0.15 SD.
_CRAWLING_STEPS, _CRAWLING_FACTOR = 15, 20.0


class Point(NamedTuple):
    """A problem linearised at `x`, for the residual r and the model's Jacobian J."""

    x: Reals
    cost: float
    """‖r‖²"""
    pull: Reals
    """Re(Jᴴr)"""
    hessian: Reals
    """Re(JᴴJ)"""
    reach: Reals
    """The longest step over which each variable acts nearly linearly. It is infinite for a
    variable that `linearise` solves for itself; such a variable is not damped, and eliminating it
    from the step is then exactly Kaufman's approximation to variable projection."""


Minimise = Callable[[Any, Reals, Reals, Reals, int], tuple[Point, bool]]


@compiled
def propose(
    point: Point, scale: Reals, damping: float, lower: Reals, upper: Reals
) -> tuple[Reals, float]:
    """The next trial and its predicted gain. `scale` keeps each variable's largest curvature."""
    count = len(scale)
    down, up, added = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        scale[i] = max(scale[i], point.hessian[i, i])
        added[i] = damping * scale[i] if point.reach[i] < np.inf else 0.0
        down[i] = max(lower[i] - point.x[i], -point.reach[i])
        up[i] = min(upper[i] - point.x[i], point.reach[i])
    trial, gain = bounded_step(point.hessian, point.pull, added, down, up, count + 10)
    for i in range(count):  # land on a bound exactly, not within rounding of it
        if trial[i] <= lower[i] - point.x[i]:
            trial[i] = lower[i]
        elif trial[i] >= upper[i] - point.x[i]:
            trial[i] = upper[i]
        else:
            trial[i] += point.x[i]
    return trial, gain


def minimiser(linearise: Callable[[Any, Reals, Reals, Reals], Point]) -> Minimise:
    """The solver for the problems that `linearise` evaluates at a point."""

    def minimise(
        problem: Any, x: Reals, lower: Reals, upper: Reals, iterations: int
    ) -> tuple[Point, bool]:
        """Minimise from `x`; returns the last accepted point and whether it is a minimum.

        `problem.energy` is the data's ‖y‖² and `problem.samples` their number of real values.
        """
        point = linearise(problem, x, lower, upper)
        scale = np.zeros(len(x))
        damping, growth, refused = 1e-3, 4.0, False
        for step in range(iterations):
            trial, gain = propose(point, scale, damping, lower, upper)
            floor = _ROUNDING * problem.energy
            tolerance = CHI_SQUARE_TOLERANCE * (1.0 if step < _CRAWLING_STEPS else _CRAWLING_FACTOR)
            if 0 <= gain <= tolerance * point.cost / problem.samples + floor:
                if refused or damping <= _UNDAMPED:
                    # Below the floor the cost cannot confirm a step, but the gradient is still
                    # exact.
                    if gain <= floor and not refused:
                        point = linearise(problem, trial, lower, upper)
                    return point, True
                damping = _UNDAMPED  # the small gain may be the damping's doing
                continue
            candidate = linearise(problem, trial, lower, upper)
            refused = not candidate.cost < point.cost
            if refused:
                damping, growth = max(damping, 1e-4) * growth, growth * 2
            else:
                quality = (point.cost - candidate.cost) / gain if gain > 0 else 0.0
                damping *= max(0.1, 1 - (2 * min(quality, 1.0) - 1) ** 3)
                if (
                    abs(quality - 1) < 0.3
                    and point.cost - candidate.cost < point.cost / problem.samples
                ):
                    damping = min(damping, _UNDAMPED)  # within a χ² of 1, and nearly quadratic
                point, growth = candidate, 4.0
        return point, False

    return minimise


minimise = minimiser(lambda problem, x, lower, upper: problem.linearise(x, lower, upper))
"""For a problem with a `linearise` method."""
