"""What quality measures and reports cost: time for one voxel, and size and loading for many."""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import mrs_pipeline as mrs
from mrs_pipeline.core.errors import collected_warnings
from mrs_pipeline.core.result import fit_of
from mrs_pipeline.quantify.quality import quality_columns
from mrs_pipeline.quantify.verdicts import limits_for
from mrs_pipeline.reports.cohorts import GroupScan
from mrs_pipeline.reports.group import write_group_report
from mrs_pipeline.simulate.series import grid
from mrs_pipeline.simulate.signals import TrueLine, acquisition, simulate
from mrs_pipeline.simulate.tissues import brain_31p
from mrs_pipeline.study.planning.analysis import Analysis
from mrs_pipeline.study.scan.job import run_job
from mrs_pipeline.study.scan.loose_files import plan_file

BRAIN = acquisition("31P", 120.0, 8000, 2048, begin_time_s=3e-4)
_SCANS, _DISTINCT_SCANS, _METABOLITES = 2000, 20, 30
# Run in a new process, so that the report's imports and templates count.
_FIRST_REPORT = """
import sys, time
from mrs_pipeline.cli.main import main
from mrs_pipeline.study.scan.reporting import Reporting

def timed(self, folder, run=Reporting.run):
    start = time.perf_counter()
    done = run(self, folder)
    print(time.perf_counter() - start, file=sys.stderr)
    return done

Reporting.run = timed
main(sys.argv[1:])
"""
_WATCH_TASKS = """
window.longest = 0;
new PerformanceObserver((tasks) => {
  for (const task of tasks.getEntries()) longest = Math.max(longest, task.duration);
}).observe({ entryTypes: ["longtask"] });
"""


def run() -> None:
    """Print the figures."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        _quality()
        _single_voxel(folder)
        _page("2,048 voxels", _grid_report(folder))
        _page(f"{_SCANS:,} scans of {_METABOLITES} metabolites", _group_report(folder))


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _analysed(scan: mrs.Scan, folder: Path, name: str, priors: str) -> Path:
    file, work = folder / f"{name}.nii", folder / "work" / name
    mrs.save(scan, file)
    job = plan_file(file, {}, Analysis(priors=priors), folder / name, work)
    if error := run_job(job, work).error:
        raise RuntimeError(error)
    return job.stem


def _quality() -> None:
    limits, priors = limits_for("31P", {}), mrs.load_priors("31p-muscle")
    for shape in ((1, 1, 1), (16, 16, 8)):
        with collected_warnings():
            result = mrs.amares(grid(shape, 8.0, 0)[0], priors)
        seconds = min(
            _seconds(lambda r=result: quality_columns(fit_of(r), limits)) for _ in range(5)
        )
        tracemalloc.start()
        quality_columns(fit_of(result), limits)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        count = len(result.scan.batch)
        print(f"Quality of {count:,} spectra: {1e3 * seconds:.1f} ms, {peak / 1e6:.1f} MB more")


def _single_voxel(folder: Path) -> None:
    mrs.save(simulate(brain_31p(120.0), BRAIN, 0.15), folder / "brain.nii")
    command = [sys.executable, "-c", _FIRST_REPORT, "fit", folder / "brain.nii", "-o", folder]
    ends = [subprocess.run(command, capture_output=True, check=True) for _ in range(5)]
    seconds = statistics.median(float(end.stderr.split()[-1]) for end in ends)
    print(f"A single-voxel report adds {seconds:.3f} s, with its imports (limit: about 0.4 s)")
    _page("One voxel", folder / "brain_report.html")


def _grid_report(folder: Path) -> Path:
    stem = _analysed(grid((16, 16, 8), 8.0, 0)[0], folder, "grid", "31p-muscle")
    return Path(f"{stem}_report.html")


def _group_report(folder: Path) -> Path:
    """A few scans are analysed, and their outputs are linked under many names."""
    lines = [TrueLine(f"P{n}", 1.0 + n % 4, 9 - 0.9 * n, 15.0) for n in range(_METABOLITES)]
    peaks = {line.name: {"ppm": line.ppm} for line in lines}
    priors = folder / "many.yaml"
    priors.write_text(json.dumps({"nucleus": "31P", "reference": "P3", "peaks": peaks}))
    stems = [
        _analysed(simulate(lines, BRAIN, 0.1 if n else 3, seed=n), folder, f"s{n}", str(priors))
        for n in range(_DISTINCT_SCANS)
    ]
    outputs = [list(folder.glob(f"{stem.name}_*")) for stem in stems]
    scans = [GroupScan(f"sub-{n}", {}, folder / f"sub-{n}") for n in range(_SCANS)]
    for n, scan in enumerate(scans):
        for file in outputs[n % _DISTINCT_SCANS]:
            Path(f"{scan.stem}_{file.name.partition('_')[2]}").hardlink_to(file)
    seconds = _seconds(lambda: write_group_report(folder / "group.html", scans, []))
    print(f"The group report is written in {seconds:.1f} s")
    return folder / "group.html"


def _page(title: str, file: Path) -> None:
    size = f"{title}: {file.stat().st_size / 1e6:.1f} MB"
    if not (chromium := shutil.which("chromium")):
        print(f"{size}; there is no chromium to open it")
        return
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page()
        page.add_init_script(_WATCH_TASKS)
        start = time.perf_counter()
        page.goto(file.as_uri())
        page.wait_for_selector(".main-svg")
        first_s = time.perf_counter() - start
        page.wait_for_selector("body[data-drawn]", timeout=120_000)
        print(
            f"{size}; first figure after {first_s:.1f} s, all after "
            f"{time.perf_counter() - start:.1f} s; the browser is busy for at most "
            f"{page.evaluate('longest') / 1e3:.1f} s at a time"
        )
