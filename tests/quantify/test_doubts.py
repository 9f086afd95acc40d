from dataclasses import replace

import numpy as np
import pytest

from mrs_pipeline.core.estimates import Estimates
from mrs_pipeline.core.status import Status
from mrs_pipeline.fitting.model.doubts import with_doubts
from mrs_pipeline.simulate.series import MUSCLE
from mrs_pipeline.simulate.signals import TrueLine, simulate
from mrs_pipeline.simulate.tissues import disturbed, muscle_31p
from tests.support import (
    BRAIN,
    BRAIN_LINES,
    PROTON,
    PROTON_LINES,
)

LONG_ECHO = [line for line in PROTON_LINES if line.name != "Lac"]


@pytest.mark.parametrize("width_hz", [14, 17, 30])
def test_lipid_does_not_pass_for_lactate(fitted, width_hz):
    done = fitted(
        simulate([*LONG_ECHO, TrueLine("lipid", 30, 1.3, width_hz)], PROTON, 0.3),
        "--workflow",
        "peaks",
    )
    assert done.rows.status["Lac"] != "ok"
    assert done.rows.status["NAA"] == "ok"
    assert done.verdict != "pass"


@pytest.mark.parametrize("ppm", [3.21, 3.06, 2.01, 1.88])
def test_one_line_alone_is_neither_named_for_certain_nor_called_mirrored(fitted, ppm):
    lines = [TrueLine("only", 27, ppm, 4), TrueLine("water", 60, 4.65, 5)]
    done = fitted(simulate(lines, PROTON, 0.1), "--workflow", "peaks")
    assert "ambiguous" in done.rows.status[done.rows.amplitude.idxmax()]
    assert "mirrored" not in done.err
    assert done.verdict == "warn"


@pytest.mark.parametrize(("correlation", "is_alone"), [(-0.9, False), (0.0, True)])
def test_a_line_is_not_alone_beside_two_that_are_detected_together(correlation, is_alone):
    # Cho and PA stand at 2 SD each. Their sum stands at 4 / sqrt(2 + 2r): 8.9 and 2.8 SD.
    covariance = np.array([[1, correlation, 0], [correlation, 1, 0], [0, 0, 1]])
    estimates = Estimates(
        names=("Cho", "PA", "Cr"),
        amplitude=np.array([[2.0, 2.0, 6.0]]),
        covariance=covariance[None],
        flags=np.zeros((1, 3), dtype=int),
        ppm=np.array([[3.21, 3.11, 3.03]]),
        linewidth_hz=np.full((1, 3), 8.0),
        phase_deg=np.zeros((1, 3)),
        columns={},
        sums={"CPC": ("Cho", "PA", "Cr")},
    )
    assert bool(with_doubts(estimates, "1H").flags[0, 2] & Status.AMBIGUOUS) == is_alone


def test_a_mirrored_spectrum_is_noticed_although_its_delay_is_unstated(fitted):
    scan = simulate(BRAIN_LINES, replace(BRAIN, begin_time_s=4e-4), 1.3)
    done = fitted(replace(scan, fids=scan.fids.conj(), begin_time_s=0))
    assert "mirrored" in done.rows.status["PCr"]


def test_derived_values_inherit_the_doubts_of_their_rows(fitted):
    lines = disturbed(muscle_31p(49.9), broadening_hz=6)
    done = fitted(
        simulate([own for own in lines if own.name != "gATP"], MUSCLE, 1.0),
        "--priors",
        "31p-muscle",
    )
    assert "not-detected" in done.table.PCr_ATP_status[0]
    assert done.table.pH_status[0] == "ok"
    assert (done.verdict, done.quality.reason[0]) == ("warn", "gATP is not detected")
