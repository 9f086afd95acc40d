"""The scans of the demo study, with their true values."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrs_pipeline.core.scan import Scan
from mrs_pipeline.simulate import series
from mrs_pipeline.simulate.basis import brain_basis
from mrs_pipeline.simulate.edited import EDITED_MM, Protocol, edited_scan
from mrs_pipeline.simulate.head import true_fractions, voxel_affine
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


def visible_water_mM(fractions: Sequence[float], echo_s: float) -> float:
    """What is seen of water at 3 T and a TR of 2 s, over what is seen of a metabolite."""
    t1_s, t2_s = np.array([1.331, 0.832, 3.817, 1.3]), np.array([0.11, 0.0792, 0.503, 0.2])
    *water, metabolite = np.exp(-echo_s / t2_s) * -np.expm1(-2 / t1_s)
    content = np.array(fractions) * [0.78, 0.65, 0.97]
    return float(55510 * content @ water / metabolite / (1 - fractions[2]))


EDITED_SUBJECT = "04"
VISIBLE_WATER_MM = visible_water_mM((0.5, 0.5, 0), 0.03)


@dataclass(frozen=True, eq=False)
class DemoScan:
    """A scan, its BIDS entities, and true values by the columns of the wide table."""

    entities: dict[str, str]
    scans: dict[str, Scan]
    """By BIDS suffix."""
    truth: dict[str, float]


def demo_scans() -> Iterator[DemoScan]:
    """Three subjects with 31P and 1H brain spectra; an edited scan; an exercise series; a grid."""
    basis = brain_basis(press=True)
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
    yield _edited()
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


def _edited() -> DemoScan:
    """The only scan with a position, in the head of `head_images`."""
    scan = replace(edited_scan(Protocol(noise_sd=2), EDITED_MM, 0), affine=voxel_affine())
    fractions = true_fractions(voxel_affine())
    line = TrueLine("water", 2 * visible_water_mM(fractions, 0.068), 4.65, 4, 5)
    like = replace(scan, fids=scan.batch[0], dims=())
    water = replace(simulate([line], like, 1.5, seed=9), affine=scan.affine)
    truth = {
        "GABA+_concentration_mM": EDITED_MM["GABA"] + EDITED_MM["MM"],
        "tCr_concentration_mM": EDITED_MM["Cr"] + EDITED_MM["PCr"],
        "fraction_gm": fractions[0],
    }
    entities = {"subject": EDITED_SUBJECT, "acquisition": "mega", "nucleus": "1H"}
    return DemoScan(entities, {"svs": scan, "mrsref": water}, truth)
