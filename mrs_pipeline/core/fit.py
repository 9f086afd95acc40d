"""Everything that is known of a fit. Users hold it as a `FitResult`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Integers, Reals
from mrs_pipeline.core.estimates import Estimates
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.tissues import Per, Tissue


@dataclass(frozen=True, eq=False)
class Lines:
    """The fitted model, line by line: weight · signal(t) · exp(rate·t - curvature·t²)."""

    owner: Integers
    """(lines,) or (spectra, lines): the metabolite that each line belongs to, or -1."""
    weight: Complexes
    """(spectra, lines), as are `rate` in 1/s and `curvature` in 1/s²."""
    rate: Complexes
    curvature: Complexes
    begin_time_s: Reals
    """(spectra,)"""
    side: Integers | None = None
    """(lines,), for echoes: -1 for a line that exists before t = 0, and 1 from then on."""
    signals: Complexes | None = None
    """(lines, samples), for a basis fit."""
    envelope: Complexes | None = None
    """(spectra, samples): a lineshape that multiplies every line."""
    delay_s: Reals | None = None
    """(spectra,): a first-order phase, which multiplies the spectrum by exp(iω · delay)."""
    signals_by_set: Complexes | None = None
    """(lines, sets, samples), where the basis differs along a series; `signals` is the first."""
    set_of: Integers | None = None
    """(spectra,)"""


@dataclass(frozen=True)
class Window:
    """What of the data a fit was matched to."""

    ppm_range: tuple[float, float] | None = None
    skip_points: int | Literal["auto"] = 0
    weighted_points: int = 0
    sample_times_s: Sequence[float] | None = None
    """Given only if the samples are not evenly spaced."""
    has_spline: bool = False


@dataclass(frozen=True)
class Knowledge:
    """What a fit knew beforehand."""

    kind: Literal["priors", "basis"]
    source: str | None
    signal_per_proton: float | None
    """What one nucleus adds to the signal at unit amplitude; None if a basis does not show it."""
    learned: bool = False
    """Whether the priors were learned from data."""
    amplitude_priors: bool = False
    mismatch: bool = False
    """Whether the data were allowed to depart from the basis."""
    added: Sequence[str] = ()
    """The signals that were simulated because the basis lacked them."""
    simulated_for: Mapping[str, tuple[Any, ...]] | None = None
    """For a simulated basis, the value and the origin of each fact of its sequence."""
    pooled_scans: int = 0
    """From so many scans the basis was learned."""


@dataclass(frozen=True)
class StatedLevel:
    """Concentrations that rest on one metabolite's."""

    metabolite: str
    level_mM: float


@dataclass(frozen=True)
class WaterScaling:
    """Concentrations that rest on a water reference."""

    tissue: Tissue
    timing_s: Sequence[float]
    """TE and TR."""
    water_timing_s: Sequence[float]
    per: Per = "litre-of-tissue"


@dataclass(frozen=True)
class Unscaled:
    """Why there are no concentrations."""

    reason: str


@dataclass(frozen=True)
class Scaling:
    """What was assumed on the way from amplitudes to published values."""

    concentrations: StatedLevel | WaterScaling | Unscaled
    t1_s: Mapping[str, float] | None = None
    t2_s: Mapping[str, float] | None = None
    protons: Mapping[str, float] | None = None
    ph_constants: Sequence[float] | None = None
    constants: Mapping[str, tuple[Any, str]] = field(default_factory=dict)
    """Those of 31P, each with its source."""


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The fit of every spectrum of a scan."""

    scan: Scan
    method: str
    estimates: Estimates
    lines: Lines
    model: Complexes
    """(spectra, samples): all lines and the baseline."""
    baseline: Complexes | None
    knowledge: Knowledge
    window: Window
    options: Mapping[str, Any]
    """The estimator's options. They go into the sidecar, and nothing is computed from them."""
    variables: Mapping[str, tuple[Reals, Reals]] = field(default_factory=dict)
    """The value and SD of each free variable of a peak fit. They are not saved."""
    scaling: Scaling | None = None
    difference: "Fit | None" = None
    """For edited data, the fit of ON less OFF; this one is then that of OFF."""

    @property
    def skipped_points(self) -> Reals:
        """For each spectrum, the first points that were left out."""
        if self.window.skip_points == "auto":
            return np.asarray(np.nan_to_num(self.estimates.columns["skipped_points"]))
        return np.full(len(self.model), self.window.skip_points)
