"""Time for one spectrum on one core, against pyAMARES and hlsvdpropy."""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import mrs_pipeline as mrs
from benchmarks.measuring import (
    COMMAND,
    data,
    noisy_brains,
    peer_seconds,
    peers_python,
    process,
    seconds,
    show,
    yardstick_s,
)
from fixtures.lifelike import without_water


def _first(scan: mrs.Scan, count: int) -> mrs.Scan:
    return replace(scan, fids=scan.batch[:count], dims=())


def _against_pyamares() -> None:
    """The work that users really do, in multiples of pyAMARES's speed on the brain example."""
    brains, sheet = noisy_brains(2000), mrs.load_priors(data("peaks/brain_31p_7t.csv"))
    heart, few = mrs.load(data("measured/heart/csi_1.nii.gz")), _first(brains, 256)
    lifelike = without_water(_first(mrs.load(data("known_truth/lifelike_philips.nii.gz")), 20))
    basis = mrs.load_basis(data("scanner/philips/press_35ms.BASIS"))
    show("", "ours; pyAMARES; their ratio")
    for what, scan, fit, reach in (
        ("amares, brain example", brains, partial(mrs.amares, priors=sheet), 2500),
        (
            "amares, heart grid",
            heart,
            partial(mrs.amares, priors=mrs.load_priors("31p-heart")),
            500,
        ),
        (
            "brain example, ppm_range",
            few,
            partial(mrs.amares, priors=sheet, ppm_range=(-20, 10)),
            500,
        ),
        (
            "brain example, weighted points",
            few,
            partial(mrs.amares, priors=sheet, weighted_points=20),
            500,
        ),
        ("brain example, baseline", few, partial(mrs.amares, priors=sheet, baseline=True), 200),
        ("fit_basis, lifelike_philips", lifelike, partial(mrs.fit_basis, basis=basis), 30),
        ("  without mismatch", lifelike, partial(mrs.fit_basis, basis=basis, mismatch=False), 30),
    ):
        # The peer is timed anew beside each row, since a shared machine changes its pace.
        peer, ours = yardstick_s.__wrapped__(), seconds(partial(fit, scan), 5) / len(scan.batch)
        figure = f"{1e3 * ours:.3g} ms; {1e3 * peer:.0f} ms; {peer / ours:,.0f}×"
        show(what, figure, f"{reach:,}×", peer / ours >= reach)


def _peak_fits() -> None:
    scan, priors = noisy_brains(2000), mrs.load_priors(data("peaks/brain_31p_7t.csv"))
    ours, peer = seconds(lambda: mrs.amares(scan, priors)) / 2000, yardstick_s()
    own = seconds(lambda: mrs.varpro(scan, priors)) / 2000
    show("varpro", f"{1e3 * own:.3f} ms, {own / ours:.1f}× amares", "at most 5×", own <= 5 * ours)
    voigt = replace(priors, peaks=tuple(replace(peak, lineshape="voigt") for peak in priors.peaks))
    own = seconds(lambda: mrs.amares(_first(scan, 500), voigt)) / 500
    show(
        "amares, Voigt lines",
        f"{1e3 * own:.3f} ms, {own / ours:.1f}× Lorentzian",
        "aim 3×",
        own <= 3 * ours,
    )
    for fit, options in (
        (mrs.cfit, {}),
        (mrs.pade, {"assign_only": True}),
        (mrs.hlsvd, {"assign_only": True}),
    ):
        own = seconds(lambda f=fit, o=options: f(_first(scan, 20), priors, **o)) / 20
        show(
            fit.__name__,
            f"{1e3 * own:.1f} ms, {own / peer:.3f} of pyAMARES",
            "at most 0.25",
            own <= peer / 4,
        )


