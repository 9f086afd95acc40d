"""From what was acquired to all that a simulation needs, with the origin of each fact."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from mrs_pipeline.core.acquisition import FOUR_STEP, PULSE_ACQUIRE, Origin, acquisition_of
from mrs_pipeline.core.basis import Fact
from mrs_pipeline.core.editing import CONTROL_PPM
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.stages import Option
from mrs_pipeline.spins.density import Editing
from mrs_pipeline.spins.sequences import SUB_ECHOES, Timing


@dataclass(frozen=True)
class _Usual:
    first_echo_s: float
    """Of PRESS. Sites differ, down to about 10 ms."""
    bandwidth_hz: float
    """Of the refocusing pulses of PRESS at 3 T."""
    mixing_time_s: float


# TE1 and bandwidths as in MRSCloud, and TM as in the bases of MARSS. Our choice: a small coil
# allows pulses over twice as broad, and an unknown scanner is the mean of the three clinical ones.
_VENDORS = {
    "Philips": _Usual(16.3e-3, 1354.0, 16e-3),
    "Siemens": _Usual(16.4e-3, 1310.0, 10e-3),
    "GE": _Usual(14.7e-3, 1110.0, 10e-3),
    "Bruker": _Usual(8e-3, 3500.0, 10e-3),
    "Varian": _Usual(8e-3, 3500.0, 10e-3),
}
# TE1 of MEGA-PRESS, as in MRSCloud; for any other vendor, their mean.
_FIRST_EDITED_ECHO_S = {"Philips": 14e-3, "Siemens": 15.5e-3, "GE": 14.7e-3, None: 14.7e-3}
# Editing pulses last 14 ms at a TE of 68 ms, and 20 ms from 80 ms on.
_SHORT_PULSE_S, _LONG_PULSE_S, _ROOMY_ECHO_S = 14e-3, 20e-3, 75e-3
# Our choice: the least time that the other pulses of an editing sequence take.
_OTHER_PULSES_S = 15e-3
_ANY_VENDOR = _Usual(15.8e-3, 1260.0, 12e-3)
# Our choice, between the 4 to 5 kHz of hyperbolic secants and the 10 kHz or more of GOIA pulses.
_ADIABATIC_BANDWIDTH_HZ = 8000.0
# Four equal echoes, as in MRSCloud and MARSS.
_SLASER_SHARES = (0.25, 0.5)
# Our choice: with editing, its first two echoes are as short as adiabatic pulses allow.
_EDITED_SLASER_S = (0.01, 0.012)
# Our choice: below these times, TE has no room for a stimulated echo, or for two 180° pulses.
_SHORTEST_ECHO_S, _SHORTEST_REFOCUSED_S = 1e-3, 15e-3
# Our choice: the vendor's usual TE1 holds where TE is at least this many times as long.
_SHORTEST_PRESS = 1.8
# Our choice: a longer time was given in ms.
_LONGEST_S = 2.0


@dataclass(frozen=True)
class Stated:
    """What the user says of the sequence, in place of the header or the vendor's usual values."""

    sequence: Annotated[
        Literal["press", "steam", "slaser", "special", "spin-echo", "pulse-acquire"] | None,
        Option("the kind of sequence; by default that of the header"),
    ] = None
    vendor: Annotated[
        Literal["Philips", "Siemens", "GE", "Bruker", "Varian"] | None,
        Option("the vendor whose usual timings and pulses apply; by default that of the header"),
    ] = None
    echo_time_s: Annotated[
        float | None, Option("TE in s; by default that of the header", above=0)
    ] = None
    first_echo_s: Annotated[float | None, Option("TE1 of PRESS or semi-LASER, in s", above=0)] = (
        None
    )
    second_echo_s: Annotated[
        float | None, Option("TE2 of semi-LASER, the middle one of three echoes, in s", above=0)
    ] = None
    mixing_time_s: Annotated[float | None, Option("TM of STEAM, in s", above=0)] = None
    refocusing_bandwidth_hz: Annotated[
        float | None,
        Option("the bandwidth of the refocusing pulses in Hz; inf for ideal pulses", above=0),
    ] = None
    edit_on_ppm: Annotated[
        float | None,
        Option("edited data: the editing pulse's shift in ON; by default as the pairing found it"),
    ] = None
    edit_off_ppm: Annotated[
        float | None,
        Option("edited data: the editing pulse's shift in OFF; by default the header's, else 7.5"),
    ] = None
    edit_pulse_s: Annotated[
        float | None,
        Option("edited data: the length of the Gaussian editing pulse, in s", at_least=1e-3),
    ] = None
    first_edit_s: Annotated[
        float | None,
        Option("edited data: from the excitation to the first editing pulse, in s", above=0),
    ] = None


class _Facts:
    """Settles each fact, and keeps its origin."""

    def __init__(self, scan: Scan, stated: Stated) -> None:
        self.known, self.stated = acquisition_of(scan), stated
        self.settled: dict[str, Fact] = {}

    def settle(self, name: str, usual: Any) -> Any:
        """The user's value, else the scan's, else the usual one."""
        for value, origin in (
            (getattr(self.stated, name), Origin.USER),
            (getattr(self.known, name, None), self.known.origins.get(name)),
            (usual, Origin.ASSUMED),
        ):
            if value is not None:
                self.settled[name] = Fact(value, str(origin))
                return value
        return None


