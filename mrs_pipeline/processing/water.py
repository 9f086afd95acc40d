"""Removal of water, or of anything else in given ppm bands, by HLSVD."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import linalg

from mrs_pipeline.core.arguments import Data
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.execution import map_chunks
from mrs_pipeline.core.nuclei import WATER_PPM, nucleus_facts
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.scan import Scan, acquired_length, passed_on, recorded, strongest, usable
from mrs_pipeline.core.stages import Input, Option, Sentence, stage
from mrs_pipeline.fitting.components.hankel import (
    HLSVD_WORK,
    Components,
    decompose,
    least_squares,
    waves,
)
from mrs_pipeline.fitting.model.compilation import compile_priors
from mrs_pipeline.fitting.model.pattern import Pattern

# Our choice: wide enough for water's side lobes, and ending about where the fitted range does.
WATER_BAND = (WATER_PPM - 0.5, WATER_PPM + 0.5)
METHOD = "Nuisance peak removal"
# Our choice: a component this far outside the band is water too, if it is taller than the rest.
_WATER_MARGIN_PPM = 0.25
# Our choice: the highest degree of the polynomial on a Voigt line; Akaike's criterion picks one.
_HIGHEST_POWER = 9
# Creatine's line at 3.92 ppm, with room for an offset and a poor shim, is never taken for water.
_HIGHEST_SINGLET_PPM, _WIDEST_SINGLET_PPM = 4.1, 0.15
# Our choice: the shortest FID whose Hankel matrix leaves room for a few components.
_FEWEST_SAMPLES = 16
# Our choice: the bands follow an offset above this, as seen in so many of the strongest spectra.
_FOLLOWED_PPM, _DRIFT_SPECTRA = 0.2, 16
# Our choice: a component whose half width is so many times its band is not part of it.
_BROADEST_BANDS = 2
# Our choice: the numbers of components between which water may be one Voigt line.
_FEWEST_FOR_VOIGT, _MOST_FOR_VOIGT = 3, 7
# Our choice: water lasts until this share of its top, and needs so many samples for each degree.
_DECAYED, _SAMPLES_PER_POWER = 1e-3, 4
# Our choice, in log size over that time: a Voigt line's least bend, and its most growth and misfit.
_LEAST_BEND, _MOST_GROWTH, _MOST_MISFIT = 1, 5, 0.01


def _sentence(details: Mapping[str, Any]) -> str:
    bands = " and ".join(f"{low:.3g} to {high:.3g}" for low, high in details["bands_ppm"])
    return (
        f"Signal from {bands} ppm was removed by HLSVD (Pijnappel et al. 1992), with up to "
        f"{details['components']} components."
    )


@stage("remove-water", Sentence(METHOD, "bands_ppm", _sentence), works=HLSVD_WORK)
def remove_water(
    scan: Data,
    *,
    bands_ppm: Annotated[
        Sequence[tuple[float, float]] | None,
        Option(
            "the bands to empty, as [[4.15, 5.15], [0.8, 1.5]] for water and lipid; by default "
            "the first of these for 1H, and none for other nuclei"
        ),
    ] = None,
    components: Annotated[
        int,
        Option(
            "the most exponentials to model a FID with; a generous number does no harm",
            at_least=1,
            at_most=500,
        ),
    ] = 25,
    protons_only: Annotated[
        bool, Option("pass other nuclei than 1H on unchanged, even if bands are given")
    ] = False,
    follow: Annotated[
        Priors | None,
        Input("peaks by which to notice a scan far off resonance, and move the bands"),
    ] = None,
) -> Scan:
    """Subtract water, or lipid, as modelled by HLSVD."""
    if (bands_ppm is None or protons_only) and not nucleus_facts(scan.nucleus).has_water:
        return passed_on(scan, METHOD, f"{scan.nucleus} has no water signal to remove")
    bands = np.sort(np.reshape([WATER_BAND] if bands_ppm is None else bands_ppm, (-1, 2)), axis=1)
    samples = acquired_length(scan)
    require(
        samples >= _FEWEST_SAMPLES,
        f"{scan.source}: a FID of {samples} samples is too short for HLSVD.",
    )
    per_ppm = 2 * np.pi * scan.spectrometer_mhz * scan.dwell_s
    holds_water = (
        nucleus_facts(scan.nucleus).has_water
        & (bands[:, 0] < WATER_PPM)
        & (bands[:, 1] > WATER_PPM)
    )
    margins = _WATER_MARGIN_PPM * per_ppm * holds_water
    drift_ppm = _drift_ppm(scan, follow) if follow else 0.0
    bands = bands + drift_ppm
    singlets = (
        (_HIGHEST_SINGLET_PPM + drift_ppm - scan.centre_ppm) * per_ppm,
        _WIDEST_SINGLET_PPM * per_ppm / 2,
    )
    limits = (bands - scan.centre_ppm) * per_ppm
    for (low, high), band in zip(limits, bands, strict=True):
        require(
            low < np.pi and high > -np.pi and low < high,
            f"{scan.source}: the band {band[0]:g} to {band[1]:g} ppm is empty or lies outside the "
            f"spectrum, which covers {scan.ppm[0]:.4g} to {scan.ppm[-1]:.4g} ppm.",
        )
    cleaned = scan.batch.copy()

    def clean(part: slice) -> int:
        failures = 0
        for row in part.start + np.flatnonzero(usable(cleaned[part])):
            fid = cleaned[row, :samples].astype(complex)
            try:
                cleaned[row, :samples] = fid - _in_bands(fid, limits, margins, singlets, components)
            except np.linalg.LinAlgError:
                failures += 1
        return failures

    if failures := sum(map_chunks(clean, len(cleaned), 8, "Removing water")):
        warn(f"{scan.source}: HLSVD failed on {failures} spectra, which keep their water.")
    return recorded(
        scan, METHOD, {"bands_ppm": bands.tolist(), "components": components}, fids=cleaned
    )


def _drift_ppm(scan: Scan, priors: Priors) -> float:
    """The offset of the peaks, if it is more than the bands' own width allows for."""
    picks = scan.batch[strongest(scan, _DRIFT_SPECTRA)].astype(complex)
    pattern = Pattern.of_peaks(compile_priors(priors, scan), scan, None)
    drift = float(pattern.clear_offset_hz(picks)) / scan.spectrometer_mhz if len(picks) else 0.0
    return drift if abs(drift) > _FOLLOWED_PPM else 0.0


