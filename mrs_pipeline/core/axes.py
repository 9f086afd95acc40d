"""What varies along the higher dimensions of a scan."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mrs_pipeline.core.arrays import Integers
from mrs_pipeline.core.errors import InputError
from mrs_pipeline.core.scan import Dimension, Scan

TIME_KEY = "AcquisitionTimeOffset"
"""Our name in a `dim_N_header` for the seconds since the first spectrum."""
_COLUMNS = {
    "EchoTime": "echo_time_s",
    "RepetitionTime": "repetition_time_s",
    "InversionTime": "inversion_time_s",
    "MixingTime": "mixing_time_s",
    "ExcitationFlipAngle": "flip_angle_deg",
    "TxOffset": "tx_offset_ppm",
    TIME_KEY: "time_s",
}
# Fields that count or clock the rows. Any other that varies is taken to change the signal.
_BOOKKEEPING = re.compile(
    r"(acquisition|scan|frame|transient|dynamic|row|shot|average|instance|trigger)?_?"
    r"(index|number|nr|counter|time|time_?offset|time_?stamp)(_m?s)?|.*phase_?cycl.*",
    re.IGNORECASE,
)
_INDEX_COLUMNS = {"DIM_COIL": "coil", "DIM_EDIT": "edit"}


def varied_values(dim: Dimension, size: int, where: str) -> dict[str, NDArray[Any]]:
    """Each field of a `dim_N_header`, long or short form, as an array along the dimension."""
    varied = {}
    for key, entry in dim.header.items():
        given = entry.get("Value", entry) if isinstance(entry, Mapping) else entry
        try:
            if isinstance(given, Mapping):
                values = float(given["start"]) + float(given["increment"]) * np.arange(size)
            elif all(isinstance(value, int | float) for value in given):
                values = np.array(given, dtype=float)
            else:
                values = np.array([str(value) for value in given])
        except (KeyError, TypeError, ValueError):
            values = np.empty(0)
        if len(values) != size:
            raise InputError(
                f"{where}: {key} in the header of {dim.tag} must be a list of {size} values, "
                "or have a start and an increment."
            )
        varied[key] = values
    return varied


def is_setting(key: str) -> bool:
    """Whether rows that differ in this field of a `dim_N_header` are no repeats."""
    return not _BOOKKEEPING.fullmatch(key)


def setting_groups(scan: Scan, axis: int) -> list[Integers]:
    """The rows along an axis that share all their settings, in the order of their first rows."""
    size = scan.fids.shape[axis]
    varied = varied_values(scan.dims[axis - 3], size, scan.source)
    settings = [values for key, values in varied.items() if is_setting(key)]
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row in range(size):
        groups.setdefault(tuple(values[row] for values in settings), []).append(row)
    return [np.array(rows) for rows in groups.values()]


def dims_of_rows(
    scan: Scan, axis: int, rows: Integers, timed: bool = False
) -> tuple[Dimension, ...]:
    """The dims of a scan that keeps these rows. If `timed`, the rows also keep their times."""
    dim, size = scan.dims[axis - 3], scan.fids.shape[axis]
    varied = varied_values(dim, size, scan.source)
    if timed and (repetition_s := scan.header.get("RepetitionTime")):
        varied.setdefault(TIME_KEY, repetition_s * np.arange(size))
    header = {key: values[rows].tolist() for key, values in varied.items()}
    return (*scan.dims[: axis - 3], replace(dim, header=header), *scan.dims[axis - 2 :])


def column_name(key: str) -> str:
    """The table's name for a field of a `dim_N_header`."""
    return _COLUMNS.get(key) or re.sub(r"\W+", "_", key).strip("_") or "varied"


def series_columns(scan: Scan) -> dict[str, NDArray[Any]]:
    """The time and the varied parameters of each spectrum, by the table's column names."""
    shape = scan.fids.shape[:-1]
    columns: dict[str, NDArray[Any]] = {}
    for axis, dim in enumerate(scan.dims, start=3):
        size = shape[axis]
        if size == 1:
            continue
        along = {column_name(k): v for k, v in varied_values(dim, size, scan.source).items()}
        changing = {name for name, values in along.items() if len(set(values)) > 1}
        repetition_s = scan.header.get("RepetitionTime")
        if (
            dim.tag == "DIM_DYN"
            and repetition_s
            and not changing & set(_COLUMNS.values()) - {"flip_angle_deg"}
        ):
            along = {"time_s": repetition_s * np.arange(size), **along}
        if not along and (dim.tag in _INDEX_COLUMNS or len(scan.dims) > 1):
            along = {_INDEX_COLUMNS.get(dim.tag, dim.tag.lower()): np.arange(size)}
        index = np.unravel_index(np.arange(len(scan.batch)), shape)[axis]
        columns.update({name: values[index] for name, values in along.items()})
    return columns
