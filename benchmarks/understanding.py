"""False alarms on healthy acquisitions, and what the first look at a scan costs."""

import tempfile
import tracemalloc
from dataclasses import replace
from pathlib import Path

import mrs_pipeline as mrs
from benchmarks.measuring import seconds, show
from fixtures.healthy import Healthy, healthy
from fixtures.raw_data import raw_scan
from mrs_pipeline.core.acquisition import Role, acquisition_of
from mrs_pipeline.core.errors import collected_warnings
from mrs_pipeline.io.basis import save_basis
from mrs_pipeline.processing.coils import combine_with_references
from mrs_pipeline.simulate.basis import brain_basis
from mrs_pipeline.simulate.series import grid
from mrs_pipeline.simulate.short_echo import HEALTHY_MM
from mrs_pipeline.simulate.signals import acquisition, simulate
from mrs_pipeline.simulate.tissues import brain_31p
from mrs_pipeline.study.planning.analysis import Analysis
from mrs_pipeline.study.scan.job import run_job
from mrs_pipeline.study.scan.loose_files import plan_file

_NEW = ("broad", "ambiguous", "implausible", "doubtful-input")
_COUNT = 500


def alarms(case: Healthy) -> list[str]:
    """The findings, refusals and statuses of the checks of the acquisition."""
    is_basis = isinstance(case.model, mrs.Basis)
    priors = None if is_basis else mrs.load_priors(case.model)
    try:
        with collected_warnings() as notes:
            scan, water = mrs.understand(case.scan, case.water_ref, priors=priors)
        roles = set(acquisition_of(scan).roles) - {Role.REPEAT}
        scan, waters = combine_with_references(scan, {"water": water} if water else {})
        scan, water = mrs.average(mrs.reject_outliers(mrs.align(scan))), waters.get("water")
        if is_basis:
            scan = mrs.remove_water(mrs.correct_eddy_currents(scan, water), bands_ppm=[(4.4, 5.15)])
            result = mrs.fit_basis(scan, case.model)
        else:
            scan = mrs.phase(mrs.reference(mrs.remove_water(scan, follow=priors), priors), priors)
            result = mrs.amares(scan, priors, baseline="auto")
        statuses = ",".join(mrs.quantify_fit(result, water).table().status).split(",")
    except mrs.InputError as error:
        return [str(error)]
    return [*notes, *roles, *(word for word in _NEW if word in statuses)]


def _cost(name: str, scan: mrs.Scan, analysis: Analysis, folder: Path) -> None:
    mrs.save(scan, file := folder / "scan.nii")
    priors = analysis.priors and mrs.load_priors(analysis.priors)

    def whole() -> None:
        with tempfile.TemporaryDirectory(dir=folder) as work:
            run_job(plan_file(file, {}, analysis, folder / "out", Path(work)), Path(work))

    share = seconds(lambda: mrs.understand(scan, priors=priors), 9) / seconds(whole)
    tracemalloc.start()
    mrs.understand(scan, priors=priors)
    copies = tracemalloc.get_traced_memory()[1] / scan.fids.nbytes
    tracemalloc.stop()
    large = scan.fids.nbytes > 2**22
    show(
        name,
        f"{share:.1%} of its time" + f", {copies:.2f} copies" * large,
        "10 %; no copy",
        share < 0.1 and not (large and copies > 0.5),
    )


def run() -> None:
    """Print the share of false alarms, and the costs."""
    raised = {seed: found for seed in range(_COUNT) if (found := alarms(healthy(seed)))}
    show(
        f"healthy acquisitions with an alarm, of {_COUNT}",
        str(len(raised)),
        "under 1 %",
        len(raised) < _COUNT / 100,
    )
    for seed, found in raised.items():
        print(f"    {seed} ({healthy(seed).kind}): {found[0][:120]}")
    with tempfile.TemporaryDirectory() as name:
        folder, basis = Path(name), brain_basis()
        save_basis(basis, folder / "a.BASIS")
        brain = Analysis(priors="31p-brain", report=False)
        _cost(
            "one 31P FID, without a report",
            simulate(brain_31p(120.0), acquisition("31P", 120.0, 8000, 1024, 3e-4), 0.1),
            brain,
            folder,
        )
        raw = raw_scan(basis, HEALTHY_MM, 3e4, 5.0, 0).scan
        _cost(
            "32 coils × 64 transients of 1H",
            raw,
            Analysis(basis=str(folder / "a.BASIS"), report=False),
            folder,
        )
        _cost(
            "a 16×16×4 31P grid",
            grid((16, 16, 4), 3.0, 0)[0],
            replace(brain, priors="31p-muscle"),
            folder,
        )
