"""The tables of a whole study, put together from those of its scans."""

import statistics
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mrs_pipeline.core.table import FRACTION_ORIGIN, FRACTIONS
from mrs_pipeline.io.tables import read_rows, write_rows
from mrs_pipeline.quantify.kinetics import EXCHANGE

Cells = dict[str, str]
"""A row by column. A cell without a value is empty."""

_WIDE = (
    "amplitude",
    "amplitude_sd",
    "ratio",
    "ratio_sd",
    "concentration_mM",
    "concentration_mM_sd",
)
_PER_SPECTRUM = ("pH", "PCr_ATP", "PCr_ATP_corrected", "Mg_mM")
_SHARED = (*FRACTIONS, *_PER_SPECTRUM, "PCr_ATP_corrected_sd", "Mg_mM_sd")
_WORST_FIRST = ("fail", "warn", "pass")


@dataclass(frozen=True)
class Member:
    """A scan with current results."""

    name: str
    entities: Mapping[str, str]
    stem: Path
    outputs: Sequence[str]

    def rows(self, ending: str) -> Iterator[Cells]:
        """The rows of one of its tables."""
        if ending in self.outputs:
            yield from read_rows(f"{self.stem}_{ending}")

    def columns(self, ending: str) -> list[str]:
        """The columns of one of its tables."""
        return list(next(self.rows(ending), ()))


def _merged(each: Sequence[Sequence[str]]) -> list[str]:
    """All columns, with a new one placed after the column that precedes it in its own table."""
    columns: list[str] = []
    for own in dict.fromkeys(map(tuple, each)):
        for n, name in enumerate(own):
            if name not in columns:
                columns.insert(columns.index(own[n - 1]) + 1 if n else len(columns), name)
    return columns


def write_stacked(
    file: Path, members: Sequence[Member], ending: str, entities: Sequence[str]
) -> list[str]:
    """One table of every scan under another, led by the entities. Returns its columns."""
    columns = [
        *entities,
        *(c for c in _merged([m.columns(ending) for m in members]) if c not in entities),
    ]
    write_rows(columns, ({**row, **m.entities} for m in members for row in m.rows(ending)), file)
    return columns


def write_wide(
    file: Path, members: Sequence[Member], entities: Sequence[str], people: Mapping[str, Cells]
) -> list[str]:
    """One row for each scan, joined with what is known of its subject. Returns the columns."""
    results = [_one_row(member) for member in members]
    own = list(dict.fromkeys(name for row in results for name in row))
    personal = list(dict.fromkeys(name for row in people.values() for name in row))
    renamed = {
        name: f"participant_{name}" if name in (*entities, *own) else name for name in personal
    }
    rows = (
        {
            **{renamed[k]: v for k, v in people.get(m.entities["subject"], {}).items()},
            **row,
            **m.entities,
        }
        for m, row in zip(members, results, strict=True)
    )
    write_rows(columns := [*entities, *renamed.values(), *own], rows, file)
    return columns


def _one_row(member: Member) -> Cells:
    """A scan's results; of many spectra, their medians."""
    values: dict[str, list[str]] = {}
    statuses: dict[str, list[str]] = {}
    derived: dict[str, dict[str, str]] = {column: {} for column in _PER_SPECTRUM}
    origin = ""
    for row in member.rows("metabolites.tsv"):
        name, origin = row["metabolite"], row.get(FRACTION_ORIGIN, "")
        statuses.setdefault(name, []).append(row["status"])
        for column in _PER_SPECTRUM:
            derived[column][row["spectrum"]] = row.get(f"{column}_status", "")
        pairs = [(f"{name}_{column}", row[column]) for column in _WIDE]
        for column, cell in pairs + [(column, row.get(column, "")) for column in _SHARED]:
            if cell:
                values.setdefault(column, []).append(cell)
    cells = {"spectra": str(max(map(len, statuses.values()), default=0))}
    if verdicts := {row["verdict"] for row in member.rows("quality.tsv")}:
        cells["worst_verdict"] = next((word for word in _WORST_FIRST if word in verdicts), "")
    kinetics = list(member.rows("kinetics.tsv"))
    is_bolus = any(row["model"] == EXCHANGE for row in kinetics)  # whose medians mean nothing
    for name, own in () if is_bolus else statuses.items():
        for column in (f"{name}_{column}" for column in _WIDE):
            if column in values:
                cells[column] = f"{statistics.median(map(float, values[column])):.9g}"
        cells[f"{name}_status"] = _tally(own)
    cells |= {c: f"{statistics.median(map(float, values[c])):.9g}" for c in _SHARED if c in values}
    cells |= {FRACTION_ORIGIN: origin} if origin else {}
    for column in (column for column in _PER_SPECTRUM if column in values):
        cells[f"{column}_status"] = _tally(list(derived[column].values()))
    for row in kinetics if len({(row["x"], row["y"], row["z"]) for row in kinetics}) == 1 else ():
        name = row["metabolite"]
        cells |= {
            f"{name}_{row['parameter']}": row["value"],
            f"{name}_{row['parameter']}_sd": row["sd"],
        }
        cells[f"{name}_kinetics_status"] = row["status"]
    return cells


def _tally(statuses: Sequence[str]) -> str:
    if len(statuses) == 1 or not any(statuses):
        return statuses[0]
    return f"{statuses.count('ok')} of {len(statuses)} ok"
