import inspect
from collections.abc import Sequence
from typing import Annotated, Literal

import pytest

import mrs_pipeline as mrs
from mrs_pipeline.cli.describe import stage_rows
from mrs_pipeline.core.arguments import Data
from mrs_pipeline.core.stages import Option, stage
from mrs_pipeline.interfaces.base import Stage
from mrs_pipeline.simulate.signals import simulate
from tests.support import BRAIN, BRAIN_LINES, PROTON, PROTON_LINES


@stage("scale")
def scale(
    scan: Data,
    *,
    gain: Annotated[float, Option("the factor", above=0)] = 2.0,
    parts: Annotated[Sequence[Literal["real", "imag"]], Option("what to scale")] = ("real",),
) -> mrs.Scan:
    """Multiply the FIDs."""
    return mrs.Scan(gain * scan.batch[0], scan.dwell_s, scan.spectrometer_mhz, scan.nucleus)


class Scale(Stage, function=scale):
    pass


def test_one_declaration_gives_checks_help_and_an_interface(brain_file, tmp_path):
    scan = mrs.load(brain_file)
    with pytest.raises(mrs.InputError, match=r"brain.nii.gz: gain must be positive, not -1"):
        scale(scan, gain=-1)
    with pytest.raises(mrs.InputError, match="parts must be among real or imag"):
        scale(scan, parts=["both"])
    assert "gain: the factor" in scale.__doc__
    assert ["gain", "a number", "2.0", "the factor"] in stage_rows(Scale)
    made = Scale(in_file=brain_file, gain=3).run(cwd=tmp_path).outputs.out_file
    assert mrs.load(made).fids == pytest.approx(3 * scan.fids)


def test_options_of_a_dataclass_show_in_the_signature():
    assert inspect.signature(mrs.fit_basis).parameters["shift_sd_ppm"].default == 0.004


def test_a_value_out_of_range_is_refused_before_anything_runs(cli):
    done = cli("graph", "peaks", "--set", "fit.max_iterations=0")
    assert "--set fit.max_iterations=0: max_iterations must be at least 1" in done.err


@pytest.mark.parametrize(
    ("lines", "like", "priors", "expected"),
    [(BRAIN_LINES, BRAIN, "31p-brain", False), (PROTON_LINES, PROTON, "1h-long-echo", True)],
)
def test_an_automatic_baseline_is_for_protons_only(lines, like, priors, expected):
    result = mrs.amares(simulate(lines, like, 0.1), mrs.load_priors(priors), baseline="auto")
    assert (result.baseline is not None) == expected
