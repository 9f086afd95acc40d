"""Which rows of edited data are ON and which OFF, as the spectra themselves show it."""

from dataclasses import dataclass, replace

import numpy as np

from mrs_pipeline.core.arrays import Booleans, Complexes, Reals
from mrs_pipeline.core.editing import GABA, GSH, Target
from mrs_pipeline.core.noise import SD_PER_MAD
from mrs_pipeline.processing.cycles import CREATINE_PPM, NAA_PPM, VISIBLE_SDS, cycle_in
from mrs_pipeline.processing.glance import Glance

# Our choice: a pulse leaves less than this share of a singlet that it is meant to hit. At 1.9 ppm
# it leaves a fifth of NAA or less, and at 4.56 ppm less still of water.
_SATURATED = 0.6
# Our choice: the two groups of rows lie so many SDs of their means apart. Among the 160 orders
# that 320 rows allow, chance reaches about 4.
_APART_SDS = 6.0
# Our choice: single rows are trusted over any regular order if the groups lie so many of their
# own SDs apart, and the order misplaces this share of the rows.
_CLEAR_ROWS_SDS, _MISPLACED_SHARE = 8.0, 0.08
# Our choice: the least scatter of a logarithmic height.
_LEAST_SCATTER = 0.02
# NAA's aspartyl lines, which a pulse at 4.56 ppm edits too, and creatine's line at 3.9 ppm.
_ASPARTYL_PPM, _METHYLENE_PPM = (2.35, 2.8), (3.8, 4.05)
# Our choice: that pulse changes those lines by over this share of the tallest singlet. Drift and
# phase cycles, which may change the water as much, change them by less.
_CO_EDITED_SHARE = 0.025


@dataclass(frozen=True, eq=False)
class Seen:
    """What the data show of the editing."""

    is_on: Booleans
    target: Target | None
    """None if the pulse lies elsewhere than usual."""


def _regular_split(values: Reals) -> Booleans:
    """The low rows, if they come in blocks of one length that alternate with the high ones."""
    places, centred = np.arange(len(values)), np.clip(values, *np.percentile(values, [10, 90]))
    lengths = np.arange(1, len(values) // 2 + 1)
    orders = np.vstack([places // lengths[:, None] % 2, (places + 1) // 2 % 2]) > 0
    sums = orders @ (centred - centred.mean()) / orders.std(axis=1)
    best = int(np.abs(sums).argmax())
    return np.asarray(orders[best] ^ (sums[best] > 0))


def _gap(values: Reals, low: Booleans) -> tuple[float, float]:
    """How far the other rows lie above the low ones, and the scatter within the groups."""
    middles = np.median(values[low]), np.median(values[~low])
    scatter = SD_PER_MAD * np.median(np.abs(values - np.where(low, *middles)))
    return float(middles[1] - middles[0]), max(float(scatter), _LEAST_SCATTER)


def _saturated_rows(heights: Reals, beside: Reals, known: Booleans | None) -> Booleans | None:
    """The rows in which a line is saturated, if any are. `known` is one of the two groups."""
    values = np.log(np.maximum(heights, 1) / np.maximum(beside, 1))
    if known is not None:
        low = known ^ (_gap(values, known)[0] < 0)
    else:
        low = _regular_split(values)
        each = values < np.mean(np.percentile(values, [15, 85]))
        if each.any() and np.mean(each != low) > _MISPLACED_SHARE:
            gap, scatter = _gap(values, each)
            low = each if gap > _CLEAR_ROWS_SDS * scatter else low
    gap, scatter = _gap(values, low)
    scatter = max(scatter, 1 / max(float(np.median(heights[~low])), 1))  # few rows show none
    is_clear = gap > _APART_SDS * scatter * np.sqrt(1 / low.sum() + 1 / (~low).sum())
    # Noise lifts the height of a saturated line, but not its mean power.
    return low if is_clear and _left(heights, low) < _SATURATED else None


def _left(heights: Reals, low: Booleans) -> float:
    """The share of a line that is left in the low rows. The tallest noise has a power near 6."""
    low_power, high_power = (max(np.median(heights[own]) ** 2 - 6, 1e-9) for own in (low, ~low))
    return float(np.sqrt(low_power / high_power))


def _pairs(spectra: Complexes, is_on: Booleans) -> tuple[Complexes, Complexes]:
    count = min(is_on.sum(), (~is_on).sum())
    return spectra[~is_on][:count], spectra[is_on][:count]


def changed_share(glance: Glance, is_on: Booleans, where: Booleans) -> float:
    """The largest clear change of height between the conditions, over the tallest singlet."""
    off, on = (np.abs(own) ** 2 for own in _pairs(glance.spectra, is_on))
    change, level = (on - off)[:, where], (on + off)[:, where].mean(axis=0)
    scatter = np.maximum(change.std(axis=0), 2 * np.sqrt(level))
    clear = np.abs(change.mean(axis=0)) > _APART_SDS * scatter / np.sqrt(len(change))
    first, second = (np.sqrt(np.maximum(own.mean(axis=0) - 2, 0)) for own in (off, on))
    top = np.maximum(first, second)[glance.metabolites].max(initial=1e-9)
    return float(np.abs(first - second)[where][clear].max(initial=0) / top)


def editing_in(glance: Glance, known: Booleans | None = None) -> Seen | None:
    """The conditions, if NAA or water is saturated in one. `known` is one of the two groups."""
    beside = glance.heights(glance.between(*CREATINE_PPM))
    on = _saturated_rows(glance.heights(glance.between(*NAA_PPM)), beside, known)
    if on is not None and _SATURATED < _left(beside, on) < 1 / _SATURATED:
        return Seen(on, GABA)
    methylene = glance.heights(glance.between(*_METHYLENE_PPM))
    if (on := _saturated_rows(methylene, beside, known)) is not None:
        return Seen(on, None)
    on = _saturated_rows(glance.heights(glance.water), beside, known)
    if on is None or not _SATURATED < _left(beside, on) < 1 / _SATURATED:
        return None
    is_edited = changed_share(glance, on, glance.between(*_ASPARTYL_PPM)) > _CO_EDITED_SHARE
    return Seen(on, GSH) if is_edited else None


def has_further_steps(glance: Glance, is_on: Booleans) -> bool:
    """Whether the rows of one condition differ in turn as well, as under HERMES."""
    band = glance.metabolites
    for rows in (is_on, ~is_on):
        own = replace(glance, spectra=glance.spectra[rows])
        if rows.sum() > 1 and own.heights(band).max() > VISIBLE_SDS / np.sqrt(rows.sum()):
            cycle = cycle_in(own.spectra[:, band], own.ppm[band])
            if (cycle and cycle[1]) or editing_in(own):
                return True
    return False
