"""The phases of one basis fit: its head, a rough fit, a detailed one, and back to all samples."""

from dataclasses import dataclass, field, replace

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.fitting.basis.amplitude_priors import AmplitudePriors
from mrs_pipeline.fitting.basis.bends import IS_STRAY, Bends, Kind
from mrs_pipeline.fitting.basis.detailed import Detailed, Found
from mrs_pipeline.fitting.basis.freedom import Freedom
from mrs_pipeline.fitting.basis.head import Head, Rest, head_lengths
from mrs_pipeline.fitting.basis.model import DAMPING, EDDY, PHASE, SHIFT, SLOPE, TIED, BasisModel
from mrs_pipeline.fitting.basis.rough import USUAL_WIDTH_PPM, Rough

# Our choice: a baseline too stiff to take any peak, until its smoothness is estimated.
_ROUGH_SMOOTHNESS_PPM = 0.3
# Our choice: the prior SD of each lineshape coefficient, which keeps the shape near a Voigt line.
_SHAPE_SD = 0.25
# Our choice: the prior SD of the first-order phase, which an echo should hardly have.
_SLOPE_SD_DEG_PER_PPM = 3.0
# Our choice: the prior SD of the eddy-current phase, in radians over one lifetime of the signal.
_EDDY_SD = 0.1
# Our choice: noise above this share of the largest sample dwarfs the rounding of a float32.
_NOISY = 1e-3
# Our choice: no measured spectrum has less noise than this share.
_NOISE_FREE = 3e-4


@dataclass(frozen=True, eq=False)
class Solution:
    """One fitted spectrum, over the fitted bins of its whole FID."""

    found: Found
    terms: Reals
    """Of the lineshape."""
    data: Complexes
    background: Complexes
    """What the spline and the bends of the background take of the data."""
    of_lines: Complexes
    """What the bends of the moieties take."""
    bend_sizes: Reals
    bend_scales: Reals
    """The SD of each kind of bend as a multiple of the usual; 0 for those that are not needed."""

    @property
    def is_bent(self) -> bool:
        """Whether the data showed that they depart from the basis."""
        return bool(self.bend_scales[~IS_STRAY].any())


@dataclass(frozen=True, eq=False)
class Steps:
    """The settings of a basis fit, and its phases."""

    model: BasisModel
    freedom: Freedom
    priors: AmplitudePriors | None
    bends: Bends | None
    mhz: float
    span_ppm: float
    smoothness_ppm: float | None
    iterations: int
    _heads: dict[int, tuple[Head, Rough]] = field(default_factory=dict, init=False)

    def rough(self, model: BasisModel) -> Rough:
        """The rough fit of our model, or of that of a head."""
        freedom = self.span_ppm / (self.smoothness_ppm or _ROUGH_SMOOTHNESS_PPM)
        shares = model.spline.shares(freedom) if model.spline else None
        return Rough(model, self.freedom, shares, self.mhz)

    def fit(self, fid: Complexes, offsets_hz: Reals, tied: Reals | None = None) -> Solution:
        """Fit one FID, which may be in any units.

        `tied` holds the centres and the SDs that other spectra give the `TIED` variables, or NaN.
        """
        tail_sd = float(noise_sd(fid[: self.model.samples]))
        solution = self._solution(fid, offsets_hz, tied, tail_sd)
        if solution.is_bent and tail_sd < _NOISE_FREE * np.abs(fid).max():
            # Bends can stand in for an exact solution that lies far from the priors.
            plain = replace(self, bends=None)._solution(fid, offsets_hz, tied, tail_sd)
            return min(solution, plain, key=lambda own: own.found.noise_sd)
        return solution

    def _shortest(
        self, fid: Complexes, tail_sd: float
    ) -> tuple[Rough, Bends | None, Complexes, Rest]:
        """The shortest head that holds the signal, or else the whole FID."""
        width_hz = USUAL_WIDTH_PPM * self.mhz
        for samples in head_lengths(self.model, width_hz):
            if samples not in self._heads:
                head = Head.of(self.model, self.bends, samples)
                self._heads[samples] = head, self.rough(head.model)
            head, rough = self._heads[samples]
            if parts := head.split(fid, tail_sd, np.pi * width_hz):
                return rough, head.bends, *parts
        return self.rough(self.model), self.bends, fid, Rest()

    def _solution(
        self, fid: Complexes, offsets_hz: Reals, tied: Reals | None, tail_sd: float
    ) -> Solution:
        # Single precision halves the time, and its rounding is far below any real noise.
        precision = np.complex64 if tail_sd > _NOISY * np.abs(fid).max() else np.complex128
        rough, bends, head, rest = self._shortest(fid, tail_sd)
        freedom, spline = self.freedom, self.model.spline
        centre, tied_sd = np.full((2, len(freedom.sd)), np.nan)
        if tied is not None:
            centre[TIED], tied_sd[TIED] = tied
        is_tied = np.isfinite(centre)
        x = (
            rough.start(0)
            if is_tied[[PHASE, SHIFT]].all()
            else rough.fit(head, offsets_hz, precision).x
        )
        x = np.clip(np.where(is_tied, centre, x), freedom.lower, freedom.upper)
        problem, sd = rough.problem(head, x, precision), freedom.sd.copy()
        sd[SLOPE] = np.radians(_SLOPE_SD_DEG_PER_PPM) / (2 * np.pi * self.mhz)
        sd[EDDY], sd[self.model.layout.shape] = _EDDY_SD * problem.reach[EDDY], _SHAPE_SD
        sd, centre = np.where(is_tied, [tied_sd, centre], [sd, freedom.centre])
        detailed = Detailed(
            problem,
            rest,
            replace(freedom, sd=sd, centre=centre),
            is_tied[DAMPING],
            self.priors,
            bends,
            rough.shares,
            spline.candidates if spline and not self.smoothness_ppm else None,
            self.iterations,
        )
        return self._on_all_samples(fid, detailed.fit(x, tail_sd), problem.lifetime_s)

    def _on_all_samples(self, fid: Complexes, found: Found, lifetime_s: float) -> Solution:
        model, bends, nuisance, x = self.model, self.bends, found.nuisance, found.bent_at
        of_bends, of_splines = np.split(found.sizes, [len(nuisance.kinds)])
        is_present = np.bincount(nuisance.kinds, minlength=len(Kind)) > 0
        terms, parts = model.shape_terms(lifetime_s), np.zeros((2, len(model.omega)), complex)
        sizes = np.zeros(len(bends.all_kinds) if bends else 0)
        if bends:
            sizes[is_present[bends.all_kinds]] = of_bends
            fids = bends.summed(model.layout.amplitudes(x), sizes) * model.envelope(x, terms)[1]
            parts = model.spectra(fids) * np.exp(1j * x[SLOPE] * model.omega)
        background = parts[0] + (of_splines @ model.spline_rows).view(complex)
        scales = is_present * nuisance.scales * found.noise_sd
        return Solution(found, terms, model.spectra(fid), background, parts[1], sizes, scales)
