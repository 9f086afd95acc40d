"""Which of the priors' lines a black-box component belongs to."""

import numpy as np

from mrs_pipeline.core.arrays import Integers
from mrs_pipeline.fitting.components.significant import Found
from mrs_pipeline.fitting.kernel.lines import OMEGA
from mrs_pipeline.fitting.model.constraints import Constraints, widths

_BROADEST = 8.0  # times the start width; what is broader than that is baseline


def nearest_lines(found: Found, model: Constraints, offset_hz: float, mhz: float) -> Integers:
    """For each component the nearest line within whose peak's range it lies, or -1."""
    values, position = model.at_start(), model.position_of
    expected_hz, width_hz = values[OMEGA] / (2 * np.pi) + offset_hz, widths(values) / np.pi
    free = position >= 0
    down = np.where(free, (model.start - model.lower)[position] * mhz, 0)
    up = np.where(free, (model.upper - model.start)[position] * mhz, 0)
    apart = found.rate.imag[:, None] / (2 * np.pi) - expected_hz
    # Half a linewidth of slack: the lines of a multiplet merge or split as noise has it.
    possible = (apart >= -down - width_hz / 2) & (apart <= up + width_hz / 2) & model.counted()
    possible &= -found.rate.real[:, None] / np.pi < _BROADEST * width_hz
    nearest = np.where(possible, np.abs(apart), np.inf).argmin(axis=1)
    return np.asarray(np.where(possible.any(axis=1), nearest, -1))
