"""Golub-Kahan-Lanczos bidiagonalisation of a Hankel matrix, with its products done by FFT.

Compiled code cannot call scipy's FFT, and a convolution needs less than one: the spectrum may
stay in any order. Vectors are (2, length): real parts, then imaginary parts.
"""

import numpy as np

from mrs_pipeline.core.arrays import Integers, Reals
from mrs_pipeline.fitting.kernel.fourier import Flag, transform
from mrs_pipeline.fitting.kernel.jit import compiled, inner

BREAKDOWN = 1e-10
_QUIET_STEPS = 8


@inner
def _spectrum(vector: Reals, reverse: Flag, spans: Integers, twiddles: Reals) -> Reals:
    """The transform of `vector`, or if `reverse` of its conjugate read backwards."""
    length, data = vector.shape[1], np.zeros((2, 2 * twiddles.shape[2]))
    for n in range(length):
        at = np.uint64(length - 1 - n if reverse else n)
        data[0, at], data[1, at] = vector[0, n], -vector[1, n] if reverse else vector[1, n]
    return transform(data, spans, twiddles, np.bool_(True))


@inner
def _times_conjugate(
    kernel: Reals, vector: Reals, less: Reals, by: float, spans: Integers, twiddles: Reals
) -> Reals:
    """Σ_j fid[i + j] · conj(vector[j]) - by · less[i], where `kernel` is the FID's transform."""
    data, scale = _spectrum(vector, np.bool_(True), spans, twiddles), 1 / kernel.shape[1]
    a, b, c, d = data[0], data[1], kernel[0], kernel[1]
    for n in range(len(a)):
        a[n], b[n] = a[n] * c[n] - b[n] * d[n], a[n] * d[n] + b[n] * c[n]
    data, product = transform(data, spans, twiddles, np.bool_(False)), np.empty_like(less)
    for part in range(2):
        valid, old, new = data[part, vector.shape[1] - 1 :], less[part], product[part]
        for n in range(len(new)):
            new[n] = scale * valid[n] - by * old[n]
    return product


@inner
def _remove_share(vector: Reals, unit: Reals) -> None:
    a, b, c, d = unit[0], unit[1], vector[0], vector[1]
    real = imaginary = 0.0
    for n in range(len(a)):
        real, imaginary = real + a[n] * c[n] + b[n] * d[n], imaginary + a[n] * d[n] - b[n] * c[n]
    for n in range(len(a)):
        c[n] -= real * a[n] - imaginary * b[n]
        d[n] -= real * b[n] + imaginary * a[n]


@inner
def _normalise(vector: Reals, out: Reals) -> float:
    source, target, total = vector.reshape(-1), out.reshape(-1), 0.0
    for n in range(len(source)):
        total += source[n] ** 2
    scale = 1 / (np.sqrt(total) + 1e-300)
    for n in range(len(source)):
        target[n] = scale * source[n]
    return float(np.sqrt(total))


@compiled
def bidiagonalise(
    fid: Reals, start: Reals, steps: int, noise: float, spans: Integers, twiddles: Reals
) -> tuple[Reals, Reals, Reals]:
    """The left Lanczos vectors of H[i, j] = fid[i + j], and the two diagonals that join them.

    `start` is the conjugate of the first right vector, and its length is H's width. The
    iteration ends early when H's rank is used up, or only singular values of `noise` are left.
    """
    kernel = _spectrum(fid, np.bool_(False), spans, twiddles)
    left = np.zeros((steps, 2, fid.shape[1] - start.shape[1] + 1))
    right, diagonal, above = np.empty_like(start), np.zeros(steps), np.zeros(steps)
    _normalise(start, right)
    done = quiet = 0
    while done < steps and quiet < _QUIET_STEPS:
        vector = _times_conjugate(kernel, right, left[done - 1], above[done - 1], spans, twiddles)
        for earlier in range(done):  # one side's orthogonality keeps the other's (Simon, Zha 2000)
            _remove_share(vector, left[earlier])
        diagonal[done] = _normalise(vector, left[done])
        if diagonal[done] <= BREAKDOWN * diagonal[0]:
            break
        vector = _times_conjugate(kernel, left[done], right, diagonal[done], spans, twiddles)
        above[done] = _normalise(vector, right)
        quiet = quiet + 1 if diagonal[done] + above[done] < 1.5 * noise else 0
        done += 1
        if above[done - 1] <= BREAKDOWN * diagonal[0]:
            break
    return left[:done], diagonal[:done], above[:done]
