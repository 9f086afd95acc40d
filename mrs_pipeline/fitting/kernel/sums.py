"""The sums over the samples of a uniformly sampled FID, without forming the Jacobian."""

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.fitting.kernel.jit import compiled, inner
from mrs_pipeline.fitting.kernel.lines import BEGIN, DAMPING, GAUSS, OMEGA

_VANISHED = 36.0  # exp(-36) is below double precision
_BLOCK = 32


@inner
def cexp(real: float, imaginary: float) -> complex:
    """exp(real + i·imaginary)."""
    size = np.exp(real)
    return complex(size * np.cos(imaginary), size * np.sin(imaginary))


@inner
def _lasting(damping: float, gauss: float, dwell: float, count: int) -> int:
    """How many samples it takes exp(-d·t - g·t²) to vanish, if fewer than `count`."""
    if damping < 0 or gauss < 0:
        return count
    time = 2 * _VANISHED / (damping + np.sqrt(damping**2 + 4 * gauss * _VANISHED) + 1e-300)
    return int(min(float(count), time / dwell + 2))


@inner
def fill_envelope(gauss: float, start: float, dwell: float, envelope: Reals) -> None:
    """exp(-g·t²) from t = `start`: by its second-order recurrence, restarted in each block."""
    shrink = np.exp(-2 * gauss * dwell**2)
    for block in range(0, len(envelope), _BLOCK):
        time = start + block * dwell
        value = np.exp(-min(gauss * time**2, 4 * _VANISHED))
        ratio = np.exp(-gauss * dwell * (2 * time + dwell))
        for n in range(block, min(block + _BLOCK, len(envelope))):
            envelope[n] = value
            value, ratio = value * ratio, ratio * shrink


@inner
def fill_line(
    values: Reals, lines: int, k: int, start: float, dwell: float, scratch: Reals, wave: Reals
) -> int:
    """Put e_k from t = `start` into `wave` (2, samples); returns how many samples are not zero.

    The wave is built by doubling: its second half is its first times a constant. `scratch` holds
    the last Gaussian envelope, followed by its g, since lines usually share one.
    """
    damping, omega = values[DAMPING * lines + k], values[OMEGA * lines + k]
    gauss, real, imaginary = values[GAUSS * lines + k], wave[0], wave[1]
    count = _lasting(damping, gauss, dwell, len(real))
    first, factor = cexp(-damping * start, omega * start), cexp(-damping * dwell, omega * dwell)
    real[0], imaginary[0], filled = first.real, first.imag, 1
    while filled < count:
        next_real, next_imaginary = real[filled:], imaginary[filled:]
        for n in range(min(filled, count - filled)):
            a, b = real[n], imaginary[n]
            next_real[n] = a * factor.real - b * factor.imag
            next_imaginary[n] = a * factor.imag + b * factor.real
        filled, factor = 2 * filled, factor * factor
    if gauss != 0:
        if scratch[-1] != gauss:
            fill_envelope(gauss, start, dwell, scratch[:-1])
            scratch[-1] = gauss
        for n in range(count):
            real[n] *= scratch[n]
            imaginary[n] *= scratch[n]
    return count


@inner
def _moments(left: Reals, right: Reals, times: Reals, count: int, out: Complexes) -> None:
    """Σ tᵐ·conj(left)·right for m = 0 to 4, of which `out` takes as many as it holds."""
    a, b, c, d = left[0], left[1], right[0], right[1]
    r0 = i0 = r1 = i1 = r2 = i2 = r3 = i3 = r4 = i4 = 0.0
    if len(out) == 2:
        for n in range(count):
            re, im = a[n] * c[n] + b[n] * d[n], a[n] * d[n] - b[n] * c[n]
            r0, i0, r1, i1 = r0 + re, i0 + im, r1 + times[n] * re, i1 + times[n] * im
    else:
        for n in range(count):
            re, im, t = a[n] * c[n] + b[n] * d[n], a[n] * d[n] - b[n] * c[n], times[n]
            r0, i0, r1, i1 = r0 + re, i0 + im, r1 + t * re, i1 + t * im
            square = t * t
            re, im = square * re, square * im
            r2, i2, r3, i3 = r2 + re, i2 + im, r3 + t * re, i3 + t * im
            r4, i4 = r4 + square * re, i4 + square * im
    sums = (complex(r0, i0), complex(r1, i1), complex(r2, i2), complex(r3, i3), complex(r4, i4))
    for m in range(len(out)):
        out[m] = sums[m]


