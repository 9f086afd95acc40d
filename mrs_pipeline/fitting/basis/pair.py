"""The signals of both editing conditions, and how the data of ON may depart from them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.background import broad_lines
from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.editing import CONTROL_PPM, EDITED_MACROMOLECULES, GABA, Target, target_of
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.metabolites import is_macromolecule
from mrs_pipeline.core.names import find_name, spelling_key
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.fitting.basis.bends import Bends, Kind, Moieties, Moiety, moieties_of
from mrs_pipeline.fitting.basis.model import BasisModel
from mrs_pipeline.fitting.basis.signals import Additions, Signals, signals_for
from mrs_pipeline.spins.density import Editing
from mrs_pipeline.spins.protocol import usual_pulse_s

# The Gaussian width of the edited macromolecules in Hz, as in Osprey, and their partners' shift.
_MACROMOLECULE_HZ, _PARTNER_PPM = 14.0, 1.7
# Under the usual pulse they make up nearly half of GABA+, and are little less at any other that
# reaches them. Our choice: their multiple of GABA, its SD, and the least that is modelled.
_USUAL_ECHO_S, _MACROMOLECULE_RATIO, _RATIO_SD, _LEAST_RATIO = 0.068, 0.85, 0.3, 0.1
# Our choice: GABA's edited signal is summed within this distance of its shift.
_AREA_PPM = 0.25
# Our choice: a difference basis whose NAA is over this share of OFF's shows its own sign and scale.
_SATURATED_SHARE = 0.25
# Our choice: how ON may differ from OFF after their alignment: in size, radians, and Hz of width
# and shift.
_SUBTRACTION_SDS = np.array([0.002, 0.025, np.pi * 0.03, 2 * np.pi * 0.25])
# Our choice: the pulse's place and profile change the edited part of a neighbour by these shares.
# The moiety of the target that defines its amplitude has none.
_CO_EDITED = (
    Moieties(("naa", "naag"), (2.25,), (0.1, 0.2)),
    Moieties(("glu", "gln"), (2.22, 3.0), (0.2, 0.2, 0.15)),
    Moieties(("gaba",), (2.1, 2.65), (0.2, 0.2, 0.2)),
    Moieties(("gsh",), (2.75, 3.3), (0.2, 0.2, 0.2)),
    Moieties(("cr", "pcr"), (3.5,), (0, 0.3)),
    Moieties(("lac",), (2.5,), (0.2, 0.2)),
)
# Our choice: broad signal is edited through its partners too, so ON has humps of its own of this
# share of the usual size, except within this distance of the target.
_CO_EDITED_HUMPS, _CLEAR_OF_TARGET_PPM = 0.15, 0.45


@dataclass(frozen=True)
class Pulses:
    """The editing pulses of the two conditions at one field."""

    off: Editing
    on: Editing
    mhz: float

    @classmethod
    def of(cls, scan: Scan, basis: Basis) -> "Pulses":
        """As the basis was simulated; else as the scan says, or as is usual."""
        known, facts = acquisition_of(scan), basis.simulated_for or {}

        def fact(name: str, usual: float) -> float:
            return float(facts[name].value if name in facts else getattr(known, name) or usual)

        seconds = fact("edit_pulse_s", usual_pulse_s(known.echo_time_s or _USUAL_ECHO_S))
        off, on = fact("edit_off_ppm", CONTROL_PPM), fact("edit_on_ppm", GABA.pulse_ppm)
        return cls(Editing(off, seconds), Editing(on, seconds), scan.spectrometer_mhz)

    @property
    def target(self) -> Target | None:
        """What is edited for."""
        return target_of(self.on.ppm)

    @property
    def macromolecule_ratio(self) -> tuple[float, float] | None:
        """The edited macromolecules over GABA with their SD, unless the pulses spare them."""
        usual = Editing(GABA.pulse_ppm, usual_pulse_s(_USUAL_ECHO_S))
        off, on, full = (
            own.inverted(np.array(_PARTNER_PPM), self.mhz) for own in (self.off, self.on, usual)
        )
        ratio = float(_MACROMOLECULE_RATIO * (on - off) / max(full, 1 / 2))
        return (ratio, _RATIO_SD) if self.target is GABA and ratio > _LEAST_RATIO else None

    def centres_and_left(self, fids: Complexes, scan: Scan) -> tuple[Reals, Reals]:
        """Each broad signal's shift, and the share of it that two pulses leave in ON."""
        power = np.abs(fft.fft(fids)) ** 4
        ppm = scan.centre_ppm + fft.fftfreq(fids.shape[1], scan.dwell_s) / self.mhz
        left = (1 - self.on.inverted(ppm, self.mhz)) ** 2
        return power @ ppm / power.sum(axis=1), power @ left / power.sum(axis=1)


def with_difference(off: Basis, difference: Basis) -> Basis:
    """`off` with the condition ON that a basis of ON less OFF gives."""
    fids = _beside(off, difference)
    if naa := find_name(off.names, "NAA"):
        at = off.names.index(naa)
        share = np.vdot(off.fids[at], fids[at]) / np.vdot(off.fids[at], off.fids[at])
        if abs(share) > _SATURATED_SHARE:  # a pulse that reaches NAA leaves little of it
            factor = -np.sign(share.real) * (1 if abs(share) > 0.6 else 2)
            if factor != 1:
                warn(
                    f"{difference.source}: its NAA shows that it is not ON less OFF on the scale "
                    f"of {off.source}, so it was multiplied by {factor:g}."
                )
            fids = factor * fids
    return replace(off, on=replace(off, fids=off.fids + fids, source=difference.source))


