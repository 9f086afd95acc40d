"""The JSON header extension of NIfTI-MRS: what we take from it and what we put in."""

import math
import re
from collections.abc import Mapping
from typing import Any

from nifti_mrs.definitions import dimension_tags, standard_defined
from nifti_mrs.validator import check_type

from mrs_pipeline.core.axes import column_name, varied_values
from mrs_pipeline.core.basis import HIGHEST_MHZ
from mrs_pipeline.core.errors import InputError, require, suggestion, warn
from mrs_pipeline.core.nuclei import canonical_nucleus, nucleus_facts
from mrs_pipeline.core.scan import Dimension, Scan

_DEFAULT_TAGS = ("DIM_COIL", "DIM_DYN", "DIM_INDIRECT_0")
# The standard's text marks the institution as personal; its machine-readable definitions do not.
_PERSONAL = {key for key, entry in standard_defined.items() if entry[3]}
_PERSONAL |= {"InstitutionName", "InstitutionAddress", "PatientWeight", "PatientSex"}
# jMRUI's free text, which spec2nii passes on and which often names the patient.
_PERSONAL |= {"SignalNames", "AdditionalInformation", "AdditionalInfo", "NameOfPatient"}
_OWN_FIELDS = re.compile(
    r"SpectrometerFrequency|ResonantNucleus|SpectralWidth|SpecFreqChemShift|RxOffset"
    r"|AcquisitionStartTime|dim_\d(_info|_header)?"
)
"""Fields that become attributes of a Scan, and are written from those."""
# Our choice: longer than sequences use, so a value above it is probably in ms.
_LONGEST_S = {"EchoTime": 2.0, "RepetitionTime": 100.0, "InversionTime": 60.0, "MixingTime": 2.0}
# Our choice: the share by which the bandwidth may differ from 1 / dwell time, through rounding.
_BANDWIDTH_TOLERANCE = 2e-3


SECOND_FORM = "NiftiSform"
"""In a scan's header: an sform that leads to another space than its position, and both codes."""


def scan_facts(
    extension: Mapping[str, Any], shape: tuple[int, ...], dwell_s: float, where: str
) -> dict[str, Any]:
    """The arguments of a Scan, other than its data and position."""
    fields = {key: value for key, value in extension.items() if value is not None}
    for key in ("SpectrometerFrequency", "ResonantNucleus"):
        require(fields.get(key), f"{where}: the NIfTI-MRS header lacks {key}.")
    require(
        not (isinstance(fields.get("kSpace"), list) and any(fields["kSpace"])),
        f"{where}: the data are in k-space (kSpace in the header). Reconstruct them first.",
    )
    nucleus = canonical_nucleus(str(_first(fields["ResonantNucleus"])), where)
    mhz = _number(fields, "SpectrometerFrequency", where)
    if mhz > HIGHEST_MHZ:
        warn(
            f"{where}: SpectrometerFrequency is {mhz:g}, which must be Hz, not MHz, and is read so."
        )
        mhz /= 1e6
    width_hz = _number(fields, "SpectralWidth", where, 1 / dwell_s)
    if abs(width_hz * dwell_s - 1) > _BANDWIDTH_TOLERANCE:
        warn(
            f"{where}: SpectralWidth is {width_hz:g} Hz, but the dwell time of {dwell_s:g} s "
            f"means {1 / dwell_s:g} Hz. The dwell time is used, as the standard says."
        )
    centre = _number(fields, "SpecFreqChemShift", where, nucleus_facts(nucleus).centre_ppm)
    header = {key: value for key, value in fields.items() if not _OWN_FIELDS.fullmatch(key)}
    if not isinstance(header.get("ProcessingApplied", []), list):
        header["ProcessingApplied"] = [header["ProcessingApplied"]]
    return {
        "dwell_s": dwell_s,
        "spectrometer_mhz": mhz,
        "nucleus": nucleus,
        "centre_ppm": centre + _number(fields, "RxOffset", where, 0.0),
        "begin_time_s": _number(fields, "AcquisitionStartTime", where, 0.0),
        "dims": _dimensions(fields, shape, where),
        "header": _with_plausible_timing(header, where),
    }


def _first(value: Any) -> Any:
    return value[0] if isinstance(value, list) and value else value


