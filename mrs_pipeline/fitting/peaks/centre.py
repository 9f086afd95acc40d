"""Finds the chemical shift at the centre of a spectrum whose header does not state it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft

from mrs_pipeline.core.acquisition import (
    Origin,
    Role,
    acquisition_of,
    with_finding,
    with_origins,
    with_roles,
)
from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.errors import InputError, collected_warnings
from mrs_pipeline.core.estimates import detected
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.core.nuclei import WATER_BAND_PPM, WATER_PPM, nucleus_facts
from mrs_pipeline.core.priors import Priors
from mrs_pipeline.core.scan import Scan, acquired_length, recorded, usable
from mrs_pipeline.fitting.model.compilation import compile_priors
from mrs_pipeline.fitting.model.constraints import widths
from mrs_pipeline.fitting.model.pattern import Pattern

# Our choice: so many spectra are searched, and so many of the best offsets are tried by a fit.
_SPECTRA, _TRIED = 9, 3
# Our choice: a far offset must match this many times as well as any usual one to be tried, and
# its fit must then leave less than this share of what the usual centre leaves above the noise.
_BETTER_MATCH, _BETTER_FIT = 1.5, 0.5
# Our choice: no metabolite is this many times as tall as all others, so such a line is water.
_WATER_OVER_REST = 3.0


def with_centre_found(scan: Scan, priors: Priors, fit: Callable[[Scan, Priors], Fit]) -> Scan:
    """`scan` with the centre at which `priors` explain it, if the assumed one clearly does not.

    The whole bandwidth is searched, also mirrored for nuclei that converters store either way.
    """
    facts = nucleus_facts(scan.nucleus)
    if acquisition_of(scan).origins["centre_ppm"] is not Origin.ASSUMED or priors.nucleus not in (
        None,
        scan.nucleus,
    ):
        return scan
    batch = scan.batch[:: max(1, len(scan.batch) // (4 * _SPECTRA)), : acquired_length(scan)]
    batch = batch[usable(batch)].astype(complex)
    if not len(batch) or batch.shape[1] < 32:
        return scan
    batch = batch[np.argsort(-np.linalg.norm(batch[:, : batch.shape[1] // 8], axis=1))][
        : max(1, min(_SPECTRA, len(batch) // 2))
    ]
    if facts.has_water and _shows_water(batch[0], scan):
        return scan
    with collected_warnings():
        stated = replace(scan, fids=batch[len(batch) // 2], dims=(), header={})
        # With its bandwidth unbounded, no peak of the priors is left out for lying beyond it.
        model = compile_priors(priors, replace(stated, dwell_s=1e-7))
        pattern = replace(
            Pattern.of_peaks(model, stated, None),
            damping=float(np.median(widths(model.at_start()))),
        )
        seen = np.abs(pattern.hz) < 0.5 / scan.dwell_s
        senses = (batch, batch.conj()) if facts.mhz_per_tesla < 0 else (batch,)
        offsets = [own for fids in senses for own in _far_offsets(pattern, fids, bool(seen.all()))]
        centres = [scan.centre_ppm - hz / scan.spectrometer_mhz for hz in offsets]
        if not centres:
            return scan
        unexplained = [
            _unexplained(replace(stated, centre_ppm=own), priors, fit) for own in centres
        ]
        usual = _unexplained(stated, priors, fit) if seen.any() else (np.inf, 0, 0.0)
    best = int(np.argmin([own[0] for own in unexplained]))
    left, peaks, aside_ppm = unexplained[best]
    if left > _BETTER_FIT * usual[0] or peaks < (2 if seen.any() and usual[1] else 1):
        return scan
    centre = round(centres[best] - aside_ppm, 2)
    text = (
        f"its header states no centre, and the peaks of {priors.source} put that at {centre:g} "
        "ppm. If that is wrong, give it with --set load.centre_ppm=VALUE."
    )
    moved = recorded(scan, "Centre found", {"centre_ppm": centre}, centre_ppm=centre)
    return with_finding(with_origins(moved, centre_ppm=Origin.DATA), text, doubt=peaks < 2)


def _shows_water(fid: Complexes, scan: Scan) -> bool:
    """Whether a line stands where water belongs, which confirms the centre."""
    ppm = scan.centre_ppm + fft.fftfreq(len(fid), scan.dwell_s) / scan.spectrometer_mhz
    heights = np.abs(fft.fft(fid * np.exp(-8 * np.arange(len(fid)) / len(fid))))
    near = np.abs(ppm - WATER_PPM) < WATER_BAND_PPM / 2
    rest = heights[np.abs(ppm - WATER_PPM) > WATER_BAND_PPM].max(initial=0)
    return bool(near[heights.argmax()] and heights.max() > _WATER_OVER_REST * rest)


def _far_offsets(pattern: Pattern, fids: Complexes, in_band: bool) -> list[float]:
    """The pattern's best offsets in the bandwidth; none if a usual one does nearly as well."""
    middle = (pattern.hz.max() + pattern.hz.min()) / 2
    wide = replace(pattern, hz=pattern.hz - middle, search_hz=0.5 / pattern.dwell_s)
    offsets, scores = wide.scores(fids, prefer_small=False)
    offsets, score = offsets - middle, scores.mean(axis=0)
    usual = np.abs(offsets) <= pattern.search_hz
    if in_band and score.max() < _BETTER_MATCH * score[usual].max(initial=0):
        return []
    found = []
    for _ in range(_TRIED):
        found.append(float(offsets[score.argmax()]))
        score = score * (np.abs(offsets - found[-1]) > 4 * pattern.damping / np.pi)
    return found


def _unexplained(
    scan: Scan, priors: Priors, fit: Callable[[Scan, Priors], Fit]
) -> tuple[float, int, float]:
    """What a fit leaves above the noise, the peaks that it detects, and how far off they lie."""
    try:
        found = fit(with_roles(with_origins(scan, centre_ppm=Origin.DATA), [Role.REPEAT]), priors)
    except InputError:
        return np.inf, 0, 0.0
    residual = (found.scan.batch - found.model)[0]
    spectrum = np.abs(fft.fft(residual, norm="ortho")) ** 2
    if nucleus_facts(scan.nucleus).has_water:
        spectrum = spectrum[
            np.abs(
                fft.fftfreq(len(residual), scan.dwell_s) / scan.spectrometer_mhz
                + scan.centre_ppm
                - WATER_PPM
            )
            > WATER_BAND_PPM
        ]
    noise = 2 * float(noise_sd(residual)) ** 2
    left = max(spectrum.mean() - noise, 3 * noise / np.sqrt(len(spectrum)))
    aside_ppm = (
        float(np.nan_to_num(found.estimates.columns["offset_hz"][0])) / scan.spectrometer_mhz
    )
    return float(left), int(detected(found.estimates).sum()), aside_ppm
