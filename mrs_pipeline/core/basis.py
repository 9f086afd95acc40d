"""A basis set: the signal of each metabolite under one sequence."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrs_pipeline.core import limits
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.names import spelling_key
from mrs_pipeline.core.nuclei import canonical_nucleus, nucleus_facts

# Our choice: a signal shorter than this cannot describe a spectrum.
FEWEST_BASIS_SAMPLES = 32
# Our choice: no spectrometer has a bandwidth under 10 Hz, and a frequency above this is in Hz.
LONGEST_DWELL_S, HIGHEST_MHZ = 0.1, 1e5


class Fact(NamedTuple):
    """A value that a simulation used, and where it comes from."""

    value: str | float
    origin: str


@dataclass(frozen=True, eq=False)
class Pooled:
    """What a basis that was learned from a cohort holds beside its signals."""

    scans: int
    begin_time_s: float
    """Of its first sample."""
    unit: complex
    """The signal of one proton, and `width_hz` the linewidth, of the basis that it started from."""
    width_hz: float
    rates: Complexes
    """Each signal's own shift and damping, as iω - d in 1/s."""
    amplitudes: Reals
    """The cohort's mean, and `covariance` what the model leaves open of that."""
    covariance: Reals
    damping: float
    """What all its lines share, in 1/s."""


@dataclass(frozen=True, eq=False, repr=False)
class Basis:
    """`fids` is (metabolites, samples), from time zero, rotating as those of a `Scan` do."""

    names: tuple[str, ...]
    fids: Complexes
    dwell_s: float
    spectrometer_mhz: float
    nucleus: str = "1H"
    centre_ppm: float = math.nan
    echo_time_s: float | None = None
    source: str = "the basis"
    simulated_for: Mapping[str, Fact] | None = None
    """The sequence, by the options of `simulate_basis`, if that made this basis."""
    on: "Basis | None" = None
    """For edited data, the basis of the condition ON. This one is then that of OFF."""
    later: "tuple[Basis, ...]" = ()
    """Where TE varies, the bases of the longer ones. This one is then that of the shortest."""
    _pooled: Pooled | None = None

    def __post_init__(self) -> None:
        fids, names = np.array(self.fids, complex, ndmin=2), tuple(self.names)
        require(
            fids.ndim == 2
            and 0 < len(names) == len(fids) <= limits.LINES
            and fids.shape[1] >= FEWEST_BASIS_SAMPLES,
            f"{self.source}: a basis needs 1 to {limits.LINES} named signals of "
            f"{FEWEST_BASIS_SAMPLES} samples or more.",
        )
        require(
            0 < self.dwell_s < LONGEST_DWELL_S and 0 < self.spectrometer_mhz < HIGHEST_MHZ,
            f"{self.source}: the dwell time ({self.dwell_s:g} s) or the spectrometer frequency "
            f"({self.spectrometer_mhz:g} MHz) is not plausible.",
        )
        keys = [spelling_key(name) for name in names]
        for n, name in enumerate(names):
            require(
                keys[n] not in keys[:n],
                f'{self.source}: "{name}" and "{names[keys.index(keys[n])]}" are the same '
                "metabolite twice. Remove one.",
            )
            require(
                np.isfinite(fids[n]).all() and fids[n].any(),
                f"{self.source}: the signal of {name} is all zeros or not finite.",
            )
        fids.flags.writeable = False
        object.__setattr__(self, "fids", fids)
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "nucleus", canonical_nucleus(self.nucleus, self.source))
        if math.isnan(self.centre_ppm):
            object.__setattr__(self, "centre_ppm", nucleus_facts(self.nucleus).centre_ppm)

    def __repr__(self) -> str:
        return f"<Basis {self.nucleus} at {self.spectrometer_mhz:g} MHz: {', '.join(self.names)}>"
