"""At room temperature the metabolites lie 0.17 ppm from where water puts them in vivo."""

from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from mrs_pipeline.io.basis import save_basis
from mrs_pipeline.simulate.basis import brain_basis
from mrs_pipeline.simulate.short_echo import HEALTHY_MM, SUMS, acquired_as, mixture
from mrs_pipeline.simulate.signals import TrueLine, scan_of, simulate
from mrs_pipeline.simulate.tissues import disturbed
from tests.support import PROTON, PROTON_LINES, assert_recovers, read_table, rows

WATER = [TrueLine("water", 500, 4.65, 2)]


@pytest.mark.parametrize("shift_ppm", [-0.17, 0.17])
def test_its_peaks_keep_their_names(cli, shift_ppm):
    mrs.save(simulate([*disturbed(PROTON_LINES, shift_ppm), *WATER], PROTON, 0.1), "phantom.nii")
    assert cli("fit", "phantom.nii", "-o", "out", "--no-report").status == 0
    table = read_table("out/phantom_metabolites.tsv")
    assert_recovers(table, PROTON_LINES, rtol=0.01)
    assert rows(table).ppm["NAA"] == pytest.approx(2.01, abs=0.01)


def test_its_narrow_lines_give_their_concentrations(cli):
    basis = brain_basis()
    like = acquired_as(basis)
    moved = np.exp((-2j * np.pi * 0.17 * basis.spectrometer_mhz - np.pi * 1.5) * like.times_s)
    phantom = scan_of(mixture(basis, HEALTHY_MM) * moved + simulate(WATER, like, 0.3).batch, like)
    mrs.save(replace(phantom, fids=phantom.batch[0], dims=()), "phantom.nii")
    save_basis(basis, "b.BASIS")
    assert cli("fit", "phantom.nii", "--basis", "b.BASIS", "-o", "out", "--no-report").status == 0
    found = rows(read_table("out/phantom_metabolites.tsv")).amplitude
    for name, parts in SUMS.items():
        assert found[name] == pytest.approx(sum(HEALTHY_MM[part] for part in parts), rel=0.02)
