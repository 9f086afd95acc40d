"""A basis brought to the sampling of a scan, with lipids and macromolecules added."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from mrs_pipeline.core.acquisition import PULSE_ACQUIRE, acquisition_of
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.background import LIPIDS, MACROMOLECULES, background_fid
from mrs_pipeline.core.basis import FEWEST_BASIS_SAMPLES, Basis, Pooled
from mrs_pipeline.core.errors import InputError, require, warn
from mrs_pipeline.core.metabolites import is_lipid, is_macromolecule
from mrs_pipeline.core.names import spelling_key
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.fitting.basis.singlets import own_widths_hz, singlets
from mrs_pipeline.spins.density import sampled
from mrs_pipeline.spins.molecules import MOLECULES
from mrs_pipeline.spins.protocol import Stated, timing_of
from mrs_pipeline.spins.sequences import MHZ_DIGITS, Timing, lines_under

# Our choice: shares of the frequency. The first tells 2.89 T from 3 T, and the second lets both
# pass as one nominal field.
_FIELD_TOLERANCE, _NOMINAL_FIELD_TOLERANCE = 0.015, 0.045
# Our choice: lets an echo time that was rounded to 1 ms pass.
_ECHO_TOLERANCE_S = 1.5e-3
# Our choice: a signal that ends below this share of its top may be continued with zeros.
_DECAYED = 2e-3
# Our choice: its end is this many samples.
_LAST_SAMPLES = 16
# Our choice: a short basis that still covers this share of the samples is not worth a warning.
_NEARLY_COVERED = 0.99
# Our choice: fields this close differ by the rounding of a header; 0.002 ppm at 4 ppm from centre.
_SAME_FIELD = 5e-4
# Our choice: two singlets are on one scale if their signals per proton agree within 3 to 4.
_LOWEST_SCALE_RATIO, _HIGHEST_SCALE_RATIO = 0.75, 1.33
# Our guess at the protons of a median signal. Without singlets it scales the simulated signals.
_TYPICAL_PROTONS = 5
# Our choice: beyond the data's bandwidth, this share of a signal's top is a line, not a wing.
_OUT_OF_BAND_SHARE = 0.1
# Our choice: a basis with these is meant for a whole brain spectrum, and gets the weak ones that
# it lacks. Without a TE, only those that no sequence changes can be simulated.
_OF_WHOLE_BRAIN = {"ins", "glu"}
_UNCOUPLED = ("Gly", "sIns")
ADDABLE = (*_UNCOUPLED, "GABA", "GSH", "Asp", "Asc", "Tau", "PE", "Glc", "Lac", "Ala", "Thr")


@dataclass(frozen=True, eq=False)
class Signals:
    """Basis signals on a scan's time axis."""

    names: tuple[str, ...]
    fids: Complexes
    own_width_hz: float
    """The linewidth that the signals already have."""
    wider_hz: Reals
    """By how much each is wider than that, as the lines of other nuclei than 1H may be."""
    per_proton: float | None
    """The signal of one proton at unit amplitude, if the basis shows it and keeps to one scale."""
    unit: complex
    """That signal with its phase, or else a guess. Added signals are on this scale."""
    added: tuple[str, ...]
    """The signals that the basis lacked."""
    is_simulated: bool
    on_fids: Complexes | None = None
    """For edited data, the signals in the condition ON; `fids` are then those in OFF."""
    pooled: Pooled | None = None
    """What a cohort taught, for these signals in their order."""


@dataclass(frozen=True)
class Additions:
    """What is added to a basis that has none of it, and what is left out."""

    lipids: bool = False
    macromolecules: bool = False
    weak_metabolites: bool = False
    omit: tuple[str, ...] = ()


