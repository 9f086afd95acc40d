"""From no start values to the best minimum: offsets and retries."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.fitting.kernel.lines import AMPLITUDE, BEGIN, OMEGA, values_of_batch
from mrs_pipeline.fitting.model.constraints import OFFSET, Constraints, widths
from mrs_pipeline.fitting.model.engines import Attempt, Engine
from mrs_pipeline.fitting.model.pattern import Pattern, filtered_spectra

_CLEARLY_BETTER = 25.0  # in χ²: five SDs
# A residual peak this tall calls for retries. Noise exceeds it at one point in 270,000.
_LEFT_OVER_SDS = 5.0
# Our choice: the most times that a peak is moved onto one that was left over.
_RESEATS = 3
# Our choice: retries start so many times wider and narrower; a reseat at most so many times wider.
_RETRY_WIDTHS, _RESEAT_WIDTHS = 3.0, 2
# Our choice: the residual is watched for so many times π linewidths beyond the search range.
_WATCHED_MARGIN = 4
# Our choice: begin times tried for each turn between the outermost peaks, and the most in all.
_TRIALS_PER_TURN, _MOST_TRIALS = 6, 200
# Our choice: an offset below this share of a linewidth is no reason to move the priors.
_SLIGHT_OFFSET_WIDTHS = 0.15
# Our choice: a line has a say on the offset if it stands so many SDs above the noise.
_SEEN_SDS = 3
# Our choice: measured lines miss their model by up to this share, which no other start width mends.
_LINESHAPE_SHARE = 0.2
# Our choice: a rigid pattern has found its offset after so many steps.
_RIGID_ITERATIONS = 8
# A clear gain needs two residual peaks of 3.5 SDs, or one taller.
_GAINFUL_SDS = 3.5


@dataclass(frozen=True, eq=False)
class Search:
    """The steps around the local solver. All work on a chunk of FIDs at once."""

    model: Constraints
    engine: Engine
    pattern: Pattern
    mhz: float
    uniform: Callable[[Complexes], Complexes]
    """Gives FIDs that start at t = 0 or later on an even grid, as spectra need them."""
    coverage: float = 1.0
    """The share of the bandwidth that is fitted."""
    seed: Callable[[Complexes, Attempt], Attempt] | None = None
    """Improves on the priors' start values."""

    def best(self, fids: Complexes, first: int) -> tuple[Attempt, Complexes]:
        """The best solution found for each FID from sample `first` on, and its residual."""
        trimmed = self.uniform(fids * (np.arange(fids.shape[1]) >= first) if first else fids)
        offsets = self.pattern.offsets_hz(trimmed)
        best = self._uncrossed(fids, self._from_offset(fids, first, offsets[:, 0]))
        residual = self.engine.unexplained(fids, best)
        left = self.left_over(residual)
        missed = left[:, self._watched(left)].max(axis=1) > _LEFT_OVER_SDS
        if self.pattern.is_lone:  # once it has a line, what is left belongs to other peaks
            tallest = self.heights(self.values(best.x)).max(axis=1)
            missed &= tallest < _LEFT_OVER_SDS * self.noise_of(residual)
        poor = np.flatnonzero(~best.converged | missed)
        clean = best.converged & (left.max(axis=1) <= _LEFT_OVER_SDS)
        if len(poor):
            retried = self._retried(fids[poor], first, offsets[poor], best[poor])
            retried = self._uncrossed(fids[poor], retried)
            best = best.updated(poor, retried, np.ones(len(poor), bool))
            residual[poor] = self.engine.unexplained(fids[poor], retried)
        return replace(best, clean=clean), residual

    def left_over(self, residual: Complexes) -> Reals:
        """The residual's spectrum, filtered for a typical line, in SDs of its noise."""
        even = self.uniform(residual)
        times, size = self.pattern.grid(even.shape[1])
        window = np.exp(-self.pattern.damping * times)
        scale = self.noise_of(residual)[:, None] * np.linalg.norm(window)
        spectra, units = filtered_spectra(even, window, size)
        spectra *= np.minimum(units / scale, 1e20).astype(np.float32)
        return spectra

    def noise_of(self, residual: Complexes) -> Reals:
        """The noise SD from the later half of the residual, where a misfit has died away."""
        power = np.mean(residual[:, residual.shape[1] // 2 :].view(float) ** 2, axis=1)
        return np.asarray(np.sqrt(power / self.coverage) + 1e-300)

    def _watched(self, left: Reals) -> Booleans:
        """The bins over which the pattern can lie."""
        hz = np.fft.fftfreq(left.shape[1], self.pattern.dwell_s)
        margin = self.pattern.search_hz + _WATCHED_MARGIN * self.pattern.damping
        watched = (hz > self.pattern.hz.min() - margin) & (hz < self.pattern.hz.max() + margin)
        return np.asarray(watched if watched.any() else ~watched)

    def start(self, first: int, offset_hz: Reals, moved: bool, wider: float = 1.0) -> Attempt:
        """Start values at these offsets. Stated bounds and fixed shifts follow if `moved`."""
        model, spectra = self.model, len(offset_hz)
        x, lower, upper = (
            np.tile(v, (spectra, 1)) for v in (model.start, model.lower, model.upper)
        )
        x[:, model.of_kind("linewidth", "left_linewidth", "gaussian_width")] *= wider
        x[:, model.of_kind("squared_width")] *= wider**2
        if moved:
            x[:, OFFSET] = lower[:, OFFSET] = upper[:, OFFSET] = offset_hz
        else:
            shift = np.outer(offset_hz / self.mhz, model.of_kind("ppm"))
            x += shift
            lower, upper = lower + shift * ~model.stated[0], upper + shift * ~model.stated[1]
            lower, upper = (
                np.where(model.stated[0], lower, np.minimum(lower, upper)),
                np.where(model.stated[1], upper, np.maximum(lower, upper)),
            )
        nothing, no, firsts = np.zeros(spectra), np.zeros(spectra, bool), np.full(spectra, first)
        return Attempt(x, lower, upper, firsts, offset_hz, nothing, no, nothing, no, 0 * x, 0 * x)

    def _solve_cold(
        self, fids: Complexes, start: Attempt, iterations: int | None = None
    ) -> Attempt:
        if self.seed:
            start = self.seed(fids, start)
        for j in np.flatnonzero(self.model.of_kind("begin_time")):
            # The begin time turns the peaks against each other, with a minimum at every full turn.
            low, high = self.model.lower[j], self.model.upper[j]
            count = int(
                np.clip(_TRIALS_PER_TURN * (high - low) * np.ptp(self.pattern.hz), 1, _MOST_TRIALS)
            )
            trials = np.append(self.model.start[j], np.linspace(low, high, count))
            costs = []
            for begin_s in trials:
                start.x[:, j] = begin_s
                costs.append(self.engine.solve(fids, start, cold=True, iterations=0).cost)
            start.x[:, j] = trials[np.argmin(costs, axis=0)]
        return self.engine.solve(fids, start, True, iterations)

    def _from_offset(
        self, fids: Complexes, first: int, offset_hz: Reals, wider: float = 1.0
    ) -> Attempt:
        """Fit the priors as written; move them as a whole only where that is clearly called for."""
        model = self.model
        best = self._solve_cold(fids, self.start(first, offset_hz, False, wider))
        positions = model.of_kind("ppm")
        held = ((best.x <= best.lower) | (best.x >= best.upper))[:, positions].any(axis=1)
        held |= (model.position_of[model.counted()] < 0).any()
        start = self.start(first, offset_hz, False)
        held |= ((start.x < start.lower) | (start.x > start.upper))[:, positions].any(axis=1)
        rows = np.flatnonzero(
            held & (np.abs(offset_hz) > _SLIGHT_OFFSET_WIDTHS * self.pattern.damping / np.pi)
        )
        if not len(rows) or len(set(model.owner[model.counted()])) < 2:
            return best
        if not len(rows := rows[self._could_gain(fids[rows], best[rows])]):
            return best
        moved = self._moved(fids[rows], first, offset_hz[rows], wider)
        gain = (best.cost[rows] - moved.cost) / (moved.cost / (2 * fids.shape[1]) + 1e-300)
        if not len(wins := np.flatnonzero(gain > _CLEARLY_BETTER)):
            return best
        rows, moved = rows[wins], moved[wins]
        return best.updated(rows, moved, self._peaks_agree(fids[rows], moved))

    def _could_gain(self, fids: Complexes, attempt: Attempt) -> Booleans:
        """Whether the residual has anything that a fit could clearly gain from."""
        left = self.left_over(self.engine.unexplained(fids, attempt))
        return np.asarray(left[:, self._watched(left)].max(axis=1) > _GAINFUL_SDS)

    def _moved(self, fids: Complexes, first: int, offset_hz: Reals, wider: float) -> Attempt:
        """Refine the offset with the pattern rigid, then hold it and let each peak go."""
        loose, rigid = (self.start(first, offset_hz, True, wider) for _ in range(2))
        positions = self.model.of_kind("ppm")
        rigid.lower[:, positions] = rigid.upper[:, positions] = rigid.x[:, positions]
        rigid.lower[:, OFFSET] -= self.pattern.damping
        rigid.upper[:, OFFSET] += self.pattern.damping
        x = self._solve_cold(fids, rigid, _RIGID_ITERATIONS).x
        loose.lower[:, OFFSET] = loose.upper[:, OFFSET] = x[:, OFFSET]
        return self.engine.solve(
            fids, replace(loose, x=x, offset_hz=x[:, OFFSET].copy()), cold=False
        )

    def values(self, x: Reals) -> Reals:
        """The line values (spectra, 5, lines)."""
        flat = values_of_batch(self.model.map, x)
        return flat[:, :-1].reshape(len(x), BEGIN, -1)

    def heights(self, values: Reals) -> Reals:
        """How tall each line would stand in `left_over`, for a noise SD of 1."""
        rate, dwell_s = self.pattern.damping, self.pattern.dwell_s
        return np.asarray(
            np.abs(values[:, AMPLITUDE]) * np.sqrt(2 * rate / dwell_s) / (widths(values) + rate)
        )

    def _peaks_agree(self, fids: Complexes, moved: Attempt) -> Booleans:
        """Whether two metabolites or more, and most of those seen, lie nearer the moved places.

        One peak beyond its bound is no reason to move the bounds of all.
        """
        values = self.values(moved.x)
        noise = self.noise_of(self.engine.unexplained(fids, moved))[:, None]
        shift = (values[:, OMEGA] - self.model.at_start()[OMEGA]) / (2 * np.pi)
        seen = self.heights(values) > _SEEN_SDS * noise
        follows = seen & (np.abs(shift - moved.offset_hz[:, None]) < np.abs(shift))
        members = self.model.owner[:, None] == np.arange(len(self.model.names))
        following, visible = (follows @ members).sum(axis=1), (seen @ members).sum(axis=1)
        return np.asarray((following >= 2) & (2 * following > visible))

    def _uncrossed(self, fids: Complexes, best: Attempt) -> Attempt:
        """Give back their names to overlapping peaks that have changed places on the way."""
        positions = np.flatnonzero(self.model.of_kind("ppm"))
        positions = positions[np.argsort(self.model.start[positions])]
        rows = np.flatnonzero((np.diff(best.x[:, positions]) < 0).any(axis=1))
        if not len(rows):
            return best
        start = best[rows]
        order, own = np.argsort(start.x[:, positions]), np.arange(len(rows))[:, None]
        start.x[:, positions] = start.x[own, positions[order]]
        width = self.model.width_with[positions]
        swapped = (width >= 0) & (width[order] >= 0)
        start.x[:, width[width >= 0]] = start.x[
            own, np.where(swapped, width[order], width)[:, width >= 0]
        ]
        other = self.engine.solve(fids[rows], start, cold=True)
        return best.updated(rows, other, other.cost < start.cost * (1 + 1 / fids.shape[1]))

    def _retried(self, fids: Complexes, first: int, offsets: Reals, best: Attempt) -> Attempt:
        """Try the rival offset, wider and narrower lines, and lines moved onto what is left."""
        is_lost = ~best.converged | ~self._is_lineshape(fids, best)
        for column, wider in ((1, 1.0), (0, _RETRY_WIDTHS), (0, 1 / _RETRY_WIDTHS)):
            rows = np.flatnonzero(np.isfinite(offsets[:, column]) & (is_lost | (column > 0)))
            if len(rows):
                other = self._from_offset(fids[rows], first, offsets[rows, column], wider)
                best = better(best, rows, other, fids.shape[1])
        rows = np.arange(len(fids))
        for _ in range(_RESEATS):
            start, changed = self._reseated(fids[rows], best[rows])
            if not changed.any():
                break
            rows, before = rows[changed], best.cost
            other = self.engine.solve(fids[rows], start[np.flatnonzero(changed)], cold=True)
            best = better(best, rows, other, fids.shape[1])
            if not len(rows := rows[best.cost[rows] < before[rows]]):
                break
        return best

    def _is_lineshape(self, fids: Complexes, attempt: Attempt) -> Booleans:
        """Whether all that is left is a small part of the lines that it lies under."""
        residual, values = self.engine.unexplained(fids, attempt), self.values(attempt.x)
        left = self.left_over(residual)
        rows, bins = np.nonzero((left > _LEFT_OVER_SDS) & self._watched(left))
        omega = 2 * np.pi * np.fft.fftfreq(left.shape[1], self.pattern.dwell_s)[bins, None]
        apart = (omega - values[rows, OMEGA]) / (widths(values)[rows] + self.pattern.damping)
        lines = (self.heights(values)[rows] / np.hypot(1, apart)).max(axis=1, initial=0)
        is_large = left[rows, bins] > _LINESHAPE_SHARE * lines / self.noise_of(residual)[rows]
        return np.asarray(~np.isin(np.arange(len(fids)), rows[is_large]))

    def _reseated(self, fids: Complexes, attempt: Attempt) -> tuple[Attempt, Booleans]:
        """Move one peak of each spectrum onto a taller one left over within its own range."""
        model, residual = self.model, self.engine.unexplained(fids, attempt)
        left = self.left_over(residual)
        hz = np.fft.fftfreq(left.shape[1], self.pattern.dwell_s)
        values = self.values(attempt.x)
        heights = self.heights(values) / self.noise_of(residual)[:, None]
        x, excess = attempt.x.copy(), np.zeros(len(fids))
        drift = (attempt.offset_hz - attempt.x[:, OFFSET]) / self.mhz
        for j in set(model.position_of[model.counted()]) - {-1}:
            own = (model.position_of == j) & model.counted()
            now_hz = values[:, OMEGA][:, own].mean(axis=1) / (2 * np.pi)
            ppm = attempt.x[:, j, None] + (hz - now_hz[:, None]) / self.mhz
            low = np.fmax(attempt.lower[:, j], model.near[0, j] + drift)[:, None]
            high = np.fmin(attempt.upper[:, j], model.near[1, j] + drift)[:, None]
            within = left * ((ppm >= low) & (ppm <= high))
            tallest = within.max(axis=1)
            surplus = np.where(
                tallest > _LEFT_OVER_SDS - 1, tallest - heights[:, own].max(axis=1), 0
            )
            wins = surplus > excess
            x[wins], excess[wins] = attempt.x[wins], surplus[wins]
            x[wins, j] = ppm[wins, within[wins].argmax(axis=1)]
        # A line that had lost its peak will have spread out in search of it.
        spread = model.of_kind("linewidth")
        x[:, spread] = np.minimum(x[:, spread], _RESEAT_WIDTHS * model.start[spread])
        return replace(attempt, x=x), excess > 0


def better(best: Attempt, rows: Integers, other: Attempt, samples: int) -> Attempt:
    """Keep the first solution unless another is better by a χ² of 1, or as good and converged."""
    margin = best.cost[rows] / (2 * samples)
    margin = np.where(other.converged & ~best.converged[rows], -margin, margin)
    return best.updated(rows, other, other.cost < best.cost[rows] - margin)
