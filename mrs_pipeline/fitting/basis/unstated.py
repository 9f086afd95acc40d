"""What basis files leave unsaid, as far as their signals show it: the nucleus and the sampling."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.execution import single_threaded_blas
from mrs_pipeline.core.metabolites import ATP_NAMES, BY_KEY, PI
from mrs_pipeline.core.names import find_name, spelling_key
from mrs_pipeline.core.nuclei import USUAL_TESLA, nucleus_facts, usual_nucleus
from mrs_pipeline.fitting.components.hankel import decompose

# The doublet of lactate or alanine, in Hz (Govindaraju et al. 2000).
_DOUBLETS_HZ = {"lac": 6.933, "ala": 7.234}
# Our choice: a doublet gives the field to better than this, and usual fields lie further apart.
_FIELD_TOLERANCE = 0.016
# Our choice: a signal is a combination of others if they leave less than this share of it.
_LEFT_OF_COMBINATION = 2e-3


def likely_nucleus(names: Sequence[str], mhz: float) -> str:
    """The nucleus that only these metabolites, or else only this frequency, would go with."""
    if find_name(names, *PI.names, *ATP_NAMES):
        return "31P"
    if find_name(names, "NAA", "Cr", "Cho", "Ins", "Glu", "Cit"):
        return "1H"
    return usual_nucleus(mhz)


def sampling_of(fids: Mapping[str, Complexes], mhz: float, source: str) -> tuple[float, float]:
    """The dwell time and the frequency of 1H signals. `mhz` is NaN unless it is known.

    Two singlets give their product, since shifts grow with the field. A coupling does not, and so
    tells them apart.
    """
    rows = {spelling_key(name): fid for name, fid in fids.items()}
    doublet = next((key for key in _DOUBLETS_HZ if key in rows), None)
    require(
        {"naa", "cr"} <= rows.keys() and (doublet or mhz > 0),
        f"{source}: its files state no dwell time or frequency, and it lacks the NAA, Cr and "
        "lactate that would show them. Put a control file with DELTAT and HZPPPM in the folder.",
    )
    # A marker line that all signals share drops out of their difference.
    spectra = [np.abs(fft.fft(rows[key], 32 * len(rows[key]))) for key in ("cr", "naa")]
    turns = fft.fftfreq(len(spectra[0]))[
        [np.argmax(spectra[0] - spectra[1]), np.argmax(spectra[1] - spectra[0])]
    ]
    per_ppm = abs(turns[0] - turns[1]) / (
        (BY_KEY["cr"].singlet_ppm or 0) - (BY_KEY["naa"].singlet_ppm or 0)
    )
    if not mhz > 0 and doublet:
        with single_threaded_blas():
            parts = decompose(rows[doublet][2:4098], 12)
        lines = parts.exponents.imag[np.argsort(-np.abs(parts.amplitudes))] / (2 * np.pi)
        pairs = [
            abs(a - b)
            for n, a in enumerate(lines[:4])
            for b in lines[:n]
            if 1e-3 < abs(a - b) / per_ppm < 0.2
        ]
        mhz = _DOUBLETS_HZ[doublet] * per_ppm / pairs[0] if pairs else math.nan
        usual = np.array(USUAL_TESLA) * nucleus_facts("1H").mhz_per_tesla
        nearest = float(usual[np.nan_to_num(np.abs(usual / mhz - 1)).argmin()])
        mhz = nearest if abs(nearest / mhz - 1) < _FIELD_TOLERANCE else mhz
    require(
        per_ppm > 0 and mhz > 0,
        f"{source}: its signals do not show their sampling. Put a control file with DELTAT and "
        "HZPPPM in the folder.",
    )
    return float(per_ppm / mhz), float(mhz)


def without_combinations(basis: Basis) -> Basis:
    """`basis` less any signal that earlier ones add up to, as creatine and its parts do."""
    rows = basis.fids / np.linalg.norm(basis.fids, axis=1, keepdims=True)
    with single_threaded_blas():
        gram = rows.conj() @ rows.T
        kept: list[int] = []
        for n in range(len(rows)):
            among, along = gram[np.ix_(kept, kept)], gram[kept, n]
            if 1 - np.vdot(along, np.linalg.solve(among, along)).real > _LEFT_OF_COMBINATION**2:
                kept.append(n)
    if len(kept) == len(rows):
        return basis
    dropped = ", ".join(name for n, name in enumerate(basis.names) if n not in kept)
    warn(f"{basis.source}: other signals add up to {dropped}, which is therefore left out.")
    return replace(basis, names=tuple(basis.names[n] for n in kept), fids=basis.fids[kept])
