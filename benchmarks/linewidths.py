"""The Monte Carlo study of Purvis et al., and exercise series with known truth."""

from dataclasses import replace

import numpy as np
import pandas as pd

import mrs_pipeline as mrs
from benchmarks.measuring import data, show
from mrs_pipeline.processing.summing import sum_with_parts
from mrs_pipeline.simulate import series
from mrs_pipeline.simulate.signals import simulate, true_amplitudes
from mrs_pipeline.simulate.tissues import disturbed, muscle_31p

_PRIORS = mrs.load_priors("31p-muscle")
_LINES = disturbed(muscle_31p(series.MHZ), broadening_hz=6)
_WEAK = ["Pi", "PDE", "gATP", "aATP", "bATP"]


def _wide(result: mrs.FitResult, name: str = "amplitude") -> pd.DataFrame:
    return result.table().pivot(index="spectrum", columns="metabolite", values=name)


def _noisy(snr: float) -> mrs.Scan:
    """SNR is the height of PCr in the unfiltered spectrum over the noise SD."""
    height = np.abs(simulate(_LINES, series.MUSCLE).spectra()).max()
    return simulate(_LINES, series.MUSCLE, height / snr / np.sqrt(1024), 1000)


def _purvis() -> None:
    exact = mrs.estimate_linewidths(simulate(_LINES, series.MUSCLE, 1e-3), _PRIORS, moving=())
    print("  scatter of γ-ATP over 1,000 runs: linewidth in Hz, then amplitude in %")
    print(f"  {'SNR':>5} {'free':>8} {'held':>8} {'free':>8} {'held':>8}")
    for snr in (5, 10, 20, 40, 80):
        fits = [mrs.amares(_noisy(snr), priors) for priors in (_PRIORS, exact)]
        cells = [_wide(fit, "linewidth_hz").gATP.std() for fit in fits] + [
            _wide(fit).gATP.std() / 0.082 for fit in fits
        ]
        print(f"  {snr:>5} " + " ".join(f"{cell:>8.2f}" for cell in cells), flush=True)
    for wrong_hz in (-6, -3, 0, 3, 6):
        lines = [
            replace(x, linewidth_hz=x.linewidth_hz + wrong_hz) if x.name == "gATP" else x
            for x in _LINES
        ]
        wrong = mrs.estimate_linewidths(simulate(lines, series.MUSCLE, 1e-3), _PRIORS, moving=())
        bias = _wide(mrs.amares(_noisy(20), wrong)).gATP.mean() / 0.082 - 100
        show(f"bias of γ-ATP (14 Hz wide) with its width {wrong_hz:+} Hz wrong", f"{bias:+.1f} %")


def _analysed(scan: mrs.Scan, truth: dict[str, np.ndarray]) -> tuple[float, float, float, float]:
    """The weak peaks' error, held and free, and the time constant with its SD."""
    aligned = mrs.align(scan, keep_sign=True)
    summed, parts = sum_with_parts(aligned, None)
    held, free = (
        mrs.amares(aligned, mrs.estimate_linewidths(summed, _PRIORS, parts), tie=True),
        mrs.amares(scan, _PRIORS),
    )
    errors = [
        np.mean([np.sqrt(((_wide(fit)[n] - truth[n]) ** 2).mean()) for n in _WEAK])
        for fit in (held, free)
    ]
    return *errors, *mrs.kinetics(held).loc[0, ["value", "sd"]]


def _exercise() -> None:
    draws = []
    for seed in range(90):
        tau_s = (20, 35, 60)[seed % 3]
        scan, lines = series.exercise(tau_s, 11, seed)
        held, free, tau, sd = _analysed(scan, true_amplitudes(lines))
        draws.append((held, free, abs(tau - tau_s) < 2 * sd))
    held, free, within = np.array(draws).T
    show(
        "90 draws: weak-peak error",
        f"{held.mean():.2f}, at most {held.max():.2f}; free {free.mean():.2f}",
        "2.5",
        held.max() <= 2.5,
    )
    show(
        "90 draws: τ of 20, 35 or 60 s within two SDs",
        f"{100 * within.mean():.0f} %",
        "95 % by chance",
    )
    truth = pd.read_csv(data("known_truth/muscle_31p_3t_truth.tsv"), sep="\t")
    held, free, tau, sd = _analysed(mrs.load(data("known_truth/muscle_31p_3t.nii.gz")), truth)
    show("muscle series: weak-peak error", f"{held:.2f}; free {free:.2f}", "2.5", held <= 2.5)
    show(
        "muscle series: time constant",
        f"{tau:.1f} ± {sd:.1f} s",
        "35 within two SDs",
        abs(tau - 35) < 2 * sd,
    )


def run() -> None:
    """Print both studies."""
    _purvis()
    _exercise()
