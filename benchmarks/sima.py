"""Sima and Van Huffel 2007, section 5: eight metabolites with their own shifts and dampings."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares, nnls

import mrs_pipeline as mrs
from mrs_pipeline.core.arrays import Complexes, Reals
from mrs_pipeline.simulate.basis import brain_basis
from mrs_pipeline.simulate.short_echo import acquired_as
from mrs_pipeline.simulate.signals import scan_of, white_noise

_NAMES = ("NAA", "Cr", "PCho", "Glu", "Ins", "Tau", "Lac", "Ala")
_ALL = brain_basis()
_BASIS = replace(_ALL, names=_NAMES, fids=_ALL.fids[[_ALL.names.index(name) for name in _NAMES]])
_LIKE = acquired_as(_BASIS)


def _columns(x: Reals) -> Complexes:
    return _BASIS.fids * np.exp(1j * x[16] + np.outer(1j * x[:8] - x[8:16], _LIKE.times_s))


def _draws(count: int, snr: float) -> tuple[Reals, Complexes]:
    rng = np.random.default_rng(0)
    amplitudes = rng.uniform(2, 12, (count, 8))
    truths = np.c_[
        rng.uniform(-12, 12, (count, 8)),
        rng.uniform(4, 16, (count, 8)),
        rng.uniform(-0.6, 0.6, count),
    ]
    fids = np.array([a @ _columns(x) for a, x in zip(amplitudes, truths, strict=True)])
    return amplitudes, fids + white_noise(fids.shape, 1, rng) * np.abs(fids[:, :1]) / snr


def _fit(fids: Complexes, **options: object) -> Reals:
    return mrs.fit_basis(scan_of(fids, _LIKE), _BASIS, **options)._fit.estimates.amplitude[:, :8]


def noise_free_errors(count: int) -> Reals:
    """Set 1, with default settings: the largest relative amplitude error of each run."""
    amplitudes, fids = _draws(count, np.inf)
    return np.abs(_fit(fids) / amplitudes - 1).max(axis=1)


def against_differences(count: int, snr: float) -> tuple[Reals, Reals]:
    """The amplitudes of the paper's plain model: ours, and by NNLS under numerical differences."""
    _, fids = _draws(count, snr)

    def solved(x: Reals, fid: Complexes) -> tuple[Reals, Reals]:
        design = np.ascontiguousarray(_columns(x)).view(float).T
        amplitudes = nnls(design, fid.view(float))[0]
        return amplitudes, design @ amplitudes - fid.view(float)

    start = np.r_[np.zeros(8), np.full(8, 8.0), 0]
    bounds = (
        np.r_[np.full(8, -31), np.full(8, -4.7), -9],
        np.r_[np.full(8, 31), np.full(8, 40), 9],
    )
    minima = [
        least_squares(lambda x, y=fid: solved(x, y)[1], start, bounds=bounds, x_scale="jac").x
        for fid in fids
    ]
    plain = dict.fromkeys(
        (
            "baseline",
            "first_order_phase",
            "amplitude_priors",
            "t2_prior",
            "mismatch",
            "lipids",
            "macromolecules",
        ),
        False,
    )
    unbound = {"shift_sd_ppm": np.inf, "linewidth_sd_hz": np.inf, "ppm_range": (-99, 99)}
    ours = _fit(fids, lineshape="lorentzian", **plain, **unbound)
    return ours, np.array([solved(x, fid)[0] for x, fid in zip(minima, fids, strict=True)])


def run() -> None:
    """Print the paper's two claims beside our figures."""
    errors = noise_free_errors(100)
    print(f"Noise-free set: {np.mean(errors < 1e-5):.0%} of runs within 0.001 % (target 95 %)")
    for snr in (25, 7):
        truth = _draws(30, snr)[0]
        ours, numerical = (
            np.linalg.norm(a - truth) / np.linalg.norm(truth) for a in against_differences(30, snr)
        )
        print(
            f"SNR {snr}: amplitude error {ours:.2%} by the pseudo-Jacobian, {numerical:.2%} by "
            "differences"
        )
