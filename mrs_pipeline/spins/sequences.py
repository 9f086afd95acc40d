"""Pulse sequences as lists of events, and the basis that they give."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mrs_pipeline.core.acquisition import PULSE_ACQUIRE
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.execution import single_threaded_blas
from mrs_pipeline.core.nuclei import WATER_PPM
from mrs_pipeline.spins.density import (
    DETECTED,
    Delay,
    Editing,
    Event,
    Refocusing,
    Rotation,
    lines_of,
    sampled,
)
from mrs_pipeline.spins.molecules import Molecule

SUB_ECHOES = {"press": 2, "slaser": 3}
"""The sequences whose TE is made of several echoes, and how many."""
MHZ_DIGITS = 2
"""Scans of one protocol differ in the later digits of their frequency, and share a simulation."""


@dataclass(frozen=True)
class Timing:
    """All of a sequence that shapes the signals."""

    sequence: str
    echoes_s: tuple[float, ...]
    """TE, or the echoes that add up to it."""
    mixing_time_s: float = 0.0
    refocusing_bandwidth_hz: float = math.inf
    editing: Editing | None = None
    """Two such pulses, half of TE apart."""
    first_edit_s: float = 0.0
    """From the excitation to the middle of the first."""

    @property
    def singlet(self) -> float:
        """The signal of one uncoupled proton. A stimulated echo keeps half."""
        return 0.5 if self.sequence == "steam" else 1.0

    def events(self) -> tuple[Event, ...]:
        """What follows the excitation, up to the top of the echo."""
        events, now = list(self._unedited()), 0.0
        due = [self.first_edit_s, self.first_edit_s + sum(self.echoes_s) / 2]
        for n, event in enumerate(events if self.editing else ()):
            delay = event.between if isinstance(event, Refocusing) else event
            if isinstance(delay, Delay):
                if due and due[0] <= now + delay.seconds:
                    delay = Delay(delay.seconds, self.editing, due.pop(0) - now)
                events[n] = (
                    replace(event, between=delay) if isinstance(event, Refocusing) else delay
                )
                now += delay.seconds
        return tuple(events)

    def _unedited(self) -> tuple[Event, ...]:
        if self.sequence == PULSE_ACQUIRE:
            return ()
        first, last = Delay(self.echoes_s[0] / 2), Delay(self.echoes_s[-1] / 2)
        pulse = Refocusing(self.refocusing_bandwidth_hz)
        if self.sequence == "steam":
            return first, Rotation(90, 0), Delay(self.mixing_time_s), Rotation(90, DETECTED), last
        if self.sequence == "press":
            return first, pulse, Delay(first.seconds + last.seconds), pulse, last
        if self.sequence == "slaser" and self.editing:
            # An odd number of pulses lies between the editing ones, so that the phases cancel
            # which those give to distant protons.
            gap, half_s = Delay(self.echoes_s[1] / 2), sum(self.echoes_s) / 2
            one, other = (replace(pulse, between=own) for own in (Delay(half_s - gap.seconds), gap))
            return first, one, gap, other, Delay(half_s - first.seconds - gap.seconds)
        if self.sequence == "slaser":  # the middle echo holds one pulse of each pair
            quarter_s = self.echoes_s[1] / 4
            one, other = (
                Refocusing(self.refocusing_bandwidth_hz, Delay(own.seconds + quarter_s))
                for own in (first, last)
            )
            return first, one, Delay(2 * quarter_s), other, last
        return first, pulse, last


@lru_cache(maxsize=256)
def lines_under(molecule: Molecule, timing: Timing, mhz: float) -> tuple[Reals, Complexes]:
    """The shifts in ppm and the sizes of a molecule's lines."""
    with single_threaded_blas():
        found = [lines_of(part, mhz, timing.events()) for part in molecule]
    return np.concatenate([ppm for ppm, _ in found]), np.concatenate([sizes for _, sizes in found])


def signal_of(
    molecule: Molecule, timing: Timing, mhz: float, dwell_s: float, samples: int
) -> Complexes:
    """A molecule's undamped FID, centred on water."""
    ppm, sizes = lines_under(molecule, timing, mhz)
    with single_threaded_blas():
        return sampled((ppm - WATER_PPM) * mhz, sizes, dwell_s, samples)
