"""Tied series, kinetic models, and the linewidth paper's claim on measured heart voxels."""

import tempfile
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np

import mrs_pipeline as mrs
from benchmarks.measuring import data, seconds, show
from fixtures.bolus import bolus
from fixtures.heart import MYOCARDIUM
from fixtures.relaxation import NULLED_AMPLITUDE, NULLED_T1_S, ONE_PEAK, through_the_null
from mrs_pipeline.core.noise import noise_sd
from mrs_pipeline.processing.summing import mask_voxels, sum_with_parts
from mrs_pipeline.simulate import series
from mrs_pipeline.simulate.signals import white_noise


def _as_series(scan: mrs.Scan, priors: mrs.Priors) -> mrs.FitResult:
    aligned = mrs.align(scan, keep_sign=True)
    summed, parts = sum_with_parts(aligned, None)
    learned = mrs.estimate_linewidths(summed, priors, parts)
    return mrs.amares(aligned, learned, baseline="auto", tie=True)


def _inversion() -> None:
    for nucleus in ("31P", "1H"):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "a.yaml").write_text(ONE_PEAK.format(nucleus))
            priors = mrs.load_priors(Path(folder, "a.yaml"))
        found = []
        for seed in range(100):
            scan, true = through_the_null(nucleus, 5, seed)
            table = (fit := _as_series(scan, priors)).table()
            worst = np.abs(table.amplitude[table.metabolite == "A"] - true).max()
            found.append([*mrs.kinetics(fit).loc[0, ["value", "sd"]], worst / NULLED_AMPLITUDE])
        t1_s, sd, worst = np.array(found).T
        within = np.mean(np.abs(t1_s - NULLED_T1_S) < 2 * sd)
        figure = f"{np.nanmean(t1_s):.3f} ± {np.nanstd(t1_s):.3f} s; {within:.0%}"
        show(f"{nucleus} at SNR 5: T1 of 0.64 s; within two SDs", figure, "90 %", within >= 0.9)
        show("  worst amplitude error, of the full signal", f"{worst.max():.0%}")


def _exchange() -> None:
    priors, errors = mrs.load_priors("13c-pyruvate"), []
    for kpl in (0.005, 0.02, 0.06):
        for flips in (5, 10, 30, np.linspace(5, 40, 40)):
            found = mrs.kinetics(_as_series(bolus(kpl, flips, len(errors))[0], priors))
            errors.append(found.value[found.parameter == "kpl_per_s"].item() / kpl - 1)
    worst = np.abs(errors).max()
    show("kPL of 0.005 to 0.06 /s, at 5 to 40°: worst error", f"{worst:.1%}", "5 %", worst < 0.05)


def _growth() -> None:
    priors, costs = mrs.load_priors("31p-muscle"), {}
    for count in (500, 2000):
        scan = series.exercise(35, 11, 0, count=count)[0]
        summed, parts = sum_with_parts(scan, None)
        learned = mrs.estimate_linewidths(summed, priors, parts)
        free, tied = (
            seconds(lambda s=scan, p=learned, t=tie: mrs.amares(s, p, tie=t), 1)  # type: ignore[misc]
            for tie in (False, True)
        )
        tracemalloc.start()
        mrs.amares(scan, learned, tie=True)
        costs[count] = tied, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    show(
        "2,000 spectra: tied over untied", f"{tied / free:.1f} ({tied:.1f} s)", "3", tied < 3 * free
    )
    time, memory = np.divide(costs[2000], costs[500])
    show("four times the spectra: time, memory", f"{time:.1f}, {memory:.1f}", "4")


def _heart() -> None:
    """As Purvis et al.: noise is added to measured voxels, which are fitted both ways."""
    priors, rng = mrs.load_priors("31p-heart"), np.random.default_rng(0)
    print("  PCr/γ-ATP of myocardial voxels, with their noise added again 200 times: the half")
    print("  width of the middle 68 %, over the median")
    for name, voxels in MYOCARDIUM.items():
        grid = replace(mrs.load(data(f"measured/heart/{name}.nii.gz")), begin_time_s=2.4e-3)
        learned = mrs.estimate_linewidths(mrs.sum_spectra(grid, mask=mask_voxels(grid)), priors)
        spreads = []
        for voxel in voxels:
            fid = grid.fids[tuple(voxel)].ravel()
            noisy = replace(
                grid, fids=fid + white_noise((200, len(fid)), float(noise_sd(fid)), rng), dims=()
            )
            for own in (priors, learned):
                table = mrs.amares(noisy, own).table()
                pcr, atp = (table.amplitude[table.metabolite == n].values for n in ("PCr", "gATP"))
                low, middle, high = np.percentile(pcr / (atp + 1e-9), [16, 50, 84])
                spreads.append((high - low) / 2 / middle)
        free, held = np.median(np.reshape(spreads, (-1, 2)), axis=0)
        show(f"{name}: constrained, free", f"{held:.0%}, {free:.0%}", "narrower", held < free)


def run() -> None:
    """Print all four."""
    _inversion()
    _exchange()
    _growth()
    _heart()
