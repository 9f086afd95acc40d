"""HLSVD: a FID as a sum of damped exponentials (Pijnappel et al. 1992; Barkhuysen et al. 1987)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mrs_pipeline.core.arrays import Booleans, Complexes
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.fitting.kernel.fourier import fft_plan
from mrs_pipeline.fitting.kernel.jit import ready
from mrs_pipeline.fitting.kernel.lanczos import BREAKDOWN, bidiagonalise

HLSVD_WORK = {
    "Pijnappel et al. 1992": "Pijnappel WWF, van den Boogaart A, de Beer R, van Ormondt D. "
    "SVD-based quantification of magnetic resonance signals. J Magn Reson 1992;97:122–134."
}


@dataclass(frozen=True, eq=False)
class Components:
    """Sample n is the sum of amplitude · exp(exponent · (n - anchor)).

    The anchor is the first sample for a decaying component and the last for a growing one, so
    that no power overflows.
    """

    exponents: Complexes
    amplitudes: Complexes
    samples: int

    def __getitem__(self, chosen: Booleans) -> "Components":
        return Components(self.exponents[chosen], self.amplitudes[chosen], self.samples)

    def signal(self) -> Complexes:
        """The sum of the components."""
        return np.asarray(self.amplitudes @ waves(self.exponents, self.samples))


def waves(exponents: Complexes, samples: int) -> Complexes:
    """(components, samples), as products of two short tables instead of an exp for each sample."""
    block = int(np.sqrt(samples)) + 1
    growing = exponents.real > 0
    steps = np.where(growing, -exponents, exponents)[:, None]
    coarse, fine = (np.exp(steps * np.arange(block) * by) for by in (block, 1))
    for table in (coarse, fine):
        table[np.abs(table) < 1e-70] = 0  # products of these would be subnormal, which is slow
    rows = (coarse[:, :, None] * fine[:, None, :]).reshape(len(exponents), block**2)[:, :samples]
    rows[growing] = rows[growing, ::-1]
    return np.ascontiguousarray(rows)


def signal_subspace(fid: Complexes, rows: int, rank: int) -> Complexes:
    """The left singular vectors, as rows, of H[i, j] = fid[i + j] that stand out from the noise.

    At most `rank` are returned.
    """
    columns = len(fid) - rows + 1
    # The largest singular value that noise alone gives is near this.
    noise = float(noise_sd(fid) * np.sqrt(len(fid) * np.log(len(fid))))
    parts = np.array([fid.real, fid.imag])
    start = parts[:, :columns] + 1e-3 * np.abs(fid).max()
    steps = min(rank + max(12, rank // 2), rows, columns)
    ready("algebra")
    left, diagonal, above = bidiagonalise(parts, start, steps, noise, *fft_plan(len(fid)))
    done = len(left)
    bidiagonal = (
        np.eye(done, done + 1) * diagonal[:, None] + np.eye(done, done + 1, 1) * above[:, None]
    )
    mixing, values, _ = np.linalg.svd(bidiagonal, full_matrices=False)
    kept = min(rank, int((values > max(noise, BREAKDOWN * values.max(initial=0))).sum()))
    vectors = mixing[:, :kept].T @ left.reshape(done, 2 * rows)
    return np.asarray(vectors[:, :rows] + 1j * vectors[:, rows:])


def decompose(fid: Complexes, order: int) -> Components:
    """At most `order` components of one FID.

    Singular vectors at the noise level are dropped, so too high an order changes nothing.
    """
    scale = np.abs(fid).max()
    fid = fid / scale
    vectors = signal_subspace(fid, len(fid) // 2, min(order, len(fid) // 2 - 2))
    # Shift invariance, U[1:] = U[:-1]·Z. U is orthonormal, so least squares is a rank-one update.
    shift, last = vectors[:, :-1].conj() @ vectors[:, 1:].T, vectors[:, -1]
    shift += np.outer(last.conj(), last @ shift) / max(1 - np.vdot(last, last).real, 1e-12)
    poles = np.linalg.eigvals(shift) if len(shift) else np.empty(0, complex)
    exponents = np.log(np.where(np.abs(poles) > 1e-12, poles, 1e-12))
    return Components(exponents, scale * least_squares(waves(exponents, len(fid)), fid), len(fid))


def least_squares(rows: Complexes, fid: Complexes) -> Complexes:
    """The multiples of `rows` that best add up to `fid`: normal equations, refined twice."""
    amplitudes = np.zeros(len(rows), complex)
    if len(rows):
        conjugate = rows.conj()
        gram = conjugate @ rows.T
        factor = linalg.cho_factor(gram + 1e-13 * np.diag(np.diag(gram)), check_finite=False)
        for _ in range(3):
            pull = conjugate @ (fid - amplitudes @ rows)
            amplitudes += linalg.cho_solve(factor, pull, check_finite=False)
    return amplitudes
