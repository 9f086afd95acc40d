"""The scans of the demo study, with their true values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mrs_pipeline.core.scan import Scan
from mrs_pipeline.simulate import series
from mrs_pipeline.simulate.basis import brain_basis
from mrs_pipeline.simulate.short_echo import (
    HEALTHY_MM,
    LIPID,
    SUMS,
    TUMOUR_MM,
    acquired_as,
    brain_spectra,
)
from mrs_pipeline.simulate.signals import TrueLine, acquisition, simulate, true_amplitudes
from mrs_pipeline.simulate.tissues import brain_31p, disturbed

# What is seen of water in half grey and half white matter at TE 30 ms and TR 2 s, over what is
# seen of a metabolite, for the default constants of water scaling.
VISIBLE_WATER_MM = (
    55510
    * (
        0.78 * np.exp(-30 / 110) * -np.expm1(-2 / 1.331)
        + 0.65 * np.exp(-30 / 79.2) * -np.expm1(-2 / 0.832)
    )
    / 2
)
VISIBLE_WATER_MM /= np.exp(-30 / 200) * -np.expm1(-2 / 1.3)


@dataclass(frozen=True, eq=False)
class DemoScan:
    """A scan, its BIDS entities, and true values by the columns of the wide table."""

    entities: dict[str, str]
    scans: dict[str, Scan]
    """By BIDS suffix."""
    truth: dict[str, float]


def demo_scans() -> Iterator[DemoScan]:
    """Three subjects with 31P and 1H brain spectra; an exercise series; and a 31P grid."""
    basis = brain_basis()
    for n, subject in enumerate(("01", "02", "03")):
        lines = disturbed(brain_31p(120.0), (1.3, -0.4, 0.1)[n], 2.0 * n, 70.0 * (n + 1))
        scan = simulate(lines, acquisition("31P", 120.0, 8000, 2048, 3e-4), 0.15, seed=n)
        truth = {
            f"{name}_amplitude": float(true_amplitudes(lines)[name])
            for name in ("PCr", "gATP", "PE")
        }
        yield DemoScan(
            {"subject": subject, "acquisition": "brain", "nucleus": "31P"}, {"svs": scan}, truth
        )
        amounts = TUMOUR_MM if subject == "03" else HEALTHY_MM
        spectra = brain_spectra(basis, [amounts], 1.5, n, LIPID[:2] if subject == "03" else None)
        water = simulate(
            [TrueLine("water", 2 * VISIBLE_WATER_MM, 4.65, 4, 5)], acquired_as(basis), 1.5, seed=9
        )
        truth = {
            f"{name}_concentration_mM": sum(amounts[p] for p in SUMS[name])
            for name in ("tNAA", "tCr", "tCho")
        }
        scans = {"svs": replace(spectra, fids=spectra.batch[0], dims=()), "mrsref": water}
        yield DemoScan({"subject": subject, "acquisition": "press", "nucleus": "1H"}, scans, truth)
    muscle = {"acquisition": "muscle", "nucleus": "31P"}
    yield DemoScan(
        {"subject": "01", "task": "exercise", **muscle},
        {"svs": series.exercise(35, 6, 1)[0]},
        {"PCr_tau_s": 35},
    )
    grid, maps = series.grid((8, 6, 1), 3.0, 0)
    yield DemoScan(
        {"subject": "02", **muscle},
        {"mrsi": grid},
        {"PCr_amplitude": float(np.median(maps["PCr"]))},
    )
