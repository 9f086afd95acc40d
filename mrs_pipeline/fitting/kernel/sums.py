"""The sums over the samples of a uniformly sampled FID, without forming the Jacobian."""

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.fitting.kernel.jit import compiled, inlined, inner
from mrs_pipeline.fitting.kernel.lines import BEGIN, DAMPING, GAUSS, OMEGA

_VANISHED = 36.0  # exp(-36) is below double precision
_BLOCK = 32
_FOLDS = 8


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
    """Σ tᵐ·conj(left)·right for m = 0 to 4."""
    a, b, c, d = left[0], left[1], right[0], right[1]
    r0 = i0 = r1 = i1 = r2 = i2 = r3 = i3 = r4 = i4 = 0.0
    for n in range(count):
        re, im, t = a[n] * c[n] + b[n] * d[n], a[n] * d[n] - b[n] * c[n], times[n]
        r0, i0, r1, i1 = r0 + re, i0 + im, r1 + t * re, i1 + t * im
        square = t * t
        re, im = square * re, square * im
        r2, i2, r3, i3 = r2 + re, i2 + im, r3 + t * re, i3 + t * im
        r4, i4 = r4 + square * re, i4 + square * im
    out[0], out[1], out[2] = complex(r0, i0), complex(r1, i1), complex(r2, i2)
    out[3], out[4] = complex(r3, i3), complex(r4, i4)


