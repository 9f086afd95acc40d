"""Series and grids with known truth."""

from dataclasses import replace

import numpy as np

from mrs_pipeline.core.arrays import Reals
from mrs_pipeline.core.scan import Scan
from mrs_pipeline.simulate.signals import TrueLine, acquisition, clean_fids, scan_of, white_noise
from mrs_pipeline.simulate.tissues import disturbed, muscle_31p

MHZ = 49.9
MUSCLE = acquisition("31P", MHZ, 3000, 1024, begin_time_s=4e-4)


def pi_shift_ppm(ph: Reals) -> Reals:
    """Where Pi lies at this pH, for a pK of 6.75 and limits of 3.27 and 5.63 ppm."""
    share = 10 ** (ph - 6.75)
    return np.asarray((3.27 + 5.63 * share) / (1 + share))


def exercise(
    tau_s: float, noise_sd: float, seed: int, count: int = 210
) -> tuple[Scan, list[TrueLine]]:
    """A spectrum every 2 s: rest, exercise from 60 to 180 s, and recovery.

    The field drifts, the shim worsens during exercise, and Pi follows the pH. A `noise_sd` of 11
    gives PCr at rest an SNR of about 10: its height in the unfiltered spectrum over the noise SD.
    """
    rng, time = np.random.default_rng(seed), 2.0 * np.arange(count)
    working, resting = np.clip(time - 60, 0, 120), np.maximum(time - 180, 0)
    used = 16 * -np.expm1(-working / 30) * np.exp(-resting / tau_s)
    ph = 7.05 - 0.3 * working / 120 * np.exp(-resting / 90)
    lines = disturbed(
        muscle_31p(MHZ, 33 - used, 4.5 + used, pi_shift_ppm(ph)),
        shift_ppm=rng.uniform(-0.3, 0.3) + 0.15 * time / 420 + rng.normal(0, 0.01, count),
        broadening_hz=6 + 3 * np.sin(np.pi * working / 120),
        phase_deg=rng.uniform(-180, 180) + 15 * np.sin(time / 70) + rng.normal(0, 3, count),
    )
    fids = clean_fids(lines, MUSCLE) + white_noise((count, 1024), noise_sd, rng)
    return scan_of(
        fids.astype(np.complex64), replace(MUSCLE, header={"RepetitionTime": 2.0}), "DIM_DYN"
    ), lines


def grid(shape: tuple[int, int, int], noise_sd: float, seed: int) -> tuple[Scan, dict[str, Reals]]:
    """An oblique grid over which PCr, ΔB0 and the offset each vary along another axis."""
    rng = np.random.default_rng(seed)
    x, y, z = np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij")
    truth = {"PCr": 20 + 20 * x, "broadening_hz": 4 + 8 * y, "offset_hz": 30 * (x - y) + 10 * z}
    fids = np.empty((*shape, 1024), np.complex64)
    for n in range(shape[0]):
        lines = disturbed(
            muscle_31p(MHZ, truth["PCr"][n]),
            truth["offset_hz"][n] / MHZ,
            truth["broadening_hz"][n],
            rng.uniform(-180, 180, shape[1:]),
        )
        fids[n] = clean_fids(lines, MUSCLE) + white_noise(fids[n].shape, noise_sd, rng)
    affine = np.array([[16, -7.2, 0, -40], [12, 9.6, 0, 15], [0, 0, -25, 60], [0, 0, 0, 1.0]])
    return replace(MUSCLE, fids=fids, affine=affine), truth
