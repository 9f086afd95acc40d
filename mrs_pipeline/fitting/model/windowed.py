"""The compiled way to fit with weighted first points, a ppm range or a baseline."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.fitting.kernel.algebra import invert
from mrs_pipeline.fitting.kernel.batch import jacobians_in_bins
from mrs_pipeline.fitting.kernel.fourier import fft_plan, places_of
from mrs_pipeline.fitting.kernel.jit import ready
from mrs_pipeline.fitting.kernel.lines import AMPLITUDE, BEGIN, OMEGA, values_of_batch
from mrs_pipeline.fitting.kernel.windows import Window
from mrs_pipeline.fitting.model.constraints import Constraints, widths
from mrs_pipeline.fitting.model.engines import Attempt, FidEngine, Outcome
from mrs_pipeline.fitting.model.sampled import Metric

# The smoothness is judged by the linearised model. It is chosen once more if the lines then change
# by over this share of their width, which is our choice for where that model ends.
_SMOOTHNESS_ROUNDS, _LINEAR_CHANGE = 2, 0.15


def can_compile(model: Constraints, metric: Metric) -> bool:
    """Not for weights with bins, nor for the bins of Gaussian lines, unless samples are 2ⁿ."""
    if metric.bins is None:
        return True
    samples, is_faded = len(metric.weights), ((metric.weights > 0) & (metric.weights < 1)).any()
    return not is_faded and (model.map.orders == 2 or 2 * fft_plan(samples)[1].shape[2] == samples)


@dataclass(frozen=True, eq=False)
class WindowedEngine(FidEngine):
    """Least squares under a `Metric` that `can_compile`. Its skipped points must be `first` too."""

    metric: Metric
    choose_smoothness: bool

    @cached_property
    def window(self) -> Window:
        """The metric as the kernel takes it."""
        ready("windows")
        weights, bins, none = self.metric.weights, self.metric.bins, np.empty(0, np.int64)
        head = weights[(weights > 0) & (weights < 1)]
        window = Window(len(weights), head, np.empty((2, 0)), none, none, np.empty((0, 2, 0)))
        if bins is None:
            return window
        angles = -2 * np.pi * bins / len(weights)
        window = window._replace(turns=np.array([np.cos(angles), np.sin(angles)]))
        if self.model.map.orders > 2:
            spans, twiddles = fft_plan(len(weights))
            window = window._replace(
                places=places_of(len(weights))[bins], spans=spans, twiddles=twiddles
            )
        return window

    @property
    def _vectors(self) -> Reals:
        spline, bins = self.metric.spline, self.window.turns.shape[1]
        return np.ascontiguousarray(spline.vectors) if spline else np.empty((bins, 0))

    def _shares(self, spectra: int) -> Reals:
        return np.tile(
            np.empty(0) if self.metric.shares is None else self.metric.shares, (spectra, 1)
        )

    def solve(
        self, fids: Complexes, start: Attempt, cold: bool, iterations: int | None = None
    ) -> Attempt:
        """See `Engine`."""
        return self._solved(
            self.window,
            self.metric.selected(fids),
            self._shares(len(fids)),
            start,
            cold,
            iterations,
        )

    def unexplained(self, fids: Complexes, attempt: Attempt) -> Complexes:
        """See `Engine`."""
        return self.metric.in_time(self.metric.apply(super().unexplained(fids, attempt)))

    def _left(self, fids: Complexes, attempt: Attempt) -> Complexes:
        return self.metric.selected(fids - self.signals(attempt.x, fids.shape[1]))

    def _likeliest_shares(self, fids: Complexes, attempt: Attempt) -> Reals:
        assert self.metric.spline is not None
        parts = jacobians_in_bins(
            self.model.map, self.window, attempt.x, attempt.first, float(self.dwell_s)
        )
        each = zip(self._left(fids, attempt), parts, attempt.lower < attempt.upper, strict=True)
        return np.array(
            [self.metric.spline.likeliest_shares(left, own[free]) for left, own, free in each]
        )

    def _change(self, before: Reals, after: Reals) -> Reals:
        """How far the lines moved or widened, in linewidths, as a mean weighted by their energy."""
        old, new = (
            values_of_batch(self.model.map, own)[:, :-1].reshape(len(own), BEGIN, -1)
            for own in (before, after)
        )
        rates = widths(old) + self.model.map.slowest
        change = np.hypot(new[:, OMEGA] - old[:, OMEGA], widths(new) - widths(old)) / rates
        energy = np.maximum(old[:, AMPLITUDE] ** 2, new[:, AMPLITUDE] ** 2) / rates + 1e-300
        return np.asarray(np.sqrt((energy * change**2).sum(axis=1) / energy.sum(axis=1)))

    def finish(self, fids: Complexes, attempt: Attempt) -> Outcome:
        """Choose the baseline's smoothness, and find the covariance."""
        metric, shares, baseline = self.metric, self._shares(len(fids)), None
        data = metric.selected(fids)
        rows = np.arange(len(fids) if self.choose_smoothness else 0)
        for _ in range(_SMOOTHNESS_ROUNDS):
            if len(rows):
                shares[rows] = self._likeliest_shares(fids[rows], before := attempt[rows])
                after = self._solved(self.window, data[rows], shares[rows], before, False, None)
                attempt = attempt.updated(rows, after, np.ones(len(rows), bool))
                rows = rows[self._change(before.x, after.x) > _LINEAR_CHANGE]
        unit = inverse = invert(attempt.hessian, attempt.lower, attempt.upper)
        if len(head := self.window.head):  # weights are not the noise's own, so this is a sandwich
            twice = replace(self, projected=False)._solved(
                self.window._replace(head=head**2),
                data * metric.weights,
                shares,
                attempt,
                False,
                0,
            )
            unit = inverse @ twice.hessian @ inverse
        free = metric.spline.unpenalised if metric.spline else 0
        count = 2 * (data.shape[1] * np.mean(metric.weights**2) - free)
        variance = attempt.cost / np.maximum(
            count - (inverse * attempt.hessian).sum(axis=(1, 2)), 1
        )
        if metric.spline:
            baseline = metric.in_time(
                metric.spline.weighted(self._left(fids, attempt), np.tile(shares, (2, 1)))
            )
        return Outcome(attempt, np.sqrt(variance), unit * variance[:, None, None], baseline)
