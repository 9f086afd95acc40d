"""What pooling the background does to studies of 40 subjects."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mrs_pipeline as mrs
from benchmarks.measuring import COMMAND, data, process, show
from benchmarks.mismatch import GIVEN
from fixtures.lifelike import BRAIN_MM, SITES, lifelike, ratio_errors, without_water
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.fitting.series.background import pooled_basis
from mrs_pipeline.simulate.short_echo import SUMS

_SUBJECTS = 40


def _both(scan: mrs.Scan, basis: mrs.Basis) -> list[pd.DataFrame]:
    """The tables without and with pooling."""
    dry = without_water(scan)
    fits = [mrs.fit_basis(replace(dry, fids=fid, dims=()), basis) for fid in dry.batch]
    pooled = pooled_basis([partial(fit_of, own) for own in fits], basis, "pooled")
    free = pd.concat(own.table().assign(spectrum=n) for n, own in enumerate(fits))
    return [free, mrs.fit_basis(dry, pooled).table()]


def _lifelike() -> None:
    print("  without and with pooling: the scatter and the bias of Glx; the mean error of the sums")
    for name, (file, _) in GIVEN.items():
        every = mrs.load(data(f"known_truth/lifelike_{name}.nii.gz"))
        truths = pd.read_csv(data(f"known_truth/lifelike_{name}_truth.tsv"), sep="\t")
        for kind, basis in (
            ("its file", mrs.load_basis(data(file))),
            ("simulated", mrs.simulate_basis(every)),
        ):
            for first in (0, 50):
                rows = slice(first, first + _SUBJECTS)
                tables = _both(replace(every, fids=every.batch[rows], dims=()), basis)
                truth = truths[rows].reset_index(drop=True)
                (free, _), (pooled, sds) = (ratio_errors(own, truth) for own in tables)
                means = [own.abs().mean(axis=None) for own in (free, pooled)]
                figure = (
                    f"{free.Glx.std():.1%} {pooled.Glx.std():.1%}; {free.Glx.mean():+.1%} "
                    f"{pooled.Glx.mean():+.1%}; "
                    f"{means[0]:.1%} {means[1]:.1%}; cover "
                    f"{(pooled.abs() < 1.96 * sds).mean().min():.0%}"
                )
                met = pooled.Glx.std() < 0.1 and means[1] <= means[0]
                show(f"{name}, {kind}, from spectrum {first}", figure, "10 %; no larger", met)


def _halves(changed: dict[str, float], wider_hz: float, seed: int) -> list[pd.Series]:
    """The second half over the first, less 1. But for the change, both have the same draws."""
    usual = {name: mM * changed.get(name, 1) for name, mM in BRAIN_MM.items()}
    first, second = (
        lifelike(SITES["PRESS 3 T"], _SUBJECTS // 2, seed, own, spread=0.1, wider_hz=hz)[0]
        for own, hz in ((BRAIN_MM, 0), (usual, wider_hz))
    )
    scan = replace(first, fids=np.vstack([first.batch, second.batch]), dims=())
    found = []
    for table in _both(scan, mrs.simulate_basis(first)):
        means = table.groupby(
            [table.spectrum.values >= _SUBJECTS // 2, "metabolite"]
        ).amplitude.mean()
        found.append(means[True] / means[False] - 1)
    return found


def _differences() -> None:
    for name, parts, change in (("Glx", SUMS["Glx"], 0.15), ("GSH", ["GSH"], 0.3)):
        each = [_halves(dict.fromkeys(parts, 1 + change), 0, seed) for seed in range(8)]
        shares = np.array([[own[name] / change for own in pair] for pair in each])
        free, pooled = shares[:3].min(axis=0)
        show(
            f"least share found of {change:.0%} more {name}: free, pooled",
            f"{free:.0%}, {pooled:.0%}",
            "85 %",
            pooled >= 0.85,
        )
        spans = (f"{own.mean():.0%} ({own.min():.0%} to {own.max():.0%})" for own in shares.T)
        show("  in eight cohorts, not three", ", ".join(spans))
    each = [_halves({}, 2, seed) for seed in range(3)]
    free, pooled = np.max([[own[list(SUMS)].abs().max() for own in pair] for pair in each], axis=0)
    show(
        "largest false difference from 2 Hz: free, pooled",
        f"{free:.1%}, {pooled:.1%}",
        "3 %",
        pooled <= 0.03,
    )


def _cost() -> None:
    scan = mrs.load(data("known_truth/lifelike_philips.nii.gz"))
    with tempfile.TemporaryDirectory() as folder:
        for count in (_SUBJECTS, 100):
            for n, fid in enumerate(scan.batch[:count]):
                mrs.save(
                    replace(scan, fids=fid, dims=()),
                    Path(folder, f"bids/sub-{n}/mrs/sub-{n}_svs.nii"),
                )
            (free_s, _), (pooled_s, mb) = (
                process(
                    *COMMAND,
                    "run",
                    "bids",
                    f"out{count}{len(more)}",
                    "--no-report",
                    *more,
                    cwd=Path(folder),
                )
                for more in ((), ("--pool-background",))
            )
            figure = f"{pooled_s:.0f} s against {free_s:.0f}; {mb:.0f} MB"
            show(f"a pooled run of {count} scans", figure, "3 times", pooled_s < 3 * free_s)


def run() -> None:
    """Print the scores."""
    _lifelike()
    _differences()
    _cost()
