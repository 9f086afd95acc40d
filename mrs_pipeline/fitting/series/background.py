"""What the aligned sum of a cohort's 1H spectra teaches: a basis with their background in it.

No spectrum can say exactly how much of a broad signal is metabolite and how much macromolecule, and
neither can their sum. Whatever is decided for the sum holds for every scan, so pooling takes away
the scatter of those decisions, and not their common error. That error stays in the error bars.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import fft

from mrs_pipeline.core.arrays import Booleans, Complexes, Reals
from mrs_pipeline.core.background import BACKGROUND
from mrs_pipeline.core.basis import Basis, Pooled
from mrs_pipeline.core.errors import require
from mrs_pipeline.core.execution import single_threaded_blas
from mrs_pipeline.core.fit import Fit
from mrs_pipeline.core.metabolites import is_lipid, is_macromolecule
from mrs_pipeline.core.names import level_of
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.fitting.basis.bends import STRAY, Kind
from mrs_pipeline.fitting.basis.fitter import Fitter, fitter_for
from mrs_pipeline.fitting.basis.model import DAMPING, SLOPE
from mrs_pipeline.fitting.basis.options import BasisOptions
from mrs_pipeline.fitting.basis.steps import Solution

FEWEST_SCANS = 8
"""Our choice: with fewer, each scan's own noise is too large a part of what it is taught."""
# Our choice: only a scan with less than this share of the median SNR² weighs less than the others,
# so that the sum stands for the cohort and not for its best scans.
_FULL_WEIGHT = 0.5
# The sum's own fit and the mean of the scans' fits err differently. Its metabolites are held at
# this mixture of the two, which had the smallest error on the lifelike sets.
_SHARE_OF_SUM = 0.45
# Likewise: this share of the humps is the metabolites' mismatch, and grows with them. So do
# ripples.
_HUMPS_OF_METABOLITES = 0.8
# Our choice: the sum's residual is freed of the lineshape until that has fallen to about a fifth,
# and of a signal's own rate for so many s.
_WIENER_FLOOR, _UNDONE_S = 0.05, 0.2
# The usual protons of all macromolecules in mM, so that their signal has an amplitude near 1.
_BACKGROUND_PROTONS = 300


@dataclass(frozen=True, eq=False)
class _Sum:
    scan: Scan
    options: BasisOptions
    amplitudes: Reals
    """The mean of the scans' own."""


def _is_narrow(names: Sequence[str]) -> Booleans:
    return np.array([not (is_lipid(name) or is_macromolecule(name)) for name in names])


def _aligned(fit: Fit) -> Complexes:
    """The FID without the phases and the offset that its fit found."""
    lines, scan, found = fit.lines, fit.scan, fit.estimates
    assert lines.envelope is not None
    assert lines.signals is not None
    assert lines.delay_s is not None
    samples = lines.signals.shape[1]
    tallest = np.nanargmax(found.amplitude[0] * _is_narrow(found.names))
    ramp = np.exp(2j * np.pi * fft.fftfreq(samples, scan.dwell_s) * lines.delay_s[0])
    fid = fft.ifft(fft.fft(scan.batch[0, :samples].astype(complex)) / ramp)
    angle = 2 * np.pi * found.columns["offset_hz"][0] * scan.dwell_s * np.arange(samples)
    angle += np.angle(lines.weight[0, tallest] * lines.envelope[0, 0])
    return np.asarray(fid * np.exp(-1j * angle))


def _summed(fits: Sequence[Callable[[], Fit]]) -> _Sum:
    """Each fit is read twice, and only one is held at a time."""
    levels, weights = np.empty((2, len(fits)))
    for n, read in enumerate(fits):
        found = read().estimates
        levels[n] = level_of(found.names, found.amplitude[0])
        weights[n] = (levels[n] / found.columns["noise_sd"][0]) ** 2
    weights = np.minimum(weights, _FULL_WEIGHT * np.median(weights))
    fid = amplitudes = np.zeros(())
    for read, weight in zip(fits, weights / weights.sum() / levels, strict=True):
        fit = read()
        own = _aligned(fit)
        samples = min(len(own), fid.size) if fid.ndim else len(own)
        fid = np.resize(fid, samples) + weight * own[:samples]
        amplitudes = amplitudes + weight * np.nan_to_num(fit.estimates.amplitude[0])
    options = BasisOptions(**{own.name: fit.options[own.name] for own in fields(BasisOptions)})
    return _Sum(replace(fit.scan, fids=fid, dims=(), affine=None), options, amplitudes)


