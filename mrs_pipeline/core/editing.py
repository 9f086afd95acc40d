"""The table of editing targets, and what a header says of the editing pulses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

CONDITIONS = OFF, ON = "OFF", "ON"
PULSE_FACTS = ("edit_on_ppm", "edit_off_ppm", "edit_pulse_s")
CONTROL_PPM = 7.5
"""Where the pulse usually lies in the OFF condition, as in MRSCloud and FID-A."""
EDITED_MACROMOLECULES = {"MM09ed": 0.915, "MM30ed": 3.0}
"""The shifts of those that a pulse at 1.9 ppm also edits, as in FSL-MRS."""
GABA_PLUS = "GABA+"
# Our choice: a pulse this near a target's usual shift is meant for it.
_NEAR_PPM = 0.2
# NIfTI-MRS states a pulse's length in s, and BIDS in ms. No pulse lasts this long in s.
_LONGEST_PULSE_S = 1.0


@dataclass(frozen=True)
class Target:
    """A molecule that two-step editing is used for."""

    name: str
    pulse_ppm: float
    seen_ppm: float
    """Of the protons that the difference shows."""


TARGETS = GABA, GSH, LACTATE = (
    Target("GABA", 1.9, 3.01),
    Target("GSH", 4.56, 2.95),
    Target("Lac", 4.1, 1.31),
)
"""The shifts are those of their spin systems."""


def target_of(on_ppm: float) -> Target | None:
    """The molecule that a pulse at this shift is meant for, if it is a usual one."""
    return next((own for own in TARGETS if abs(own.pulse_ppm - on_ppm) < _NEAR_PPM), None)


def _single(pulse: Any, *keys: str) -> float | None:
    value = (
        next((pulse[k] for k in keys if k in pulse), None) if isinstance(pulse, Mapping) else None
    )
    value = value[0] if isinstance(value, list | tuple) and len(value) == 1 else value
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def stated_pulses(field: Any) -> dict[str, float]:
    """The facts in an `EditPulse` of two conditions, in the form of NIfTI-MRS or of BIDS."""
    if not isinstance(field, Mapping) or len(field) > len(CONDITIONS):
        return {}
    shifts = {name: _single(own, "PulseOffset", "FrequencyOffset") for name, own in field.items()}
    # A site may have swapped the two frequencies, so they count for more than their names.
    aimed = [name for name, ppm in shifts.items() if ppm and target_of(ppm)]
    named = [name for name in shifts if str(name).upper() == ON]
    if len(on := aimed if len(aimed) == 1 else named) != 1:
        return {}
    length = _single(field[on[0]], "PulseDuration")
    values = (
        shifts.pop(on[0]),
        next(iter(shifts.values()), None),
        length and abs(length) / (1e3 if length > _LONGEST_PULSE_S else 1),
    )
    return {name: own for name, own in zip(PULSE_FACTS, values, strict=True) if own}
