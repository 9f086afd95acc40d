"""A basis brought to the sampling of a scan, with lipids and macromolecules added."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.basis import FEWEST_BASIS_SAMPLES, Basis
from mrs_pipeline.core.errors import require, warn
from mrs_pipeline.core.metabolites import LIPIDS, MACROMOLECULES, is_lipid, is_macromolecule
from mrs_pipeline.core.names import spelling_key
from mrs_pipeline.core.nuclei import nucleus_facts
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.fitting.basis.singlets import own_widths_hz, singlets
from mrs_pipeline.fitting.model.constraints import GAUSS_PER_HZ2

# Our choice: a share of the frequency that tells 2.89 T from 3 T, which differ by nearly 4 %.
_FIELD_TOLERANCE = 0.015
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


def check_basis(basis: Basis, scan: Scan) -> None:
    """Refuse a basis for another nucleus or field, and warn of another echo time."""
    require(
        basis.nucleus == scan.nucleus
        and abs(basis.spectrometer_mhz / scan.spectrometer_mhz - 1) < _FIELD_TOLERANCE,
        f"{basis.source} is for {basis.nucleus} at {basis.spectrometer_mhz:.5g} MHz, but "
        f"{scan.source} is {scan.nucleus} at {scan.spectrometer_mhz:.5g} MHz. Use a basis that "
        "was simulated for this nucleus and field.",
    )
    theirs, ours = basis.echo_time_s, acquisition_of(scan).echo_time_s
    if theirs and ours and abs(theirs - ours) > _ECHO_TOLERANCE_S:
        warn(
            f"{basis.source} is for an echo time of {1e3 * theirs:g} ms, but {scan.source} has "
            f"{1e3 * ours:g} ms. Coupled metabolites such as Glx and Ins will be biased."
        )


def signals_for(
    basis: Basis,
    scan: Scan,
    samples: int,
    lipids: bool,
    macromolecules: bool,
    omit: tuple[str, ...],
) -> Signals:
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
    return _prepared(basis, *acquisition, lipids, macromolecules, omit)


@lru_cache(maxsize=4)
def _prepared(
    basis: Basis,
    dwell_s: float,
    mhz: float,
    centre_ppm: float,
    begin_s: float,
    samples: int,
    lipids: bool,
    macromolecules: bool,
    omit: tuple[str, ...],
) -> Signals:
    times = begin_s + dwell_s * np.arange(samples)
    left_out = {spelling_key(name) for name in omit}
    kept = [n for n, name in enumerate(basis.names) if spelling_key(name) not in left_out]
    names = [basis.names[n] for n in kept]
    # Stretching time by the ratio of the fields puts every line at its own ppm. A ratio within
    # the rounding of a header is left alone.
    stretch = mhz / basis.spectrometer_mhz
    stretch = 1.0 if abs(stretch - 1) < _SAME_FIELD else stretch
    fids = _sampled_at(
        basis, kept, times * stretch, 0.5 / dwell_s, (centre_ppm - basis.centre_ppm) * mhz
    )
    fids = fids * np.exp(2j * np.pi * (basis.centre_ppm - centre_ppm) * mhz * times)
    found = singlets(basis)
    one_scale = (
        bool(found)
        and _LOWEST_SCALE_RATIO < found[0].per_proton / found[-1].per_proton < _HIGHEST_SCALE_RATIO
    )
    unit = (
        found[0].per_proton
        if found
        else float(np.median(np.abs(basis.fids).max(axis=1))) / _TYPICAL_PROTONS
    )
    extra: dict[str, tuple[tuple[float, float, float], ...]] = {}
    if nucleus_facts(basis.nucleus).has_background:
        extra |= LIPIDS if lipids and not any(map(is_lipid, names)) else {}
        extra |= MACROMOLECULES if macromolecules and not any(map(is_macromolecule, names)) else {}
    extra = {name: lines for name, lines in extra.items() if spelling_key(name) not in left_out}
    made = [
        unit
        * sum(
            protons
            * np.exp(
                2j * np.pi * (ppm - centre_ppm) * mhz * times
                - np.minimum(GAUSS_PER_HZ2 * (width * mhz * times) ** 2, 40)
            )
            for ppm, width, protons in lines
        )
        for lines in extra.values()
    ]
    width_hz, wider_hz = found[0].linewidth_hz if found else 0.0, np.zeros(len(kept) + len(made))
    if basis.nucleus != "1H":
        each_hz = own_widths_hz(basis)[kept]
        width_hz, wider_hz = float(each_hz.min()), each_hz - each_hz.min()
    return Signals(
        (*names, *extra), np.vstack([fids, *made]), width_hz, wider_hz, unit if one_scale else None
    )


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
