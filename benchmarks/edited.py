"""Edited spectra: the simulator against FID-A, and the fit against known truth."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

import mrs_pipeline as mrs
from benchmarks.measuring import data, seconds, show
from fixtures.agreement import DIFFERENCES, agreements
from fixtures.edited import FOR_GSH, SEMI_LASER, errors, fitted, site
from mrs_pipeline.io.segmentation import save_image
from mrs_pipeline.simulate.edited import EDITED_MM, Protocol, edited_scan
from mrs_pipeline.simulate.head import head_images, voxel_affine
from mrs_pipeline.spins.basis import basis_of
from mrs_pipeline.spins.sequences import lines_under
from mrs_pipeline.study.planning.analysis import Analysis
from mrs_pipeline.study.scan.job import run_job
from mrs_pipeline.study.scan.loose_files import plan_file

_DRAWS = 60


def _draws(what: str, protocols: list[Protocol], *names: str) -> None:
    found = 100 * pd.concat([errors(own, seed) for seed, own in enumerate(protocols)])
    for name in names:
        own = found.loc[name]
        covered = 100 * (own.error.abs() < 1.96 * own.ratio_sd).mean()
        show(
            f"{what}: {name}/tCr",
            f"{own.error.mean():+.1f} ± {own.error.std():.1f} %; SD {own.ratio_sd.mean():.1f}, "
            f"CRLB {own.crlb.mean():.1f}; cover {covered:.0f} %",
        )


def _whole_s(scan: mrs.Scan, images: dict[str, Path]) -> float:
    """From the file to the report, with the simulation of its basis."""
    with tempfile.TemporaryDirectory() as name:
        mrs.save(scan, file := Path(name, "scan.nii"))

        def whole() -> None:
            lines_under.cache_clear()
            basis_of.cache_clear()
            with tempfile.TemporaryDirectory(dir=name) as work:
                job = plan_file(file, images, Analysis(), Path(name, "out"), Path(work))
                assert not run_job(job, Path(work)).error

        return seconds(whole)


def _segmentation() -> None:
    """Three compressed maps of 1 mm, smooth at their borders as real ones are."""
    with tempfile.TemporaryDirectory() as name:
        files = {}
        for tissue, image in head_images().items():
            values = ndimage.gaussian_filter(np.kron(image.values, np.ones((2, 2, 2), "f4")), 1)
            values = np.pad(values, [(0, 256 - size) for size in values.shape])
            fine = replace(image, values=values, affine=image.affine @ np.diag([0.5, 0.5, 0.5, 1]))
            files[tissue] = save_image(fine, Path(name, f"{tissue}.nii.gz"))
        del files["anat"]
        scan = replace(edited_scan(Protocol(), EDITED_MM, 0), affine=voxel_affine())
        added_s = _whole_s(scan, files) - _whole_s(scan, {})
    show("a segmentation of 256³ voxels adds", f"{added_s:.2f} s")


def run() -> None:
    """Print the errors and the time."""
    _draws("one site, 96 transients", [Protocol(transients=96)] * _DRAWS, "GABA+")
    for count in (96, 320):
        sites = [replace(site(seed), transients=count) for seed in range(_DRAWS)]
        _draws(f"a site each, {count} transients", sites, "GABA+", "Glx", "tNAA")
    _draws("semi-LASER", [SEMI_LASER] * (_DRAWS // 3), "GABA+")
    _draws("edited for GSH", [FOR_GSH] * (_DRAWS // 3), "GSH")
    long = Protocol(transients=320)
    plain = edited_scan(replace(long, on_ppm=7.5), EDITED_MM, 0)
    plain_s = _whole_s(replace(plain, header={**plain.header, "ProtocolName": "PRESS"}), {})
    edited_s = _whole_s(edited_scan(long, EDITED_MM, 0), {})
    times = f"{edited_s:.2f} s, {edited_s / plain_s:.1f} times an unedited scan"
    show("320 transients", times, "3 times", edited_s < 3 * plain_s)
    _segmentation()
    for name, made in DIFFERENCES.items():
        file = data(f"simulation/reference/{name}.npz")
        show(name, ", ".join(f"{own} r {r:.3f}" for own, r, _ in agreements(file, *made)))
        sizes = {own: size for own, _, size in agreements(file, *made, (2.8, 3.2))}
        show("  GABA's size at 3 ppm", f"{sizes['GABA']:.2f}")
    truth = pd.read_csv(data("known_truth/mega_truth.tsv"), sep="\t", index_col="file")
    for name, true in truth.div(truth.tCr, axis=0).drop(columns="tCr").iterrows():
        found = fitted(mrs.load(data(f"known_truth/{name}.nii.gz"))).ratio[true.index] / true - 1
        text = ", ".join(f"{own} {100 * error:+.0f} %" for own, error in found.items())
        show(str(name), text, "GABA+: 15 %", bool(np.abs(found["GABA+"]) < 0.15))
