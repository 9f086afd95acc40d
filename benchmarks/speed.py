"""Time for one spectrum on one core, against pyAMARES and hlsvdpropy."""

import sys
import tempfile
from dataclasses import replace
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


def _first(scan: mrs.Scan, count: int) -> mrs.Scan:
    return replace(scan, fids=scan.batch[:count], dims=())


def _peak_fits() -> None:
    scan, priors, peer = (
        noisy_brains(2000),
        mrs.load_priors(data("peaks/brain_31p_7t.csv")),
        yardstick_s(),
    )
    show("pyAMARES, its faster solver", f"{1e3 * peer:.0f} ms")
    ours = seconds(lambda: mrs.amares(scan, priors)) / 2000
    show(
        "amares, 2,000 noisy brains",
        f"{1e3 * ours:.3f} ms, {peer / ours:,.0f}× pyAMARES",
        "1,000×; aim 2,500×",
        peer / ours >= 1000,
    )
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


def _basis() -> None:
    scan = _first(mrs.remove_water(mrs.load(data("known_truth/brain_1h_3t.nii.gz"))), 30)
    basis = mrs.load_basis(data("challenge/press3T_30ms.BASIS"))
    ours = seconds(lambda: mrs.fit_basis(scan, basis)) / 30
    show(
        "fit_basis",
        f"{1e3 * ours:.0f} ms, {yardstick_s() / ours:.0f}× pyAMARES",
        "10×; aim 30×",
        yardstick_s() / ours >= 10,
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
    _peak_fits()
    with tempfile.TemporaryDirectory() as folder:
        _water()
        _basis()
        _whole_processes(Path(folder))