def _water() -> None:
    real = mrs.load(data("scanner/philips/sub-01_PRESS_35_act.sdat"))
    peer = peer_seconds("hlsvdpropy", replace(real, fids=np.repeat(real.batch, 9, axis=0)))
    ours = seconds(lambda: mrs.remove_water(real, components=25), 21)
    show("hlsvdpropy, sparse", f"{1e3 * peer:.0f} ms")
    show(
        "remove_water, 2,048 points, 25 components",
        f"{1e3 * ours:.1f} ms, {peer / ours:.0f}× hlsvdpropy",
        "15×",
        peer / ours >= 15,
    )


def _proton_commands(folder: Path) -> None:
    spectra = mrs.load(data("known_truth/lifelike_philips.nii.gz"))
    grid = replace(spectra, fids=spectra.batch[:64].reshape(8, 8, 1, -1), dims=())
    mrs.save(grid, folder / "grid.nii")
    for what, file in (
        ("an 8×8 1H grid", folder / "grid.nii"),
        ("an edited scan", data("measured/mega_press/tagged.nii.gz")),
    ):
        elapsed, peak = process(*COMMAND, "fit", file, "-o", "proton", cwd=folder)
        show(f"fit on {what}, whole process", f"{elapsed:.1f} s, {peak:.0f} MB")


def _first_runs(folder: Path) -> None:
    for what, file in (
        ("short-echo 1H", "scanner/philips/sub-01_PRESS_35_act.sdat"),
        ("31P", "peaks/brain_31p_7t.nii.gz"),
    ):
        call = (
            "env",
            f"MRS_PIPELINE_CACHE={folder / what}",
            *COMMAND,
            "fit",
            data(file),
            "-o",
            "new",
        )
        first, later = (process(*call, cwd=folder)[0] for _ in range(2))
        show(
            f"a first fit of {what}, and the next",
            f"{first:.0f} s, {later:.1f} s",
            "15 s",
            first < 15,
        )


def _whole_processes(folder: Path) -> None:
    file, sheet = data("peaks/brain_31p_7t.nii.gz"), data("peaks/brain_31p_7t.csv")
    np.save(folder / "fid.npy", mrs.load(file).batch[0])
    script = Path(peers_python()).with_name("amaresFit")
    peer_call = (
        script,
        "-f",
        "fid.npy",
        "-p",
        sheet,
        "--MHz",
        120,
        "--sw",
        10000,
        "--deadtime",
        3e-4,
        "-o",
        "peer",
    )
    our_call = (*COMMAND, "fit", file, "--workflow", "fit-only", "--priors", sheet, "-o", "ours")
    peer, ours = (
        np.median([process(*call, cwd=folder)[0] for _ in range(3)])
        for call in (peer_call, our_call)
    )
    show(
        "fit on one file with its report, whole process",
        f"{ours:.1f} s; amaresFit {peer:.1f} s",
        "faster",
        ours < peer,
    )
    for count in (2000, 20000):
        mrs.save(noisy_brains(count), folder / "many.nii")
        code = (
            f"import mrs_pipeline as m; m.amares(m.load('many.nii'), m.load_priors({str(sheet)!r}))"
        )
        peak, limit = (
            process(sys.executable, "-c", code, cwd=folder)[1],
            400 + 4 * count * 8192 / 1e6,
        )
        show(
            f"peak memory, amares on {count:,} spectra",
            f"{peak:.0f} MB",
            f"{limit:.0f} MB",
            peak < limit,
        )
    scan = data("challenge/bids/sub-01/mrs/sub-01_svs.nii.gz")
    peak = process(
        *COMMAND,
        "fit",
        scan,
        "--basis",
        data("challenge/press3T_30ms.BASIS"),
        "-o",
        "basis",
        cwd=folder,
    )[1]
    show("peak memory, short-echo on one scan", f"{peak:.0f} MB", "600 MB", peak < 600)


def run() -> None:
    """Print the timings."""
    _against_pyamares()
    _peak_fits()
    with tempfile.TemporaryDirectory() as folder:
        _water()
        _whole_processes(Path(folder))
        _proton_commands(Path(folder))
        _first_runs(Path(folder))
