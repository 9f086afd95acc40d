"""Least squares for curves with one time constant and any number of linear coefficients."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrs_pipeline.core.arrays import Reals

# Our choice: the points of the grid of τ, and the most times that it is narrowed.
_GRID, _MOST_ZOOMS = 48, 5
# Five SDs: a τ that is worse than the best by this χ² adds nothing to the mean.
_LIKELY_CHI_SQUARE = 25


@dataclass(frozen=True, eq=False)
class Curve:
    """A fitted curve. Its parameters are the time constant, the shape's size, then the rest."""

    parameters: Reals
    unit_covariance: Reals
    """For points with a variance of 1."""
    cost: float
    variance: float
    fitted: Reals
    at_limit: bool


def fit_curve(
    values: Reals, shape: Callable[[Reals], Reals], others: Reals, limits_s: tuple[float, float]
) -> Curve:
    """Fit size · shape(τ) + others · coefficients, with τ between the limits.

    `shape` maps (n, 1) time constants to (n, points); `others` is (points, columns). The estimate
    is the mean τ under its likelihood, on a grid that is even in log τ. The likelihood has a long
    tail upwards, so its peak lies too often more than two SDs below the truth.
    """
    basis = np.linalg.qr(others)[0]
    rest = values - basis @ (basis.T @ values)

    def costs_at(logs: Reals) -> Reals:
        shapes = shape(np.exp(logs)[:, None])
        shapes = shapes - (shapes @ basis) @ basis.T
        return np.asarray(rest @ rest - (shapes @ rest) ** 2 / ((shapes**2).sum(axis=1) + 1e-300))

    freedom = max(len(values) - others.shape[1] - 2, 1)
    logs = np.linspace(np.log(limits_s[0]), np.log(limits_s[1]), _GRID)
    costs = costs_at(logs)
    at_limit = costs.argmin() in (0, _GRID - 1)
    for _ in range(_MOST_ZOOMS):  # close in on the τ that are at all likely
        variance = max(costs.min(), 1e-14 * (rest @ rest)) / freedom + 1e-300
        likely = np.flatnonzero(costs <= costs.min() + _LIKELY_CHI_SQUARE * variance)
        if np.ptp(likely) > _GRID // 4:
            break
        logs = np.linspace(logs[max(likely[0] - 1, 0)], logs[min(likely[-1] + 1, _GRID - 1)], _GRID)
        costs = costs_at(logs)
    weights = np.exp(-0.5 * (costs - costs.min()) / variance)
    tau = weights @ np.exp(logs) / weights.sum()
    below, own, above = shape(tau * np.array([[1 - 1e-5], [1], [1 + 1e-5]]))
    design = np.column_stack([own, others])
    linear = np.linalg.lstsq(design, values)[0]
    fitted = design @ linear
    jacobian = np.column_stack([linear[0] * (above - below) / (2e-5 * tau), design])
    norms = np.linalg.norm(jacobian, axis=0) + 1e-300
    information = (jacobian / norms).T @ (jacobian / norms) + 1e-12 * np.eye(len(norms))
    unit = np.linalg.inv(information) / norms / norms[:, None]
    return Curve(np.append(tau, linear), unit, float(costs.min()), variance, fitted, bool(at_limit))
