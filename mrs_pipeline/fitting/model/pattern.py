"""Finds how far a whole pattern of peaks lies from where it is expected."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from mrs_pipeline.core.arrays import Booleans, Complexes, Reals
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.nuclei import WATER_PPM, nucleus_facts
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.fitting.kernel.lines import AMPLITUDE, OMEGA
from mrs_pipeline.fitting.model.constraints import Constraints, widths

# Our choice: the background is the mean over so many linewidths to either side.
_BACKGROUND_WIDTHS = 8
# Our choice: how far from its usual shift residual water is expected.
_WATER_HALF_WIDTH_PPM = 0.3
# Our choice: a second offset that reaches this share of the best score is worth a fit too.
_RIVAL_SHARE = 0.7
# Our choice: the search stops at this share of the bandwidth, short of where offsets alias.
_WIDEST_SEARCH = 0.45
# Our choice: so many times the lowest background is added, so that faint lines count for less.
_BACKGROUND_FLOOR = 3
# Our choice: a line so many times taller than the rest is water: at water's place, or off it.
_WATER_RATIO, _STRAY_WATER_RATIO = 3, 10
# Our choice: the share of its score that an offset loses at the end of the search range.
_FAR_PENALTY = 0.25
# Our choice: offsets so many linewidths apart are distinct, and this score ratio is a clear win.
_DISTINCT_WIDTHS, _CLEAR_SCORE_RATIO = 2, 1.5

# Our choice: a lone peak keeps its place if a line there has this share of the best score.
_LONE_SHARE = 0.3


def filtered_spectra(fids: Complexes, window: Reals, size: int) -> tuple[Reals, Reals]:
    """The magnitude spectra of fids·window in FFT order and single precision, and their units."""
    # The transform stays in double precision: its rounding depends on a row's place in the batch.
    spectra = np.abs(fft.fft(fids[:, : len(window)] * window, size, overwrite_x=True))
    units = spectra.max(axis=1, keepdims=True) + 1e-300
    return (spectra / units).astype(np.float32), units


@dataclass(frozen=True, eq=False)
class Pattern:
    """Expected lines, and the grid on which spectra are compared with them."""

    hz: Reals
    weights: Reals
    damping: float
    """1/s, of a typical line."""
    dwell_s: float
    search_hz: float
    water_hz: tuple[float, float] | None
    """Residual water is the tallest line of many 1H spectra, and must not be taken for a peak."""
    is_lone: bool = False
    """One peak is no pattern, and a taller line beside it is no reason to leave its place."""

    @classmethod
    def of(
        cls, hz: Reals, heights: Reals, damping: float, scan: Scan, search_ppm: float | None
    ) -> "Pattern":
        """The pattern of lines at `hz` from the centre with the expected `heights`."""
        mhz = scan.spectrometer_mhz
        water, half = (WATER_PPM - scan.centre_ppm) * mhz, _WATER_HALF_WIDTH_PPM * mhz
        dry = nucleus_facts(scan.nucleus).has_water and (np.abs(hz - water) > half).all()
        if search_ppm is None:
            search_ppm = nucleus_facts(scan.nucleus).search_ppm
        known = np.isfinite(hz) & np.isfinite(heights)
        require(
            known.any(), f"{scan.source}: none of the expected signals lies in the fitted range."
        )
        hz, heights = hz[known], heights[known]
        heights = heights if heights.any() else np.ones(len(hz))
        weights = np.sqrt(heights / heights.max())
        search_hz = min(search_ppm * mhz, _WIDEST_SEARCH / scan.dwell_s)
        return cls(
            hz,
            weights,
            damping,
            scan.dwell_s,
            search_hz,
            (water - half, water + half) if dry else None,
        )

    @classmethod
    def of_peaks(cls, model: Constraints, scan: Scan, search_ppm: float | None) -> "Pattern":
        """The pattern of the priors' start values."""
        values = model.at_start()[:, model.counted()]
        own = widths(values)
        damping = max(float(np.median(own)), model.map.slowest)
        heights = np.abs(values[AMPLITUDE]) / (own + damping)
        pattern = cls.of(
            values[OMEGA] / (2 * np.pi),
            heights,
            damping,
            scan,
            model.search_ppm if search_ppm is None else search_ppm,
        )
        return replace(pattern, is_lone=len(set(model.owner[model.counted()])) == 1)

    def grid(self, samples: int) -> tuple[Reals, int]:
        """The sample times over which a typical line lasts, and an FFT size that resolves it."""
        lasting = 1 / (self.damping * self.dwell_s)
        used = min(samples, max(32, int(8 * lasting)))
        size = fft.next_fast_len(max(used, min(int(10 * lasting), 4 * used)))
        return self.dwell_s * np.arange(used), size

    def _contrast(self, fids: Complexes) -> Reals:
        """Each spectrum over its local background, squared.

        Every sharp line then counts about the same, however tall, so that a match of several
        peaks beats the match of one peak with something huge.
        """
        times, size = self.grid(fids.shape[1])
        # A window that rises from zero drops baselines; the softer its rise, the shorter the wings.
        decay = np.exp(-self.damping * times)
        window = decay * (1 - decay**3) ** 4 if self.water_hz else decay - decay**8
        spectra, _ = filtered_spectra(fids, window, size)
        half = int(
            np.clip(_BACKGROUND_WIDTHS * self.damping / np.pi * size * self.dwell_s, 2, size // 4)
        )
        padded = np.concatenate([spectra[:, -half - 1 :], spectra, spectra[:, :half]], axis=1)
        running = np.cumsum(padded, axis=1, dtype=float)
        background = (running[:, 2 * half + 1 :] - running[:, :size]).astype(np.float32) / (
            2 * half + 1
        )
        contrast = spectra / (
            background + _BACKGROUND_FLOOR * background.min(axis=1, keepdims=True) + 1e-30
        )
        if self.water_hz:
            contrast *= ~self._water(spectra, *self.water_hz)
        return np.asarray(contrast**2)

    def _water(self, spectra: Reals, low_hz: float, high_hz: float) -> Booleans:
        """The bins round a line that dwarfs all others: threefold at water's place, or tenfold."""
        hz = fft.fftfreq(spectra.shape[1], self.dwell_s)
        top = hz[spectra.argmax(axis=1), None]
        around = np.abs(hz - top) < (high_hz - low_hz) / 2
        ratio = spectra.max(axis=1, keepdims=True) / (
            (spectra * (np.abs(hz - top) > high_hz - low_hz)).max(axis=1, keepdims=True) + 1e-30
        )
        aside = np.abs(top - (low_hz + high_hz) / 2)
        is_water = (ratio > _WATER_RATIO) & (aside < (high_hz - low_hz) / 2)
        return np.asarray(
            around & (is_water | ((ratio > _STRAY_WATER_RATIO) & (aside < self.search_hz)))
        )

    def scores(self, fids: Complexes, prefer_small: bool = True) -> tuple[Reals, Reals]:
        """Offsets in Hz, and how well each of (spectra, samples) matches at each of them."""
        contrast = self._contrast(fids)
        size = contrast.shape[1]
        step_hz = 1 / (size * self.dwell_s)
        reach = int(self.search_hz / step_hz) + 1
        shifts = np.arange(-reach, reach + 1)
        places = self.hz / step_hz
        below = np.floor(places).astype(int)
        first = below.min() - reach
        seen = np.take(contrast, np.arange(first, below.max() + reach + 2), axis=1, mode="wrap")
        score = np.zeros((len(fids), len(shifts)), np.float32)
        taps = np.bincount(
            below - below.min(), self.weights * (1 - places + below), np.ptp(below) + 2
        )
        taps[1:] += np.bincount(below - below.min(), self.weights * (places - below))
        for start in np.flatnonzero(taps):
            score += np.float32(taps[start]) * seen[:, start : start + len(shifts)]
        # Where one peak alone is visible, several offsets match: the smallest is the likeliest.
        offsets = shifts * step_hz
        if not prefer_small:
            return offsets, score
        return offsets, score * (1 - _FAR_PENALTY * np.sqrt(np.abs(offsets) / offsets[-1]))

    def clear_offset_hz(self, fids: Complexes) -> float:
        """The one offset of all `fids`, or 0 unless it matches far better than anything near 0."""
        offsets, score = self.scores(fids)
        score = score.mean(axis=0)
        near = score[
            np.abs(offsets) <= max(_DISTINCT_WIDTHS * self.damping / np.pi, offsets[1] - offsets[0])
        ].max()
        return float(offsets[score.argmax()]) if score.max() > _CLEAR_SCORE_RATIO * near else 0.0

    def offsets_hz(self, fids: Complexes) -> Reals:
        """(spectra, 2): the best offset, and a rival if one scores nearly as well, else NaN."""
        offsets, score = self.scores(fids)
        rows = np.arange(len(score))
        if self.is_lone:
            near = np.abs(offsets) <= max(
                _DISTINCT_WIDTHS * self.damping / np.pi, offsets[1] - offsets[0]
            )
            tops = score * (score >= np.roll(score, 1, 1)) * (score >= np.roll(score, -1, 1))
            stays = tops[:, near].max(axis=1) > _LONE_SHARE * score.max(axis=1)
            score = np.where(stays[:, None] & ~near, 0, score)
        best = 1 + score[:, 1:-1].argmax(axis=1)
        left, top, right = (score[rows, best + side] for side in (-1, 0, 1))
        bend = np.minimum(left - 2 * top + right, -1e-30)
        fine = offsets[best] + np.clip((left - right) / (2 * bend), -1, 1) * (
            offsets[1] - offsets[0]
        )
        apart = np.abs(offsets - fine[:, None]) > _DISTINCT_WIDTHS * self.damping / np.pi
        rival = (score * apart).argmax(axis=1)
        close = apart[rows, rival] & (score[rows, rival] > _RIVAL_SHARE * top)
        found = np.stack([fine, np.where(close, offsets[rival], np.nan)], axis=1)
        return np.asarray(np.clip(found, -self.search_hz, self.search_hz))
