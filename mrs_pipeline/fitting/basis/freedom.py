"""From the options of a basis fit to its model, bounds and soft priors."""

from dataclasses import dataclass

import numpy as np

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.metabolites import (
    BY_KEY,
    is_lipid,
    is_macromolecule,
)
from mrs_pipeline.core.names import spelling_key
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.core.tissues import BRAIN_3T, relaxation_at
from mrs_pipeline.fitting.basis import model as at
from mrs_pipeline.fitting.basis.model import KINDS, BasisModel, Layout
from mrs_pipeline.fitting.basis.options import BasisOptions
from mrs_pipeline.fitting.basis.signals import Signals
from mrs_pipeline.fitting.kernel.jit import ready
from mrs_pipeline.fitting.model.baseline import PairedSpline, spline
from mrs_pipeline.fitting.model.constraints import GAUSS_PER_HZ2
from mrs_pipeline.fitting.model.inputs import bins_within

# Our choice: knots about two linewidths apart, so that the baseline cannot follow a singlet.
_KNOT_PPM = 0.1
# Our choice: the baseline may bend more towards this shift by water, within this reach of it.
_WING_PPM, _WING_REACH_PPM = 4.45, 1.1
# Our choice: the bound on each shared width, twice the linewidth at which a 1H spectrum fails.
_BROADEST_PPM = 0.3
# Our choice: the SDs in ppm of the shift and the width of lipids, which may come from outside the
# voxel, and of macromolecules.
_LIPID_SDS_PPM, _MACROMOLECULE_SDS_PPM = (0.015, 0.04), (0.008, 0.02)
# Our choice: beyond T2, microscopic susceptibility adds this Lorentzian width in the brain.
# Together they make 3.7 ± 0.7 Hz at 3 T.
_TISSUE_WIDTH_PPM, _TISSUE_WIDTH_SD_PPM = 0.017, 0.0055
# Our choice: a broad signal may be wider than max_linewidth_hz by so many SDs of its prior.
_BROAD_WIDTH_SDS = 4
# Our choice: the fitted range needs so many more points than signals, for the other variables.
_SPARE_POINTS = 16
# Our choice: once a cohort has taught a signal's shift and width, this share of their SDs is left.
_POOLED_SHARE = 0.3
# With the background known, the data tell the shared Lorentzian width better. With its SD widened
# by this factor, lines that are 2 Hz broader leave the amplitudes of simulated cohorts unchanged.
_POOLED_DAMPING_FACTOR = 2.5


@dataclass(frozen=True, eq=False)
class Freedom:
    """How far each variable may go: its bounds, and the SD of its soft prior (inf for none)."""

    lower: Reals
    upper: Reals
    sd: Reals
    centre: Reals
    """Of those priors."""


def model_for(scan: Scan, signals: Signals, options: BasisOptions) -> tuple[BasisModel, float]:
    """The model, and the width of the fitted range in ppm."""
    ready("algebra")
    samples, keys = signals.fids.shape[1], [spelling_key(name) for name in signals.names]
    bins = bins_within(scan, samples, options.ppm_range or nucleus_facts(scan.nucleus).fitted_ppm)
    require(
        len(bins) > len(keys) + _SPARE_POINTS,
        f"{scan.source}: the fitted range has {len(bins)} points, too few for {len(keys)} signals.",
    )
    omega = 2 * np.pi * np.fft.fftfreq(samples, scan.dwell_s)[bins]
    step_ppm = 1 / (samples * scan.dwell_s * scan.spectrometer_mhz)
    leader = {
        spelling_key(name): spelling_key(group[0]) for group in options.groups for name in group
    }
    leaders = [leader.get(key, key) for key in keys]
    groups = np.array([[own == each for own in leaders] for each in dict.fromkeys(leaders)], float)
    kinds, free = [kind for kind in KINDS if kind in options.corrections], options.phases == "free"
    stray = options.mismatch and options.phases == "shared"
    turned = [free or (stray and is_lipid(name)) for name in signals.names]
    layout = Layout(groups, kinds, free, np.flatnonzero(turned))
    # Water leaves a wing at the top of the range, and so does whatever was removed with it.
    lowest_ppm = scan.centre_ppm + omega[0] / (2 * np.pi * scan.spectrometer_mhz)
    wing = ((_WING_PPM - lowest_ppm) / step_ppm, _WING_REACH_PPM / step_ppm)
    water = wing if nucleus_facts(scan.nucleus).has_water else None
    splines = (
        spline(len(bins), _KNOT_PPM / step_ppm, options.baseline_order, water)
        if options.baseline
        else None
    )
    # Signals of unit size keep single precision in range, whatever the basis's own scale.
    each = [own for own in (signals.fids, signals.on_fids) if own is not None]
    scale = float(np.abs(signals.fids).max())
    model = BasisModel(
        layout,
        np.hstack(each) / scale,
        np.tile(scan.times_s[:samples], len(each)),
        bins,
        np.tile(omega - omega.mean(), len(each)),
        PairedSpline.of(splines) if splines and len(each) > 1 else splines,
        scale,
        len(each),
    )
    return model, len(bins) * step_ppm


