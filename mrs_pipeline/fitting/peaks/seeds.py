"""Start values from a black-box method: the closing proposal of Williamson and Thacker 2003."""

from collections.abc import Callable

import numpy as np

from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.fitting.components.significant import DEFAULT_ORDER, significant_components
from mrs_pipeline.fitting.kernel.lines import BEGIN, DAMPING, GAUSS, OMEGA, values_and_jacobians
from mrs_pipeline.fitting.model.constraints import Constraints, widths
from mrs_pipeline.fitting.model.engines import Attempt
from mrs_pipeline.fitting.peaks.assignment import nearest_lines


def component_seed(
    method: str, model: Constraints, scan: Scan, uniform: Callable[[Complexes], Complexes]
) -> Callable[[Complexes, Attempt], Attempt]:
    """A step that moves start positions and widths to those of the assigned components."""
    order = max(DEFAULT_ORDER, 2 * model.map.lines)
    shaping = model.of_kind("ppm", "linewidth", "left_linewidth", "gaussian_width", "squared_width")

    def seed(fids: Complexes, start: Attempt) -> Attempt:
        flat, jacobians = values_and_jacobians(model.map, start.x)
        for s, fid in enumerate(uniform(fids)):
            found = significant_components(fid[start.first[s] :], scan.dwell_s, 0.0, method, order)
            line = nearest_lines(found, model, start.offset_hz[s], scan.spectrometer_mhz)
            values, slopes = flat[s, :-1].reshape(BEGIN, -1), jacobians[s, :-1, shaping].T
            slopes = slopes.reshape(*values.shape, -1)
            rows, wanted = [], []
            for k in set(line) - {-1}:
                own = np.flatnonzero(line == k)
                rate = found.rate[own[np.abs(found.weight[own] / found.rate[own].real).argmax()]]
                width = widths(values)[k]
                factor = max(-rate.real, model.map.slowest) / width
                rows += [slopes[OMEGA, k] / width, slopes[DAMPING, k] / width]
                wanted += [
                    (rate.imag - values[OMEGA, k]) / width,
                    (factor - 1) * values[DAMPING, k] / width,
                ]
                rows.append(slopes[GAUSS, k] / width**2)
                wanted.append((factor**2 - 1) * values[GAUSS, k] / width**2)
            if rows:  # through the links, as closely as they allow
                start.x[s, shaping] += np.linalg.lstsq(np.array(rows), np.array(wanted))[0]
        return start

    return seed
