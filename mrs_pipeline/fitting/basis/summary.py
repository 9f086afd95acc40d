"""From the variables of a basis fit to the rows of the table."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from mrs_pipeline.core.arrays import (
    Booleans,
    Complexes,
    Integers,
    Reals,
    unit_phasor,
    wrapped_degrees,
)
from mrs_pipeline.core.metabolites import SINGLETS, is_lipid, is_macromolecule
from mrs_pipeline.core.names import level_of, spelling_key
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.status import Status
from mrs_pipeline.fitting.basis.bends import Kind
from mrs_pipeline.fitting.basis.model import DAMPING, GAUSS, PHASE, SHIFT, SLOPE, TIED, BasisModel
from mrs_pipeline.fitting.basis.signals import Signals
from mrs_pipeline.fitting.basis.steps import Solution
from mrs_pipeline.fitting.model.constraints import full_width_hz
from mrs_pipeline.fitting.model.doubts import SLIGHT_MISFIT
from mrs_pipeline.fitting.model.gathering import Rows, per

# Our choice: a misfit is beyond noise (one point in 65 million), and this share of the fit there.
_MISFIT_SDS, _MISFIT_SHARE = 6.0, 0.25
# Our choice: it is looked for within so many linewidths of a signal's tallest line.
_MISFIT_REACH_WIDTHS = 1.5
# Our choice: bends of this multiple of their usual size hide a basis that does not suit the data.
_WRONG_BASIS_SCALE = 15.0
# Our choice: signals are broadened by this before their tallest line is found, to merge close ones.
_BLUR_PPM = 0.02
# Our choice: with less than this share of its top in the fitted range, a signal is out of band.
_IN_BAND_SHARE = 0.05
# A value is prior-led when the priors account for more of its variance than the data do.
_PRIOR_LED_SHARE = 0.5
# Our choice: simulators, pulses and assumed timings differ by up to 10 % in a coupled signal's
# size.
_COUPLED_SIZE_SD = 0.065
# The bends are independent of each other, which overstates what they leave open. With this share
# of their variance, SDs match the errors where measured macromolecules are the truth.
_MODEL_SHARE = 0.4
# Our choice: NAA's singlet stands on the multiplets of Glx and NAAG, and shares their doubt. That
# is larger for a basis file, of whose sequence and relaxation nothing is known.
_NAA_SIZE_SD, _NAA_SIZE_SD_OF_FILE = 0.039, 0.046


@dataclass(frozen=True, eq=False, kw_only=True)
class BasisRows(Rows):
    """What a basis fit finds."""

    noise_covariance: Reals = per("metabolites", "metabolites")
    prior_weight: Reals = per("metabolites")
    offset_hz: Reals = per()
    baseline_smoothness_ppm: Reals = per()
    delay_s: Reals = per()
    envelope: Complexes = per("samples", kind=None)
    tied: Reals = per("tied")
    tied_sds: Reals = per("tied")


def sizes_for(signals: Signals) -> dict[str, int]:
    """The axes of `BasisRows`."""
    return {"metabolites": len(signals.names), "lines": len(signals.names), "tied": len(TIED)}


@dataclass(frozen=True, eq=False)
class Summary:
    """What the rows of every spectrum have in common."""

    model: BasisModel
    signals: Signals
    scan: Scan
    ppm: Reals
    """Of each fitted bin."""
    tallest_ppm: Reals
    """Of each signal's tallest line within the range; NaN if it has none there."""
    mixing: Reals
    """The factor of each editing condition in the spectrum that is summarised."""

    @classmethod
    def of(
        cls, model: BasisModel, signals: Signals, scan: Scan, mixing: Sequence[float]
    ) -> "Summary":
        """The summary for fits of `model`."""
        model = model.mixed(mixing)
        samples, mhz = len(model.times), scan.spectrometer_mhz
        ppm = scan.centre_ppm + fft.fftfreq(samples, scan.dwell_s)[model.bins] / mhz
        blurred = (model.signals * np.exp(-np.pi * _BLUR_PPM * mhz * model.times)).astype(
            np.complex64
        )
        spectra = np.abs(fft.fft(blurred, 2 * samples))
        fine = scan.centre_ppm + fft.fftfreq(2 * samples, scan.dwell_s) / mhz
        within = spectra * ((fine >= ppm[0]) & (fine <= ppm[-1]))
        top = within.argmax(axis=1)
        left, peak, right = (
            spectra[np.arange(len(top)), (top + n) % len(fine)] for n in (-1, 0, 1)
        )
        place = fine[top] + (fine[1] - fine[0]) * np.clip(
            (left - right) / (2 * np.minimum(left - 2 * peak + right, -1e-30)), -1, 1
        )
        return cls(
            model,
            signals,
            scan,
            ppm,
            np.where(peak > _IN_BAND_SHARE * spectra.max(axis=1), place, np.nan),
            np.array(mixing),
        )

    @property
    def ppm_range(self) -> tuple[float, float]:
        """The ends of the fitted range."""
        return round(float(self.ppm[0]), 4), round(float(self.ppm[-1]), 4)

    def rows(self, solution: Solution, scale: float) -> BasisRows:
        """The results of one spectrum, whose FID was divided by `scale`."""
        found = solution.found
        model, layout, x = self.model, self.model.layout, found.x
        unit = scale / model.scale
        weights, own = layout.amplitudes(x), found.covariance[layout.linear, layout.linear]
        along = np.ones_like(weights)
        along[layout.turned] = unit_phasor(weights[layout.turned])
        mixing = np.hstack([np.diag(along.real), np.diag(along.imag)[:, layout.turned]])
        by_priors = mixing @ own @ found.amplitude_precision @ own @ mixing.T
        own = mixing @ own @ mixing.T
        # The share of each variance that the priors' own uncertainty accounts for.
        prior_weight = np.diag(by_priors) / (np.diag(own) + 1e-300)
        by_noise = mixing @ found.noise_covariance @ mixing.T
        sizes = (weights * along.conj()).real
        if solution.is_bent:
            own = by_noise + _MODEL_SHARE * (own - by_noise)
        if pooled := self.signals.pooled:
            own = own + pooled.covariance * level_of(self.signals.names, sizes) ** 2
        elif solution.is_bent:
            own = own + self._size_covariance * np.outer(sizes, sizes)
        terms, rate = solution.terms[:, : model.samples], layout.exponents(x, 1)
        envelope = model.envelope(x, terms)[1]
        omega = 2 * np.pi * fft.fftfreq(len(envelope), self.scan.dwell_s)
        pivot = np.exp(1j * x[SLOPE] * (model.omega[0] - omega[model.bins[0]]))
        spectrum = fft.fft(weights @ model.corrected(x, np.complex128) * envelope, norm="ortho")
        spectrum *= pivot * np.exp(1j * x[SLOPE] * omega)
        baseline, shares = np.zeros_like(spectrum), found.nuisance.shares
        baseline[model.bins], bent, data = (
            self.mixing @ part.reshape(len(self.mixing), -1)
            for part in (solution.background, solution.of_lines, solution.data)
        )
        spectrum[model.bins] += bent
        present = np.where(np.isnan(self.tallest_ppm), np.nan, 1.0)
        width_hz = self._width_hz(envelope)
        left = np.abs(data - (baseline + spectrum)[model.bins])
        flags = self._flags(solution, spectrum[model.bins], left, width_hz)
        flags[prior_weight > _PRIOR_LED_SHARE] |= Status.PRIOR_LED
        return BasisRows(
            amplitude=present * sizes * unit,
            covariance=own * unit**2,
            noise_covariance=by_noise * unit**2,
            flags=np.where(np.isnan(present), Status.OUT_OF_BAND, flags),
            ppm=self.tallest_ppm
            + (x[SHIFT] + rate.imag) / (2 * np.pi * self.scan.spectrometer_mhz),
            linewidth_hz=np.where(self._is_broad, np.nan, present * (width_hz + self._wider_hz(x))),
            phase_deg=present * wrapped_degrees(x[PHASE] + np.angle(along)),
            prior_weight=present * prior_weight,
            offset_hz=np.array(x[SHIFT] / (2 * np.pi)),
            noise_sd=np.array(found.noise_sd * scale),
            baseline_smoothness_ppm=np.array(
                np.nan
                if shares is None
                else np.ptp(self.ppm) / shares[: len(shares) // len(self.mixing)].sum()
            ),
            weight=weights * unit * pivot,
            rate=rate,
            curvature=-layout.exponents(x, 2),
            envelope=envelope,
            tied=x[TIED],
            tied_sds=np.sqrt(np.abs(np.diag(found.covariance)[TIED])),
            delay_s=np.array(x[SLOPE]),
            model=scale * fft.ifft(spectrum + baseline, norm="ortho"),
            baseline=scale * fft.ifft(baseline, norm="ortho"),
        )

    @cached_property
    def _is_broad(self) -> Booleans:
        return np.array([is_lipid(name) or is_macromolecule(name) for name in self.signals.names])

    @cached_property
    def _size_covariance(self) -> Reals:
        """What a basis leaves open of its signals' relative sizes, which no fit can show."""
        keys = [spelling_key(name) for name in self.signals.names]
        of_naa = _NAA_SIZE_SD if self.signals.is_simulated else _NAA_SIZE_SD_OF_FILE
        sds = _COUPLED_SIZE_SD * ~np.isin(keys, (*SINGLETS, "naag")) + of_naa * np.isin(keys, "naa")
        is_glx = np.isin(keys, ("glu", "gln"))  # so alike that they err together
        return np.asarray(
            np.outer(sds, sds) * (np.eye(len(keys), dtype=bool) | np.outer(is_glx, is_glx))
        )

    def _wider_hz(self, x: Reals) -> Reals:
        """What each signal's own corrections add to the shared width, as for a Voigt line."""
        layout, damping = self.model.layout, max(x[DAMPING] + np.pi * self.signals.own_width_hz, 0)
        own = damping + np.pi * self.signals.wider_hz - layout.exponents(x, 1).real
        curvature = x[GAUSS] - layout.exponents(x, 2).real
        return full_width_hz(np.maximum(own, 0), curvature) - full_width_hz(
            np.array(damping), x[GAUSS]
        )

    def _width_hz(self, envelope: np.ndarray) -> float:
        """The full width at half height of a singlet of the basis under the shared envelope."""
        line = (
            envelope * np.exp(-np.pi * self.signals.own_width_hz * self.model.times) / envelope[0]
        )
        line[0] /= 2
        shape = fft.fft(line, 4 * len(line)).real
        shape = np.roll(shape, len(shape) // 2 - shape.argmax()) / shape.max() - 0.5
        first, last = np.flatnonzero(shape > 0)[[0, -1]]
        beyond = (
            shape[first] / (shape[first] - shape[first - 1]),
            shape[last] / (shape[last] - shape[(last + 1) % len(shape)]),
        )
        return float((last - first + sum(beyond)) / (len(shape) * self.scan.dwell_s))

    def _flags(
        self, solution: Solution, fitted: Complexes, left: Reals, width_hz: float
    ) -> Integers:
        found, layout = solution.found, self.model.layout
        at_bound = found.at_bound
        flags = np.full(
            len(self.signals.names), 0 if found.converged else int(Status.NOT_CONVERGED)
        )
        if (at_bound & (found.x > 0))[[DAMPING, GAUSS]].any():
            flags |= Status.LINEWIDTH_AT_BOUND
        if np.delete(solution.bend_scales, (Kind.LIPID, Kind.WATER)).max() > _WRONG_BASIS_SCALE:
            flags |= Status.MISFIT
        for kind in layout.kinds:
            own = layout.own(kind)
            reached = (at_bound[own] & (found.x[own] != 0)) @ layout.groups > 0
            flags[reached] |= Status.PPM_AT_BOUND if kind == "shift" else Status.LINEWIDTH_AT_BOUND
        # The residual averaged over a linewidth, at each signal's tallest line.
        width_ppm = max(width_hz / self.scan.spectrometer_mhz, self.ppm[1] - self.ppm[0])
        place = self.tallest_ppm + found.x[SHIFT] / (2 * np.pi * self.scan.spectrometer_mhz)
        near = np.abs(self.ppm - place[:, None]) < _MISFIT_REACH_WIDTHS * width_ppm
        # The noise from the residual's smaller half, which a misfit leaves alone.
        noise = np.median(left) / np.sqrt(2 * np.log(2))
        worst, height = (near * left).max(axis=1), (near * np.abs(fitted)).max(axis=1)
        height = np.maximum(height, SLIGHT_MISFIT / _MISFIT_SHARE * np.abs(fitted).max())
        flags[(worst > _MISFIT_SDS * noise) & (worst > _MISFIT_SHARE * height)] |= Status.MISFIT
        return flags
