"""Ties the spectra of a series together: one first sample, and soft priors from the neighbours."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from mrs_pipeline.core.arrays import Booleans, Reals
from mrs_pipeline.core.estimates import standard_deviations
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.status import Status
from mrs_pipeline.fitting.model.constraints import OFFSET
from mrs_pipeline.fitting.model.engines import Attempt
from mrs_pipeline.fitting.model.trends import Expected, expected_by_voxel, without_prior
from mrs_pipeline.fitting.peaks.search import Search
from mrs_pipeline.fitting.peaks.summary import PeakRows

# Our choice: a free fit teaches if a peak stands so many SDs tall. A search finds 3 in noise.
_CLEAR_SDS = 4.0
# Our choice: a spectrum that is not clear cannot show a jump, so it has no say if it strays so far.
_STRAY_SDS = 3.0
# Our choice: one peak alone, or any near a null, may be another's, if it lies so many linewidths
# from where it does in so many neighbours.
_STRAY_WIDTHS, _NEIGHBOURS = 1.5, 9
# Our choice: first points are left out everywhere if this share of the clear spectra needs that.
_SKIPPING_SHARE = 0.1
# Our choice: a second round is worth its time if more than this share of the free fits is of no
# use.
_UNCLEAR_SHARE = 0.1


class Tie:
    """The free fits of a scan, and the starts and soft priors of its tied ones."""

    def __init__(self, scan: Scan, search: Search, free: PeakRows) -> None:
        model, self.search = search.model, search
        self.voxels = int(np.prod(scan.fids.shape[:3]))
        self.tied = model.lower < model.upper
        self.tied[model.map.linear] = False
        self.is_signed = bool(np.isinf(model.lower[model.map.linear]).all())
        # Without a bound at 0, the noise round a bolus adds nothing to its area.
        self.unbounded = model.map.linear[model.lower[model.map.linear] == 0][
            : None if scan.nucleus == "13C" else 0
        ]
        self.clear = self._clear(free, nucleus_facts(scan.nucleus).spread_ppm * search.mhz)
        self.rounds = 0
        if self.clear.any():
            skipped = free.skipped_points[self.clear]
            self.first = int(np.quantile(skipped, 1 - _SKIPPING_SHARE, method="higher"))
            self.moved = bool(free.moved[self.clear].mean() > 1 / 2)
            self.offset_hz = self._between(free.offset_hz)
            self.rounds = 1 + (self.clear.mean() < 1 - _UNCLEAR_SHARE)
            self._learn(free, None)

    def _clear(self, free: PeakRows, reach_hz: float) -> Booleans:
        """The spectra whose free fits can be believed."""
        with np.errstate(invalid="ignore"):
            sds = np.nan_to_num(
                np.abs(free.amplitude) / (standard_deviations(free.covariance) + 1e-300)
            )
        tallest = np.take_along_axis(free.flags, sds.argmax(axis=1)[:, None], 1)[:, 0]
        lost = Status.NOT_CONVERGED | Status.PPM_AT_BOUND | Status.LINEWIDTH_AT_BOUND
        clear = (sds.max(axis=1) > _CLEAR_SDS) & (tallest & lost == 0)
        alone = ((sds > _CLEAR_SDS).sum(axis=1) < 2) | self.is_signed
        for rows in np.arange(len(clear)).reshape(self.voxels, -1):
            if len(rows := rows[clear[rows]]):
                hz, order = free.offset_hz[rows], np.argsort(free.offset_hz[rows])
                shares = np.cumsum(sds[rows].max(axis=1)[order] ** 2)
                usual = hz[order][np.searchsorted(shares, shares[-1] / 2)]
                if len(rows) > _NEIGHBOURS and not self.is_signed:  # a drift, but no null
                    usual = ndimage.median_filter(hz, _NEIGHBOURS)
                widths_hz = _STRAY_WIDTHS * self.search.pattern.damping / np.pi
                clear[rows] = np.abs(hz - usual) < np.where(alone[rows], widths_hz, 2 * reach_hz)
        return np.asarray(clear)

    def _between(self, values: Reals) -> Reals:
        """The values of the clear spectra, and between those for the others."""
        places, filled = np.arange(len(values)), np.nan_to_num(values)
        for rows in places.reshape(self.voxels, -1):
            if len(good := rows[self.clear[rows]]):
                filled[rows] = np.interp(rows, good, values[good])
        return np.asarray(filled)

    def _learn(self, found: PeakRows, earlier: Expected | None) -> None:
        model = self.search.model
        values = found.variables + np.outer(
            found.variables[:, OFFSET] / self.search.mhz, model.of_kind("ppm")
        )
        variances = found.variable_sds**2
        if earlier:
            values, variances = without_prior(values, variances, earlier)
            strays = (values - earlier.centre) ** 2 > _STRAY_SDS**2 * (variances + earlier.variance)
            variances[strays & ~self.clear[:, None]] = np.inf
        else:
            inside = (found.variables > model.lower) & (
                found.variables < model.upper
            ) | model.of_kind("ppm")
            variances = np.where(self.clear[:, None] & inside & (variances > 0), variances, np.inf)
        periods = np.full(len(self.tied), np.inf)
        periods[model.map.phases[np.isinf(model.lower[model.map.phases])]] = np.pi * (
            2 - self.is_signed
        )
        found_priors = expected_by_voxel(
            values[:, self.tied], variances[:, self.tied], periods[self.tied], self.voxels
        )
        self.prior = Expected(
            np.zeros_like(values), np.full_like(values, np.inf), np.zeros(values.shape, bool)
        )
        for whole, own in zip(self.prior, found_priors, strict=True):
            whole[:, self.tied] = own
        self.own, self.noise_sd = values, found.noise_sd

    def learn(self, tied: PeakRows) -> None:
        """Take in a round of tied fits, in which weak spectra too have measured something."""
        self._learn(tied, self.prior)

    def start(self, rows: np.ndarray) -> Attempt:
        """Where the neighbours put these spectra, or a jump shows them. Amplitudes start at 0."""
        model, (centre, variance, jumped) = self.search.model, (own[rows] for own in self.prior)
        start = self.search.start(self.first, self.offset_hz[rows], self.moved)
        relative = np.outer(start.x[:, OFFSET] / self.search.mhz, model.of_kind("ppm"))
        known = np.isfinite(variance)
        x = np.where(known, np.where(jumped, self.own[rows], centre) - relative, start.x)
        x[:, model.map.linear] = 0
        start.lower[:, self.unbounded] = -np.inf
        stiffness = np.nan_to_num(self.noise_sd[rows, None] ** 2 / variance)
        return replace(
            start, x=x, stiffness=stiffness, centre=np.where(known, centre - relative, 0)
        )