def freedom_of(layout: Layout, signals: Signals, options: BasisOptions, mhz: float) -> Freedom:
    """The bounds and soft priors of every variable."""
    lower, upper, sd = (np.full(layout.linear.stop, value) for value in (-np.inf, np.inf, np.inf))
    # The data may be narrower than the basis, but no line may grow.
    lower[at.DAMPING], upper[at.DAMPING] = (
        -np.pi * signals.own_width_hz,
        np.pi * _BROADEST_PPM * mhz,
    )
    lower[at.GAUSS], upper[at.GAUSS] = 0, GAUSS_PER_HZ2 * (_BROADEST_PPM * mhz) ** 2
    for held, where in (
        (layout.free_phases, at.PHASE),
        (layout.free_phases or not options.first_order_phase, at.SLOPE),
        (options.lineshape != "free", layout.shape),
        (options.lineshape == "lorentzian", slice(at.GAUSS, at.EDDY + 1)),
    ):
        if held:
            lower[where] = upper[where] = 0
    shift_ppm, width_ppm = np.max(
        [
            np.outer(sds, layout.groups @ [*map(is_one, signals.names)] > 0)
            for is_one, sds in (
                (is_lipid, _LIPID_SDS_PPM),
                (is_macromolecule, _MACROMOLECULE_SDS_PPM),
            )
        ],
        axis=0,
    )
    broad = width_ppm > 0
    shift_sd_hz = mhz * np.maximum(shift_ppm, options.shift_sd_ppm)
    width_sd_hz = np.maximum(width_ppm * mhz, options.linewidth_sd_hz)
    widest_hz = options.max_linewidth_hz + _BROAD_WIDTH_SDS * width_ppm * mhz
    curvature = GAUSS_PER_HZ2 * widest_hz**2
    curvature_sd = GAUSS_PER_HZ2 * widest_hz * width_sd_hz
    limits = {
        "shift": (2 * np.pi * mhz * options.max_shift_ppm * (1 + broad), 2 * np.pi * shift_sd_hz),
        "damping": (np.pi * widest_hz, np.pi * width_sd_hz),
        "gaussian": (curvature, curvature_sd),
        "eddy": (curvature, curvature_sd),
    }
    for kind in layout.kinds:
        own = layout.own(kind)
        upper[own], sd[own] = limits[kind]
        lower[own] = 0 if kind == "gaussian" else -upper[own]
        if kind == "damping":  # narrowed much further, a broad line grows negative wings
            lower[own] = -np.pi * np.where(broad, _LIPID_SDS_PPM[1] * mhz, options.max_linewidth_hz)
    if options.phases != "signed":
        lower[layout.linear.start + np.setdiff1d(np.arange(len(signals.names)), layout.turned)] = 0
    centre = np.zeros(len(sd))
    usual_hz = _TISSUE_WIDTH_PPM * mhz + 1 / (np.pi * relaxation_at(mhz).metabolite_t2_s)
    centre[at.DAMPING] = np.pi * max(usual_hz - signals.own_width_hz, 0)
    if options.t2_prior and signals.per_proton:
        sd[at.DAMPING] = np.pi * _TISSUE_WIDTH_SD_PPM * mhz
        if "damping" in layout.kinds and options.mismatch:
            usual_s = BRAIN_3T.metabolite_t2_s
            known = [BY_KEY.get(spelling_key(name)) for name in signals.names]
            faster = [1 / ((own and own.t2_s) or usual_s) - 1 / usual_s for own in known]
            centre[layout.own("damping")] = layout.groups @ faster / layout.groups.sum(axis=1)
    if pooled := signals.pooled:
        centre[at.DAMPING] = pooled.damping
        sd[at.DAMPING] *= _POOLED_DAMPING_FACTOR
        rates = layout.groups @ pooled.rates / layout.groups.sum(axis=1)
        taught = layout.groups @ pooled.amplitudes > 0
        for kind, values in (("shift", rates.imag), ("damping", -rates.real)):
            if kind in layout.kinds:
                centre[layout.own(kind)] = values
                sd[layout.own(kind)] *= np.where(taught, _POOLED_SHARE, 1)
    return Freedom(lower, upper, sd, centre)
