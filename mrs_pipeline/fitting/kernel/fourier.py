"""An FFT that compiled code can call. It leaves its bins in a scrambled order."""

from functools import lru_cache

import numpy as np

from mrs_pipeline.core.arrays import Integers, Reals
from mrs_pipeline.fitting.kernel.jit import inner

_BLOCK = 32
Flag = np.bool_  # numba would compile a function again for each literal True and False


@lru_cache(maxsize=4)
def fft_plan(samples: int) -> tuple[Integers, Reals]:
    """The span and twiddle factors of each radix-2 stage, for a power of two from `samples` up.

    Stages that span less than a block run on the transposed array, where they vectorise too.
    """
    size = max(2 * _BLOCK, 1 << (samples - 1).bit_length())
    spans, twiddles = [], []
    for stage in range(1, size.bit_length()):
        span = size >> stage
        spread = size // _BLOCK if span < _BLOCK else 1
        angles = -np.pi * np.resize(np.repeat(np.arange(span), spread), size // 2) / span
        spans.append(span * spread)
        twiddles.append((np.cos(angles), np.sin(angles)))
    return np.array(spans), np.array(twiddles)


@inner
def _stage(data: Reals, span: int, twiddles: Reals, forward: Flag) -> None:
    cosines, sines = twiddles[0], twiddles[1]
    for at in range(0, data.shape[1], 2 * span):
        a, b, c, d = data[0, at:], data[1, at:], data[0, at + span :], data[1, at + span :]
        if forward:
            for n in range(span):
                real, imaginary = a[n] - c[n], b[n] - d[n]
                a[n], b[n] = a[n] + c[n], b[n] + d[n]
                c[n] = real * cosines[n] - imaginary * sines[n]
                d[n] = real * sines[n] + imaginary * cosines[n]
        else:
            for n in range(span):
                real = c[n] * cosines[n] + d[n] * sines[n]
                imaginary = d[n] * cosines[n] - c[n] * sines[n]
                c[n], d[n] = a[n] - real, b[n] - imaginary
                a[n], b[n] = a[n] + real, b[n] + imaginary


@inner
def transform(data: Reals, spans: Integers, twiddles: Reals, forward: Flag) -> Reals:
    """The unscaled FFT in scrambled order, or its inverse. `data` is used up."""
    size, other = data.shape[1], np.empty_like(data)
    width = _BLOCK if forward else size // _BLOCK
    height = size // width
    for turn in range(len(spans)):
        stage = turn if forward else len(spans) - 1 - turn
        if 1 << turn == height:
            for part in range(2):
                source, target = data[part], other[part]
                for row in range(height):
                    for column in range(width):
                        target[np.uint64(column * height + row)] = source[
                            np.uint64(row * width + column)
                        ]
            data = other
        _stage(data, spans[stage], twiddles[stage], forward)
    return data


def places_of(size: int) -> Integers:
    """Where `transform` puts each bin of an FFT whose size is a power of two."""
    bits = size.bit_length() - 1
    reversed_bits = sum((np.arange(size) >> n & 1) << (bits - 1 - n) for n in range(bits))
    return np.asarray(reversed_bits % _BLOCK * (size // _BLOCK) + reversed_bits // _BLOCK)
