"""Compiles every kernel into the cache, so that worker processes find them there."""

import subprocess
import sys
from functools import cache

from numba.core import event

from mrs_pipeline.core.errors import collected_warnings
from mrs_pipeline.core.expression import Quantity
from mrs_pipeline.core.priors import Parameter, Peak, Priors
from mrs_pipeline.fitting.kernel.jit import COMPILING_APART, cache_folder
from mrs_pipeline.fitting.peaks.amares import amares
from mrs_pipeline.fitting.peaks.black_box import pade
from mrs_pipeline.simulate.signals import TrueLine, acquisition, simulate

_MODULE, _COMPLETE = "mrs_pipeline.fitting.warm_up", "complete"


@cache
def warm_up() -> None:
    """Fill the cache if that has not been done, from another process.

    Code that was just compiled rounds otherwise than the same code loaded from the cache, so a
    first run would differ from all later ones in its last digits.
    """
    folder = cache_folder()
    if folder and not (folder / _COMPLETE).exists():
        # Whoever tells the user of compilations listens for this event.
        with event.trigger_event(COMPILING_APART):
            subprocess.run([sys.executable, "-P", "-m", _MODULE], capture_output=True, check=False)


def _compile_all() -> None:
    """Run each compiled path once on a tiny problem."""
    scan = simulate([TrueLine("A", 1.0, 0.0, 20.0)], acquisition("31P", 50.0, 1000, 64), 0.01)
    priors = Priors("31P", (Peak("A", "A", {"ppm": Parameter(start=Quantity(0.0))}),))
    with collected_warnings():
        amares(scan, priors)
        amares(scan, priors, weighted_points=1)
        pade(scan)
    if folder := cache_folder():
        (folder / _COMPLETE).touch()


if __name__ == "__main__":
    _compile_all()
