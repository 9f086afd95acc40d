import numpy as np
import pytest

import mrs_pipeline as mrs
from mrs_pipeline.core.estimates import Estimates
from mrs_pipeline.core.table import table_columns


def table(amplitude, covariance, scan=None, **more):
    scan = scan or mrs.Scan(np.ones(8), 1e-3, 100.0, "1H")
    amplitude = np.tile(amplitude, (len(scan.batch), 1)).astype(float)
    covariance = np.tile(covariance, (len(scan.batch), 1, 1)).astype(float)
    flags = np.zeros(amplitude.shape, int)
    shapes = [np.zeros_like(amplitude)] * 3
    return table_columns(
        scan, Estimates(("A", "B"), amplitude, covariance, flags, *shapes, {}, **more)
    )


def test_sums_and_ratios_use_the_covariance():
    found = table([6, 3], [[4, -1.8], [-1.8, 1]], sums={"S": ("A", "B")}, reference="B")
    assert found["amplitude_sd"][2] == pytest.approx(np.sqrt(4 + 1 - 3.6))
    assert found["ratio_sd"][0] == pytest.approx(2 * np.sqrt(4 / 36 + 1 / 9 + 3.6 / 18))
    assert found["ratio_sd"][1] == 0


def test_a_sum_can_be_detected_when_its_parts_are_not():
    found = table([2, 2], [[1, -0.99], [-0.99, 1]], sums={"S": ("A", "B")})
    assert list(found["status"]) == ["not-detected", "not-detected", "ok"]


def test_an_absent_reference_gives_no_ratio_and_says_so():
    found = table([9, 0], np.eye(2), reference="B")
    assert np.isnan(found["ratio"]).all()
    assert found["status"][0] == "weak-reference"


@pytest.mark.parametrize("varied", [[0.1, 0.3, 0.5], {"start": 0.1, "increment": 0.2}])
def test_a_varied_parameter_becomes_a_column(varied):
    dims = (mrs.Dimension("DIM_INDIRECT_0", header={"InversionTime": varied}),)
    scan = mrs.Scan(np.ones((2, 1, 1, 3, 8)), 1e-3, 100.0, "1H", dims=dims)
    found = table([9, 9], np.eye(2), scan)
    assert found["inversion_time_s"][::2] == pytest.approx([0.1, 0.3, 0.5] * 2)
    assert list(found["x"][::2]) == [0, 0, 0, 1, 1, 1]


def test_a_scan_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        mrs.Scan(np.ones(8), 1e-3, 100.0, "1H").fids[..., 0] = 2
