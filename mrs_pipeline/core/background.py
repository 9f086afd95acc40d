"""The table of the broad signals under a 1H spectrum: lipids and macromolecules."""

from collections.abc import Iterable

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals

Line = tuple[float, float, float]
"""A shift in ppm, a Gaussian width in ppm, and the protons."""

LIPIDS: dict[str, tuple[Line, ...]] = {
    "Lip13a": ((1.28, 0.15, 2.0),),
    "Lip13b": ((1.28, 0.089, 2.0),),
    "Lip09": ((0.89, 0.14, 3.0),),
    "Lip20": ((2.04, 0.15, 1.33), (2.25, 0.15, 0.67), (2.8, 0.2, 0.87)),
}
"""LCModel's defaults (Provencher, version 6.3)."""

MACROMOLECULES: dict[str, tuple[Line, ...]] = {
    "MM09": ((0.916, 0.1, 3.0),),
    "MM12": ((1.21, 0.08, 2.0),),
    "MM14": ((1.4, 0.12, 2.0),),
    "MM17": ((1.67, 0.21, 2.0),),
    "MM20": ((2.04, 0.06, 0.3), (2.02, 0.25, 1.4), (2.28, 0.16, 0.7)),
    "MM26": ((2.56, 0.16, 1.2), (2.72, 0.16, 0.8)),
    "MM30": ((2.99, 0.09, 2.0),),
    "MM32": ((3.21, 0.08, 2.0),),
    "MM38": ((3.62, 0.14, 0.5), (3.75, 0.12, 0.55), (3.88, 0.12, 0.7), (4.03, 0.14, 0.25)),
}
"""The shifts are those of Murali-Manohar et al., Magn Reson Med 2020;84:542, within 0.02 ppm. The
widths and the amounts are our choice, by eye from metabolite-nulled spectra at 3 and 7 T."""
MACROMOLECULE_MM = {
    **{"MM09": 8.0, "MM12": 4.0, "MM14": 10.0, "MM17": 15.0, "MM20": 27.0},
    **{"MM26": 7.0, "MM30": 6.5, "MM32": 4.5, "MM38": 15.0},
}
"""As they appear beside the metabolites at a TE of 30 ms."""
# Our choice: a T2 of 30 ms, and one unresolved coupling. Neither grows with the field, so the
# peaks are narrower in ppm at a high one.
_MACROMOLECULE_HZ, _SPLITTING_HZ = 10.6, 8.0
# Our choice: beside the metabolites, which decay too, they fade with this time constant.
_TABLE_ECHO_S, _FADING_S = 0.03, 0.045


def macromolecules_at(echo_time_s: float) -> float:
    """Their size beside the metabolites, over that in the table."""
    return float(np.exp((_TABLE_ECHO_S - echo_time_s) / _FADING_S))


def broad_lines(
    lines: Iterable[Line], mhz: float, centre_ppm: float, times: Reals, lorentzian_hz: float = 0.0
) -> Complexes:
    """The FID of these lines, with 1 for each proton."""
    ppm, width, protons = np.array(list(lines)).T[:, :, None]
    turns = np.pi * mhz * times
    decay = np.minimum((width * turns) ** 2 / np.log(16) + np.pi * lorentzian_hz * times, 40)
    return np.asarray((protons * np.exp(2j * (ppm - centre_ppm) * turns - decay)).sum(axis=0))


def background_fid(name: str, mhz: float, centre_ppm: float, times: Reals) -> Complexes:
    """The FID of one lipid or macromolecule at this field."""
    if name in LIPIDS:
        return broad_lines(LIPIDS[name], mhz, centre_ppm, times)
    lines = [
        (ppm, float(np.hypot(width, _SPLITTING_HZ / mhz)), protons)
        for ppm, width, protons in MACROMOLECULES[name]
    ]
    return broad_lines(lines, mhz, centre_ppm, times, _MACROMOLECULE_HZ)


BACKGROUND = "MM"
"""The one signal that stands for all macromolecules in a pooled basis."""
