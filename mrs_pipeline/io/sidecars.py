"""The JSON file that BIDS keeps beside a scan."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mrs_pipeline.core import limits
from mrs_pipeline.core.acquisition import Origin, acquisition_of
from mrs_pipeline.core.axes import TIME_KEY
from mrs_pipeline.core.errors import InputError, require, warn
from mrs_pipeline.core.expression import parse_quantity
from mrs_pipeline.core.nuclei import canonical_nucleus
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.io.files import PathLike, base_name, read_text

_NUMBERS = (
    "EchoTime",
    "RepetitionTime",
    "InversionTime",
    "MixingTime",
    "ExcitationFlipAngle",
    "ReceiveGain",
)
"""One number, or one for each row."""
_TAKEN_OVER = (
    "Manufacturer",
    "SequenceName",
    "PulseSequenceType",
    "EchoAcquisition",
    "EditCondition",
    "EditPulse",
)
"""These fill in what the header lacks."""
ECHO_TIME_STAND_IN = "EchoTimeStandIn"
"""BIDS requires a positive EchoTime. One that equals this field was made up for that alone."""
_BIDS_NAMES = {
    "FlipAngle": "ExcitationFlipAngle",
    "WaterSuppression": "WaterSuppressed",
    "ChemicalShiftOffset": "SpecFreqChemShift",
    "VolumeTiming": TIME_KEY,
}
# Our choice: the share by which a sidecar may differ from the header, through rounding.
_TOLERANCE = 2e-3


def read_json(path: PathLike) -> dict[str, Any]:
    """A file that holds one JSON object."""
    try:
        content = json.loads(read_text(path, limits.HEADER_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply.") from None
    require(isinstance(content, dict), f"{path}: a JSON object, in braces, is needed.")
    return dict(content)


def sidecar_files(file: Path) -> list[Path]:
    """The sidecar beside a scan, if it has one."""
    return [own for own in [file.with_name(f"{base_name(file)}.json")] if own.is_file()]


def sidecar_of(path: PathLike) -> dict[str, Any]:
    """The content of the JSON file with the scan's name, if there is one."""
    return next(map(read_json, sidecar_files(Path(path))), {})


def supplements(sidecar: Mapping[str, Any], scan: Scan) -> dict[str, Any]:
    """The header fields that only `sidecar` knows. Where it contradicts the header, say so."""
    given = {
        _BIDS_NAMES.get(key, key): value[0]
        if isinstance(value, list) and len(value) == 1
        else value
        for key, value in sidecar.items()
    }
    if given.get("EchoTime") == given.get(ECHO_TIME_STAND_IN):
        given.pop("EchoTime", None)
    if isinstance(nucleus := given.get("ResonantNucleus"), str):
        require(
            canonical_nucleus(nucleus, f"the sidecar of {scan.source}") == scan.nucleus,
            f"{scan.source}: its sidecar says {nucleus}, but its header says {scan.nucleus}. "
            "They do not belong together; correct one of them.",
        )
    added = {key: given[key] for key in _TAKEN_OVER if given.get(key) and key not in scan.header}
    if "WaterSuppressed" in given:
        added["WaterSuppressed"] = given["WaterSuppressed"]
    known = {
        **scan.header,
        "SpectrometerFrequency": scan.spectrometer_mhz,
        "SpectralWidth": 1 / scan.dwell_s,
    }
    if acquisition_of(scan).origins["centre_ppm"] is not Origin.ASSUMED:
        known["SpecFreqChemShift"] = scan.centre_ppm
    for key in ("SpectrometerFrequency", "SpectralWidth", "SpecFreqChemShift", TIME_KEY, *_NUMBERS):
        theirs, ours = _as_numbers(given.get(key), key, scan), known.get(key)
        if not theirs or any(key in dim.header for dim in scan.dims):
            continue
        if key in (TIME_KEY, *_NUMBERS) and len(set(theirs)) > 1:
            _add_along_rows(added, key, theirs, scan)
        elif not isinstance(ours, int | float):
            added |= {key: theirs[0]} if key != TIME_KEY else {}
        elif not math.isclose(theirs[0], ours, rel_tol=_TOLERANCE, abs_tol=1e-9):
            warn(
                f"{scan.source}: {_in_bids(key)} is {theirs[0]:g} in its sidecar but {ours:g} in "
                "its header. The header's value is used."
            )
    return added | ({"RxOffset": 0} if "SpecFreqChemShift" in added else {})


def _in_bids(key: str) -> str:
    return next((theirs for theirs, ours in _BIDS_NAMES.items() if ours == key), key)


def _as_numbers(value: Any, key: str, scan: Scan) -> list[float]:
    numbers = []
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, str) and (typed := parse_quantity(item)):
            item = typed.value
        if isinstance(item, int | float) and not isinstance(item, bool) and math.isfinite(item):
            numbers.append(item)
        elif item not in (None, "", "n/a"):
            warn(f"{scan.source}: {_in_bids(key)} in its sidecar is not a number, and is ignored.")
            return []
    return numbers


def _add_along_rows(added: dict[str, Any], key: str, values: list[float], scan: Scan) -> None:
    sizes = scan.fids.shape[3:-1]
    able = [
        n for n, dim in enumerate(scan.dims) if sizes[n] == len(values) and dim.tag != "DIM_COIL"
    ]
    if len(able) > 1:  # times belong to the dynamics, and settings to any other dimension
        able = [n for n in able if (scan.dims[n].tag == "DIM_DYN") == (key == TIME_KEY)]
    require(
        len(able) == 1,
        f"{scan.source}: {_in_bids(key)} in its sidecar lists {len(values)} values, but there is "
        f"not exactly one dimension of that size among {sizes}. Give one value, or one for each "
        "row.",
    )
    name = f"dim_{5 + able[0]}_header"
    added[name] = {**added.get(name, scan.dims[able[0]].header), key: values}
