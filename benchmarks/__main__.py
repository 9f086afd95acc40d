"""Runs all benchmarks, or those named: `make bench BENCH="speed papers"`."""

import importlib
import platform
import sys
import warnings

from benchmarks.measuring import Unavailable
from mrs_pipeline import MRSWarning
from mrs_pipeline.core.execution import allowed_cores
from mrs_pipeline.fitting.warm_up import warm_up

NAMES = (
    "speed",
    "papers",
    "methods",
    "sima",
    "short_echo",
    "linewidths",
    "series",
    "understanding",
    "mismatch",
    "pooling",
    "edited",
    "scale",
    "reports",
    "fuzz",
)

if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"No benchmark {', '.join(unknown)}. Choose from: {', '.join(NAMES)}.")
warnings.simplefilter("ignore", MRSWarning)
warm_up()
print(f"{platform.machine()}, {allowed_cores()} cores, Python {platform.python_version()}")
for name in sys.argv[1:] or NAMES:
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"\n{name}: {str(module.__doc__).splitlines()[0]}", flush=True)
    try:
        module.run()
    except Unavailable as reason:
        print(f"  skipped: {reason}")
