"""The five peak methods on the same 31P brain spectra, under four conditions."""

from dataclasses import replace

import numpy as np

import mrs_pipeline as mrs
from mrs_pipeline.simulate.signals import TrueLine, acquisition, simulate, true_amplitudes
from mrs_pipeline.simulate.tissues import brain_31p

_LIKE, _LINES = acquisition("31P", 120.0, 8000, 1024, 3e-4), brain_31p(120.0)
_JUDGED = ("PE", "Pi", "GPC", "PCr", "gATP", "aATP", "bATP")
_METHODS = {
    "amares": (mrs.amares, {}),
    "varpro": (mrs.varpro, {}),
    "amares, baseline": (mrs.amares, {"baseline": True}),
    "cfit": (mrs.cfit, {}),
    "hlsvd": (mrs.hlsvd, {}),
    "pade": (mrs.pade, {}),
}


def run() -> None:
    """Print the root-mean-square amplitude error in percent, averaged over seven peaks."""
    clean = simulate(_LINES, _LIKE, 0.1, 60)
    conditions = {
        "high SNR": clean,
        "low SNR": simulate(_LINES, _LIKE, 0.8, 60),
        "bad start": replace(clean, fids=clean.fids * np.r_[0.15, 0.5, 1.3, 0.9, np.ones(1020)]),
        "broad hump": simulate([*_LINES, TrueLine("membranes", 25, 1.5, 1200)], _LIKE, 0.1, 60),
    }
    truth = np.array([true_amplitudes(_LINES)[name] for name in _JUDGED])
    print(" " * 20 + "".join(f"{name:>12}" for name in conditions))
    for label, (fit, options) in _METHODS.items():
        errors = []
        for scan in conditions.values():
            found = fit(scan, mrs.load_priors("31p-brain"), **options)._fit.estimates
            own = found.amplitude[:, [found.names.index(name) for name in _JUDGED]]
            errors.append(100 * np.sqrt(((own / truth - 1) ** 2).mean(axis=0)).mean())
        print(f"  {label:<18}" + "".join(f"{error:>12.1f}" for error in errors), flush=True)
