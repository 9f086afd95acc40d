"""Finds metabolites, their sums and the reference for ratios among the names that users give."""

from collections.abc import Mapping, Sequence

import numpy as np

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.errors import InputError, suggestion
from mrs_pipeline.core.metabolites import PROTON, TOTALS
from mrs_pipeline.core.nuclei import nucleus_facts

_SPELLINGS = {name.casefold(): entry.key for entry in PROTON for name in entry.spellings}


def spelling_key(name: str) -> str:
    """One key for all the usual spellings of a 1H metabolite."""
    folded = name.strip().casefold()
    return _SPELLINGS.get(folded, folded)


def usual_sums(names: Sequence[str], nucleus: str, least: int) -> dict[str, tuple[str, ...]]:
    """Those of tNAA, tCr, tCho and Glx that have at least `least` parts among `names`."""
    taken = {name.casefold() for name in names}
    sums = {
        total.name: tuple(name for name in names if spelling_key(name) in total.parts)
        for total in TOTALS
        if nucleus == "1H" and total.name.casefold() not in taken
    }
    return {total: parts for total, parts in sums.items() if len(parts) >= least}


def choose_reference(
    wanted: str | None,
    names: Sequence[str],
    sums: Mapping[str, Sequence[str]],
    nucleus: str,
    where: str,
) -> str | None:
    """The row that ratios are taken to: `wanted`, or else the nucleus's usual one if present."""
    rows = [*names, *sums]
    if wanted is None:
        return find_name(rows, *nucleus_facts(nucleus).references)
    if wanted not in rows:
        hint = suggestion(wanted, rows)
        raise InputError(f'{where}: the reference "{wanted}" is not a metabolite. {hint}')
    return wanted


def find_name(names: Sequence[str], *keys: str) -> str | None:
    """The first of `keys` that is among `names`, in their own spelling."""
    return next((n for key in keys for n in names if spelling_key(n) == spelling_key(key)), None)


def level_of(names: Sequence[str], amplitudes: Reals) -> float:
    """The sum of the main metabolites, by which 1H spectra are brought to one scale."""
    main = np.isin([*map(spelling_key, names)], [key for own in TOTALS for key in own.parts])
    return float(np.nansum(amplitudes[main] if main.any() else amplitudes))
