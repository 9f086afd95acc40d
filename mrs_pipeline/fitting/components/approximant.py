"""The Padé approximant of a FID's spectrum (Williamson and Thacker 2003, eq. 6 to 11)."""

import numpy as np
from scipy import fft

from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.fitting.components.hankel import Components, signal_subspace
from mrs_pipeline.fitting.kernel.jit import ready
from mrs_pipeline.fitting.kernel.roots import aberth_roots

# Our choice: it bounds the time that finding the roots takes.
_HIGHEST_DEGREE = 1024
# Our choice: a pole is dropped if it grows by more than about e to this power over the FID.
_MOST_GROWTH = 2


def approximate(fid: Complexes, order: int) -> Components:
    """The decaying poles of the diagonal approximant P/Q, with their residues as amplitudes.

    Q has half as many coefficients as the FID has samples. Its linear equations (eq. 8) are
    solved by an SVD cut at the noise level, or at `order` values: the solution of least norm
    puts the poles that the signal does not need outside the unit circle, away from the true ones.
    """
    scale = np.abs(fid).max()
    fid = fid / scale
    degree = min(len(fid) // 2, _HIGHEST_DEGREE)
    vectors = signal_subspace(fid, degree + 1, min(order, degree - 2))
    if not len(vectors):
        return Components(np.empty(0, complex), np.empty(0, complex), len(fid))
    # The shortest q with a first entry of 1 that annihilates every window of the signal.
    q = -vectors[:, 0] @ vectors.conj()
    q[0] += 1
    q = q[: np.flatnonzero(np.abs(q) > 1e-14 * np.abs(q).max())[-1] + 1]
    denominator, degree = np.ascontiguousarray(q[::-1]), len(q) - 1
    size = fft.next_fast_len(2 * degree)
    numerator = fft.ifft(fft.fft(denominator, size) * fft.fft(fid[:degree], size))[:degree]  # eq. 9
    ready("algebra")
    poles = aberth_roots(denominator)
    poles = poles[(np.abs(poles) < 1 + _MOST_GROWTH / len(fid)) & (np.abs(poles) > 1e-12)]
    residues = np.polyval(numerator, poles) / np.polyval(np.polyder(denominator), poles)  # eq. 11
    residues *= np.where(np.abs(poles) > 1, poles ** (len(fid) - 1), 1)  # to the anchor
    return Components(np.log(poles), scale * residues, len(fid))
