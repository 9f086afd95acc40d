"""Tab-separated tables and their JSON sidecars."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from mrs_pipeline.core.errors import InputError
from mrs_pipeline.core.table import Columns
from mrs_pipeline.io.files import PathLike, readable, replacing, write_text

MISSING = "n/a"
_ROWS_AT_ONCE = 20_000
_TEXT = {"metabolite", "status", "peak", "verdict", "reason", "model", "parameter"}
_PLAIN = re.compile(r"\w[\w.,+-]*")
_FORMULA = re.compile(r"[=+\-@\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def as_cell(text: str) -> str:
    """Text that stays in its cell, and that a spreadsheet will not run as a formula."""
    if _PLAIN.fullmatch(text):
        return text
    text = re.sub(r"[\t\r\n]", " ", text).strip()
    text = "'" * _needs_quote(text) + text
    return '"' + text.replace('"', '""') + '"' if '"' in text else text or MISSING


def _needs_quote(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)


def _cells(column: NDArray[Any]) -> list[str]:
    if column.dtype.kind in "fiu":
        distinct, where = np.unique(column, return_inverse=True)
        texts = [f"{v:.9g}" if math.isfinite(v) else MISSING for v in (distinct + 0).tolist()]
        return [texts[n] for n in where.tolist()]
    values = column.tolist()
    known = {value: MISSING if value is None else as_cell(str(value)) for value in set(values)}
    return [known[value] for value in values]


def write_table(columns: Mapping[str, Any], path: PathLike) -> Path:
    """Write columns of equal length, with `n/a` for no value, whole or not at all."""
    arrays = [np.asarray(column) for column in columns.values()]
    with _writing(columns, path) as stream:
        for at in range(0, len(arrays[0]), _ROWS_AT_ONCE):
            cells = [_cells(array[at : at + _ROWS_AT_ONCE]) for array in arrays]
            stream.write("\n".join(map("\t".join, zip(*cells, strict=True))) + "\n")
    return Path(path)


def write_json(content: Mapping[str, Any], path: PathLike) -> Path:
    """Write indented JSON, with null for a number that is not finite."""
    return write_text(path, json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n")


def plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def read_rows(path: PathLike) -> Iterator[dict[str, str]]:
    """The rows that `write_table` wrote, as the text that it was given; "" for no value."""
    rows = _lines(path)
    names = next(rows)
    return (dict(zip(names, row, strict=True)) for row in rows)


def read_columns(path: PathLike) -> Columns:
    """The same by column: numbers with NaN, and text with None, for no value."""
    names, *rows = _lines(path)
    cells = zip(*rows, strict=True) if rows else [()] * len(names)
    return {name: _column(name, own) for name, own in zip(names, cells, strict=True)}


def _lines(path: PathLike) -> Iterator[list[str]]:
    with readable(path).open(encoding="utf-8", newline="") as stream:
        width = 0
        for row in csv.reader(stream, delimiter="\t"):
            if len(row) != (width := width or len(row)):
                raise InputError(f"{path}: the table is cut short.")
            yield ["" if c == MISSING else _as_given(c) if c[:1] == "'" else c for c in row]


def _column(name: str, cells: tuple[str, ...]) -> NDArray[Any]:
    if name not in _TEXT:
        try:
            return np.array([float(cell) if cell else math.nan for cell in cells])
        except ValueError:  # what varies along a series may be text
            pass
    return np.array([cell or None for cell in cells], object)


def _as_given(cell: str) -> str:
    """Without the quote that keeps a spreadsheet from running a name such as -CrCH2."""
    return cell[1:] if _needs_quote(cell[1:]) else cell


def write_rows(columns: Sequence[str], rows: Iterable[Mapping[str, str]], path: PathLike) -> None:
    """Write rows of text as they come, with `n/a` for a column that a row lacks."""
    with _writing(columns, path) as stream:
        for row in rows:
            stream.write("\t".join([as_cell(row.get(name, "")) for name in columns]) + "\n")


@contextmanager
def _writing(columns: Iterable[str], path: PathLike) -> Iterator[TextIO]:
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="replace", newline="") as stream,
    ):
        stream.write("\t".join(map(as_cell, columns)) + "\n")
        yield stream
