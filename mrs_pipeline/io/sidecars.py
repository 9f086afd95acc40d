"""The JSON file that BIDS keeps beside a scan."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mrs_pipeline.core import limits
from mrs_pipeline.core.errors import InputError, require, warn
from mrs_pipeline.core.expression import parse_quantity
from mrs_pipeline.core.nuclei import canonical_nucleus
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.io.files import PathLike, base_name, read_text

_FILLED_IN = ("EchoTime", "RepetitionTime", "InversionTime", "MixingTime", "ExcitationFlipAngle")
ECHO_TIME_STAND_IN = "EchoTimeStandIn"
"""BIDS requires a positive EchoTime. One that equals this field was made up for that alone."""
_BIDS_NAMES = {"FlipAngle": "ExcitationFlipAngle", "WaterSuppression": "WaterSuppressed"}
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
    known = {"SpectrometerFrequency": scan.spectrometer_mhz, "SpectralWidth": 1 / scan.dwell_s}
    known |= scan.header
    added = {"WaterSuppressed": given["WaterSuppressed"]} if "WaterSuppressed" in given else {}
    for key in ("SpectrometerFrequency", "SpectralWidth", *_FILLED_IN):
        theirs, ours = given.get(key), known.get(key)
        if isinstance(theirs, str) and (typed := parse_quantity(theirs)):
            theirs = typed.value
        if not isinstance(theirs, int | float):
            continue
        if not isinstance(ours, int | float):
            added[key] = theirs
        elif not math.isclose(theirs, ours, rel_tol=_TOLERANCE, abs_tol=1e-9):
            warn(
                f"{scan.source}: {key} is {theirs:g} in its sidecar but {ours:g} in its header. "
                "The header's value is used."
            )
    return added


def sidecar_files(file: Path) -> list[Path]:
    """The sidecar beside a scan, if it has one."""
    return [own for own in [file.with_name(f"{base_name(file)}.json")] if own.is_file()]
