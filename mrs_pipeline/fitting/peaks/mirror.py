"""Notices a spectrum whose ppm axis is reversed."""

import numpy as np
from scipy import linalg

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.errors import warn
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan, recorded, strongest
from mrs_pipeline.fitting.kernel.lines import AMPLITUDE, OMEGA
from mrs_pipeline.fitting.model.constraints import widths
from mrs_pipeline.fitting.model.inputs import mirror_warning
from mrs_pipeline.fitting.peaks.search import Search

# Our choice: the strongest spectra on which the two orientations are compared.
_MIRROR_SAMPLE = 8
# Our choice, to save time: the mirror image is fitted only if its pattern scores this much higher.
_MIRROR_SCORE_RATIO = 1.1
# Our choice: the χ² that it must gain, once and for each spectrum, so that noise does not decide.
_MIRROR_CHI_SQUARE, _MIRROR_CHI_SQUARE_EACH = 50, 10
# Our choice: its median cost must also fall below this share, so that one spectrum does not decide.
_MIRROR_COST_RATIO = 0.98
# Our choice: a second line must be this share of the tallest, and not just its poor shape.
_MIRROR_SHARE = 0.02
# Our choice: a line counts as seen from so many SDs.
_SEEN_SDS = 6.0
# Our choice: without phases to go by, the mirror image must match this many times as well.
_WITHOUT_PHASES_RATIO = 1.4


def oriented(scan: Scan, search: Search, samples: int) -> tuple[Scan, bool]:
    """The scan to fit, and whether it looks mirrored.

    Converters disagree on nuclei with a negative gyromagnetic ratio, so those are flipped.
    """
    fids = scan.batch[strongest(scan, _MIRROR_SAMPLE), :samples].astype(complex)
    with np.errstate(all="ignore"):
        if not len(fids) or not _fits_better_mirrored(search, fids):
            return scan, False
    if nucleus_facts(scan.nucleus).mhz_per_tesla < 0:
        warn(f"{scan.source}: the {scan.nucleus} spectrum is stored mirrored, and was flipped.")
        return recorded(scan, "Conjugation", {}, fids=scan.fids.conj()), False
    warn(mirror_warning(scan))
    return scan, True


def _fits_better_mirrored(search: Search, fids: Complexes) -> bool:
    plain, mirror = (
        search.pattern.scores(search.uniform(f))[1].max(axis=1).sum() for f in (fids, fids.conj())
    )
    if mirror < _MIRROR_SCORE_RATIO * plain:
        return False
    attempts = [search.best(own, 0) for own in (fids, fids.conj())]
    costs: list[Reals] = [attempt.cost for attempt, _ in attempts]
    # One line fits some peak either way round, and so shows nothing.
    heights = (
        search.heights(search.values(attempts[1][0].x)) / search.noise_of(attempts[1][1])[:, None]
    )
    heights = heights @ (search.model.owner[:, None] == np.arange(len(search.model.names)))
    tall = heights > np.maximum(_SEEN_SDS, _MIRROR_SHARE * heights.max(axis=1, keepdims=True))
    if tall.any(axis=0).sum() < min(2, len(search.model.names)):
        return False
    gain = (costs[0] - costs[1]) / costs[1] * 2 * fids.shape[1]
    needed = _MIRROR_CHI_SQUARE + _MIRROR_CHI_SQUARE_EACH * len(fids)
    if gain.sum() > needed and np.median(costs[1] / costs[0]) < _MIRROR_COST_RATIO:
        return True
    if mirror < _WITHOUT_PHASES_RATIO * plain or gain.sum() < -needed:
        return False
    ours, theirs = (_explained(search, own).sum() for own in (fids, fids.conj()))
    return bool(theirs - ours > needed)


def _explained(search: Search, fids: Complexes) -> Reals:
    """The χ² that the priors' start lines explain, each metabolite with any size and phase.

    A begin time that the header leaves out spoils a fit either way round, but not this.
    """
    model, even = search.model, search.uniform(fids)
    values, times = model.at_start(), search.pattern.dwell_s * np.arange(even.shape[1])
    lines = values[AMPLITUDE, :, None] * np.exp(
        np.outer(1j * values[OMEGA] - widths(values), times)
    )
    signals = ((np.arange(len(model.names))[:, None] == model.owner) & model.counted()) @ lines
    vectors = linalg.orth(signals.T)
    resting = even * np.exp(-2j * np.pi * np.outer(search.pattern.offsets_hz(even)[:, 0], times))
    return np.asarray(
        (np.abs(resting @ vectors.conj()) ** 2).sum(axis=1) / (noise_sd(even) ** 2 + 1e-300)
    )
