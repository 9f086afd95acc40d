"""The density matrix of coupled protons, taken through the events of a sequence.

States are those of the product basis, in which bit n of an index is set if proton n points down.
Crusher gradients are modelled by keeping one coherence order after each pulse.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.spins.molecules import SPIN_STATES, Part

# Our choice: lines below this share of a proton add up to under a thousandth of one.
_FAINTEST_LINE = 1e-7
# Cut off at this share of its top, a Gaussian of 14 ms is 87 Hz wide, as usual editing pulses are.
_CUT_OFF, _TIME_BANDWIDTH = 0.064, 1.212
# Our choice: the steps of that pulse, and the bandwidths beyond which it inverts under 1 in 1,000.
_PULSE_STEPS, _PULSE_REACH = 48, 2.5
DETECTED = -1
"""The coherence order that the receiver sees."""


@dataclass(frozen=True)
class Editing:
    """A Gaussian inversion pulse, whose crushers keep only the coherence that it leaves alone."""

    ppm: float
    seconds: float

    @property
    def bandwidth_hz(self) -> float:
        """Between the two offsets at which half of the protons are inverted."""
        return _TIME_BANDWIDTH / self.seconds

    def inverted(self, ppm: Reals, mhz: float) -> Reals:
        """Roughly the share of uncoupled protons at these shifts that one pulse inverts."""
        return np.asarray(0.5 ** ((2 * (ppm - self.ppm) * mhz / self.bandwidth_hz) ** 2))


@dataclass(frozen=True)
class Delay:
    """Free evolution, which may hold an editing pulse."""

    seconds: float
    pulse: Editing | None = None
    pulse_at_s: float = 0.0
    """Of its middle. A pulse that overruns the delay borrows the time."""


@dataclass(frozen=True)
class Rotation:
    """An instant pulse on all protons, after which one coherence order is kept."""

    degrees: float
    order: int


@dataclass(frozen=True)
class Refocusing:
    """Instant 180° pulses on one rectangular slice, which lies elsewhere for each proton.

    The slice is displaced by the proton's shift over the bandwidth. Near its edges a proton is
    therefore refocused and its partner is not, and their coupling does not evolve there.
    """

    bandwidth_hz: float
    between: Delay | None = None
    """For an adiabatic pair on the same slice, the time from the first to the second."""


Event = Delay | Rotation | Refocusing


class _System:
    """One part of a molecule at one field, with its other nuclei in one state."""

    def __init__(self, part: Part, hz: Reals, mhz: float) -> None:
        self.hz, self.mhz, count = hz, mhz, len(hz)
        self._pulses: dict[Editing, Complexes] = {}
        self.states = np.arange(2**count)
        z = 0.5 - (self.states[:, None] >> np.arange(count) & 1)
        self.total = total = z.sum(axis=1)
        self.orders = np.rint(total[:, None] - total).astype(int)
        hamiltonian = np.diag(z @ hz)
        for i, j, coupling in part.j_hz:
            hamiltonian[self.states, self.states] += coupling * z[:, i] * z[:, j]
            opposed = self.states[z[:, i] != z[:, j]]
            hamiltonian[opposed, opposed ^ (1 << i | 1 << j)] += coupling / 2
        # Block by block, so that states of equal energy but different Iz never mix.
        self.levels, self.vectors = np.zeros(len(total)), np.zeros_like(hamiltonian)
        for value in np.unique(total):
            own = np.flatnonzero(total == value)
            block = np.ix_(own, own)
            self.levels[own], self.vectors[block] = np.linalg.eigh(hamiltonian[block])
        self.raising = np.zeros_like(hamiltonian)
        for n in set(range(count)) - set(part.amide):
            down = self.states[z[:, n] < 0]
            self.raising[down ^ 1 << n, down] = 1

    def propagator(self, seconds: float) -> Complexes:
        """exp(-2πi·H·t)."""
        turns = np.exp(-2j * np.pi * self.levels * seconds)
        return np.asarray((self.vectors * turns) @ self.vectors.T)

    def rotation(self, degrees: float) -> Complexes:
        """About x."""
        cos, sin = np.cos(np.radians(degrees) / 2), -1j * np.sin(np.radians(degrees) / 2)
        return reduce(np.kron, [np.array([[cos, sin], [sin, cos]])] * len(self.hz))

    def during(self, delay: Delay) -> Complexes:
        """The propagator of a delay."""
        pulse = delay.pulse
        if (
            not pulse
            or np.abs(self.hz - pulse.ppm * self.mhz).min() > _PULSE_REACH * pulse.bandwidth_hz
        ):
            return self.propagator(delay.seconds)
        before, after = (
            self.propagator(own - pulse.seconds / 2)
            for own in (delay.pulse_at_s, delay.seconds - delay.pulse_at_s)
        )
        return np.asarray(after @ self._edited(pulse) @ before)

    def _edited(self, pulse: Editing) -> Complexes:
        """The propagator of the pulse: small rotations between free evolution, in its own frame."""
        carrier_hz, step_s = pulse.ppm * self.mhz, pulse.seconds / _PULSE_STEPS
        if pulse not in self._pulses:
            shape = _CUT_OFF ** (((2 * np.arange(_PULSE_STEPS) + 1) / _PULSE_STEPS - 1) ** 2)
            frame = np.exp(1j * np.pi * carrier_hz * step_s * self.total)
            half = frame[:, None] * self.propagator(step_s / 2)
            # Each rotation is diagonal between Hadamard matrices, which turn x into z.
            turned = linalg.hadamard(len(frame)) / np.sqrt(len(frame))
            whole, first = turned @ half @ half @ turned, np.eye(len(frame), dtype=complex)
            for n, angle in enumerate(np.pi * shape[: _PULSE_STEPS // 2] / shape.sum()):
                first = np.exp(-1j * angle * self.total)[:, None] * (whole @ first if n else first)
            # The shape and these matrices are symmetric, so the second half is the transpose.
            both = half @ turned @ first.T @ whole @ first @ turned @ half
            self._pulses[pulse] = frame[:, None] ** (-2 * _PULSE_STEPS) * both
        return self._pulses[pulse]

    def stretches(self, bandwidth_hz: float) -> Iterator[tuple[float, int]]:
        """Each stretch between slice edges: its length in slices, and the protons inside."""
        starts = self.hz / bandwidth_hz
        for low, high in itertools.pairwise(np.unique([starts, starts + 1])):
            middle = (low + high) / 2
            inside = np.flatnonzero((starts < middle) & (middle < starts + 1))
            yield high - low, int((1 << inside).sum())

    def refocused(self, rho: Complexes, order: int, pulse: Refocusing) -> Complexes:
        """The sum over the slice. A 180° pulse merely swaps the states of the protons inside."""
        between = None if pulse.between is None else self.during(pulse.between)
        total, mirrored = np.zeros_like(rho), self.orders == -order
        for length, inside in self.stretches(pulse.bandwidth_hz):
            swapped = self.states ^ inside
            own = rho[swapped][:, swapped] * mirrored
            if between is not None:
                own = _applied(between, own)[swapped][:, swapped] * mirrored.T
            total += length * own
        return total

    def lines(self, rho: Complexes) -> tuple[Reals, Complexes]:
        """The frequency and the size of each transition, with 1 for a whole proton."""
        own, seen = (self.vectors.T @ matrix @ self.vectors for matrix in (rho, self.raising))
        sizes = own * seen.T * 2 / len(self.states)
        kept = np.abs(sizes) > _FAINTEST_LINE
        return (self.levels - self.levels[:, None])[kept], sizes[kept]


def _applied(operator: Complexes, rho: Complexes) -> Complexes:
    return np.asarray(operator @ rho @ operator.conj().T)


def _first_order(events: Sequence[Event]) -> int:
    """The order after the excitation from which the events lead to an echo."""
    if any(isinstance(event, Rotation) for event in events):
        return -DETECTED
    single = sum(isinstance(own, Refocusing) and own.between is None for own in events)
    return -DETECTED if single % 2 else DETECTED


def _evolved(system: _System, events: Sequence[Event]) -> Complexes:
    order = _first_order(events)
    rho = (system.raising if order > 0 else system.raising.T).astype(complex)
    for event in events:
        if isinstance(event, Delay):
            rho = _applied(system.during(event), rho) * (system.orders == order)
        elif isinstance(event, Rotation):
            order = event.order
            rho = _applied(system.rotation(event.degrees), rho) * (system.orders == order)
        else:
            rho = system.refocused(rho, order, event)
            order = -order if event.between is None else order
    return rho


def lines_of(part: Part, mhz: float, events: Sequence[Event]) -> tuple[Reals, Complexes]:
    """The shift in ppm and the size of each line, after a 90° excitation and then `events`."""
    shifts_hz, found = mhz * np.array(part.shifts_ppm), []
    couplings = np.reshape([hz for _, hz in part.heteronuclei], (-1, len(shifts_hz)))
    states = list(itertools.product(*(SPIN_STATES[name] for name, _ in part.heteronuclei)))
    for state in states:
        system = _System(part, shifts_hz + np.array(state) @ couplings, mhz)
        found.append(system.lines(_evolved(system, events)))
    hz, sizes = (np.concatenate(own) for own in zip(*found, strict=True))
    return hz / mhz, sizes * part.weight / len(states)


def sampled(hz: Reals, sizes: Complexes, dwell_s: float, samples: int) -> Complexes:
    """Σ size·exp(2πi·hz·t), as one product of coarse and fine steps in time."""
    block = math.isqrt(samples) + 1
    steps = 2j * np.pi * dwell_s * np.arange(block)
    coarse, fine = np.exp(np.outer(block * steps, hz)), np.exp(np.outer(hz, steps))
    return np.asarray(((coarse * sizes) @ fine).ravel()[:samples])
