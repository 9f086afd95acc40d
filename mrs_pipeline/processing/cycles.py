"""Patterns among the rows of a scan: turning phases, editing, and a signal that changes.

All functions take spectra (rows, points) in SDs of their noise, as a `Glance` has them.
"""

import numpy as np
from scipy import ndimage, special

from mrs_pipeline.core.arrays import Complexes, Reals

VISIBLE_SDS = 7.0
"""Noise reaches this height at one point in 4·10¹⁰."""
# Receivers step their phase by quarter turns, in cycles of these lengths.
_PHASE_PERIODS = (2, 4, 8, 16)
# Our choice: a step lies within 25° of a quarter turn, and undoing the steps must more than
# double the power of the mean. Alternating signs cancel it wholly.
_QUARTER_TOLERANCE_DEG, _PHASE_GAIN = 25.0, 2.0
# Our choice: longer cycles are found by their blocks instead.
_LONGEST_PERIOD = 32
# The chance that noise or drift passes for a cycle at any one point, and for any one period.
_FALSE_CYCLE = 1e-8
# Our choice. Editing for GSH changes NAA's aspartyl lines by about a tenth of its singlet, and
# editing for GABA that singlet wholly; motion and phase cycles change narrow lines far less.
_EDITED_SHARE, _VARIED_SHARE = 0.08, 0.2
# Our choice: a line keeps its height while it moves this far.
_SAME_LINE_PPM = 0.04
# Where NAA lies, and creatine and choline, in a spectrum that has not been referenced.
NAA_PPM, CREATINE_PPM = (1.85, 2.2), (2.85, 3.4)
# Our choice: an editing pulse at 1.9 ppm leaves less than this of NAA, beside creatine and beside
# the other rows, in at least this share of the rows; creatine itself stays within this factor.
_SATURATED, _FEWEST_SATURATED, _STEADY = 0.55, 0.2, 1.35
# Our choice: sizes are compared in blocks that measure them to this share, without the most
# deviant fifth, which are outliers rather than a course.
_SIZE_PRECISION, _OUTLYING = 0.03, 5