def _number(fields: Mapping[str, Any], key: str, where: str, default: float = math.nan) -> float:
    try:
        value = float(_first(fields.get(key, default)))
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    require(math.isfinite(value), f"{where}: {key} must be a number, not {fields.get(key)!r}.")
    return value


def _with_plausible_timing(header: dict[str, Any], where: str) -> dict[str, Any]:
    """Drop a TE or TR that cannot be in seconds, so that nothing is computed from it."""
    for key, longest in _LONGEST_S.items():
        value = header.get(key, 0)
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or not 0 <= value <= longest
        ):
            warn(
                f"{where}: {key} is {header.pop(key)!r}, which is not a plausible time in seconds, "
                "so it is ignored. If it is in ms, correct the header or give the value in seconds "
                f"with --set load.{column_name(key)}=VALUE."
            )
    return header


def _dimensions(
    fields: Mapping[str, Any], shape: tuple[int, ...], where: str
) -> tuple[Dimension, ...]:
    last = max([len(shape), *(n for n in (5, 6, 7) if f"dim_{n}" in fields)])
    dims = []
    for n in range(5, last + 1):
        size = shape[n - 1] if n <= len(shape) else 1
        tag = str(fields.get(f"dim_{n}", _DEFAULT_TAGS[n - 5])).upper()
        if tag not in dimension_tags:
            hint = suggestion(tag, dimension_tags)
            raise InputError(f'{where}: dim_{n} is "{tag}", which is not a dimension tag. {hint}')
        if f"dim_{n}" not in fields and size > 1:
            warn(f"{where}: dim_{n} has no tag, so it is taken as {tag}, the standard's default.")
        varied = fields.get(f"dim_{n}_header", {})
        require(isinstance(varied, dict), f"{where}: dim_{n}_header must be a JSON object.")
        dims.append(Dimension(tag, str(fields.get(f"dim_{n}_info", "")), varied))
        for key, values in varied_values(dims[-1], size, where).items():
            if key in _LONGEST_S and size > 1:
                require(
                    values.dtype.kind == "f"
                    and ((values >= 0) & (values <= _LONGEST_S[key])).all(),
                    f"{where}: {key} along dim_{n} must be times in seconds, of at most "
                    f"{_LONGEST_S[key]:g}. If they are in ms, correct the header.",
                )
    return tuple(dims)


def header_extension(scan: Scan) -> dict[str, Any]:
    """A valid header extension for `scan`, without personal fields."""
    fields: dict[str, Any] = {
        "SpectrometerFrequency": [float(scan.spectrometer_mhz)],
        "ResonantNucleus": [scan.nucleus.upper()],
        "SpectralWidth": 1 / float(scan.dwell_s),
        "SpecFreqChemShift": float(scan.centre_ppm),
        "AcquisitionStartTime": float(scan.begin_time_s),
    }
    for n, dim in enumerate(scan.dims, start=5):
        fields[f"dim_{n}"] = dim.tag
        if dim.info:
            fields[f"dim_{n}_info"] = dim.info
        if dim.header:
            fields[f"dim_{n}_header"] = {
                key: value if key in standard_defined else _described(key, value, True)
                for key, value in anonymous(dim.header).items()
            }
    for key, value in anonymous(scan.header).items():
        if _OWN_FIELDS.fullmatch(key) or key == SECOND_FORM:
            continue
        if key not in standard_defined:
            fields[key] = _described(key, value, False)
        elif (typed := _as_defined(key, value)) is not None:
            fields[key] = typed
        else:
            fields[f"Nonstandard{key}"] = _described(key, value, True)
    return fields


def anonymous(value: Any) -> Any:
    """JSON content without the fields that the standard marks as personal, at any depth."""
    if isinstance(value, Mapping):
        return {
            key: anonymous(item)
            for key, item in value.items()
            if key not in _PERSONAL and not str(key).startswith("private_")
        }
    return [anonymous(item) for item in value] if isinstance(value, list | tuple) else value


def _as_defined(key: str, value: Any) -> Any:
    """`value` in the type that today's standard gives `key`, or None if it has no such form."""
    for form in (value, [value]):
        if form != [] and check_type(form, standard_defined[key][0]):
            return form
    return None


def _described(key: str, value: Any, needs_value: bool) -> dict[str, Any]:
    """Early versions allowed bare user fields; today each needs a description."""
    if isinstance(value, dict) and ("Value" in value or not needs_value):
        return {"Description": key, **value}
    return {"Value": value, "Description": key}