def with_on(off: Basis, on: Basis) -> Basis:
    """`off` with the condition ON. What that lacks is the same in both."""
    fids = _beside(off, on)
    fids = fids * np.sign(np.vdot(off.fids, fids).real)
    fids = np.where(fids.any(axis=1, keepdims=True), fids, off.fids)
    require(
        not np.allclose(fids, off.fids, rtol=0, atol=1e-3 * np.abs(fids).max()),
        f"{on.source}: its signals are those of {off.source}. Give the basis of each condition.",
    )
    return replace(off, on=replace(off, fids=fids, source=on.source))


def _beside(off: Basis, other: Basis) -> Complexes:
    """The other's signals in the order and the sense of rotation of OFF's, or else zeros."""
    require(
        other.fids.shape[1] == off.fids.shape[1]
        and np.allclose(
            [other.dwell_s, other.spectrometer_mhz],
            [off.dwell_s, off.spectrometer_mhz],
            rtol=1e-3,
            atol=0,
        ),
        f"{other.source}: it is not sampled as {off.source} is. Give a pair made together.",
    )
    lacking = [n for n in other.names if not (find_name(off.names, n) or is_macromolecule(n))]
    require(not lacking, f"{off.source}: it lacks {', '.join(lacking)}, which {other.source} has.")
    fids = np.zeros_like(off.fids)
    for n, name in enumerate(off.names):
        if own := find_name(other.names, name):
            fids[n] = other.fids[other.names.index(own)]
    # Without singlets, a file does not show its sense of rotation by itself.
    theirs = np.abs(fft.fft(off.fids))
    return max(fids, fids.conj(), key=lambda own: float(np.sum(theirs * np.abs(fft.fft(own)))))


def paired_signals(
    basis: Basis, scan: Scan, samples: int, additions: Additions, pulses: Pulses
) -> Signals:
    """The signals of OFF and ON, with the macromolecules that only ON shows."""
    assert basis.on is not None
    off = signals_for(basis, scan, samples, additions)
    samples, plain = off.fids.shape[1], Additions(omit=additions.omit)
    on, added = (
        signals_for(basis.on, scan, samples, plain).fids,
        off.fids[len(off.names) - len(off.added) :],
    )
    on = np.vstack([on[:, :samples], added * pulses.centres_and_left(added, scan)[1][:, None]])
    gaba = find_name(off.names, GABA.name)
    if not (gaba and pulses.macromolecule_ratio):
        return replace(off, on_fids=on)
    times, at = scan.times_s[:samples], off.names.index(gaba)
    axis = scan.spectrometer_mhz, scan.centre_ppm, times
    singlet = off.unit * broad_lines([(GABA.seen_ppm, 0, 1)], *axis, max(off.own_width_hz, 1))
    protons = (_area(on[at] - off.fids[at], scan) / _area(singlet, scan)).real
    require(
        protons > 0,
        f"{basis.on.source}: its GABA is not larger at 3 ppm than that of {basis.source}. Are OFF "
        "and ON swapped?",
    )
    width_ppm = _MACROMOLECULE_HZ / scan.spectrometer_mhz
    edited = off.unit * np.array(
        [broad_lines([(ppm, width_ppm, protons)], *axis) for ppm in EDITED_MACROMOLECULES.values()]
    )
    return replace(
        off,
        names=(*off.names, *EDITED_MACROMOLECULES),
        fids=np.vstack([off.fids, 0 * edited]),
        on_fids=np.vstack([on, edited]),
        wider_hz=np.pad(off.wider_hz, (0, len(edited))),
        added=(*off.added, *EDITED_MACROMOLECULES),
    )


def _area(fid: Complexes, scan: Scan) -> complex:
    """About GABA's edited lines."""
    hz = fft.fftfreq(4 * len(fid), scan.dwell_s)
    near = np.abs(scan.centre_ppm + hz / scan.spectrometer_mhz - GABA.seen_ppm) < _AREA_PPM
    spectrum = (fft.fft(fid, len(hz)) - fid[0] / 2) * np.exp(-2j * np.pi * hz * scan.begin_time_s)
    return complex(spectrum[near].sum())


def with_edit_bends(
    bends: Bends, signals: Signals, model: BasisModel, scan: Scan, pulses: Pulses
) -> Bends:
    """`bends` as the pulse leaves them, and those of ON alone."""
    keys, samples = [spelling_key(name) for name in signals.names], model.samples
    off, on = model.signals[:, :samples], model.signals[:, samples:]
    target, edited = pulses.target or GABA, np.stack([0 * off, on - off], axis=1)
    moieties = [
        Moiety(np.arange(len(keys)), np.hstack([0 * off, on]), _SUBTRACTION_SDS, Kind.SUBTRACTION)
    ]
    for molecule in _CO_EDITED:
        sds = np.array(molecule.size_sds)
        if spelling_key(target.name) in molecule.keys:
            sds[np.searchsorted(molecule.edges_ppm, target.seen_ppm)] = 0
        found = moieties_of(replace(molecule, size_sds=tuple(sds)), keys, edited, scan)
        moieties += [own._replace(kind=Kind.EDITING) for own in found]
    shared = bends.background[:, :samples]
    ppm, left = pulses.centres_and_left(shared, scan)
    own = np.where(bends.kinds == Kind.HUMP, np.maximum(1 - left, _CO_EDITED_HUMPS), 1.0)
    kept = (bends.kinds != Kind.RIPPLE) & (np.abs(ppm - target.seen_ppm) > _CLEAR_OF_TARGET_PPM)
    background = np.block(
        [[shared, left[:, None] * shared], [0 * shared[kept], (own[:, None] * shared)[kept]]]
    )
    return replace(
        bends,
        background=background.astype(np.complex64),
        kinds=np.append(bends.kinds, bends.kinds[kept]),
        moieties=(*bends.moieties, *moieties),
    )
