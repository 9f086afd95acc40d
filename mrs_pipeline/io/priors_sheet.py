"""pyAMARES's prior-knowledge sheets: a column for each line, start values above bounds."""

import math
import re
from dataclasses import replace
from pathlib import Path

from mrs_pipeline.core import limits
from mrs_pipeline.core.errors import InputError, require, suggestion
from mrs_pipeline.core.expression import Quantity, parse_expression, parse_quantity
from mrs_pipeline.core.priors import Parameter, Peak, Priors
from mrs_pipeline.io.cells import Row, read_cells

_FIELDS = {"amplitude": "amplitude", "chemicalshift": "ppm", "linewidth": "linewidth"}
_FIELDS |= {"phase": "phase", "g": "g"}
_STARTS, _BOUNDS = "initialvalues", "bounds"


def read_sheet(path: Path) -> Priors:
    """Read a CSV or XLSX sheet with pyAMARES's meaning of every cell."""
    rows = read_cells(
        path, lambda cells: len(cells) > 1 and _label(cells) in _FIELDS, limits.SHEET_BYTES
    )
    names, sections = _sections(path, rows)
    parameters: list[dict[str, Parameter]] = [{} for _ in names]
    for label, kind in _FIELDS.items():
        line, starts = sections[_STARTS].get(label, (0, [""] * len(names)))
        bounds_line, bounds = sections[_BOUNDS].get(label, (0, [""] * len(names)))
        for n, name in enumerate(names):
            start = _start(starts[n], names, f"{path}, line {line}: {name}.{label}")
            parameters[n][kind] = _bounded(start, bounds[n], f"{path}, line {bounds_line}: {name}")
    by_name = dict(zip(names, parameters, strict=True))
    peaks = []
    for name, given in by_name.items():
        position = given["ppm"]
        require(position.start or position.fixed or position.link, f"{position.where} is empty.")
        own = {kind: parameter for kind, parameter in given.items() if kind != "g"}
        peaks.append(Peak(name, _metabolite(name, names), own, _lineshape(name, by_name)))
    return Priors(None, tuple(peaks), shared_phase=False, source=str(path))


def _label(cells: list[str]) -> str:
    return re.sub(r"[\s_]", "", cells[0]).lower()


def _sections(path: Path, rows: list[Row]) -> tuple[list[str], dict[str, dict[str, Row]]]:
    labels = [_label(cells) for _, cells in rows]
    first = next((n for n, label in enumerate(labels) if label in (_STARTS, *_FIELDS)), 0)
    require(
        first > 0 and len(rows[first - 1][1]) > 1 and "chemicalshift" in labels,
        f"{path}: this is not a pyAMARES sheet. It needs a row of peak names, then "
        "`Initial Values` with rows such as `chemicalshift`, then `Bounds`.",
    )
    line, (_, *names) = rows[first - 1]
    require(all(names), f"{path}, line {line}: a column has no peak name.")
    require(len(names) <= limits.LINES, f"{path}: more lines than the limit of {limits.LINES}.")
    for n, name in enumerate(names):
        require(name not in names[:n], f'{path}, line {line}: the name "{name}" is used twice.')
    sections: dict[str, dict[str, Row]] = {_STARTS: {}, _BOUNDS: {}}
    section = sections[_STARTS]
    for label, (line, cells) in zip(labels[first:], rows[first:], strict=True):
        where = f"{path}, line {line}"
        if label in sections:
            section = sections[label]
        elif label in _FIELDS:
            require(label not in section, f'{where}: "{cells[0]}" is given twice.')
            require(
                len(cells) <= len(names) + 1,
                f"{where}: more cells than peaks. Put quotes round cells that hold a comma.",
            )
            section[label] = line, (cells[1:] + [""] * len(names))[: len(names)]
        elif len(cells) > 1:
            raise InputError(f'{where}: unknown row "{cells[0]}". {suggestion(label, _FIELDS)}')
    return names, sections


def _start(cell: str, names: list[str], where: str) -> Parameter:
    quantity = parse_quantity(cell)
    if cell and quantity is None:
        spelled = {name.casefold(): name for name in names}
        cell = re.sub(
            r"\w+", lambda m: m[0] if m[0] in names else spelled.get(m[0].casefold(), m[0]), cell
        )
        return Parameter(link=parse_expression(cell, names, where), where=where)
    require(quantity is None or math.isfinite(quantity.value), f"{where} must be finite.")
    return Parameter(start=quantity, where=where)


def _bounded(parameter: Parameter, cell: str, where: str) -> Parameter:
    """Apply `(a, b)`, `(a,` or `,b)`; a single number holds the parameter at that value."""
    if not cell:
        return parameter
    if (single := parse_quantity(cell)) is not None and math.isfinite(single.value):
        return Parameter(fixed=single, where=parameter.where)
    inner = cell.removeprefix("(").removesuffix(")").strip()
    # With decimal commas the two ends are parted by a semicolon, or by a comma and a space.
    parts = re.split(r";|,\s|,$" if ";" in inner or inner.count(",") > 1 else ",", inner)
    if len(parts) == 1 and cell.startswith("(") != cell.endswith(")"):
        parts = [inner, ""] if cell.startswith("(") else ["", inner]
    ends = [parse_quantity(part) for part in parts]
    if len(ends) != 2 or any(p.strip() and e is None for p, e in zip(parts, ends, strict=True)):
        raise InputError(
            f'{where} has the bounds "{cell}". Write (lower, upper), "(lower," or a single number.'
        )
    if ends[0] and ends[0] == ends[1]:
        return Parameter(fixed=ends[0], where=parameter.where)
    return replace(parameter, lower=ends[0], upper=ends[1])


def _lineshape(name: str, by_name: dict[str, dict[str, Parameter]]) -> str:
    parameter = by_name[name]["g"]
    for _ in by_name:  # g may name another peak's
        linked = [other for term in parameter.link or () for other, _ in term.names]
        if len(linked) == 1 and linked[0] in by_name:
            parameter = by_name[linked[0]]["g"]
    g = (parameter.fixed or parameter.start or Quantity(0.0)).value
    require(not parameter.link and 0 <= g <= 1, f"{parameter.where} must be a number from 0 to 1.")
    return "lorentzian" if g == 0 else "gaussian" if g == 1 else "voigt"


def _metabolite(name: str, names: list[str]) -> str:
    """`BATP2` is a further line of `BATP`, provided that `BATP` or `BATP1` exists."""
    stem = name.rstrip("0123456789")
    return stem if stem and (stem in names or f"{stem}1" in names) else name
