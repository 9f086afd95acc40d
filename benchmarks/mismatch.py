"""The simulator against others, and the basis fit on spectra that no basis matches exactly."""

import time
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

import mrs_pipeline as mrs
from benchmarks.measuring import data, show
from fixtures.agreement import IDEAL, VENDORS, agreements
from fixtures.lifelike import BRAIN_MM, GLIOMA_MM, SITES, lifelike, ratio_errors, without_water
from mrs_pipeline.spins.basis import basis_of
from mrs_pipeline.spins.sequences import lines_under

GIVEN = {
    "philips": ("scanner/philips/press_35ms.BASIS", 7.0),
    "ge": ("measured/bases/press_30ms_128mhz.basis", 10.4),
}
_Sets = Iterable[tuple[mrs.Scan, pd.DataFrame]]


def _score(
    what: str, sets: _Sets, basis: mrs.Basis | None = None, limit: float = 0, **options: Any
) -> None:
    found = [
        ratio_errors(
            mrs.fit_basis(
                without_water(scan), basis or mrs.simulate_basis(scan), **options
            ).table(),
            truth,
        )
        for scan, truth in sets
    ]
    errors, sds = (100 * pd.concat(own) for own in zip(*found, strict=True))
    error, covered = errors.abs().mean(axis=None), 100 * (errors.abs() < 1.96 * sds).mean()
    wide = sds.mean() / np.sqrt((errors**2).mean())
    figure = (
        f"{error:.1f} %; cover {covered.min():.0f} to {covered.max():.0f} %; "
        f"SD/error {wide.min():.2f} to {wide.max():.2f}"
    )
    met = error <= limit and covered.min() >= 85 and wide.max() <= 1.5
    show(what, figure, *((f"{limit} %; 85 %; 1.5", met) * bool(limit)))


def _simulator() -> None:
    for what, files in (("ideal pulses", IDEAL), ("vendors' pulses", VENDORS)):
        found = np.array(
            [
                (r, size)
                for name, made in files.items()
                for own, r, size in agreements(data(f"simulation/reference/{name}.npz"), *made)
                if (name, own) != ("vespa_fid_1p5T", "GABA")  # another spin system
            ]
        )
        sizes = f"{found[:, 1].min():.2f} to {found[:, 1].max():.2f}"
        show(f"other simulators, {what}", f"r from {found[:, 0].min():.4f}; sizes {sizes}")
    scan = lifelike(SITES["PRESS 3 T"], 1, 0)[0]
    lines_under.cache_clear()
    basis_of.cache_clear()
    start = time.perf_counter()
    mrs.simulate_basis(scan)
    show("a PRESS basis of 21 metabolites", f"{time.perf_counter() - start:.2f} s")


def run() -> None:
    """Print the scores."""
    _simulator()
    for name, (file, limit) in GIVEN.items():
        truth = pd.read_csv(data(f"known_truth/lifelike_{name}_truth.tsv"), sep="\t")
        sets = [(mrs.load(data(f"known_truth/lifelike_{name}.nii.gz")), truth)]
        given = mrs.load_basis(data(file))
        _score(f"{name}, its own basis", sets, given, limit)
        _score("  without mismatch", sets, given, mismatch=False)
        _score("  without add_missing", sets, given, add_missing=False)
        _score(f"{name}, simulated", sets, None, 6.5)
    cases = {name: (site, BRAIN_MM) for name, site in SITES.items()}
    for name, (site, usual) in (cases | {"glioma": (SITES["PRESS 3 T"], GLIOMA_MM)}).items():
        sets = [lifelike(site, 4, 1000 + seed, usual) for seed in range(15)]
        _score(name, sets)
        _score("  without mismatch", sets, mismatch=False)
