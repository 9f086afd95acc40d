"""Many spectra packed into a page, so that the browser can show any one's fit and numbers."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from mrs_pipeline.core.arrays import Integers
from mrs_pipeline.core.axes import series_columns
from mrs_pipeline.core.table import FRACTIONS, Columns
from mrs_pipeline.quantify.verdicts import MEASURES
from mrs_pipeline.reports.fit import WHOLE_CURVES, stacked
from mrs_pipeline.reports.spectra import View

_BUDGET_BYTES = 15_000_000
_BLOCK = 32
_STEPS = 2000  # per height of the data: finer than a pixel until a sixfold zoom
_NUMBERS = ("amplitude", "ratio", "concentration_mM")


def packed_curves(view: View, fill: int) -> dict[str, Any]:
    """The curves of `stacked`, in blocks that the browser unpacks when they are asked for.

    Where they would exceed the budget the components go first, and then some of the spectra.
    """
    rows, curves = view.parts.fitted, WHOLE_CURVES + len(view.names)
    sample = rows[:: math.ceil(len(rows) / _BLOCK)]

    def share_of_budget(count: int) -> float:
        return len(_block(view, sample, fill, count)) * len(rows) / len(sample) / _BUDGET_BYTES

    notice = ""
    if len(rows) > _BLOCK and share_of_budget(curves) > 1:
        curves, stride = WHOLE_CURVES, math.ceil(share_of_budget(WHOLE_CURVES))
        rows = np.union1d(rows[::stride], [view.featured])
        notice = "To keep this page small, it holds no components"
        notice += f", and the curves of one spectrum in {stride}." if stride > 1 else "."
    return {
        "rows": rows,
        "curves": curves,
        "steps": _STEPS,
        "per_block": _BLOCK,
        "blocks": [
            _block(view, rows[at : at + _BLOCK], fill, curves) for at in range(0, len(rows), _BLOCK)
        ],
        "notice": notice,
    }


def _block(view: View, rows: Integers, fill: int, curves: int) -> str:
    """16-bit differences along each curve, all low bytes and then all high ones, deflated."""
    values = np.nan_to_num(stacked(view.spectra(rows, fill))[:, :curves])
    steps = np.clip(np.rint(values * _STEPS), -32767, 32767).astype("<i2")
    differences = np.diff(steps, prepend=np.int16(0)).astype("<i2")
    planes = np.ascontiguousarray(differences.view(np.uint8).reshape(-1, 2).T)
    return base64.b64encode(zlib.compress(planes.tobytes(), 3)).decode()


def packed_numbers(view: View, table: Columns, quality: Columns) -> dict[str, Any]:
    """Every spectrum's results and quality, for the maps and for the table of the chosen one."""
    scan = view.parts.fit.scan
    count = len(table["metabolite"]) // len(scan.batch)
    present = [name for name in _NUMBERS if np.isfinite(table[name]).any()]
    columns = [*present, *(f"{name}_sd" for name in present), "ppm", "linewidth_hz"]
    measures = {"linewidth (Hz)": quality["linewidth_hz"]}
    measures |= {measure.label: quality[name] for name, measure in MEASURES.items()}
    measures |= {
        name: table[name][::count]
        for name in ("offset_hz", "pH", "PCr_ATP", "PCr_ATP_corrected", "Mg_mM", *FRACTIONS)
        if name in table
    }
    return {
        "shape": [*scan.fids.shape[:3], int(np.prod(scan.fids.shape[3:-1]))],
        "featured": view.featured,
        "metabolites": table["metabolite"][:count].tolist(),
        "quantities": present,
        "first_map": table["metabolite"].tolist().index(quality["peak"][view.featured]),
        "columns": {name: table[name].astype(np.float32) for name in columns},
        "measures": {
            name: values.astype(np.float32)
            for name, values in measures.items()
            if np.isfinite(values).any()
        },
        "varied": {name: values.tolist() for name, values in series_columns(scan).items()},
        "status": _coded(table["status"].tolist()),
        "verdict": _coded(quality["verdict"].tolist()),
        "reason": _coded(quality["reason"].tolist()),
    }


def _coded(texts: list[str | None]) -> dict[str, Any]:
    codes = {text: n for n, text in enumerate(dict.fromkeys(texts))}
    return {"texts": list(codes), "codes": [codes[text] for text in texts]}
