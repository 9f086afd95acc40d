"""MEGA-PRESS scans of known concentrations, transient by transient."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.background import macromolecules_at
from mrs_pipeline.core.editing import CONTROL_PPM, GABA
from mrs_pipeline.core.nuclei import WATER_PPM
from mrs_pipeline.core.scan import Dimension, Scan
from mrs_pipeline.simulate.short_echo import HEALTHY_MM, skewed_line
from mrs_pipeline.simulate.signals import TrueLine, acquisition, clean_fids, white_noise
from mrs_pipeline.spins.density import Editing
from mrs_pipeline.spins.molecules import MOLECULES
from mrs_pipeline.spins.sequences import Timing, lines_under, signal_of

EDITED_MM = HEALTHY_MM | {"GABA": 1.4, "GSH": 1.8, "MM": 1.2}
"""MM stands for the macromolecules under GABA, in its units."""
_MEGA_PRESS = Timing("press", (0.013, 0.055), 0, 1250, Editing(CONTROL_PPM, 0.014), 0.021)
_T2_S = {"NAA": 0.27, "NAAG": 0.25, "Cr": 0.16, "PCr": 0.16, "GABA": 0.12}
# The shifts and the protons in mM of the macromolecules that are left at a TE of 68 ms.
_MACROMOLECULES = {0.92: 5, 1.22: 2, 1.42: 4, 1.7: 6, 2.04: 12, 2.28: 5, 3.0: 3, 3.8: 6}


@dataclass(frozen=True)
class Protocol:
    """How a scan was truly acquired. Its header tells only TE, TR and the sequence's name."""

    timing: Timing = _MEGA_PRESS
    on_ppm: float = GABA.pulse_ppm
    mhz: float = 127.7
    transients: int = 64
    noise_sd: float = 4.0
    drift_hz: float = 4.0
    width_hz: float = 5.0
    macromolecule_hz: tuple[float, float] = (0.0, 14.0)
    """The Lorentzian and the Gaussian width of the edited macromolecules."""


def condition(protocol: Protocol, amounts: Mapping[str, float], pulse_ppm: float) -> Scan:
    """The FID under a pulse at this shift, without noise and in a perfect field."""
    like, usual = acquisition("1H", protocol.mhz, 2000, 1024), protocol.timing
    assert usual.editing is not None
    pulse = replace(usual.editing, ppm=pulse_ppm)
    timing, axis = replace(usual, editing=pulse), (protocol.mhz, like.dwell_s, len(like.times_s))
    fid = sum(
        mM
        * signal_of(MOLECULES[name], timing, *axis)
        * np.exp(-like.times_s / _T2_S.get(name, 0.2))
        for name, mM in amounts.items()
        if name in MOLECULES
    )

    def left(ppm: float) -> float:
        return float(1 - pulse.inverted(np.array(ppm), protocol.mhz)) ** 2

    faded = macromolecules_at(sum(timing.echoes_s)) / macromolecules_at(0.068)
    lines = [
        TrueLine("MM", faded * mM * left(ppm), ppm, 10, 15) for ppm, mM in _MACROMOLECULES.items()
    ]
    lines.append(TrueLine("water", 200 * left(WATER_PPM), WATER_PPM, 6))
    gains = [_gaba_protons(own, protocol.mhz) for own in (timing, usual)]
    edited = amounts.get("MM", 0) * (gains[0] - gains[1])
    lines += [
        TrueLine("MM", edited * n, ppm, *protocol.macromolecule_hz)
        for ppm, n in ((3.0, 1), (0.92, 1.9))
    ]
    header = {"EchoTime": round(sum(timing.echoes_s), 6), "RepetitionTime": 2.0}
    return replace(like, fids=fid + clean_fids(lines, like).ravel(), header=header)


def _gaba_protons(timing: Timing, mhz: float) -> float:
    """The area of GABA's lines at 3 ppm."""
    ppm, sizes = lines_under(MOLECULES["GABA"], timing, mhz)
    return float(sizes[np.abs(ppm - GABA.seen_ppm) < 0.3].sum().real)


def edited_scan(protocol: Protocol, amounts: Mapping[str, float], seed: int) -> Scan:
    """Untagged transients that begin with OFF, with drift and jitter."""
    rng, count = np.random.default_rng(seed), protocol.transients
    assert protocol.timing.editing is not None
    off, on = (
        condition(protocol, amounts, ppm) for ppm in (protocol.timing.editing.ppm, protocol.on_ppm)
    )
    hz = protocol.drift_hz * np.linspace(-0.5, 0.5, count) + rng.normal(0, 0.3, count)
    angle = rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.05, count)
    fids: Complexes = np.resize(np.vstack([off.batch, on.batch]), (count, len(off.times_s)))
    fids = fids * skewed_line(off.times_s, protocol.width_hz, rng.uniform(-1, 1))
    fids *= np.exp(2j * np.pi * np.outer(hz, off.times_s) + 1j * angle[:, None])
    fids += white_noise(fids.shape, protocol.noise_sd, rng)
    header = {**off.header, "ProtocolName": f"MEGA-{protocol.timing.sequence.upper()}"}
    return replace(off, fids=fids.astype(np.complex64), dims=(Dimension("DIM_DYN"),), header=header)
