"""What was acquired. Stages ask this, and never read a header's keys themselves.

`io` merges the user's options, the sidecar and the vendor's fields into a scan's header, and
`processing` adds what it sees in the data. Both leave their account in one field of that header,
so that it travels with the scan through files, and a scan made from arrays needs none.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np

from mrs_pipeline.core.axes import is_setting, varied_values
from mrs_pipeline.core.editing import PULSE_FACTS, stated_pulses
from mrs_pipeline.core.errors import warn
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan, axis_of


class Origin(StrEnum):
    """Where a fact comes from."""

    USER = "user"
    HEADER = "header"
    SIDECAR = "sidecar"
    DATA = "seen in the data"
    ASSUMED = "assumed"


class Role(StrEnum):
    """What a row along DIM_DYN is."""

    REPEAT = "repeat"
    WATER = "water"
    NOISE = "noise"
    EMPTY = "empty"
    EDIT = "edit step"
    VARIED = "varied parameter"


ACCOUNT = "UnderstoodAcquisition"
PULSE_ACQUIRE = "pulse-acquire"
# The vendors' names, as spec2nii and Osprey know them. The first that matches counts.
FOUR_STEP = "hermes"
_SEQUENCES = {
    FOUR_STEP: r"hermes|hercules|(?<![a-z])herc(?![a-z])",
    "mega-slaser": r"mega.?s(emi)?.?laser|mslaser|slaser.?edit",
    "mega-press": r"mega|mpress|svs_edit|jpress|gaba",
    "slaser": r"s(emi)?.?laser|probe.sl",
    "special": r"special",
    "steam": r"steam|(svs|csi)_st|probe.s(?![a-z])",
    "press": r"(?<![a-z])press(?![a-z])|(svs|csi)_se|probe.p|prime",
    "spin-echo": r"spin.?echo",
    PULSE_ACQUIRE: r"(?<![a-z])(fid|isis|ute|s2?puls)|pulse.?acq|single.?pulse",
}
# Typed by the operator, the protocol's name is the last resort.
_NAMING_KEYS = ("PulseSequenceType", "PulseSequenceFile", "SequenceName", "ProtocolName")
_VENDORS = {
    "Siemens": "siemens",
    "Philips": "philips",
    "GE": r"\bge\b|general electric",
    "Bruker": "bruker",
    "Varian": "varian|agilent",
    "UIH": "uih|united imaging",
}
KEYS = {
    "echo_time_s": "EchoTime",
    "repetition_time_s": "RepetitionTime",
    "inversion_time_s": "InversionTime",
    "mixing_time_s": "MixingTime",
    "flip_angle_deg": "ExcitationFlipAngle",
    "gain_db": "ReceiveGain",
    "centre_ppm": "SpecFreqChemShift",
    "begin_time_s": "AcquisitionStartTime",
    "sequence": "PulseSequenceType",
    "vendor": "Manufacturer",
}
"""The header's key of each fact."""


@dataclass(frozen=True)
class Acquisition:
    """The facts of a scan. None stands for one that is not known."""

    echo_time_s: float | None
    repetition_time_s: float | None
    inversion_time_s: float | None
    mixing_time_s: float | None
    flip_angle_deg: float | None
    gain_db: float | None
    centre_ppm: float
    begin_time_s: float
    sequence: str | None
    vendor: str | None
    water_suppressed: bool | None
    """As stated. The signal overrules it."""
    triggered: bool
    whole_echo: bool
    """Whether the sampling is said to begin before the top of the echo."""
    edit_conditions: tuple[str, ...]
    edit_on_ppm: float | None
    edit_off_ppm: float | None
    edit_pulse_s: float | None
    paired: bool
    """Whether the last dimension is known to hold the conditions OFF and ON, in that order."""
    varied: Mapping[str, str]
    """The settings that differ between rows, each with the tag of its dimension."""
    roles: tuple[Role, ...] | None
    """Of the rows along DIM_DYN, or None if nobody has looked at them."""
    cycle: str
    """How the rows were seen to differ in turn, in words; nothing if they were not."""
    signal_change: float
    """By which share the size of the signal differs among the repeats, beyond their noise."""
    origins: Mapping[str, Origin]
    """By the name of the fact."""
    findings: tuple[str, ...]
    doubts: tuple[str, ...]
    """Those findings that put every number in doubt."""

    @property
    def relaxing_s(self) -> float | None:
        """How long the signal has decayed by T2 at time zero: TE, or 0 for a FID."""
        is_fid = self.sequence == PULSE_ACQUIRE and self.begin_time_s > 0
        return 0.0 if is_fid else self.echo_time_s


