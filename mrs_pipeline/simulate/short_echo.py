"""Short-echo 1H scans of known concentrations."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.core.basis import Basis
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.simulate.signals import TrueLine, acquisition, clean_fids, scan_of, white_noise

HEALTHY_MM = {
    **{"NAA": 11.0, "NAAG": 1.5, "Cr": 4.5, "PCr": 3.5, "GPC": 1.1, "PCho": 0.5, "Glu": 9.5},
    **{"Gln": 2.8, "Ins": 6.0, "Tau": 1.6, "Asp": 2.0, "Lac": 0.6, "Ala": 0.4},
}
TUMOUR_MM = {
    **HEALTHY_MM,
    "NAA": 0.3,
    "NAAG": 0.0,
    "GPC": 2.4,
    "PCho": 2.4,
    "Lac": 15.0,
    "Gln": 8.0,
}
LIPID = [
    TrueLine("Lip", 120, 1.3, 12, 20),
    TrueLine("Lip", 35, 0.9, 12, 18),
    TrueLine("Lip", 15, 2.05, 10, 20),
]
SUMS = {
    "tNAA": ("NAA", "NAAG"),
    "tCr": ("Cr", "PCr"),
    "tCho": ("GPC", "PCho"),
    "Glx": ("Glu", "Gln"),
    "Ins": ("Ins",),
}


def acquired_as(basis: Basis) -> Scan:
    """An empty scan with the basis's sampling and echo time, and a TR of 2 s."""
    like = acquisition("1H", basis.spectrometer_mhz, 1 / basis.dwell_s, basis.fids.shape[1])
    return replace(like, header={"EchoTime": basis.echo_time_s or 0.03, "RepetitionTime": 2.0})


def mixture(
    basis: Basis, amounts: Mapping[str, float], rng: np.random.Generator | None = None
) -> Complexes:
    """The sum of the signals; with `rng`, each a little shifted and broadened by itself."""
    times, count = basis.dwell_s * np.arange(basis.fids.shape[1]), len(basis.names)
    rates = (
        2j * np.pi * rng.normal(0, 0.3, count) - np.pi * rng.uniform(0.8, 2.0, count)
        if rng
        else np.zeros(count)
    )
    weights = np.array([amounts.get(name, 0.0) for name in basis.names])
    return np.asarray(weights @ (basis.fids * np.exp(np.outer(rates, times))))


def skewed_line(times: Reals, gaussian_hz: float, skew_hz: float) -> Complexes:
    """The decay under a Gaussian spread of fields with an exponential tail to one side."""
    return np.asarray(
        np.exp(-((np.pi * gaussian_hz * times) ** 2) / (4 * np.log(2)))
        / (1 - 2j * np.pi * skew_hz * times)
    )


def brain_spectra(
    basis: Basis,
    amounts: list[dict[str, float]],
    noise_sds: Reals | float,
    seed: int,
    extra: list[TrueLine] | None = None,
) -> Scan:
    """A spectrum for each set of amounts, with its own skewed line, phase, offset and water."""
    rng, like = np.random.default_rng(seed), acquired_as(basis)
    fids = []
    for own, sd in zip(amounts, np.broadcast_to(noise_sds, len(amounts)), strict=True):
        water = TrueLine(
            "water", rng.uniform(0, 300), rng.normal(4.66, 0.02), 6, 0, rng.uniform(0, 360)
        )
        clean = mixture(basis, own, rng) + clean_fids([water, *(extra or [])], like)
        clean *= skewed_line(like.times_s, rng.uniform(2.5, 7), rng.uniform(-1.2, 1.2))
        clean *= np.exp(2j * np.pi * (rng.uniform() + rng.uniform(-8, 8) * like.times_s))
        fids.append(clean + white_noise(clean.shape, sd, rng))
    return scan_of(np.array(fids), like)
