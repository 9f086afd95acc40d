"""The ways in which the columns of participants.tsv part a cohort into groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mrs_pipeline.reports.cohorts import Summary
from mrs_pipeline.reports.figures import label

# Our choice: a small panel has room for so many boxes. Numbers with more values are split in two.
_MOST_GROUPS = 6
_UNKNOWN = "n/a"


def _halves(cells: Sequence[str]) -> list[str]:
    try:
        values = np.array([float(own.replace(",", ".") or "nan") for own in cells])
    except ValueError:
        return []
    middle = np.nanmedian(values)
    return ["" if np.isnan(own) else f"{'>' if own > middle else '≤'} {middle:g}" for own in values]


def groupings(cohort: Sequence[Summary]) -> list[dict[str, Any]]:
    """For each column that parts the scans: its title, the groups' names, and each scan's group."""
    found = []
    for title in dict.fromkeys(name for own in cohort for name in own.scan.person):
        cells = [own.scan.person.get(title, "") for own in cohort]
        cells = _halves(cells) if len(set(cells) - {""}) > _MOST_GROUPS else cells
        names = sorted(set(cells), key=lambda own: (not own, own[:1] == ">", own))
        if len(set(cells) - {""}) > 1:
            shown = [own or _UNKNOWN for own in names]
            places = [names.index(own) for own in cells]
            found.append(
                {"title": title, "names": shown, "labels": [*map(label, shown)], "of": places}
            )
    return found
