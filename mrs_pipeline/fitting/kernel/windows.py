"""The sums of `sums.py` for a fit that fades in its first points, or sees only some FFT bins.

Signals are held as real rows: the real parts of all tᵐ·e_k and of the data, then the imaginary
ones. One real matrix product then gives every complex inner product.
"""

from typing import NamedTuple

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Integers, Reals
from mrs_pipeline.fitting.kernel.fourier import Flag, transform
from mrs_pipeline.fitting.kernel.jit import inner
from mrs_pipeline.fitting.kernel.lines import BEGIN, DAMPING, OMEGA
from mrs_pipeline.fitting.kernel.sums import cexp, fid_sums, fill_line

# Nearer a bin than this, with times counted in FIDs, an undamped line's closed form is 0 over 0.
_LEAST_DAMPING = 1e-4
# Below this damping, in the same unit, the partial fractions of `_closed_sums` lose too many
# digits.
_CLOSED_DAMPING = 0.3


class Window(NamedTuple):
    """What of a FID is fitted."""

    samples: int
    head: Reals
    """The weights of the first fitted samples, as far as they are below 1."""
    turns: Reals
    """(2, bins): the real and imaginary parts of u = exp(-2πi·bin/samples)."""
    places: Integers
    """Of the bins in `transform`, to which `spans` and `twiddles` belong."""
    spans: Integers
    twiddles: Reals


@inner
def _add_products(rows: Reals, sign: float, gram: Complexes, projection: Complexes) -> None:
    products, size = np.dot(rows, rows.T), len(projection)
    for a in range(size):
        real, imaginary = products[a], products[size + 1 + a]
        for b in range(size + 1):
            value = complex(real[b] + imaginary[size + 1 + b], real[size + 1 + b] - imaginary[b])
            if b < size:
                gram[a, b] += sign * value
            else:
                projection[a] += sign * value


@inner
def _lorentzian_bins(
    values: Reals, lines: int, window: Window, first: int, dwell: float, rows: Reals
) -> None:
    """Σ (z·u)ⁿ and Σ t·(z·u)ⁿ from n = `first` on, as geometric series."""
    size, count, cosines, sines = (
        2 * lines + 1,
        window.samples - first,
        window.turns[0],
        window.turns[1],
    )
    start, ends = values[BEGIN * lines] + first * dwell, np.empty((2, len(cosines)))
    for f in range(len(cosines)):  # u^count, which is u^-first
        end = 1 + 0j
        for _ in range(first):
            end *= complex(cosines[f], -sines[f])
        ends[0, f], ends[1, f] = end.real, end.imag
    for k in range(lines):
        damping, omega = values[DAMPING * lines + k], values[OMEGA * lines + k]
        damping = (
            damping
            if abs(damping) * count * dwell > _LEAST_DAMPING
            else _LEAST_DAMPING / (count * dwell)
        )
        size_at_start = cexp(-damping * start, omega * start) / np.sqrt(window.samples)
        z, last = (
            cexp(-damping * dwell, omega * dwell),
            cexp(-damping * dwell * count, omega * dwell * count),
        )
        real, imaginary, timed_real, timed_imaginary = (
            rows[k],
            rows[size + k],
            rows[lines + k],
            rows[size + lines + k],
        )
        for f in range(len(cosines)):
            ratio, end = z * complex(cosines[f], sines[f]), last * complex(ends[0, f], ends[1, f])
            scale = 1 / ((1 - ratio.real) ** 2 + ratio.imag**2)
            inverse = complex((1 - ratio.real) * scale, ratio.imag * scale)
            plain = (1 - end) * inverse
            timed = size_at_start * (
                start * plain + dwell * (ratio * plain - count * end) * inverse
            )
            plain *= size_at_start
            real[f], imaginary[f] = plain.real, plain.imag
            timed_real[f], timed_imaginary[f] = timed.real, timed.imag


@inner
def _has_closed_sums(values: Reals, lines: int, orders: int, first: int, lasts_s: float) -> bool:
    narrowest = np.inf
    for k in range(lines):
        narrowest = min(narrowest, values[DAMPING * lines + k])
    return orders == 2 and first == 0 and narrowest * lasts_s > _CLOSED_DAMPING