def timing_of(scan: Scan, stated: Stated) -> tuple[Timing, Mapping[str, Fact]]:
    """The timing of the scan's sequence, and the facts behind it by the names of their options.

    For paired edited data it is that of the condition OFF.
    """
    facts, where = _Facts(scan, stated), scan.source
    echo_s = stated.echo_time_s or facts.known.echo_time_s
    varied = {"EchoTime": stated.echo_time_s, "MixingTime": stated.mixing_time_s}
    for key in varied.keys() & facts.known.varied.keys():
        require(varied[key], f"{where}: its {key} varies, so no one basis suits all its rows.")
    sequence = facts.settle("sequence", _likely_sequence(echo_s, facts))
    if edited := facts.known.paired:
        sequence = sequence.removeprefix("mega-")
        require(
            sequence in (*SUB_ECHOES, "special", "spin-echo"),
            f"{where}: editing cannot be simulated for the sequence {sequence}. Give --set "
            "basis.sequence=press or slaser, or a pair of basis files.",
        )
    require(
        not sequence.startswith(("mega", FOUR_STEP)),
        f"{where}: its header names an editing sequence ({sequence}). Use --workflow edited; if no "
        "editing pulse was on, give --set basis.sequence=press or slaser.",
    )
    if sequence == PULSE_ACQUIRE:
        return _checked(Timing(sequence, ()), facts, where)
    require(
        echo_s is not None,
        f"{where}: a basis cannot be simulated without TE. Give it with --set "
        "load.echo_time_s=VALUE, in seconds.",
    )
    echo_s = facts.settle("echo_time_s", None)
    usual = _VENDORS.get(vendor := facts.settle("vendor", None), _ANY_VENDOR)
    if edited:
        usual = replace(
            usual, first_echo_s=_FIRST_EDITED_ECHO_S.get(vendor, _FIRST_EDITED_ECHO_S[None])
        )
    if sequence == "steam":
        mixing_s = facts.settle("mixing_time_s", usual.mixing_time_s)
        return _checked(Timing(sequence, (echo_s,), mixing_s), facts, where)
    early, bandwidth_hz = [], usual.bandwidth_hz
    if sequence == "press":
        fits = echo_s >= _SHORTEST_PRESS * usual.first_echo_s
        early = [facts.settle("first_echo_s", usual.first_echo_s if fits else echo_s / 2)]
    elif sequence == "slaser":
        require(
            echo_s >= _SHORTEST_REFOCUSED_S or facts.settled["echo_time_s"].origin == Origin.USER,
            f"{where}: a TE of {1e3 * echo_s:g} ms is too short for semi-LASER. TWIX files state "
            "only the first of its echoes: give their sum with --set load.echo_time_s=VALUE.",
        )
        names, bandwidth_hz = ("first_echo_s", "second_echo_s"), _ADIABATIC_BANDWIDTH_HZ
        times_s = _EDITED_SLASER_S if edited else [share * echo_s for share in _SLASER_SHARES]
        early = [facts.settle(*own) for own in zip(names, times_s, strict=True)]
    bandwidth_hz = facts.settle(
        "refocusing_bandwidth_hz", bandwidth_hz if sequence in SUB_ECHOES else math.inf
    )
    timing = Timing(sequence, (*early, echo_s - sum(early)), 0.0, bandwidth_hz)
    return _checked(_with_editing(timing, facts, where) if edited else timing, facts, where)


def usual_pulse_s(echo_s: float) -> float:
    """The length that editing pulses mostly have at this TE."""
    return _LONG_PULSE_S if echo_s > _ROOMY_ECHO_S else _SHORT_PULSE_S


def _with_editing(timing: Timing, facts: _Facts, where: str) -> Timing:
    echo_s = sum(timing.echoes_s)
    facts.settle("edit_on_ppm", None)
    pulse = Editing(
        facts.settle("edit_off_ppm", CONTROL_PPM),
        facts.settle("edit_pulse_s", usual_pulse_s(echo_s)),
    )
    require(
        2 * pulse.seconds + _OTHER_PULSES_S < echo_s,
        f"{where}: two editing pulses of {1e3 * pulse.seconds:g} ms do not fit into a TE of "
        f"{1e3 * echo_s:g} ms. Correct load.echo_time_s or basis.edit_pulse_s, in seconds.",
    )
    # The second one lies midway between the last refocusing pulse and the echo.
    early_s = sum(timing.echoes_s[:-1])
    first_s = facts.settle("first_edit_s", (echo_s + early_s) / 4)
    require(
        early_s / 2 < first_s < echo_s / 2,
        f"{where}: first_edit_s must lie between {early_s / 2:g} and {echo_s / 2:g} s.",
    )
    return replace(timing, editing=pulse, first_edit_s=first_s)


def _likely_sequence(echo_s: float | None, facts: _Facts) -> str:
    if facts.known.paired:
        return "mega-press"
    if echo_s is not None and echo_s < _SHORTEST_ECHO_S:
        return PULSE_ACQUIRE
    is_short = echo_s is not None and echo_s < _SHORTEST_REFOCUSED_S
    has_mixing = facts.stated.mixing_time_s or facts.known.mixing_time_s
    return "steam" if is_short or has_mixing else "press"


def _checked(timing: Timing, facts: _Facts, where: str) -> tuple[Timing, Mapping[str, Fact]]:
    for name, value in vars(facts.stated).items():
        require(
            value is None or name in facts.settled or name in ("vendor", "echo_time_s"),
            f"{where}: {name} is given, but the sequence {timing.sequence} has none.",
        )
    require(
        min(timing.echoes_s, default=0) >= 0
        and max(sum(timing.echoes_s), timing.mixing_time_s) < _LONGEST_S,
        f"{where}: the times of a basis must be in seconds, and its first echoes shorter than TE.",
    )
    return timing, facts.settled