def check_basis(basis: Basis, scan: Scan) -> None:
    """Refuse a basis for another nucleus or field, and warn of another echo time."""
    apart = abs(basis.spectrometer_mhz / scan.spectrometer_mhz - 1)
    text = (
        f"{basis.source} is for {basis.nucleus} at {basis.spectrometer_mhz:.5g} MHz, but "
        f"{scan.source} is {scan.nucleus} at {scan.spectrometer_mhz:.5g} MHz."
    )
    remedy = "Use a basis that was simulated for this nucleus and field" + (
        ", or --basis simulate." if scan.nucleus == "1H" else "."
    )
    require(basis.nucleus == scan.nucleus and apart < _NOMINAL_FIELD_TOLERANCE, f"{text} {remedy}")
    if apart > _FIELD_TOLERANCE:
        warn(f"{text} It was rescaled, which leaves its couplings {apart:.0%} wrong. {remedy}")
    theirs, ours = basis.echo_time_s, acquisition_of(scan).echo_time_s
    if theirs and ours and abs(theirs - ours) > _ECHO_TOLERANCE_S:
        warn(
            f"{basis.source} is for an echo time of {1e3 * theirs:g} ms, but {scan.source} has "
            f"{1e3 * ours:g} ms. Coupled metabolites such as Glx and Ins will be biased."
        )


def signals_for(basis: Basis, scan: Scan, samples: int, additions: Additions) -> Signals:
    """`basis` at the first `samples` times of `scan`, or at fewer if it is cut off before them."""
    lasts_s = (
        (basis.fids.shape[1] - 1) * basis.dwell_s * basis.spectrometer_mhz / scan.spectrometer_mhz
    )
    covered = int((scan.times_s[:samples] <= lasts_s + scan.dwell_s).sum())
    ringing = (
        np.abs(basis.fids[:, -_LAST_SAMPLES:]).max(axis=1)
        > _DECAYED * np.abs(basis.fids).max(axis=1)
    ).any()
    if covered < samples and ringing:
        require(
            covered >= FEWEST_BASIS_SAMPLES,
            f"{basis.source}: it ends before the data of {scan.source} begin.",
        )
        if covered < _NEARLY_COVERED * samples:
            warn(
                f"{basis.source} lasts only {lasts_s:.3g} s, so only the first {covered} of the "
                f"{samples} samples of {scan.source} are fitted."
            )
        samples = covered
    # These nuclei have no usual centre, so a basis that states none shares the scan's.
    unstated = nucleus_facts(scan.nucleus).hyperpolarised and not basis.centre_ppm
    acquisition = (
        scan.dwell_s,
        scan.spectrometer_mhz,
        0.0 if unstated else scan.centre_ppm,
        scan.begin_time_s,
        samples,
    )
    timing = _timing(basis, scan) if additions.weak_metabolites else None
    return _prepared(basis, *acquisition, additions, timing)


def _timing(basis: Basis, scan: Scan) -> Timing | None:
    """That of the sequence, as far as the scan or the basis tells it."""
    try:
        echo_s = acquisition_of(scan).echo_time_s or basis.echo_time_s
        return timing_of(scan, Stated(echo_time_s=echo_s))[0] if echo_s else None
    except InputError:
        return None


@lru_cache(maxsize=4)
def _prepared(
    basis: Basis,
    dwell_s: float,
    mhz: float,
    centre_ppm: float,
    begin_s: float,
    samples: int,
    additions: Additions,
    timing: Timing | None,
) -> Signals:
    times = begin_s + dwell_s * np.arange(samples)
    left_out = {spelling_key(name) for name in additions.omit}
    kept = [n for n, name in enumerate(basis.names) if spelling_key(name) not in left_out]
    names = [basis.names[n] for n in kept]
    # Stretching time by the ratio of the fields puts every line at its own ppm. A ratio within
    # the rounding of a header is left alone.
    stretch = mhz / basis.spectrometer_mhz
    stretch = 1.0 if abs(stretch - 1) < _SAME_FIELD else stretch
    pooled = basis._pooled
    since = times - (pooled.begin_time_s if pooled else 0)
    fids = _sampled_at(
        basis, kept, since * stretch, 0.5 / dwell_s, (centre_ppm - basis.centre_ppm) * mhz
    )
    fids = fids * np.exp(2j * np.pi * (basis.centre_ppm - centre_ppm) * mhz * times)
    found = [] if pooled else singlets(basis)
    one_scale = (
        bool(found)
        and _LOWEST_SCALE_RATIO < found[0].per_proton / found[-1].per_proton < _HIGHEST_SCALE_RATIO
    )
    guess = float(np.median(np.abs(basis.fids).max(axis=1))) / _TYPICAL_PROTONS
    unit = found[0].per_proton * found[0].phasor if found else guess
    width_hz, extra = found[0].linewidth_hz if found else 0.0, {}
    if pooled:
        one_scale, unit, width_hz = True, pooled.unit, pooled.width_hz
    keys = set(map(spelling_key, basis.names))
    if additions.weak_metabolites and one_scale and keys >= _OF_WHOLE_BRAIN:
        lacking = [
            name for name in (ADDABLE if timing else _UNCOUPLED) if spelling_key(name) not in keys
        ]
        decay = np.exp(-np.pi * width_hz * times)
        extra = {name: decay * _simulated(name, timing, mhz, centre_ppm, times) for name in lacking}
    for table, wanted, is_one in (
        (LIPIDS, additions.lipids, is_lipid),
        (MACROMOLECULES, additions.macromolecules, is_macromolecule),
    ):
        if wanted and nucleus_facts(basis.nucleus).has_background and not any(map(is_one, names)):
            extra |= {name: background_fid(name, mhz, centre_ppm, times) for name in table}
    extra = {name: unit * fid for name, fid in extra.items() if spelling_key(name) not in left_out}
    wider_hz = np.zeros(len(kept) + len(extra))
    if basis.nucleus != "1H":
        each_hz = own_widths_hz(basis)[kept]
        width_hz, wider_hz = float(each_hz.min()), each_hz - each_hz.min()
    fids = np.vstack([fids, *extra.values()])
    per_proton = abs(unit) if one_scale else None
    return Signals(
        (*names, *extra),
        fids,
        width_hz,
        wider_hz,
        per_proton,
        unit,
        tuple(extra),
        basis.simulated_for is not None,
        pooled=pooled and _of_signals(pooled, kept, len(extra)),
    )