def pooled_basis(fits: Sequence[Callable[[], Fit]], basis: Basis, source: str) -> Basis:
    """The basis that these fits of one spectrum each teach. All were made with `basis`."""
    total = _summed(fits)
    fitter = fitter_for(total.scan, basis, total.scan.fids.shape[-1], total.options)
    signals, model, fid = fitter.signals, fitter.steps.model, total.scan.batch[0]
    require(
        fitter.steps.bends and fitter.steps.priors,
        f"{source}: pooling needs a 1H basis whose singlets show its scale, and the options "
        "mismatch and amplitude_priors of the fit.",
    )
    narrow = _is_narrow(signals.names)
    with single_threaded_blas():
        ((free, scale),) = fitter.solutions(fid[None])
        rows, unit = fitter.summary.rows(free, scale), scale / model.scale
        held = total.amplitudes + _SHARE_OF_SUM * (np.nan_to_num(rows.amplitude) - total.amplitudes)
        solution = _with_held(fitter, fid / scale, held / unit, narrow)
        fids, background = _with_bends(fitter, solution, fid / scale)
    level = level_of(signals.names, held)
    size = float(np.abs(background).max() / abs(signals.unit)) / _BACKGROUND_PROTONS
    common = (rows.covariance - rows.noise_covariance)[np.ix_(narrow, narrow)]
    pooled = Pooled(
        len(fits),
        total.scan.begin_time_s,
        signals.unit,
        signals.own_width_hz,
        np.append(model.layout.exponents(solution.found.x, 1)[narrow], 0),
        np.append(held[narrow], size * unit) / level,
        np.pad(common, (0, 1)) / level**2,
        float(solution.found.x[DAMPING]),
    )
    return Basis(
        (*np.array(signals.names)[narrow].tolist(), BACKGROUND),
        np.vstack([fids[narrow], background / size]),
        total.scan.dwell_s,
        total.scan.spectrometer_mhz,
        centre_ppm=total.scan.centre_ppm,
        echo_time_s=basis.echo_time_s,
        source=source,
        simulated_for=basis.simulated_for,
        _pooled=pooled,
    )


def _with_held(fitter: Fitter, fid: Complexes, amplitudes: Reals, held: Booleans) -> Solution:
    steps = fitter.steps
    lower, upper = steps.freedom.lower.copy(), steps.freedom.upper.copy()
    places = steps.model.layout.linear.start + np.flatnonzero(held)
    lower[places] = upper[places] = amplitudes[held]
    freedom = replace(steps.freedom, lower=lower, upper=upper)
    return replace(steps, freedom=freedom, priors=None).fit(fid, np.zeros(1))


def _with_bends(fitter: Fitter, solution: Solution, fid: Complexes) -> tuple[Complexes, Complexes]:
    """The signals of the metabolites and of the macromolecules, which explain all of `fid`."""
    model, bends, x = fitter.steps.model, fitter.steps.bends, solution.found.x
    assert bends is not None
    amplitudes, sizes = model.layout.amplitudes(x), solution.bend_sizes
    humps, ripples, stray = (
        bends.summed(amplitudes, sizes * np.isin(bends.all_kinds, own))[0]
        for own in (Kind.HUMP, Kind.RIPPLE, STRAY)
    )
    fids = model.signals.copy()
    for own, plain, timed in zip(bends.moieties, *bends.moiety_factors(sizes), strict=True):
        fids[own.signals] += own.parts * (plain + timed * model.times)
    each = amplitudes[:, None] * replace(model, signals=fids).corrected(x, complex)
    envelope = model.envelope(x, solution.terms)[1]
    omega = 2 * np.pi * fft.fftfreq(len(fid), fitter.scan.dwell_s)
    ramp = np.exp(1j * x[SLOPE] * (omega + model.omega[0] - omega[model.bins[0]]))
    left = fft.ifft(fft.fft(fid) / ramp) - envelope * (each.sum(axis=0) + humps + ripples + stray)
    left *= envelope.conj() / (np.abs(envelope) ** 2 + _WIENER_FLOOR * (1 - np.abs(envelope)) ** 2)
    main = bends.level > 0
    courses = np.exp(
        np.outer(model.layout.exponents(x, 1)[main], np.minimum(model.times, _UNDONE_S))
    )
    fids[main] += (_HUMPS_OF_METABOLITES * humps + ripples + left) / (amplitudes[main] @ courses)
    background = each[[*map(is_macromolecule, fitter.signals.names)]].sum(axis=0)
    return model.scale * fids, model.scale * (background + (1 - _HUMPS_OF_METABOLITES) * humps)