@inner
def _folded_moments(
    wave: Reals, count: int, fid: Reals, leap: complex, dwell: float
) -> tuple[complex, complex]:
    """Σ conj(e)·fid and Σ t·conj(e)·fid, with t from the first sample, over all whole folds.

    A Lorentzian e in each fold of the FID is its `wave` in the first, of `count` samples, times a
    power of `leap`. So the folds are added up first, and only one is needed of e. Summing those
    partial sums from the last fold back counts each fold as often as its number says.
    """
    size, real, imaginary = np.uint64(fid.shape[1] // _FOLDS), fid[0], fid[1]
    q = leap.conjugate()
    q2 = q * q
    q4 = q2 * q2
    powers = (q4 * q2 * q, q4 * q2, q4 * q, q4, q2 * q, q2, q)
    r0 = i0 = r1 = i1 = r2 = i2 = 0.0
    for n in range(np.uint64(count)):
        u = v = du = dv = 0.0
        for back in range(_FOLDS - 1):
            at, a, b = n + np.uint64(_FOLDS - 1 - back) * size, powers[back].real, powers[back].imag
            u, v = u + real[at] * a - imaginary[at] * b, v + real[at] * b + imaginary[at] * a
            du, dv = du + u, dv + v
        u, v, c, d = u + real[n], v + imaginary[n], wave[0, n], wave[1, n]
        re, im = c * u + d * v, c * v - d * u
        place = np.float64(np.int32(n))  # from 64 bits, this would not vectorise
        r0, i0, r1, i1 = r0 + re, i0 + im, r1 + place * re, i1 + place * im
        r2, i2 = r2 + c * du + d * dv, i2 + c * dv - d * du
    return complex(r0, i0), dwell * (complex(r1, i1) + size * complex(r2, i2))


@inlined
def _times(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """(a + ib)·(c + id), in a form that vectorises."""
    return a * c - b * d, a * d + b * c


@inner
def _geometric_sums(terms: Reals, count: int, sums: Reals) -> None:
    """Σ nᵐ·qⁿ over n < `count` for m = 0, 1, 2, from the `terms` q and q to the power `count`.

    Both arrays hold a row of real parts and then one of imaginary parts for each quantity.
    """
    for j in range(np.uint64(terms.shape[1])):
        q, qi, last, lasti = terms[0, j], terms[1, j], terms[2, j], terms[3, j]
        square = (1 - q) ** 2 + qi**2
        over, overi = (1 - q) / square, qi / square
        s0, s0i = _times(1 - last, -lasti, over, overi)
        re, im = _times(q, qi, s0, s0i)
        s1, s1i = _times(re - count * last, im - count * lasti, over, overi)
        re, im = _times(q, qi, 2 * s1 + s0, 2 * s1i + s0i)
        s2, s2i = _times(re - count * count * last, im - count * count * lasti, over, overi)
        sums[0, j], sums[1, j], sums[2, j], sums[3, j] = s0, s0i, s1, s1i
        sums[4, j], sums[5, j], sums[6, j] = s2, s2i, square
    for j in range(np.uint64(terms.shape[1])):
        if sums[6, j] * count**2 <= 0.25:  # the closed form loses its digits as q nears 1
            q, qi, power, poweri = terms[0, j], terms[1, j], 1.0, 0.0
            s0 = s0i = s1 = s1i = s2 = s2i = 0.0
            for n in range(count):
                s0, s1, s2 = s0 + power, s1 + n * power, s2 + n * n * power
                s0i, s1i, s2i = s0i + poweri, s1i + n * poweri, s2i + n * n * poweri
                power, poweri = _times(power, poweri, q, qi)
            sums[0, j], sums[1, j], sums[2, j], sums[3, j] = s0, s0i, s1, s1i
            sums[4, j], sums[5, j] = s2, s2i


@inner
def _lorentzian_gram(
    powers: Complexes, count: int, start: float, dwell: float, gram: Complexes
) -> None:
    """`powers` holds each line's first sample, its ratio z, and z to the power `count`."""
    lines, one = np.uint64(powers.shape[1]), np.uint64(1)
    space = np.empty((11, powers.shape[1] * (powers.shape[1] + 1) // 2))
    terms, sums, pair = space[:4], space[4:], np.uint64(0)
    for k in range(lines):
        for j in range(k + one):
            q, last = (
                powers[1, k].conjugate() * powers[1, j],
                powers[2, k].conjugate() * powers[2, j],
            )
            terms[0, pair], terms[1, pair] = q.real, q.imag
            terms[2, pair], terms[3, pair] = last.real, last.imag
            pair += one
    _geometric_sums(terms, count, sums)
    pair = np.uint64(0)
    for k in range(lines):
        for j in range(k + one):
            scale = powers[0, k].conjugate() * powers[0, j]
            s0 = scale * complex(sums[0, pair], sums[1, pair])
            s1 = scale * complex(dwell * sums[2, pair], dwell * sums[3, pair])
            s2 = scale * complex(dwell**2 * sums[4, pair], dwell**2 * sums[5, pair])
            timed = complex(start * s0.real, start * s0.imag) + s1
            s2 += complex(start * (timed + s1).real, start * (timed + s1).imag)
            gram[k, j], gram[k, lines + j], gram[lines + k, j] = s0, timed, timed
            gram[lines + k, lines + j], gram[lines + j, lines + k] = s2, s2.conjugate()
            gram[j, k] = s0.conjugate()
            gram[lines + j, k] = gram[j, lines + k] = timed.conjugate()
            pair += one


@inlined
def _of_lorentzians(
    values: Reals,
    lines: int,
    fid: Reals,
    start: float,
    dwell: float,
    gram: Complexes,
    projection: Complexes,
) -> None:
    count, size = fid.shape[1], fid.shape[1] // _FOLDS
    wave, powers = np.empty((2, max(size, 1))), np.empty((3, lines), np.complex128)
    unused = np.zeros(wave.shape[1] + 1)
    for k in range(lines):
        damping, omega = values[DAMPING * lines + k], values[OMEGA * lines + k]
        lasting = fill_line(values, lines, k, start, dwell, unused, wave)
        first, ratio = complex(wave[0, 0], wave[1, 0]), cexp(-damping * dwell, omega * dwell)
        end = complex(wave[0, size - 1], wave[1, size - 1]) if lasting >= size else 0j
        leap = 1 + 0j if not size else end * ratio / first if end else 0j
        plain, timed = _folded_moments(wave, min(lasting, size), fid, leap, dwell)
        last = 1 + 0j
        for _ in range(_FOLDS):
            last *= leap
        for n in range(_FOLDS * size, count):
            product = (first * last).conjugate() * complex(fid[0, n], fid[1, n])
            plain, timed, last = plain + product, timed + n * dwell * product, last * ratio
        projection[k], projection[lines + k] = plain, timed + start * plain
        powers[0, k], powers[1, k], powers[2, k] = first, ratio, last
    _lorentzian_gram(powers, count, start, dwell, gram)


@inlined
def _of_voigts(
    values: Reals,
    lines: int,
    fid: Reals,
    start: float,
    dwell: float,
    gram: Complexes,
    projection: Complexes,
) -> None:
    count, moments = fid.shape[1], np.empty(5, np.complex128)
    waves, times, scratch = np.empty((lines, 2, count)), np.empty(count), np.zeros(count + 1)
    for n in range(count):
        times[n] = start + n * dwell
    for k in range(lines):
        lasting = fill_line(values, lines, k, start, dwell, scratch, waves[k])
        _moments(waves[k], fid, times, lasting, moments)
        for m in range(3):
            projection[m * lines + k] = moments[m]
        for other in range(k + 1):
            both = _lasting(
                abs(values[DAMPING * lines + k]) + abs(values[DAMPING * lines + other]),
                abs(values[GAUSS * lines + k]) + abs(values[GAUSS * lines + other]),
                dwell,
                count,
            )
            _moments(waves[k], waves[other], times, both, moments)
            for m in range(3):
                for n in range(3):
                    gram[m * lines + k, n * lines + other] = moments[m + n]
                    gram[n * lines + other, m * lines + k] = moments[m + n].conjugate()


@compiled
def fid_sums(
    values: Reals, lines: int, orders: int, fid: Reals, first: int, dwell: float
) -> tuple[Complexes, Complexes]:
    """`gram` and `projection` for `fid` (2, samples), which begins at sample `first`.

    Between Lorentzian lines the sums are geometric series, whatever the FID's length. With a
    Gaussian term they are added up, as far as both lines last.
    """
    start = values[BEGIN * lines] + first * dwell
    gram = np.empty((orders * lines, orders * lines), np.complex128)
    projection = np.empty(orders * lines, np.complex128)
    if orders > 2:
        _of_voigts(values, lines, fid, start, dwell, gram, projection)
    else:
        _of_lorentzians(values, lines, fid, start, dwell, gram, projection)
    return gram, projection
