"""The head of a FID: the samples in which there is signal. Fitting only those saves time.

The model holds for any number of samples, so nothing is approximated. What follows the head counts
only towards the estimate of the noise.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.fitting.basis.bends import Bends
from mrs_pipeline.fitting.basis.model import BasisModel

# A head lasts at least so many periods of the usual linewidth. With this, the bounds from noise on
# the lifelike sets grow by 0.2 %. Each further head that is tried is longer by this factor.
_LEAST_PERIODS, _GROWTH = 1.7, 1.4
# Our choice: a head longer than this share of the FID saves too little.
_MOST_SHARE = 0.75
# A first-order phase and a smooth baseline reach before time zero, which a DFT puts at the end of
# the FID. Our choice: this share of the head is taken from there.
_WRAPPED_SHARE = 1 / 16
# Noise exceeds the first of so many SDs at one point in 270,000. Our choice: a line may ring on up
# to the second, if it has fallen to this share of the tallest.
_NOISE_SDS, _RINGING_SDS, _RINGING_SHARE = 5.0, 30.0, 0.01
# Our choice: a head needs so many more points in the fitted range than there are signals.
_SPARE_POINTS = 32
# A multiple of this has a fast FFT.
_BLOCK = 32


class Rest(NamedTuple):
    """The noise after the head, within the fitted range."""

    energy: float = 0.0
    values: float = 0.0


@dataclass(frozen=True, eq=False)
class Head:
    """A model and its bends on fewer samples."""

    whole: BasisModel
    model: BasisModel
    bends: Bends | None

    @classmethod
    def of(cls, whole: BasisModel, bends: Bends | None, samples: int) -> "Head":
        """The first `samples` of each condition."""
        hz, whole_hz = fft.fftfreq(samples), fft.fftfreq(whole.samples)[whole.bins]
        bins = np.argsort(hz)
        bins = bins[(hz[bins] >= whole_hz[0]) & (hz[bins] <= whole_hz[-1])]
        # Each bin of the head lies between two of the whole.
        places = (hz[bins] - whole_hz[0]) * whole.samples
        between = np.maximum(1 - np.abs(places[:, None] - np.arange(len(whole_hz))), 0)
        between = np.kron(np.eye(whole.conditions), between)
        gain = np.sqrt(whole.samples / samples)

        def cut(fids: Complexes) -> Complexes:
            each = fids.reshape(*fids.shape[:-1], whole.conditions, whole.samples)
            first = each[..., :samples] * (np.arange(samples) < samples - _wrapped(samples))
            return first.reshape(*fids.shape[:-1], whole.conditions * samples)

        model = replace(
            whole,
            signals=cut(whole.signals),
            times=np.tile(whole.times[:samples], whole.conditions),
            bins=bins,
            omega=between @ whole.omega,
            spline=whole.spline
            and replace(whole.spline, vectors=gain * between @ whole.spline.vectors),
        )
        if bends:
            moieties = tuple(own._replace(parts=cut(own.parts)) for own in bends.moieties)
            bends = replace(
                bends, times=model.times, background=cut(bends.background), moieties=moieties
            )
        return cls(whole, model, bends)

    def split(self, fid: Complexes, noise_sd: float, rate: float) -> tuple[Complexes, Rest] | None:
        """The head of `fid` and its rest, unless that holds lines which decay at about `rate`."""
        whole, wrapped = self.whole, _wrapped(self.model.samples)
        each = fid.reshape(whole.conditions, -1)
        head, rest, end = np.split(each, [self.model.samples - wrapped, -wrapped], axis=1)
        times = whole.times[: whole.samples] - whole.times[0]
        decay = np.exp(-rate * times)
        tallest = np.abs(fft.fft(each * decay)[:, whole.bins]).max()
        decay = decay[: rest.shape[1]]
        sd = noise_sd * np.linalg.norm(decay)
        allowed = np.clip(_RINGING_SHARE * tallest, _NOISE_SDS * sd, _RINGING_SDS * sd)
        if np.abs(fft.fft(rest * decay)).max() > allowed:
            return None
        fade, hz = (1 - decay) ** 4, fft.fftfreq(len(decay))  # leaves out what still rings
        low, high = fft.fftfreq(whole.samples)[whole.bins[[0, -1]]]
        noise = fft.fft(rest * fade, norm="ortho")[:, (hz >= low) & (hz <= high)]
        counted = Rest(np.vdot(noise, noise).real, 2 * noise.size * np.mean(fade**2))
        return np.hstack([head, end]).ravel(), counted


def _wrapped(samples: int) -> int:
    return int(_WRAPPED_SHARE * samples)


def head_lengths(model: BasisModel, width_hz: float) -> Iterator[int]:
    """The numbers of samples that are worth trying, from the fewest up."""
    wanted = _LEAST_PERIODS / (width_hz * (model.times[1] - model.times[0]))
    fewest = (len(model.signals) + _SPARE_POINTS) * model.samples / len(model.bins)
    samples = max(wanted, fewest)
    while (own := _BLOCK * fft.next_fast_len(int(samples / _BLOCK) + 1, True)) <= (
        _MOST_SHARE * model.samples
    ):
        yield own
        samples = _GROWTH * own - 1
