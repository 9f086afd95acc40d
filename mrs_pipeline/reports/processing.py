"""Each processing stage, before and after."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mrs_pipeline.core.acquisition import acquisition_of
from mrs_pipeline.core.arrays import Complexes
from mrs_pipeline.core.errors import InputError
from mrs_pipeline.core.scan import Scan, steps_applied, usable
from mrs_pipeline.io.nifti import peek, read_scan
from mrs_pipeline.processing import eddy, pairing, phasing, water
from mrs_pipeline.reports import figures
from mrs_pipeline.reports.figures import Panel, axis, curve, figure
from mrs_pipeline.reports.spectra import View, plain_spectrum, within

_WATER_MARGIN_PPM = 0.5
# A change below this share of the tallest line is less than a pixel.
_UNSEEN_SHARE = 0.004
# The wider line still shows where a stage changes little.
_LINES = {"before": (figures.ORANGE, 2.2), "after": (figures.BLUE, 1.0)}


def processing_panels(
    files: Mapping[str, Sequence[str]], view: View
) -> tuple[list[Panel], dict[str, str]]:
    """A figure for each stage that did something, and why each of the others did not."""
    panels, idle = [], {}
    for name, (before, after) in files.items():
        try:
            done = steps_applied(peek(after))[len(steps_applied(peek(before))) :]
        except InputError:  # another package's stage need not write NIfTI-MRS
            continue
        method, details = done[-1] if done else ("", {})
        if "skipped" in details:
            idle[name] = str(details["skipped"])
            continue
        if method == pairing.METHOD:  # the conditions have a figure of their own
            continue
        scans = read_scan(before), read_scan(after)
        if _look_alike(*scans, view.voxel):
            idle[name] = "it changed nothing that would show"
            continue
        panels.append(_compared(name, method, details, *scans, view))
        if isinstance(details.get("offset_hz"), list):
            panels.append(_corrections(name, details["offset_hz"]))
    return panels, idle


def _look_alike(before: Scan, after: Scan, voxel: Sequence[int]) -> bool:
    if before.fids.shape != after.fids.shape or not np.allclose(before.ppm, after.ppm):
        return False
    old, new = (plain_spectrum(_one_fid(own, after, voxel)[0], own) for own in (before, after))
    return bool(np.abs(new - old).max() <= _UNSEEN_SHARE * np.abs(new).max())


def _compared(
    name: str, method: str, details: Mapping[str, Any], before: Scan, after: Scan, view: View
) -> Panel:
    low, high = view.ppm_range
    if method == water.METHOD:
        bands = np.array(details["bands_ppm"])
        low = min(low, bands.min() - _WATER_MARGIN_PPM)
        high = max(high, bands.max() + _WATER_MARGIN_PPM)
    phased = method in (phasing.METHOD, eddy.METHOD)
    traces, said = [], []
    for when, scan in (("before", before), ("after", after)):
        fid, words = _one_fid(scan, after, view.voxel)
        spectrum, shown = plain_spectrum(fid, scan), within(scan.ppm, (low, high))
        values = spectrum.real if phased else np.abs(spectrum)
        traces.append(curve(scan.ppm[shown], values[shown], when, *_LINES[when]))
        said += [f"{when.capitalize()}: {', '.join(words)}."] * bool(words)
    ppm = after.ppm[within(after.ppm, (low, high))]
    drawn = figure(traces, figures.ppm_axis(ppm), axis("Real part" if phased else "Magnitude"), 260)
    return Panel(f"{name}: {method.lower()}" if method else name, drawn, " ".join(said))


def _one_fid(scan: Scan, after: Scan, voxel: Sequence[int]) -> tuple[Complexes, list[str]]:
    """A FID that shows what the stage does, and how it was chosen.

    Transients that the stage keeps apart are averaged; of what it combines, one is taken.
    """
    grid = scan.fids.shape[:3]
    at = tuple(min(n, size - 1) for n, size in zip(voxel, grid, strict=True))
    fids, words = scan.fids[at], [f"voxel {at}"] * bool(np.prod(grid) > 1)
    fids = np.where(usable(fids)[..., None], fids, 0)
    kept = {dim.tag for dim in after.dims}
    for dim in scan.dims:
        count = len(fids)
        if dim.tag == "DIM_EDIT" and acquisition_of(scan).paired:
            fids, word = fids[0], "the condition OFF"
        elif dim.tag == "DIM_DYN" and dim.tag in kept:
            fids, word = fids.mean(axis=0), f"the mean of {count} transients"
        else:
            kind = {"DIM_DYN": "transients", "DIM_COIL": "coils"}.get(dim.tag, "spectra")
            strongest = np.abs(fids[..., :64]).reshape(count, -1).sum(axis=1).argmax()
            fids, word = fids[strongest], f"the strongest of {count} {kind}"
        words += [word] * (count > 1)
    return fids, words


def _corrections(name: str, offsets_hz: list[float]) -> Panel:
    trace = figures.points(np.arange(len(offsets_hz)), np.array(offsets_hz), "", figures.BLUE)
    return Panel(f"{name}: frequency drift", figure([trace], axis("Transient"), axis("Hz"), 260))
