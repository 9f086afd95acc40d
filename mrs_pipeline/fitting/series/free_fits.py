"""Free fits of one spectrum or many, read as differences from one peak."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.errors import collected_warnings
from mrs_pipeline.core.estimates import every_column, standard_deviations
from mrs_pipeline.core.expression import Quantity, Term
from mrs_pipeline.core.noise import SD_PER_MAD
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.priors import Parameter, Priors
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.status import Status
from mrs_pipeline.fitting.model.constraints import variable_key
from mrs_pipeline.fitting.peaks.amares import amares

Measure = tuple[float, float]
"""A value and its SD."""

# Our choice: the amplitude over its SD from which a peak teaches; its width is then known to half.
TEACHING_SDS = 4.0
# The usual constant of Tukey's bisquare: 95 % as efficient as the mean for normal errors.
_BISQUARE = 4.685


def is_free(parameter: Parameter | None) -> bool:
    """Whether a peak's parameter is a variable of its own."""
    return parameter is None or not (parameter.link or parameter.fixed)


def linked_to(name: str, plus: Quantity) -> Parameter:
    """The same parameter of another peak, plus a constant."""
    return Parameter(link=(Term(Quantity(1.0), ((name, ""),)), Term(plus)))


def bisquare(values: Reals, sds: Reals) -> Measure:
    """Tukey's robust mean: the intercept of a bisquare line of slope 1."""
    order = np.argsort(values)
    sds = np.maximum(sds, 1e-9 * np.abs(values).max() + 1e-100)
    weights = (sds.min() / sds) ** 2
    centre = values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]
    for _ in range(20):
        scores = (values - centre) / sds
        scale = max(1.0, SD_PER_MAD * np.median(np.abs(scores)))
        robust = weights * np.maximum(1 - (scores / (_BISQUARE * scale)) ** 2, 0) ** 2
        centre = robust @ values / robust.sum()
    return float(centre), float(scale * sds.min() / np.sqrt(robust.sum()))


class Fits:
    """The fit of each spectrum, with a row for each peak."""

    def __init__(self, scan: Scan, priors: Priors) -> None:
        self.scan, self.priors = scan, priors
        peaks = tuple(replace(peak, metabolite=peak.name) for peak in priors.peaks)
        with collected_warnings():  # the fit that counts will say the same
            each = replace(priors, peaks=peaks, sums={}, reference=None)
            self.fit = fit_of(
                amares(scan, each, baseline=nucleus_facts(scan.nucleus).has_background)
            )
        estimates = self.fit.estimates
        clarity = np.abs(estimates.amplitude) / (standard_deviations(estimates.covariance) + 1e-300)
        clarity[estimates.flags & (Status.NOT_CONVERGED | Status.PPM_AT_BOUND) > 0] = 0
        self.clarity = dict(zip(estimates.names, np.nan_to_num(clarity).T, strict=True))
        """Each peak's amplitude over its SD."""
        self.cost = float((np.abs(self.fit.scan.batch - self.fit.model).astype(float) ** 2).sum())

    def column(self, name: str, column: str) -> Reals:
        """A column of the table for one peak."""
        estimates = self.fit.estimates
        return every_column(estimates)[column][:, estimates.names.index(name)]

    def width(self, name: str) -> tuple[Reals, Reals]:
        """The `linewidth` of the priors, which for a Voigt line is its Lorentzian part."""
        whole = self.column(name, "linewidth_hz"), self.column(name, "linewidth_hz_sd")
        return self.fit.variables.get(variable_key(name, "linewidth"), whole)

    def clear(self, *names: str) -> Reals:
        """The spectra in which all these peaks are strong enough to measure."""
        return np.asarray(np.min([self.clarity[name] for name in names], axis=0) >= TEACHING_SDS)

    def shifts(self, name: str, anchor: str) -> tuple[Reals, Reals]:
        """From the anchor in ppm, with SDs, where both are clear."""
        good = self.clear(name, anchor)
        apart = self.column(name, "ppm") - self.column(anchor, "ppm")
        return apart[good], np.hypot(self.column(name, "ppm_sd"), self.column(anchor, "ppm_sd"))[
            good
        ]

    def with_widths(self, anchor: str, extra_hz: Mapping[str, float]) -> "Fits":
        """The same spectra, fitted with these peaks held so much wider than the anchor."""
        peaks = tuple(
            replace(
                p,
                parameters={
                    **p.parameters,
                    "linewidth": linked_to(anchor, Quantity(max(extra_hz[p.name], 0), "Hz")),
                },
            )
            if p.name in extra_hz
            else p
            for p in self.priors.peaks
        )
        return Fits(self.scan, replace(self.priors, peaks=peaks))

    def extra_width(self, name: str, anchor: str, guide: "Fits | None" = None) -> Measure | None:
        """How much wider than the anchor a peak is, or None if no spectrum shows it clearly.

        A line that noise makes narrow also looks clearer and more precise than it is. So among
        many spectra, a `guide` whose widths were held chooses and weights them.
        """
        good = (guide or self).clear(name, anchor)
        (own, own_sd), (base, base_sd) = self.width(name), self.width(anchor)
        if not good.any():
            return None
        if guide:  # for a Lorentzian line, SD / width = 2 / clarity
            own_sd = 2 * guide.column(name, "linewidth_hz") / (guide.clarity[name] + 1e-300)
        return bisquare((own - base)[good], np.hypot(own_sd, base_sd)[good])
