"""Numbers as pages show them."""

import math

import numpy as np

from mrs_pipeline.core.arrays import Reals

NO_VALUE = "–"
DERIVED = {
    "pH": "pH",
    "PCr_ATP": "PCr/ATP",
    "PCr_ATP_corrected": "PCr/ATP, corrected for blood and saturation",
    "Mg_mM": "Free Mg²⁺ (mM)",
}
"""The titles of the columns that have one value for each spectrum."""


def median(values: Reals) -> float:
    """Of the values that there are, or NaN."""
    if len(values) == 1:
        return float(values[0])
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else math.nan


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, with an exponent only for the very large or small."""
    if not math.isfinite(value):
        return NO_VALUE
    if value and 1e-3 <= abs(value) < 1e6:
        return f"{value:.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return f"{value:.{digits}g}"


def with_sd(value: float, sd: float) -> str:
    """`4.412 ± 0.035`: two digits of the SD, and the value to the same place."""
    if not (math.isfinite(value) and 0 < sd < math.inf):
        return number(value)
    if not 1e-5 <= sd < 1e5:
        return f"{value:.3e} ± {sd:.1e}"
    places = max(0, 1 - math.floor(math.log10(sd)))
    return f"{value:.{places}f} ± {sd:.{places}f}"