def _of_signals(pooled: Pooled, kept: list[int], added: int) -> Pooled:
    return replace(
        pooled,
        rates=np.pad(pooled.rates[kept], (0, added)),
        amplitudes=np.pad(pooled.amplitudes[kept], (0, added)),
        covariance=np.pad(pooled.covariance[np.ix_(kept, kept)], (0, added)),
    )


def _simulated(
    name: str, timing: Timing | None, mhz: float, centre_ppm: float, times: Reals
) -> Complexes:
    """A molecule's undamped FID, with 1 for each proton of a singlet."""
    timing = timing or Timing(PULSE_ACQUIRE, ())
    ppm, sizes = lines_under(MOLECULES[name], timing, round(mhz, MHZ_DIGITS))
    hz, dwell_s = (ppm - centre_ppm) * mhz, times[1] - times[0]
    sizes = sizes * np.exp(2j * np.pi * hz * times[0]) * (np.abs(hz) < 0.5 / dwell_s)
    return sampled(hz, sizes / timing.singlet, dwell_s, len(times))


def _sampled_at(
    basis: Basis, rows: list[int], times: Reals, half_band_hz: float, centre_hz: float
) -> Complexes:
    """The signals at any times, and zero after their end."""
    fids, places = basis.fids[rows], np.maximum(times / basis.dwell_s, 0)
    hz = fft.fftfreq(fids.shape[1], basis.dwell_s)
    spectra, beyond = np.abs(fft.fft(fids)), np.abs(hz - centre_hz) > half_band_hz
    if (
        beyond.any()
        and (spectra[:, beyond].max(axis=1) > _OUT_OF_BAND_SHARE * spectra.max(axis=1)).any()
    ):
        fids = fft.ifft(
            fft.fft(fids) * ~beyond
        )  # the scanner's filter would have removed these lines
    inside = places <= fids.shape[1] - 1 + 1e-3
    sampled, nearest = (
        np.zeros((len(rows), len(times)), complex),
        np.rint(places[inside]).astype(int),
    )
    if np.abs(places[inside] - nearest).max() < 1e-3:
        sampled[:, inside] = fids[:, nearest]
        return sampled
    from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

    # A spline, unlike Fourier interpolation, does not ring at the FID's abrupt start. It is most
    # exact for slow signals, so they are turned to rest first.
    count = min(fids.shape[1], nearest.max() + 16)
    turn = np.angle(np.vdot(fids[:, :-1], fids[:, 1:]))
    resting = fids[:, :count] * np.exp(-1j * turn * np.arange(count))
    curve = make_interp_spline(np.arange(count), resting, k=7, axis=1)
    sampled[:, inside] = curve(places[inside]) * np.exp(1j * turn * places[inside])
    return sampled