def _in_bands(
    fid: Complexes, limits: Reals, margins: Reals, singlets: tuple[float, float], order: int
) -> Complexes:
    """The part of `fid` within `limits`, (bands, 2) in radians per sample.

    A metabolite's line turns and decays by less than `singlets`.
    """
    parts = decompose(fid, order)
    turn, decay = parts.exponents.imag[:, None], np.abs(parts.exponents.real)[:, None]
    low, high = limits.T
    # A component far wider than its band is baseline or a bad first point, and lies mostly
    # under the metabolites.
    chosen = (turn >= low) & (turn <= high) & (decay < _BROADEST_BANDS * (high - low))
    # Water's components cancel one another, so one just past the edge must not stay behind.
    beside = (
        (turn >= low - margins)
        & (turn <= high + margins)
        & (decay < _BROADEST_BANDS * (high - low))
    )
    heights = np.abs(parts.amplitudes)[:, None] / (decay + 1 / len(fid))
    singlet = (turn < singlets[0]) & (decay < singlets[1])
    chosen |= beside & ~singlet & (heights > heights[~beside.any(axis=1)].max(initial=0))
    nuisance, others = parts[chosen.any(axis=1)], parts[~chosen.any(axis=1)]
    estimate = nuisance.signal()
    # Fewer components mean a Lorentzian line, and more a shape that no one line describes.
    if (
        not _FEWEST_FOR_VOIGT <= len(nuisance.exponents) <= _MOST_FOR_VOIGT
        or chosen.any(axis=0).sum() > 1
    ):
        return estimate
    return _as_voigt_if_simpler(fid, estimate, len(nuisance.exponents), others)


def _as_voigt_if_simpler(
    fid: Complexes, estimate: Complexes, count: int, others: Components
) -> Complexes:
    """`estimate`, or a Voigt line times a polynomial if Akaike's criterion prefers that.

    A Gaussian decay takes many exponentials, and those that sink into the noise are missing from
    its wings. With water 1,000 times NAA that moves NAA by 2 %.
    """
    size = np.abs(estimate)
    lasting = int(np.argmax(size < _DECAYED * size.max())) or len(fid)
    if lasting < _SAMPLES_PER_POWER * _HIGHEST_POWER:
        return estimate
    time = np.arange(min(len(fid), 2 * lasting)) / lasting
    logarithm = np.log(size[:lasting] + 1e-300) + 1j * np.unwrap(np.angle(estimate[:lasting]))
    weights = size[:lasting] / size.max()
    design = np.vander(time[:lasting], 3) * weights[:, None]
    (bend, slope, _), misfit, *_ = np.linalg.lstsq(design, logarithm * weights)
    # Not if the Gaussian part is slight, or the line is far from any Voigt line.
    if (
        bend.real > -_LEAST_BEND
        or slope.real > _MOST_GROWTH
        or misfit.sum() > _MOST_MISFIT * (weights @ weights)
    ):
        return estimate
    family = np.exp((bend * time + slope) * time) * chebvander(2 * time - 1, _HIGHEST_POWER).T
    known = waves(others.exponents, len(fid))
    before = fid - estimate - others.amplitudes @ known
    rows = np.vstack([known, np.pad(family, ((0, 0), (0, len(fid) - len(time))))])
    gram = rows.conj() @ rows.T
    factor = np.linalg.cholesky(gram + 1e-14 * np.diag(np.diag(gram)))
    rest = fid - least_squares(rows, fid) @ rows
    explained = (
        np.abs(linalg.solve_triangular(factor, rows.conj() @ fid, lower=True)[len(known) :]) ** 2
    )
    costs = np.vdot(rest, rest).real + np.append(np.cumsum(explained[:0:-1])[::-1], 0)
    per_unknown = 4 * costs[-1] / len(fid)
    costs += per_unknown * (2 + np.arange(len(costs)))
    if costs.min() > np.vdot(before, before).real + per_unknown * 2 * count:
        return estimate
    rows = rows[: len(known) + 1 + costs.argmin()]
    return np.asarray(least_squares(rows, fid)[len(known) :] @ rows[len(known) :])
