"""Tables with a header row that people write: participants, events, and files to convert."""

from collections.abc import Collection
from pathlib import Path

from mrs_pipeline.core import limits
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.io.cells import read_cells

Record = tuple[int, dict[str, str]]
"""A line number, and the cells that hold something by the names of their columns."""


def read_records(
    path: Path, required: Collection[str], aliases: dict[str, str] | None = None
) -> tuple[list[str], list[Record]]:
    """The columns and rows of a table. Every cell stays text, so labels keep their zeros.

    Columns that are `required`, or have `aliases`, are known in any letter case.
    """
    known = {**{name: name for name in required}, **(aliases or {})}

    def names(cells: list[str]) -> list[str]:
        return [known.get(cell.lower().replace(" ", "_"), cell) for cell in cells]

    def is_header(cells: list[str]) -> bool:
        return set(required) <= set(names(cells))

    rows = read_cells(path, is_header, limits.TABLE_BYTES, comments=False)
    first = next((n for n, (_, cells) in enumerate(rows) if is_header(cells)), None)
    if first is None:
        raise InputError(f"{path}: a header row with the columns {', '.join(required)} is needed.")
    columns, records = names(rows[first][1]), []
    named = [name for name in columns if name]
    require(
        len(set(named)) == len(named), f"{path}, line {rows[first][0]}: a column is named twice."
    )
    for line, cells in rows[first + 1 :]:
        require(
            len(cells) <= len(columns), f"{path}, line {line}: more cells than there are columns."
        )
        pairs = zip(columns, cells, strict=False)
        records.append((line, {k: v for k, v in pairs if k and v and v.lower() != "n/a"}))
    return named, records