def acquisition_of(scan: Scan) -> Acquisition:
    """The facts of a scan."""
    account = _account(scan)
    stated = {key: _bare(value) for key, value in scan.header.items()}
    varied = {}
    for dim, size in zip(scan.dims, scan.fids.shape[3:], strict=False):
        for key, values in varied_values(dim, size, scan.source).items():
            if len(set(values)) == 1:
                stated[key] = values[0].item()
            elif is_setting(key) and dim.tag != "DIM_COIL":
                varied[key] = dim.tag
    stated = {key: value for key, value in stated.items() if key not in varied}
    number = {name: _number(stated.get(key)) for name, key in KEYS.items()}
    origins = dict.fromkeys(KEYS, Origin.HEADER)
    if scan.centre_ppm == nucleus_facts(scan.nucleus).centre_ppm:
        origins["centre_ppm"] = (
            Origin.ASSUMED
        )  # converters write the default whether they know it or not
    if not scan.begin_time_s:
        origins["begin_time_s"] = Origin.ASSUMED
    axis, roles = axis_of(scan, "DIM_DYN"), account.get("Roles")
    examined = roles is not None and len(roles) == (scan.fids.shape[axis] if axis else 1)
    conditions = stated.get("EditCondition") or ()
    pulses = stated_pulses(stated.get("EditPulse"))
    origins |= dict.fromkeys(pulses, Origin.HEADER)
    pulses |= account.get("Editing", {})
    return Acquisition(
        echo_time_s=number["echo_time_s"],
        repetition_time_s=number["repetition_time_s"] or None,
        inversion_time_s=number["inversion_time_s"] or None,
        mixing_time_s=number["mixing_time_s"] or None,
        flip_angle_deg=number["flip_angle_deg"] or None,
        gain_db=number["gain_db"],
        centre_ppm=scan.centre_ppm,
        begin_time_s=scan.begin_time_s,
        sequence=next(
            filter(None, (_named(stated.get(k), _SEQUENCES) for k in _NAMING_KEYS)), None
        ),
        vendor=_named(stated.get("Manufacturer"), _VENDORS),
        water_suppressed=flag if isinstance(flag := stated.get("WaterSuppressed"), bool) else None,
        triggered=stated.get("SequenceTriggered") is True,
        whole_echo=bool(re.search("full|whole", str(stated.get("EchoAcquisition")), re.I)),
        edit_conditions=tuple(
            map(str, conditions if isinstance(conditions, list | tuple) else [conditions])
        ),
        edit_on_ppm=pulses.get("edit_on_ppm"),
        edit_off_ppm=pulses.get("edit_off_ppm"),
        edit_pulse_s=pulses.get("edit_pulse_s"),
        paired="Editing" in account and axis_of(scan, "DIM_EDIT") == scan.fids.ndim - 2,
        varied=varied,
        roles=tuple(map(Role, account["Roles"])) if examined else None,
        cycle=account.get("Cycle", "") if examined else "",
        signal_change=account.get("SignalChange", 0.0) if examined else 0.0,
        origins=origins | {name: Origin(own) for name, own in account.get("Origins", {}).items()},
        findings=tuple(account.get("Findings", ())),
        doubts=tuple(account.get("Doubts", ())),
    )


def _account(scan: Scan) -> Mapping[str, Any]:
    account = scan.header.get(ACCOUNT)
    return account if isinstance(account, Mapping) else {}


def _bare(value: Any) -> Any:
    """A field that the standard does not define is wrapped, with its description."""
    return value.get("Value", value) if isinstance(value, Mapping) else value


def _number(value: Any) -> float | None:
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return float(value) if is_number and math.isfinite(value) else None


def _named(text: Any, patterns: Mapping[str, str]) -> str | None:
    if not isinstance(text, str):
        return None
    return next((name for name, own in patterns.items() if re.search(own, text, re.I)), None)


