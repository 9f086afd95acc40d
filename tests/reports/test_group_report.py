from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mrs_pipeline.reports.cohorts import GroupScan
from mrs_pipeline.reports.distributions import outliers
from mrs_pipeline.reports.group import write_group_report
from mrs_pipeline.reports.library import write_plotly
from mrs_pipeline.simulate.series import exercise, grid
from mrs_pipeline.simulate.signals import TrueLine, simulate
from mrs_pipeline.simulate.tissues import disturbed
from tests.support import BRAIN, BRAIN_LINES, PROTON, PROTON_LINES

BAD = {
    "broad": (disturbed(PROTON_LINES, broadening_hz=16), 2.0, "linewidth"),
    "noisy": (PROTON_LINES, 40.0, "SNR"),
    "lipid": ([*PROTON_LINES, TrueLine("lipid", 400.0, 1.3, 30.0)], 2.0, "lipid"),
    "stranger": ([*PROTON_LINES, TrueLine("x", 15.0, 2.5, 5.0)], 2.0, "unfitted peak"),
}


def healthy(seed):
    """Levels, shim, offset, phase and noise vary, as they do between volunteers."""
    rng = np.random.default_rng(seed)
    size = {line.name: rng.uniform(0.85, 1.15) for line in PROTON_LINES}
    lines = [replace(line, amplitude=line.amplitude * size[line.name]) for line in PROTON_LINES]
    lines = disturbed(lines, rng.uniform(-0.05, 0.05), rng.uniform(-1, 3), rng.uniform(-180, 180))
    water = TrueLine("water", rng.uniform(100, 2000), 4.65, 7.0)
    return simulate([*lines, water], PROTON, rng.uniform(1, 6), seed=seed)


def cells(page, n):
    return page.locator(f".scans tbody td:nth-child({n})").all_inner_texts()


def test_the_bad_scans_of_a_study_are_flagged_and_no_others(analyse, opened, tmp_path):
    shared = write_plotly(tmp_path / "out" / "plotly.min.js")
    study = {f"sub-{n}": healthy(n) for n in range(12)}
    study |= {name: simulate(lines, PROTON, noise) for name, (lines, noise, _) in BAD.items()}
    scans = [GroupScan(n, {}, analyse(scan, n, n, shared)) for n, scan in study.items()]
    failures = [("sub-99", "<b>cut short</b>")]
    page = opened(write_group_report(tmp_path / "out" / "group.html", scans, failures, shared))

    names, reasons = (page.locator(f"#flagged {tag}").all_inner_texts() for tag in ("th", "td"))
    assert sorted(names) == sorted(BAD)
    for name, reason in zip(names, reasons, strict=True):
        assert BAD[name][2] in reason
    assert page.inner_text("#failures td") == "<b>cut short</b>"

    heading = page.locator(".scans th", has_text="linewidth (Hz)")
    heading.click()
    assert [float(cell) for cell in cells(page, 4)] == sorted(map(float, cells(page, 4)))
    heading.click()
    assert cells(page, 1)[0] == "broad"
    assert float(page.inner_text(".scans td.outlier:nth-child(4)")) == pytest.approx(21, abs=1)

    tops = page.evaluate(
        """document.querySelector('.plot').data.filter((trace) => trace.name.startsWith('sub'))
           .map(({ x0, dx, y }) => x0 + dx * y._inputArray.indexOf(Math.max(...y._inputArray)))"""
    )
    assert tops == pytest.approx([2.01] * 12, abs=0.02)

    page.fill(".scans input", "sub-11")
    page.click(".scans tbody a")
    assert page.inner_text("h1") == "sub-11"


def test_a_mixed_study_is_compared_protocol_by_protocol(analyse, opened, tmp_path):
    stems = {
        "<i>proton": analyse(healthy(0), "a", report=False),
        "phosphorus": analyse(simulate(BRAIN_LINES, BRAIN, 0.1), "b", report=False),
        "series": analyse(exercise(35.0, 2.0, 0)[0], "c", report=False),
        "grid": analyse(grid((3, 2, 1), 2.0, 0)[0], "d", priors="31p-muscle", report=False),
        "bare": analyse(healthy(1), "e", report=False),
        "damaged": analyse(healthy(2), "f", report=False),
        "absent": tmp_path / "nothing",
    }
    for ending in ("quality.tsv", "quality.json", "processed.nii.gz", "metabolites.json"):
        Path(f"{stems['bare']}_{ending}").unlink()
    Path(f"{stems['damaged']}_metabolites.tsv").write_text("spectrum\tx\n0")
    scans = [GroupScan(name, {"subject": name}, stem) for name, stem in stems.items()]
    page = opened(write_group_report(tmp_path / "group.html", scans, []))
    assert page.locator(".scans").count() == 6
    assert cells(page, 1) == [name for name in stems if name != "damaged"]
    assert page.inner_text("#failures th") == "damaged"
    series = page.locator(".scans", has_text="PCr tau_s")
    row = dict(zip(*(series.locator(tag).all_inner_texts() for tag in ("th", "td")), strict=True))
    assert float(row["PCr tau_s"]) == pytest.approx(35, abs=3)


def test_a_study_in_which_everything_failed_has_a_page(tmp_path):
    file = write_group_report(tmp_path / "group.html", [], [("sub-01", "no data")], tmp_path / "p")
    assert "<th>sub-01</th><td>no data</td>" in file.read_text()


def test_an_outlier_lies_three_interquartile_ranges_out():
    values = np.array([*range(9), 23, 22, np.nan])  # quartiles 2.5 and 7.5, so a fence at 22.5
    assert np.flatnonzero(outliers(values)).tolist() == [9]


def test_a_column_of_the_participants_splits_the_plots_and_shows_a_wider_line(
    analyse, opened, tmp_path
):
    scans = []
    for n in range(8):
        lines = disturbed(BRAIN_LINES, 0, 5 * (n % 2))
        stem = analyse(simulate(lines, BRAIN, 0.1, seed=n), f"s{n}", report=False)
        person = {"group": ("<b>control", "patient")[n % 2], "age": str(20 + n), "name": f"x{n}"}
        scans.append(GroupScan(f"sub-{n}", {"subject": str(n)}, stem, person))
    page = opened(write_group_report(tmp_path / "group.html", scans, []))
    assert page.locator(".groups option").all_inner_texts() == ["nothing", "group", "age"]
    page.select_option(".groups select", "group")
    assert "<b>control (4)" in page.inner_text(".groups span")
    caption = page.locator("figure", has=page.locator("h4", has_text="linewidth (Hz)")).locator(
        "figcaption"
    )
    assert [float(own) for own in caption.inner_text().split()[1::2]] == pytest.approx(
        [15, 20], abs=0.3
    )
    page.select_option(".groups select", "nothing")
    assert caption.inner_text().startswith("median ")
