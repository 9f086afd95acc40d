"""Only the head of a FID is fitted, where the rest holds nothing."""

from dataclasses import replace

import numpy as np
import pytest

import mrs_pipeline as mrs
from fixtures.lifelike import SITES, lifelike, without_water
from mrs_pipeline.fitting.basis import head, steps

pytestmark = pytest.mark.filterwarnings("ignore::mrs_pipeline.MRSWarning")
SUMS = ["tNAA", "tCr", "tCho", "Glx", "Ins"]


@pytest.fixture(scope="module")
def scan():
    return without_water(lifelike(SITES["PRESS 3 T"], 6, 3)[0])


@pytest.fixture
def lengths(monkeypatch):
    """The samples that each fit took."""
    taken, shortest = [], steps.Steps._shortest

    def watched(*arguments):
        found = shortest(*arguments)
        taken.append(len(found[2]))
        return found

    monkeypatch.setattr(steps.Steps, "_shortest", watched)
    return taken


def test_the_head_gives_the_fit_of_all_samples(scan, lengths, monkeypatch):
    basis = mrs.simulate_basis(scan)
    short = mrs.fit_basis(scan, basis)
    assert np.median(lengths) <= scan.fids.shape[-1] / 2
    monkeypatch.setattr(head, "_MOST_SHARE", 0)
    whole = mrs.fit_basis(scan, basis)
    ours, theirs = (own.table().set_index("metabolite").loc[SUMS] for own in (short, whole))
    assert np.abs((ours.amplitude - theirs.amplitude) / theirs.amplitude_sd).mean() < 0.2
    assert (ours.amplitude_crlb / theirs.amplitude_crlb).median() == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(ours.noise_sd, theirs.noise_sd, rtol=0.05)
    inside = (scan.ppm > 0.3) & (scan.ppm < 4.1)
    left = [own.residual.spectra()[..., inside].std() for own in (short, whole)]
    assert left[0] == pytest.approx(left[1], rel=0.03)


@pytest.mark.parametrize("ppm", [1.3, 4.7])
def test_a_line_that_rings_on_keeps_all_samples(scan, lengths, ppm):
    turns = 2j * np.pi * (ppm - scan.centre_ppm) * scan.spectrometer_mhz
    line = 0.2 * np.abs(scan.batch[0]).max() * np.exp((turns - 1) * scan.times_s)
    mrs.fit_basis(replace(scan, fids=scan.batch[0] + line, dims=()), mrs.simulate_basis(scan))
    assert lengths == [scan.fids.shape[-1]]