@inner
def _geometric_moments(
    ratio: complex, last: complex, count: int, start: float, dwell: float
) -> tuple[complex, complex, complex]:
    """Σ tᵐ·ratioⁿ over n < `count` for m = 0, 1, 2, where `last` is ratio to the power `count`."""
    gap = 1 - ratio
    square = gap.real**2 + gap.imag**2
    if square * count**2 > 0.25:
        inverse = gap.conjugate() * (1 / square)
        s0 = (1 - last) * inverse
        s1 = (ratio * s0 - count * last) * inverse
        s2 = (ratio * (2 * s1 + s0) - count**2 * last) * inverse
    else:  # the closed form loses its digits as the ratio nears 1
        s0, s1, s2, power = 0j, 0j, 0j, 1 + 0j
        for n in range(count):
            s0, s1, s2, power = s0 + power, s1 + n * power, s2 + n * n * power, power * ratio
    return s0, start * s0 + dwell * s1, start**2 * s0 + 2 * start * dwell * s1 + dwell**2 * s2


@inner
def _lorentzian_gram(
    powers: Complexes, count: int, start: float, dwell: float, gram: Complexes
) -> None:
    """`powers` holds each line's first sample, its ratio z, and z to the power `count`."""
    lines = np.uint64(powers.shape[1])
    for k in range(lines):
        first, ratio, last = (
            powers[0, k].conjugate(),
            powers[1, k].conjugate(),
            powers[2, k].conjugate(),
        )
        for j in range(k + np.uint64(1)):
            scale = first * powers[0, j]
            s0, s1, s2 = _geometric_moments(
                ratio * powers[1, j], last * powers[2, j], count, start, dwell
            )
            s0, s1, s2 = scale * s0, scale * s1, scale * s2
            gram[k, j], gram[lines + k, lines + j] = s0, s2
            gram[lines + k, j] = gram[k, lines + j] = s1
            gram[j, k], gram[lines + j, lines + k] = s0.conjugate(), s2.conjugate()
            gram[lines + j, k] = gram[j, lines + k] = s1.conjugate()


@compiled
def fid_sums(
    values: Reals, lines: int, orders: int, fid: Reals, first: int, dwell: float
) -> tuple[Complexes, Complexes]:
    """`gram` and `projection` for `fid` (2, samples), which begins at sample `first`.

    Between Lorentzian lines the sums are geometric series, whatever the FID's length. With a
    Gaussian term they are added up, as far as both lines last.
    """
    count, start = fid.shape[1], values[BEGIN * lines] + first * dwell
    summed = orders > 2
    gram = np.empty((orders * lines, orders * lines), np.complex128)
    projection = np.empty(orders * lines, np.complex128)
    waves = np.empty((lines if summed else 1, 2, count))
    times, scratch = np.empty(count), np.zeros(count + 1)
    for n in range(count):
        times[n] = start + n * dwell
    moments, powers = np.empty(2 * orders - 1, np.complex128), np.empty((3, lines), np.complex128)
    for k in range(lines):
        damping, omega = values[DAMPING * lines + k], values[OMEGA * lines + k]
        wave = waves[k if summed else 0]
        lasting = fill_line(values, lines, k, start, dwell, scratch, wave)
        _moments(wave, fid, times, lasting, moments[:orders])
        for m in range(orders):
            projection[m * lines + k] = moments[m]
        powers[0, k] = complex(wave[0, 0], wave[1, 0])
        powers[1, k] = cexp(-damping * dwell, omega * dwell)
        last = complex(wave[0, count - 1], wave[1, count - 1]) if lasting == count else 0j
        powers[2, k] = last * powers[1, k] / (powers[0, k] if last else 1 + 0j)
        for other in range(k + 1 if summed else 0):
            both = _lasting(
                abs(damping) + abs(values[DAMPING * lines + other]),
                abs(values[GAUSS * lines + k]) + abs(values[GAUSS * lines + other]),
                dwell,
                count,
            )
            _moments(wave, waves[other], times, both, moments)
            for m in range(orders):
                for n in range(orders):
                    gram[m * lines + k, n * lines + other] = moments[m + n]
                    gram[n * lines + other, m * lines + k] = moments[m + n].conjugate()
    if not summed:
        _lorentzian_gram(powers, count, start, dwell, gram)
    return gram, projection
