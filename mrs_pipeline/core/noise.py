"""The noise level of FIDs, without a model."""

import numpy as np

from mrs_pipeline.core.arrays import Complexes, Reals

# 1 / Φ⁻¹(3/4): the SD of a normal distribution over its median absolute deviation.
SD_PER_MAD = 1.4826
# The least noise assumed, as a share of the largest sample: about the epsilon of a float32.
SINGLE_PRECISION_FLOOR = 1e-7


def noise_sd(fids: Complexes) -> Reals:
    """The SD per real channel of each FID (..., samples).

    It is taken from the spectrum of the later half, under a Hann window, by the median: lines
    that still ring there occupy few bins. The power of a noise bin has the median 2σ²·ln 2.
    """
    tail = fids[..., fids.shape[-1] // 2 :].astype(complex)
    window = np.hanning(tail.shape[-1] + 2)[1:-1]
    heights = np.median(np.abs(np.fft.fft(tail * window)), axis=-1)
    return np.asarray(heights / np.sqrt(2 * np.log(2) * (window @ window)))
