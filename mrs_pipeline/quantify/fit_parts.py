"""A fit taken apart: its lines, its baseline, and the data as far as the fit saw them."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from mrs_pipeline.core.arrays import Booleans, Complexes, Integers, Reals
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.core.scan import acquired_length
from mrs_pipeline.fitting.model.inputs import fade_in

_ROUNDING_PPM = 1e-4  # of a range in the settings
_FAINTEST = -60.0  # an exponent below which single precision turns subnormal, and slow
# Our choice: below this share of its top, a spline's spectrum is the rounding of a float32.
_ZERO_SHARE = 1e-5


@dataclass(frozen=True, eq=False)
class Parts:
    """What all spectra of a fit share. Methods give (rows, samples) in single precision."""

    fit: Fit
    fitted: Integers
    """The spectra that have a result."""
    elapsed_s: Reals
    """Since the first sample, for each one that was fitted; a zero-filled tail is not."""
    ppm_range: tuple[float, float] | None
    """Where the model was matched to the data, or None for the whole bandwidth."""

    @classmethod
    def of(cls, fit: Fit) -> "Parts":
        """The parts of `fit`."""
        signals, uneven_s = fit.lines.signals, fit.window.sample_times_s
        samples = acquired_length(fit.scan) if signals is None else signals.shape[1]
        times = np.asarray(fit.scan.times_s if uneven_s is None else uneven_s)[:samples]
        fitted = np.flatnonzero(np.isfinite(fit.estimates.amplitude).any(axis=1))
        return cls(fit, fitted, times - times[0], _fitted_range(fit, fitted, samples))

    @property
    def samples(self) -> int:
        """The number of fitted samples."""
        return len(self.elapsed_s)

    def ppm(self, fill: int = 1) -> Reals:
        """The ascending axis of `spectra`."""
        return _axis(self.fit, fill * self.samples)

    def in_range(self, fill: int = 1) -> Booleans:
        """Which points of that axis were fitted."""
        ppm, (low, high) = self.ppm(fill), self.ppm_range or (-np.inf, np.inf)
        return (ppm >= low - _ROUNDING_PPM) & (ppm <= high + _ROUNDING_PPM)

    def spectra(self, fids: Complexes, fill: int = 1) -> Complexes:
        """The transform of `fids`, zero-filled to `fill` times their length."""
        if self.fit.window.sample_times_s is None:
            return np.asarray(fft.fftshift(fft.fft(fids, fill * self.samples), axes=-1))
        scan = self.fit.scan
        hz = (self.ppm(fill) - scan.centre_ppm) * scan.spectrometer_mhz
        return np.asarray(fids @ np.exp(-2j * np.pi * np.outer(self.elapsed_s, hz)))

    def baseline(self, rows: Integers) -> Complexes:
        """The baseline, which is zero if none was fitted."""
        if self.fit.baseline is None:
            return np.zeros((len(rows), self.samples), np.complex64)
        return self.fit.baseline[rows, : self.samples].astype(np.complex64)

    def data(self, rows: Integers) -> Complexes:
        """The FIDs, with the lines in place of first points that were skipped or faded in."""
        fids = self.fit.scan.batch[rows, : self.samples].astype(np.complex64)
        skipped, faded = self.fit.skipped_points[rows, None], self.fit.window.weighted_points
        head = min(int(skipped.max(initial=0)) + faded, self.samples)
        if head:
            seen = fade_in(head, skipped, faded)
            lines = self.fit.model[rows, :head] - self.baseline(rows)[:, :head]
            fids[:, :head] = lines + seen * (fids[:, :head] - lines)
        return fids

    def lines(self, rows: Integers, chosen: Booleans) -> Complexes:
        """The sum of the lines of some metabolites, without any first-order phase.

        `chosen` is (rows, metabolites + 1); its last column stands for lines of no metabolite.
        """
        lines = self.fit.lines
        owner = np.broadcast_to(lines.owner, lines.weight.shape)[rows]
        wanted = np.take_along_axis(chosen, owner, axis=1) & (lines.weight[rows] != 0)
        total = np.zeros((len(rows), self.samples), np.complex64)
        for line in np.flatnonzero(wanted.any(axis=0)).tolist():
            total[wanted[:, line]] += self._line(rows[wanted[:, line]], line)
        if lines.envelope is not None:
            total *= lines.envelope[rows, : self.samples]
        return total

    def _line(self, rows: Integers, line: int) -> Complexes:
        lines = self.fit.lines
        times = lines.begin_time_s[rows, None].astype("f4") + self.elapsed_s.astype("f4")
        start, rate, curvature = (
            values[:, None].astype(np.complex64)
            for values in (
                np.log(lines.weight[rows, line].astype(complex)),
                lines.rate[rows, line],
                lines.curvature[rows, line],
            )
        )
        decay = np.maximum((rate.real - curvature.real * times) * times, _FAINTEST)
        if lines.side is not None:
            decay[(times < 0) != (lines.side[line] < 0)] = -np.inf
        # Real functions in single precision are many times as fast as the complex exponential.
        size = np.exp(start.real + decay)
        angle = start.imag + (rate.imag - curvature.imag * times) * times
        wave = np.empty(times.shape, np.complex64)
        wave.real, wave.imag = size * np.cos(angle), size * np.sin(angle)
        if lines.signals_by_set is not None and lines.set_of is not None:
            return np.asarray(wave * lines.signals_by_set[line, lines.set_of[rows]])
        return wave if lines.signals is None else wave * lines.signals[line]


def _axis(fit: Fit, points: int) -> Reals:
    scan = fit.scan
    hz = fft.fftshift(fft.fftfreq(points, scan.dwell_s))
    return np.asarray(scan.centre_ppm + hz / scan.spectrometer_mhz)


def _fitted_range(fit: Fit, fitted: Integers, samples: int) -> tuple[float, float] | None:
    """The stated range, or else that of a spline, outside which it is zero."""
    if stated := fit.window.ppm_range:
        return min(stated), max(stated)
    if not fit.window.has_spline or fit.baseline is None or not len(fitted):
        return None
    size = fft.fftshift(np.abs(fft.fft(fit.baseline[fitted[:8], :samples])).max(axis=0))
    covered = _axis(fit, samples)[size > _ZERO_SHARE * size.max()]
    return (float(covered[0]), float(covered[-1])) if len(covered) else None