def _with_account(scan: Scan, **entries: Any) -> Scan:
    account = {
        "Description": "What mrs-pipeline understood of this scan.",
        **_account(scan),
        **entries,
    }
    return replace(scan, header={**scan.header, ACCOUNT: account})


def with_origins(scan: Scan, **origins: Origin) -> Scan:
    """`scan` with the origins of these facts noted."""
    return _with_account(scan, Origins={**_account(scan).get("Origins", {}), **origins})


def with_roles(
    scan: Scan, roles: Iterable[Role], signal_change: float = 0.0, cycle: str = ""
) -> Scan:
    """`scan` with what its rows are noted."""
    return _with_account(
        scan, Roles=list(map(str, roles)), SignalChange=round(signal_change, 3), Cycle=cycle
    )


def as_paired(scan: Scan, on_ppm: float, origin: Origin) -> Scan:
    """`scan` with it noted that its last dimension holds OFF and ON, and where ON's pulse lies."""
    return with_origins(_with_account(scan, Editing={"edit_on_ppm": on_ppm}), edit_on_ppm=origin)


def with_finding(scan: Scan, text: str, *, doubt: bool = False, quiet: bool = False) -> Scan:
    """`scan` with something noted that was found or done, of which the user is also warned."""
    if not quiet:
        warn(f"{scan.source}: {text}")
    keys = ("Findings", "Doubts") if doubt else ("Findings",)
    return _with_account(
        scan, **{k: list(dict.fromkeys([*_account(scan).get(k, ()), text])) for k in keys}
    )


def was_examined(scan: Scan) -> bool:
    """Whether the data have been looked at, as every workflow does first."""
    return "Roles" in _account(scan)


_SHOWN = {
    "sequence": ("Sequence", "{}", 0),
    "vendor": ("Vendor", "{}", 0),
    "echo_time_s": ("TE", "{:g} ms", 1e3),
    "repetition_time_s": ("TR", "{:g} ms", 1e3),
    "inversion_time_s": ("TI", "{:g} ms", 1e3),
    "mixing_time_s": ("TM", "{:g} ms", 1e3),
    "first_echo_s": ("TE1", "{:.4g} ms", 1e3),
    "second_echo_s": ("TE2", "{:.4g} ms", 1e3),
    "refocusing_bandwidth_hz": ("Refocusing bandwidth", "{:g} Hz", 1),
    "edit_on_ppm": ("Editing pulse, ON", "{:g} ppm", 1),
    "edit_off_ppm": ("Editing pulse, OFF", "{:g} ppm", 1),
    "edit_pulse_s": ("Editing pulse's length", "{:.4g} ms", 1e3),
    "first_edit_s": ("First editing pulse at", "{:.4g} ms", 1e3),
    "flip_angle_deg": ("Flip angle", "{:g}°", 1),
    "gain_db": ("Receiver gain", "{:g} dB", 1),
    "centre_ppm": ("Centre", "{:g} ppm", 1),
    "begin_time_s": ("First sample at", "{:.4g} ms", 1e3),
}


def _row(name: str, value: Any, origin: str) -> tuple[str, str, str]:
    label, form, scale = _SHOWN[name]
    return (
        label,
        "ideal" if value == math.inf else form.format(value * scale if scale else value),
        str(origin),
    )


def basis_rows(facts: Mapping[str, tuple[Any, ...]] | None) -> list[tuple[str, str, str]]:
    """Each fact for which a basis was simulated, for people."""
    return [_row(name, *own) for name, own in (facts or {}).items()]


def fact_rows(scan: Scan) -> list[tuple[str, str, str]]:
    """Each known fact for people: its name, its value and its origin."""
    known = acquisition_of(scan)
    rows = [
        _row(name, value, known.origins[name])
        for name in _SHOWN
        if (value := getattr(known, name, None)) is not None
    ]
    return rows + [
        (key, f"varies along {tag}", str(Origin.HEADER)) for key, tag in known.varied.items()
    ]


def sidecar_entry(scan: Scan) -> dict[str, Any]:
    """Each known fact with its origin, and what was found."""
    known = acquisition_of(scan)
    facts = {
        name: {"Value": value, "Origin": str(known.origins[name])}
        for name in (*KEYS, *PULSE_FACTS)
        if (value := getattr(known, name)) is not None
    }
    return {**facts, "Varied": known.varied, "Findings": known.findings, "Doubts": known.doubts}
