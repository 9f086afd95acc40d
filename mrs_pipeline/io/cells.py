"""Rows of text cells from a CSV, TSV or XLSX file, as people save them."""

import csv
import io
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mrs_pipeline.core import limits
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.io.files import read_bytes, read_text

Row = tuple[int, list[str]]
"""A line number and its cells."""

# Our choice: a workbook may unpack to this multiple of the limit on its file.
_UNPACKED_FACTOR = 4
# Our choice: the delimiter is judged on so many lines.
_JUDGED_LINES = 2000


def read_cells(
    path: Path, recognised: Callable[[list[str]], bool], most_bytes: int, comments: bool = True
) -> list[Row]:
    """The trimmed rows that hold anything.

    `#` begins a comment at the start of a row, and with `comments` of any cell. The delimiter
    is the one under which most rows are `recognised`.
    """
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return _tidied(_workbook_rows(path, most_bytes), comments)
    require(path.suffix.lower() != ".xls", f"{path}: save this old Excel file as .xlsx or .csv.")
    lines = read_text(path, most_bytes).split("\n")

    def score(delimiter: str) -> int:
        rows = []
        with suppress(csv.Error):
            for line in lines[:_JUDGED_LINES]:
                rows += [
                    (0, cells)
                    for cells in csv.reader([line], delimiter=delimiter, skipinitialspace=True)
                ]
        return sum(recognised(cells) for _, cells in _tidied(rows, comments))

    return _tidied(_text_rows(path, lines, max(",;\t|", key=score)), comments)


def _text_rows(path: Path, lines: list[str], delimiter: str) -> list[Row]:
    """A quoted cell may hold line ends, unless what follows its first line looks like rows."""
    lines = [
        "" if own.lstrip().startswith("#") and own.count('"') % 2 else f"{own}\n" for own in lines
    ]
    reader, rows, first = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), [], 1
    try:
        for cells in reader:
            if any("\n" in cell for cell in cells):
                own = lines[first - 1 : reader.line_num]
                list(csv.reader(own, delimiter=delimiter, skipinitialspace=True, strict=True))
                if sum(line.count(delimiter) >= max(len(cells) - 1, 1) for line in own) > 1:
                    raise csv.Error
            rows.append((first, cells))
            first = reader.line_num + 1
    except csv.Error:
        has_quote = '"' in lines[first - 1]
        cause = (
            "a quote opens here and is not closed in its row. Close or remove it"
            if has_quote
            else "a cell is too long"
        )
        raise InputError(f"{path}, line {first}: {cause}.") from None
    return rows


def _workbook_rows(path: Path, most_bytes: int) -> list[Row]:
    import openpyxl

    content, rows, size = io.BytesIO(read_bytes(path, most_bytes)), [], 0
    unpacked = _UNPACKED_FACTOR * most_bytes
    try:
        require(
            sum(own.file_size for own in zipfile.ZipFile(content).infolist()) <= unpacked,
            f"{path}: unpacks to more than the limit of {unpacked >> 20} MB.",
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that we do not read
            sheet = openpyxl.load_workbook(content, read_only=True, data_only=True).worksheets[0]
            sheet.reset_dimensions()  # what a sheet says of its own size may be wrong
            for number, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
                require(
                    (size := size + len(cells) + 1) <= limits.WORKBOOK_CELLS,
                    f"{path}, line {number}: the sheet has more than the limit of "
                    f"{limits.WORKBOOK_CELLS:,} cells. Save it as .csv.",
                )
                if any(cell is not None for cell in cells):
                    rows.append((number, ["" if cell is None else str(cell) for cell in cells]))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise
        raise InputError(f"{path}: this is not a readable XLSX workbook ({error}).") from None
    return rows


def _tidied(rows: list[Row], comments: bool) -> list[Row]:
    tidy = []
    for number, raw in rows:
        cells = [cell.strip() for cell in raw]
        marked = [n for n, cell in enumerate(cells) if cell[:1] == "#" and (comments or n == 0)]
        cells = cells[: min(marked, default=len(cells))]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            tidy.append((number, cells))
    margin = min((next(n for n, cell in enumerate(cells) if cell) for _, cells in tidy), default=0)
    return [(number, cells[margin:]) for number, cells in tidy]