@inner
def _closed_sums(
    values: Reals,
    lines: int,
    count: int,
    dwell: float,
    rows: Reals,
    gram: Complexes,
    projection: Complexes,
) -> None:
    """The sums over the bins of Lorentzian `rows`, without a product of each pair.

    With A = 1/(1 - z·u), a line's two rows are c·A and p·A + q·A². On the unit circle, α = conj(A)
    of one line and β = A of another obey αβ·(1 - conj(z)·z') = α + β - 1, so every sum over
    products follows from those of A and A².
    """
    size, bins, start = 2 * lines + 1, rows.shape[1], values[BEGIN * lines]
    totals, each = np.empty(2 * lines, np.complex128), np.empty((lines, 6), np.complex128)
    for row in range(2 * lines):
        a, b, c, d = rows[row], rows[size + row], rows[size - 1], rows[-1]
        real = imaginary = sum_a = sum_b = 0.0
        for f in range(bins):
            real, imaginary = (
                real + a[f] * c[f] + b[f] * d[f],
                imaginary + a[f] * d[f] - b[f] * c[f],
            )
            sum_a, sum_b = sum_a + a[f], sum_b + b[f]
        projection[row], totals[row] = complex(real, imaginary), complex(sum_a, sum_b)
    for k in range(lines):
        damping, omega = values[DAMPING * lines + k], values[OMEGA * lines + k]
        first = cexp(-damping * start, omega * start) / np.sqrt(count)
        last = cexp(-damping * dwell * count, omega * dwell * count)
        z, c = cexp(-damping * dwell, omega * dwell), first * (1 - last)
        p, q, plain = (start - dwell) * c - dwell * count * last * first, dwell * c, totals[k] / c
        squared = (totals[lines + k] - p * plain) / q
        for n, value in enumerate((z, c, p, q, plain, squared)):
            each[k, n] = value
        for j in range(k + 1):
            own_c, own_p, own_q = (
                each[j, 1].conjugate(),
                each[j, 2].conjugate(),
                each[j, 3].conjugate(),
            )
            own_plain, own_squared = each[j, 4].conjugate(), each[j, 5].conjugate()
            gap = 1 - each[j, 0].conjugate() * z
            inverse = gap.conjugate() * (1 / (gap.real**2 + gap.imag**2))
            ab = inverse * (own_plain + plain - bins)
            abb, aab = inverse * (ab + squared - plain), inverse * (ab + own_squared - own_plain)
            timed, timed_squared = p * ab + q * abb, p * aab + q * inverse * (aab + abb - ab)
            for row, column, value in (
                (j, k, own_c * c * ab),
                (j, lines + k, own_c * timed),
                (lines + j, k, c * (own_p * ab + own_q * aab)),
                (lines + j, lines + k, own_p * timed + own_q * timed_squared),
            ):
                gram[row, column], gram[column, row] = value, value.conjugate()


@inner
def _sampled(
    values: Reals, lines: int, orders: int, window: Window, first: int, dwell: float, rows: Reals
) -> None:
    """The signals from sample `first` on: as they are, or their bins if the window has any."""
    size, start = orders * lines + 1, values[BEGIN * lines] + first * dwell
    count = window.samples - first if len(window.places) else rows.shape[1]
    wave, scratch = np.empty((2, count)), np.zeros(count + 1)
    for k in range(lines):
        lasting = fill_line(values, lines, k, start, dwell, scratch, wave)
        for m in range(orders):
            data = np.zeros((2, window.samples if len(window.places) else count))
            for part in range(2):
                source, target = wave[part], data[part]
                for n in range(lasting):
                    target[n] = source[n]
                    source[n] *= start + n * dwell
            if len(window.places):
                data = transform(data, window.spans, window.twiddles, Flag(True))
            for part in range(2):
                source, target = data[part], rows[part * size + m * lines + k]
                for f in range(len(window.places)):
                    target[f] = source[np.uint64(window.places[f])] / np.sqrt(window.samples)
                for n in range(0 if len(window.places) else count):
                    target[n] = source[n]


@inner
def rows_in_bins(
    values: Reals, lines: int, orders: int, window: Window, first: int, dwell: float
) -> Reals:
    """The real rows of all signals, with those of the data left unset."""
    rows = np.empty((2 * (orders * lines + 1), window.turns.shape[1]))
    if orders == 2:
        _lorentzian_bins(values, lines, window, first, dwell, rows)
    else:
        _sampled(values, lines, orders, window, first, dwell, rows)
    size, cosines, sines = len(rows) // 2, window.turns[0], window.turns[1]
    for _ in range(first):  # both count from the first fitted sample, and the data's bins from 0
        for row in range(size - 1):
            real, imaginary = rows[row], rows[size + row]
            for f in range(len(real)):
                a, b = real[f], imaginary[f]
                real[f], imaginary[f] = a * cosines[f] - b * sines[f], a * sines[f] + b * cosines[f]
    return rows


@inner
def window_sums(
    values: Reals,
    lines: int,
    orders: int,
    window: Window | None,
    data: Reals,
    splines: Reals,
    first: int,
    dwell: float,
) -> tuple[Complexes, Complexes]:
    """`gram` and `projection` for the weighted samples, or the bins, in `data` (2, points).

    `splines` (bins, splines) are orthonormal ones, each times the root of its share.
    """
    if window is None:  # decided when this is compiled, so a plain fit compiles none of the rest
        return fid_sums(values, lines, orders, data, first, dwell)
    size, head = orders * lines, window.head
    if window.turns.shape[1]:
        gram, projection = np.zeros((size, size), np.complex128), np.zeros(size, np.complex128)
        rows = rows_in_bins(values, lines, orders, window, first, dwell)
        for f in range(data.shape[1]):
            rows[size, f], rows[-1, f] = data[0, f], data[1, f]
        if _has_closed_sums(values, lines, orders, first, window.samples * dwell):
            _closed_sums(values, lines, window.samples, dwell, rows, gram, projection)
        else:
            _add_products(rows, 1.0, gram, projection)
        taken = np.dot(rows, splines) if splines.shape[1] else np.empty((0, 0))
    else:
        gram, projection = fid_sums(values, lines, orders, data, first, dwell)
        taken = np.empty((2 * size + 2, len(head)))
        if len(head):  # what the weights take from the sums over all samples
            _sampled(values, lines, orders, window, first, dwell, taken)
        for n in range(len(head)):
            root = np.sqrt(1 - head[n] ** 2)
            taken[size, n], taken[-1, n] = data[0, n] / (1 + head[n]), data[1, n] / (1 + head[n])
            for row in range(len(taken)):
                taken[row, n] *= root
    if taken.shape[1]:
        _add_products(taken, -1.0, gram, projection)
    return gram, projection
