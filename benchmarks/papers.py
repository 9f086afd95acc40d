"""The experiments of Vanhamme, Williamson and Gabr, beside their published figures."""

from dataclasses import replace

import numpy as np

import mrs_pipeline as mrs
from benchmarks.measuring import data, show
from fixtures import papers
from mrs_pipeline.core.estimates import standard_deviations
from mrs_pipeline.core.status import Status
from mrs_pipeline.io.priors import parse_priors
from mrs_pipeline.simulate.signals import simulate
from mrs_pipeline.simulate.tissues import brain_31p

_TABLE_2 = {"amares": (0, 0.33, 7.0), "varpro": (0, 12.3, 13.0)}
_NAA = {
    (mrs.pade, "lorentzian", 0): "24.98 ± 0.48",
    (mrs.hlsvd, "lorentzian", 0): "24.99 ± 0.47",
    (mrs.amares, "lorentzian", 0): "25.00 ± 0.42",
    (mrs.amares, "voigt", 0): "25.04 ± 0.22",
    (mrs.pade, "lorentzian", 12): "29.13 ± 2.61",
    (mrs.hlsvd, "lorentzian", 12): "31.43 ± 2.48",
    (mrs.amares, "lorentzian", 12): "30.20 ± 0.70",
    (mrs.amares, "voigt", 12): "25.15 ± 0.69",
}


def _hz(result: mrs.FitResult) -> np.ndarray:
    return result._fit.lines.rate.imag / (2 * np.pi)


def _vanhamme() -> None:
    priors = mrs.load_priors(data("papers/vanhamme_free.csv"))
    for fit in (mrs.amares, mrs.varpro):
        for noise, most, published in zip(
            (5, 15, 25), (0.5, 0.5, 9), _TABLE_2[fit.__name__], strict=True
        ):
            result = fit(simulate(papers.VANHAMME_LINES, papers.VANHAMME, noise, 1000), priors)
            astray = np.abs(_hz(result) - papers.VANHAMME_HZ) > papers.VANHAMME_TOLERANCE_HZ
            failed = (
                100
                * (astray | (result._fit.estimates.flags & Status.NOT_CONVERGED > 0))
                .any(axis=1)
                .mean()
            )
            show(
                f"Vanhamme Table 2, {fit.__name__} fails at σ = {noise}",
                f"{failed:.1f} %; paper {published} %",
                f"at most {most} %",
                failed <= most,
            )
    scan = replace(simulate(papers.CITRATE_LINES, papers.CITRATE, 4.0, 200), begin_time_s=0.0)
    found = mrs.amares(scan, parse_priors(papers.CITRATE_PRIORS))
    citrate, begin_ms = found._fit.estimates.amplitude[:, 2], 1e3 * found._fit.lines.begin_time_s
    show("Vanhamme Table 5, citrate", f"{citrate.mean():.2f} ± {citrate.std():.2f}; true 42.10")
    show(
        "Vanhamme Table 5, begin time",
        f"{begin_ms.mean():.2f} ± {begin_ms.std():.2f} ms; true 2.33",
    )


def _williamson() -> None:
    for (fit, lineshape, beta), paper in _NAA.items():
        scan = simulate(
            papers.williamson_lines(beta), papers.WILLIAMSON, papers.WILLIAMSON_NOISE_SD, 200
        )
        found = fit(scan, parse_priors(papers.williamson_priors(lineshape)))._fit.estimates
        naa, bound = found.amplitude[:, 2], standard_deviations(found.covariance)[:, 2].mean()
        low, high = (29, 30) if beta and lineshape == "lorentzian" else (24.5, 25.5)
        show(
            f"Williamson Table 2, NAA, {fit.__name__} {lineshape}, β = {beta}",
            f"{naa.mean():.2f} ± {naa.std():.2f}, bound {bound:.2f}",
            f"paper {paper}",
            low <= naa.mean() <= high,
        )


def _gabr() -> None:
    scan = simulate(papers.VANHAMME_LINES, papers.VANHAMME, 25, 500)
    scan = replace(scan, fids=scan.fids * np.r_[papers.GABR_FIRST_POINTS, np.ones(252)])
    for name, fit, options in (
        ("cfit", mrs.cfit, {}),
        ("amares", mrs.amares, {}),
        ("amares, no points left out", mrs.amares, {"skip_points": 0}),
    ):
        found = (
            100
            * (
                np.abs(
                    _hz(fit(scan, parse_priors(papers.GABR_PRIORS), **options)) - papers.VANHAMME_HZ
                )
                < 8
            )
            .all(axis=1)
            .mean()
        )
        show(
            f"Gabr Fig. 4, all peaks found, {name}",
            f"{found:.1f} %",
            "paper: under 10 %" if options else "90 %",
            None if options else found >= 90,
        )


def _error_bars() -> None:
    like = mrs.Scan(np.zeros(1024), 1 / 8000, 120.0, "31P", begin_time_s=3e-4)
    table = mrs.amares(
        simulate(brain_31p(120.0), like, 0.08, 1000), mrs.load_priors("31p-brain")
    ).table()
    present = table[~table.metabolite.isin(["Pex", "UDPG", "UDPGa", "NADH"])].groupby("metabolite")
    for name in ("amplitude", "ratio"):
        share = (present[f"{name}_sd"].mean() / present[name].std()).dropna()
        # An absent NADH is held at 0 in half the fits, but counts as free in the error bars.
        beside = share[["NAD", "NAD+"]]
        share = share.drop(beside.index)
        show(
            f"reported SD over scatter, {name}, NAD and NAD+",
            " and ".join(f"{own:.2f}" for own in beside),
        )
        show(
            f"reported SD over scatter, {name}, 1,000 brains",
            f"{share.min():.2f} to {share.max():.2f}",
            "0.9 to 1.1",
            share.between(0.9, 1.1).all(),
        )


def run() -> None:
    """Print each experiment."""
    _error_bars()
    _williamson()
    _gabr()
    _vanhamme()
