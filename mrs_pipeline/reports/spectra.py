"""The spectra of a fit as they are shown: phased, and cut to where there is something to see."""

from dataclasses import dataclass, replace

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Integers, Reals
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.table import Columns
from mrs_pipeline.quantify.fit_parts import Parts

_MARGIN, _MARGIN_WIDTHS = 0.1, 6
_FEWEST_POINTS = 8
_NOTABLE = 0.05  # of the peak's height: an unfitted peak that the view is widened for


@dataclass(frozen=True, eq=False)
class Spectra:
    """Complex spectra (rows, points) whose fitted lines are upright in the real part."""

    ppm: Reals
    data: Complexes
    baseline: Complexes
    components: Complexes
    """(rows, components, points)"""
    departures: Complexes | float = 0.0
    """By what the metabolites' moieties differ from the components."""

    @property
    def fit(self) -> Complexes:
        """The whole model."""
        return np.asarray(self.components.sum(axis=1) + self.baseline + self.departures)


@dataclass(frozen=True, eq=False)
class View:
    """How all spectra of one fit are shown."""

    parts: Parts
    ppm_range: tuple[float, float]
    names: tuple[str, ...]
    """Of the components: the metabolites, and then any lines that belong to none."""
    featured: int
    """The spectrum that is shown first. It has the median SNR, so it flatters nothing."""

    @classmethod
    def of(cls, fit: Fit, quality: Columns) -> "View":
        """The view of `fit`, given its quality table."""
        parts, lines = Parts.of(fit), fit.lines
        unassigned = ("unassigned",) * bool(((lines.owner < 0) & (lines.weight != 0)).any())
        by_snr = parts.fitted[np.argsort(quality["snr"][parts.fitted])]
        featured = int(by_snr[len(by_snr) // 2]) if len(by_snr) else 0
        names = (*fit.estimates.names, *unassigned)
        return cls(parts, _shown_range(parts, quality), names, featured)

    @property
    def voxel(self) -> tuple[int, ...]:
        """That of the featured spectrum."""
        place = np.unravel_index(self.featured, self.parts.fit.scan.fids.shape[:-1])
        return tuple(map(int, place[:3]))

    def spectra(self, rows: Integers, fill: int = 1) -> Spectra:
        """Some spectra, interpolated `fill` times."""
        parts, ppm = self.parts, self.parts.ppm(fill)
        shown = within(ppm, self.ppm_range)
        begin, own_delay = self._delays(rows, ppm[shown])
        turn = (begin * np.exp(-1j * _phase_rad(parts.fit, rows))[:, None]).astype("c8")
        owners = np.arange(len(parts.fit.estimates.names) + 1)
        components, starts = [], np.zeros((len(rows), 1), np.complex64)
        for owner in range(len(self.names)):
            fids = parts.lines(rows, np.tile(owners == owner, (len(rows), 1)))
            # Half of each line's first point is an offset that belongs to no frequency.
            components.append((parts.spectra(fids, fill)[:, shown] - fids[:, :1] / 2) * turn)
            starts += fids[:, :1] / 2
        data = parts.spectra(parts.data(rows), fill)[:, shown] * own_delay - starts
        baseline = self._baseline(rows, fill)[:, shown] * own_delay
        spectra = Spectra(ppm[shown], data * turn, baseline * turn, np.stack(components, axis=1))
        if parts.fit.knowledge.mismatch:
            spectra = replace(spectra, departures=self._departures(rows, fill)[:, shown] * turn)
        if fill == 1 or parts.ppm_range is None:
            return spectra
        # A first-order phase or a spline wraps round the end of the FID, and zero-filling would
        # make that ring between the points. The residual holds neither.
        between = ((np.arange(len(ppm)) - len(ppm) // 2) % fill > 0)[shown]
        residual = self._residual(rows, fill)[:, shown] * own_delay * turn
        return replace(spectra, data=np.where(between, spectra.fit + residual, spectra.data))

    def _departures(self, rows: Integers, fill: int) -> Complexes:
        """What the model holds beside its lines and its baseline."""
        parts = self.parts
        every = np.ones((len(rows), len(parts.fit.estimates.names) + 1), bool)
        model = parts.spectra(parts.fit.model[rows, : parts.samples] - parts.baseline(rows))
        left = model * self._delays(rows, parts.ppm())[1] - parts.spectra(parts.lines(rows, every))
        return parts.spectra(np.fft.ifft(np.fft.ifftshift(left * parts.in_range(), -1)), fill)

    def _residual(self, rows: Integers, fill: int) -> Complexes:
        """That of the fitted range alone."""
        parts = self.parts
        left = parts.spectra(parts.data(rows) - parts.fit.model[rows, : parts.samples])
        return parts.spectra(np.fft.ifft(np.fft.ifftshift(left * parts.in_range(), -1)), fill)

    def _delays(self, rows: Integers, ppm: Reals) -> tuple[Complexes, Complexes]:
        """The factors that undo the first-order phase of the begin time, and of a basis fit."""
        scan, lines = self.parts.fit.scan, self.parts.fit.lines
        omega = 2 * np.pi * (ppm - scan.centre_ppm) * scan.spectrometer_mhz
        fitted_s = np.zeros(1) if lines.delay_s is None else lines.delay_s[rows]
        begin, fitted = (
            np.exp(-1j * np.outer(np.nan_to_num(seconds), omega))
            for seconds in (lines.begin_time_s[rows], fitted_s)
        )
        return begin, fitted

    def _baseline(self, rows: Integers, fill: int) -> Complexes:
        """A spline is smooth in frequency, and would ring if its FID were zero-filled."""
        parts, fids = self.parts, self.parts.baseline(rows)
        if fill == 1 or parts.ppm_range is None:
            return parts.spectra(fids, fill)
        fitted, fine = parts.in_range(), parts.ppm(fill)
        coarse = parts.ppm()[fitted]
        return np.array([np.interp(fine, coarse, own[fitted]) for own in parts.spectra(fids)])


def within(ppm: Reals, ppm_range: tuple[float, float]) -> slice:
    """The part of an ascending axis in a range; all of it if that would be next to nothing."""
    first, last = np.searchsorted(ppm, ppm_range)
    return slice(first, last) if last - first >= _FEWEST_POINTS else slice(None)


def plain_spectrum(fid: Complexes, scan: Scan) -> Complexes:
    """One FID of `scan` over `scan.ppm`, without the first-order phase of its begin time."""
    spectrum = np.fft.fftshift(np.fft.fft(np.nan_to_num(fid, posinf=0, neginf=0))) - fid[0] / 2
    hz = (scan.ppm - scan.centre_ppm) * scan.spectrometer_mhz
    return np.asarray(spectrum * np.exp(-2j * np.pi * hz * scan.begin_time_s))


def _phase_rad(fit: Fit, rows: Integers) -> Reals:
    """The phase of the largest lines. A line with a negative amplitude stays inverted."""
    lines, estimates = fit.lines, fit.estimates
    if lines.envelope is not None:
        weight = lines.weight[rows]
        total = (weight * np.abs(weight)).sum(axis=1) * lines.envelope[rows, 0]
        return np.asarray(np.angle(total))
    width_hz = np.abs(estimates.linewidth_hz[rows]) + 1
    phasors = np.exp(1j * np.radians(estimates.phase_deg[rows]))
    total = np.nansum((estimates.amplitude[rows] / width_hz) ** 2 * phasors, axis=1)
    return np.asarray(np.angle(total))


def _shown_range(parts: Parts, quality: Columns) -> tuple[float, float]:
    """The fitted range; or else the metabolites with a margin, and any peak that the fit missed."""
    if parts.ppm_range:
        return parts.ppm_range
    scan, estimates = parts.fit.scan, parts.fit.estimates
    placed = np.isfinite(estimates.ppm).any(axis=0)
    if not placed.any():
        return float(scan.ppm[0]), float(scan.ppm[-1])
    centres, widths_hz = (
        np.nanmedian(own[:, placed], axis=0) for own in (estimates.ppm, estimates.linewidth_hz)
    )
    missed = quality["unfitted_ppm"][quality["unfitted_peak"] > _NOTABLE]
    places = np.append(centres, missed)
    margin = max(
        _MARGIN * np.ptp(places), _MARGIN_WIDTHS * np.median(widths_hz) / scan.spectrometer_mhz
    )
    low, high = float(places.min() - margin), float(places.max() + margin)
    if np.isfinite(usual := nucleus_facts(scan.nucleus).fitted_ppm).all():
        return min(low, usual[0]), max(high, usual[1])
    return low, high
