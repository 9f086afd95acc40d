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
# Our choice: the damping at the start, the least that follows a refused step, and next to none.
_FIRST_DAMPING, _LEAST_AFTER_REFUSAL, _UNDAMPED = 1e-3, 5e-4, 1e-6
# Our choice: within so many tolerances of its minimum, a nearly quadratic cost needs no damping.
_NEAR = 1e3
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
    point: Point, scale: Reals, damping: float, variance: float, lower: Reals, upper: Reals
) -> tuple[Reals, float]:
    """The next trial and its predicted gain. `scale` keeps each variable's largest curvature.

    Re(JᴴJ) neglects the residual times the model's second derivative, which rules a weak line's
    cost. The damping starts at the size that noise of this `variance` gives that term.
    """
    count = len(scale)
    down, up, added = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        scale[i] = max(scale[i], point.hessian[i, i])
        neglected = np.sqrt(abs(scale[i]) * variance) / point.reach[i]
        curvature = scale[i] + neglected / _FIRST_DAMPING
        added[i] = damping * curvature if point.reach[i] < np.inf else 0.0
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


def minimiser(linearise: Callable[[Any, Reals, Reals, Reals, bool], Point]) -> Minimise:
    """The solver for the problems that `linearise` evaluates, told if a point is the first."""

    def minimise(
        problem: Any, x: Reals, lower: Reals, upper: Reals, iterations: int
    ) -> tuple[Point, bool]:
        """Minimise from `x`; returns the last accepted point and whether it is a minimum.

        `problem.energy` is the data's ‖y‖², `problem.samples` their number of real values, and
        `problem.tolerance` the gain in χ² that is not worth a step.
        """
        point = linearise(problem, x, lower, upper, True)
        scale = np.zeros(len(x))
        damping, growth, refused = _FIRST_DAMPING, 4.0, False
        for step in range(iterations):
            variance = point.cost / problem.samples
            trial, gain = propose(point, scale, damping, variance, lower, upper)
            floor = _ROUNDING * problem.energy
            tolerance = problem.tolerance * (1.0 if step < _CRAWLING_STEPS else _CRAWLING_FACTOR)
            is_slight = 0 <= gain <= tolerance * variance + floor
            if is_slight and not refused and damping > _UNDAMPED:
                damping = _UNDAMPED  # the small gain may be the damping's doing
                continue
            if is_slight and (refused or gain > floor):
                return point, True
            candidate = linearise(problem, trial, lower, upper, False)
            if is_slight:  # below the floor the cost cannot confirm a step, but the pull is exact
                return candidate, True
            refused = not candidate.cost < point.cost
            if refused:
                damping, growth = max(damping, _LEAST_AFTER_REFUSAL) * growth, growth * 2
            else:
                quality = (point.cost - candidate.cost) / gain if gain > 0 else 0.0
                damping *= max(1 / 3, 1 - (2 * min(quality, 1.0) - 1) ** 3)  # Nielsen 1999
                is_near = point.cost - candidate.cost < _NEAR * problem.tolerance * variance
                if is_near and abs(quality - 1) < 0.3:
                    damping = min(damping, _UNDAMPED)
                point, growth = candidate, 4.0
        return point, False

    return minimise


minimise = minimiser(lambda problem, x, lower, upper, _: problem.linearise(x, lower, upper))
"""For a problem with a `linearise` method."""
