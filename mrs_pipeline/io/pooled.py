"""The file of a basis that was learned from a cohort."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mrs_pipeline.core.basis import Basis, Fact, Pooled
from mrs_pipeline.core.errors import InputError, require
from mrs_pipeline.io.bundle import read_bundle, write_bundle

POOLED_FORMAT_VERSION = 1
POOLED_SUFFIX = ".pooled"
_OF_BASIS = ("names", "dwell_s", "spectrometer_mhz", "centre_ppm", "echo_time_s", "simulated_for")
_NUMBERS, _ARRAYS = (
    ("scans", "begin_time_s", "width_hz", "damping"),
    ("rates", "amplitudes", "covariance"),
)


def save_pooled(basis: Basis, path: Path) -> Path:
    """Write what `load_pooled` reads. The same basis gives the same bytes."""
    pooled = basis._pooled
    assert pooled is not None
    facts = {"version": POOLED_FORMAT_VERSION, "unit": [pooled.unit.real, pooled.unit.imag]}
    facts |= {name: getattr(basis, name) for name in _OF_BASIS}
    facts |= {name: getattr(pooled, name) for name in _NUMBERS}
    write_bundle(path, facts, {"fids": basis.fids, **{n: getattr(pooled, n) for n in _ARRAYS}})
    return path


def load_pooled(path: Path) -> Basis:
    """A pooled basis."""
    try:
        facts, arrays = read_bundle(path)
        require(
            facts["version"] <= POOLED_FORMAT_VERSION,
            f"{path}: a later release wrote this pooled basis. Upgrade mrs-pipeline.",
        )
        given: dict[str, Any] = {name: facts[name] for name in _NUMBERS}
        whole: dict[str, Any] = given | {name: arrays[name] for name in _ARRAYS}
        pooled = Pooled(**whole, unit=complex(*facts["unit"]))
        count = len(facts["names"])
        if (
            [arrays[name].shape for name in _ARRAYS] != [(count,), (count,), (count, count)]
            or not all(np.isfinite(own).all() for own in arrays.values())
            or not all(map(math.isfinite, given.values()))
            or not 0 < abs(pooled.unit) < math.inf
        ):
            raise ValueError
        stated = {name: facts[name] for name in _OF_BASIS}
        simulated = {k: Fact(*own) for k, own in dict(stated.pop("simulated_for") or {}).items()}
        return Basis(
            **stated,
            fids=arrays["fids"],
            source=str(path),
            simulated_for=simulated or None,
            _pooled=pooled,
        )
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError):
        raise InputError(f"{path}: this is not a pooled basis, or it is damaged.") from None