def _class_means(spectra: Complexes, period: int) -> Complexes:
    whole = spectra[: len(spectra) // period * period]
    return np.asarray(whole.reshape(-1, period, spectra.shape[1]).mean(axis=0))


def _lines(spectra: Complexes) -> Complexes:
    """Only the points that hold most of the power."""
    power = (np.abs(spectra) ** 2).mean(axis=0)
    return spectra[:, power - np.median(power) >= 0.25 * (power.max() - np.median(power))]


def receiver_phases(spectra: Complexes) -> Complexes | None:
    """The factors of one cycle, if the rows turn by quarters and so would cancel in their mean."""
    count, spectra = len(spectra), _lines(spectra)
    best, most = None, _PHASE_GAIN * float(np.sum(np.abs(spectra.mean(axis=0)) ** 2))
    for period in (own for own in _PHASE_PERIODS if own == 2 or 2 * own <= count):
        means = _class_means(spectra, period)
        steps = np.linalg.svd(means, full_matrices=False)[0][:, 0]
        turns = np.angle(steps * steps[0].conj()) / (np.pi / 2)
        factors = 1j ** np.rint(turns)
        turned = np.abs(factors.conj() @ means) / period
        if (
            90 * np.abs(turns - np.rint(turns)).max() < _QUARTER_TOLERANCE_DEG
            and np.abs(steps).min() > np.abs(steps).max() / 2
            and turned.max() * np.sqrt(count) > VISIBLE_SDS
            and turned @ turned > most
        ):
            best, most = factors, 1.1 * turned @ turned  # a longer cycle must add something
    return best


def cycle_in(spectra: Complexes, ppm: Reals) -> tuple[int, bool] | None:
    """The period with which lines change, and whether their pattern does or only their size.

    The variance between the steps of a cycle is compared with that from one cycle to the next, in
    which drift and motion show as well.
    """
    count, spectra = len(spectra), spectra[:, np.argsort(ppm)]
    reach = 2 * int(np.ceil(_SAME_LINE_PPM / np.diff(np.sort(ppm)).min())) + 1
    best, clearest = None, 0.0
    for period in range(2, min(count // 2, _LONGEST_PERIOD) + 1):
        means, cycles = _class_means(spectra, period), count // period
        between = cycles * means.var(axis=0, ddof=1)
        # Most scans show no cycle even against noise alone, and are spared the rest.
        if special.chdtrc(2 * (period - 1), (period - 1) * between.max()) > _FALSE_CYCLE:
            continue
        within = np.maximum((np.abs(spectra[period:] - spectra[:-period]) ** 2).mean(axis=0) / 2, 2)
        ratio = between / within
        cyclic = special.fdtrc(2 * (period - 1), 4 * (count - period) / 3, ratio) < _FALSE_CYCLE
        if not cyclic.any() or ratio.max() <= clearest:
            continue
        heights = ndimage.maximum_filter1d(np.abs(means), reach)
        usual = heights.mean(axis=0)
        sizes = np.median((heights / usual)[:, usual > usual.max() / 4], axis=1)
        changes = np.ptp(heights / sizes[:, None], axis=0)[cyclic]
        if changes.max() > _EDITED_SHARE * heights.max():
            best, clearest = (period, True), ratio.max()
        elif np.ptp(sizes) > _VARIED_SHARE * sizes.max():
            best, clearest = (period, False), ratio.max()
    return best


def _blocks(spectra: Complexes, size: int) -> Complexes:
    return np.asarray(
        spectra[: len(spectra) // size * size].reshape(-1, size, spectra.shape[1]).sum(axis=1)
        / np.sqrt(size)
    )


def has_saturated_naa(spectra: Complexes, ppm: Reals) -> bool:
    """Whether some rows, in any order, lack the NAA that the others have: editing for GABA."""
    naa, creatine = ((ppm > low) & (ppm < high) for low, high in (NAA_PPM, CREATINE_PPM))
    size = 1
    while naa.any() and creatine.any() and len(spectra) // size >= 2:
        heights = np.abs(_blocks(spectra, size))
        top, beside = heights[:, naa].max(axis=1), heights[:, creatine].max(axis=1)
        if np.median(beside) > 1.5 * VISIBLE_SDS:
            ratio = top / beside
            low = ratio < _SATURATED * min(1.0, float(np.percentile(ratio, 80, method="higher")))
            if not _FEWEST_SATURATED <= low.mean() < 1:
                return False
            steady = abs(np.log(np.median(beside[low]) / np.median(beside[~low]))) < np.log(_STEADY)
            return bool(steady and np.median(top[~low]) - np.median(top[low]) > VISIBLE_SDS)
        size *= 2
    return False


def size_change(spectra: Complexes) -> float:
    """The range of the signal's size over its largest, less what noise accounts for."""
    power = np.abs(spectra) ** 2 - 2
    mean = power.mean(axis=0)
    if mean.max() < 2 * VISIBLE_SDS / np.sqrt(len(power)):
        return 0.0
    energy = power[:, mean > 0.1 * mean.max()].sum(axis=1)
    # Neighbouring points share their noise, about three at a time.
    sd = np.sqrt(3 * 4 * (energy.mean() + (mean > 0.1 * mean.max()).sum())) / (2 * energy.mean())
    size = min(max(1, int(np.ceil((sd / _SIZE_PRECISION) ** 2))), max(1, len(energy) // 2))
    blocks = energy[: len(energy) // size * size].reshape(-1, size).mean(axis=1)
    sizes = np.sqrt(np.maximum(blocks, 0))
    kept = sizes[np.argsort(np.abs(sizes - np.median(sizes)))][
        : len(sizes) - len(sizes) // _OUTLYING
    ]
    by_noise = 4 * sd / np.sqrt(size) * kept.mean()
    return float(np.ptp(kept) / kept.max()) if np.ptp(kept) > 1.5 * by_noise else 0.0
