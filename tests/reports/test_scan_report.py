import base64
import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from nipype.pipeline import engine

import mrs_pipeline as mrs
from fixtures.relaxation import T1_S, inversion_recovery
from mrs_pipeline.interfaces import AMARES, Report
from mrs_pipeline.reports import explorer
from mrs_pipeline.reports.library import write_plotly
from mrs_pipeline.simulate.series import exercise, grid
from mrs_pipeline.simulate.signals import TrueLine, clean_fids, scan_of, simulate, white_noise
from mrs_pipeline.simulate.tissues import disturbed
from tests.support import BRAIN, BRAIN_LINES, PROTON, PROTON_LINES, read_table

pytestmark = pytest.mark.filterwarnings("ignore::mrs_pipeline.MRSWarning")

BRAIN_SCAN = simulate(disturbed(BRAIN_LINES, phase_deg=130), BRAIN, 0.05)
SHARED = Path("plotly.js")


def page_of(stem):
    return Path(f"{stem}_report.html")


def methods_of(stem):
    return re.search(r'id="methods">(.*?)</p>', page_of(stem).read_text(), re.DOTALL)[1]


def figures_of(text):
    """The first figure under each title."""
    found = re.findall(r"<h4>(.*?)</h4>\s*<div.*?<script[^>]*>(.*?)</script>", text, re.DOTALL)
    return {title: json.loads(figure) for title, figure in reversed(found)}


def floats(packed):
    return np.frombuffer(base64.b64decode(packed["bdata"]), "<f4")


def drawn(figure):
    """The ppm axis and the curves of a figure, by name."""
    first = figure.data[0]
    return first.x0 + first.dx * np.arange(len(first.y)), {t.name: t.y for t in figure.data}


def test_plot_shows_upright_peaks_at_their_places_on_a_reversed_axis():
    figure = mrs.amares(BRAIN_SCAN, mrs.load_priors("31p-brain")).plot()
    ppm, curves = drawn(figure)
    assert figure.layout.xaxis.range[0] > 6.76 > -16.12 > figure.layout.xaxis.range[1]
    for name, place in (("data", 0), ("fit", 0), ("PE", 6.76), ("bATP", -16.12)):
        assert ppm[curves[name].argmax()] == pytest.approx(place, abs=0.05)
    assert np.ptp(curves["PE"]) / np.ptp(curves["PCr"]) == pytest.approx(
        (2.3 / 22) / (4.4 / 15), rel=0.05
    )
    np.testing.assert_allclose(curves["residual"] - 1, curves["data"] - curves["fit"], atol=1e-5)
    assert np.ptp(curves["residual"]) < 0.03


def test_plot_of_a_basis_fit_leaves_only_noise(data):
    basis = mrs.load_basis(data / "challenge/press3T_30ms.BASIS")
    scan = mrs.remove_water(mrs.load(data / "challenge/bids/sub-01/mrs/sub-01_svs.nii.gz"))
    ramp = np.exp(1j * (2 + 3 * np.fft.fftfreq(scan.fids.shape[-1])))
    result = mrs.fit_basis(replace(scan, fids=np.fft.ifft(np.fft.fft(scan.fids) * ramp)), basis)
    ppm, curves = drawn(result.plot())
    assert ppm[curves["data"].argmax()] == pytest.approx(2.01, abs=0.03)
    residual = curves["residual"] - 1
    assert residual.std() < 1.2 * np.diff(residual[::2]).std() / np.sqrt(2)
    assert abs(residual.mean()) < 0.2 * residual.std()


def test_plot_widens_to_a_peak_that_the_fit_missed_and_refuses_a_wrong_index():
    scan = simulate([*BRAIN_LINES, TrueLine("x", 2.0, 22.0, 15.0)], BRAIN, 0.05)
    result = mrs.amares(scan, mrs.load_priors("31p-brain"))
    ppm, curves = drawn(result.plot(0))
    assert ppm[curves["residual"].argmax()] == pytest.approx(22, abs=0.05)
    with pytest.raises(mrs.InputError, match="from 0 to 0"):
        result.plot(1)


def test_a_spectrum_zooms_and_the_page_prints(analyse, opened):
    page = opened(page_of(analyse(BRAIN_SCAN)))
    assert page.inner_text("#verdict").startswith("pass")
    assert page.locator("h4").all_inner_texts()[-1] == "phase: phasing"
    assert "fit" in page.locator("#graph text").all_text_contents()
    span = "document.getElementById('fit').layout.xaxis.range"
    high, low = page.evaluate(span)
    page.locator("#fit").scroll_into_view_if_needed()
    box = page.locator("#fit .nsewdrag").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 100, steps=5)
    page.mouse.up()
    page.wait_for_function(f"{span}[0] < {high}")
    assert page.evaluate(span) == pytest.approx([(3 * high + low) / 4, (high + low) / 2], abs=0.2)
    assert page.pdf().startswith(b"%PDF")


def click_voxel(page, x, y, shape):
    page.locator("#map").scroll_into_view_if_needed()
    box = page.locator("#map .nsewdrag").bounding_box()
    page.mouse.click(
        box["x"] + box["width"] * (x + 0.5) / shape[0],
        box["y"] + box["height"] * (1 - (y + 0.5) / shape[1]),
    )


def test_a_click_on_a_voxel_shows_its_own_fit(analyse, opened):
    shape = (6, 4, 2)
    scan, truth = grid(shape, 1.0, 0)
    stem = analyse(scan, priors="31p-muscle")
    page, table = opened(page_of(stem)), read_table(f"{stem}_metabolites.tsv")
    page.locator("#slice").fill("1")
    for x, y in ((5, 0), (0, 3)):
        click_voxel(page, x, y, shape)
        row = table.query("x == @x and y == @y and z == 1 and metabolite == 'PCr'").iloc[0]
        page.wait_for_selector(f"#fit[data-spectrum='{row.spectrum}']")
        assert f"voxel ({x}, {y}, 1)" in page.inner_text("#chosen")
        shown = page.locator("#own-results tr", has_text="PCr").locator("td").nth(1).inner_text()
        assert float(shown.split()[0]) == pytest.approx(row.amplitude, abs=0.01)
        mapped = page.evaluate(f"document.getElementById('map').data[0].z[{y}][{x}]")
        assert mapped == pytest.approx(truth["PCr"][x, y, 1], abs=1)
        top = page.evaluate(
            """() => { const { x0, dx, y } = document.getElementById('fit').data[0];
                       return x0 + dx * y.indexOf(Math.max(...y)); }"""
        )
        assert top == pytest.approx(truth["offset_hz"][x, y, 1] / 49.9, abs=0.06)
        page.wait_for_timeout(400)  # or plotly takes the next click for a double one


def test_a_grid_beyond_the_budget_says_what_it_left_out(analyse, opened, monkeypatch):
    monkeypatch.setattr(explorer, "_BUDGET_BYTES", 60_000)
    page = opened(page_of(analyse(grid((8, 8, 1), 8.0, 0)[0], priors="31p-muscle")))
    assert "no components, and the curves of one spectrum in" in page.inner_text("main")
    lengths = page.evaluate("document.getElementById('fit').data.map((trace) => trace.y.length)")
    assert min(lengths[:4]) > 100
    assert not any(lengths[4:])


def test_a_series_shows_its_recovery_ph_and_linewidths(analyse, opened):
    file = page_of(analyse(exercise(35.0, 2.0, 0)[0]))
    figures = figures_of(file.read_text())
    times, level = (floats(figures["PCr"]["data"][1][key]) for key in "xy")
    true = 33 - 16 * -np.expm1(-4) * np.exp(-(times - 180) / 35)
    np.testing.assert_allclose(level, true, atol=1)
    assert np.nanmin(floats(figures["pH"]["data"][0]["y"])) == pytest.approx(6.75, abs=0.03)
    page = opened(file)
    assert page.locator(".legendtext", has_text="free").count() == 8
    assert "Spectra" in page.locator("h4").all_inner_texts()
    page.locator("#dynamic").fill("90")
    page.wait_for_selector("#fit[data-spectrum='90']")
    assert "time_s 180" in page.inner_text("#chosen")


def test_an_inversion_recovery_is_drawn_with_its_sign(analyse):
    scan = inversion_recovery(np.array([0.1, 0.5, 1, 2, 4, 8, 16, 30]), 0.5, 0)[0]
    figures = figures_of(page_of(analyse(scan, plotly_file=SHARED)).read_text())
    times, level = (floats(figures["PCr"]["data"][1][key]) for key in "xy")
    np.testing.assert_allclose(level, 33 * (1 - 1.9 * np.exp(-times / T1_S["PCr"])), atol=0.5)
    first, *_, last = (floats(trace["y"]) for trace in figures["Spectra"]["data"])
    assert first.min() < -1 < 1 < last.max() - 7


def test_cfit_draws_a_lorentzian_line_as_a_circle(analyse, opened):
    file = page_of(analyse(BRAIN_SCAN, method="cfit"))
    x, y = (floats(figures_of(file.read_text())["PCr"]["data"][1][key]) for key in "xy")
    diameter = 4.4 / (np.pi * 15 / 8000)
    assert np.hypot(x - x.max() + diameter / 2, y) == pytest.approx(diameter / 2, rel=0.05)
    assert "Circles" in opened(file).locator("h2").all_inner_texts()


def test_names_stay_text_and_personal_fields_stay_out(analyse, opened, tmp_path):
    name = "</script><img src=x onerror=alert(1)> $a$ <b>"
    peaks = {"PCr": {"ppm": 0}, name: {"ppm": 6.76}}
    (tmp_path / "<i>p.yaml").write_text(json.dumps({"nucleus": "31P", "peaks": peaks}))
    lines = [line for line in BRAIN_LINES if line.name in ("PCr", "PE")]
    header = {"PatientName": "private-name", "PatientDoB": "19000102", "ProtocolName": "<u>x"}
    scan = replace(simulate(lines, BRAIN, 0.05, spectra=3), header=header)
    stem = analyse(scan, "<b>&amp;", priors=str(tmp_path / "<i>p.yaml"), workflow="fit-only")
    page = opened(page_of(stem))
    assert page.inner_text("h1") == "<b>&amp;"
    assert name in page.locator("#results td").all_inner_texts()
    assert name in page.locator("#own-results td").all_inner_texts()
    assert name in page.locator("#fit .ytick text").all_text_contents()
    assert "(<i>p.yaml)" in page.inner_text("#methods")
    assert page.locator("main img, main i, main u").count() == 0
    assert not re.search("private-name|19000102", page_of(stem).read_text())


def test_the_methods_tell_what_ran_and_nothing_else(analyse):
    fids = clean_fids(PROTON_LINES, PROTON) + white_noise((12, 1024), 2, np.random.default_rng(0))
    fids[3] *= 0.2
    raw = methods_of(analyse(scan_of(fids, PROTON, "DIM_DYN"), "raw", plotly_file=SHARED))
    for said in ("1 of 12 transients were rejected", "11 transients were averaged", "AMARES"):
        assert said in raw
    assert "4.15 to 5.15 ppm was removed" in raw
    assert not re.search("coil|Eddy|Concentrations", raw)
    stored = analyse(BRAIN_SCAN, plotly_file=SHARED, workflow="fit-only", method="hlsvd")
    assert "fitted by HLSVD" in methods_of(stored)
    assert not re.search("AMARES|Vanhamme|transients|were phased", page_of(stored).read_text())


def test_a_shared_plotly_is_linked_and_not_copied(analyse, opened, tmp_path):
    shared = write_plotly(tmp_path / "out" / "a #1" / "plotly.min.js")
    file = page_of(analyse(BRAIN_SCAN, folder="sub-01/mrs", plotly_file=shared))
    assert file.stat().st_size < shared.stat().st_size / 10
    moved = (tmp_path / "out").rename(tmp_path / "moved") / "sub-01/mrs" / file.name
    assert opened(moved).locator("#fit .scatterlayer .trace").count() > 10


def test_a_failing_report_is_named_and_costs_no_number(cli, brain_file, monkeypatch):
    assert cli("fit", brain_file, "-o", "out").status == 0
    table = Path("out/brain_metabolites.tsv").absolute()
    numbers, seen = table.read_text(), []
    table.unlink()

    def broken(*_):
        seen.append(table.exists())
        raise ZeroDivisionError("no ink")

    monkeypatch.setattr("mrs_pipeline.reports.scan.write_scan_report", broken)
    done = cli("fit", brain_file, "-o", "out")
    assert (done.status, seen, table.read_text()) == (0, [True], numbers)
    assert "the report failed (ZeroDivisionError: no ink)" in " ".join(done.err.split())
    assert not Path("out/brain_report.html").exists()


def test_without_reports_neither_plotly_nor_jinja_is_loaded(brain_file, tmp_path):
    script = (
        "import sys; from mrs_pipeline.cli.main import main; main(sys.argv[1:]);"
        "print('loaded', sorted({'plotly', 'jinja2'} & sys.modules.keys()))"
    )
    command = [sys.executable, "-c", script, "fit", brain_file, "-o", tmp_path, "--no-report"]
    assert subprocess.run(command, capture_output=True, text=True).stdout.endswith("loaded []\n")
    assert (tmp_path / "brain_quality.tsv").exists()
    assert not (tmp_path / "brain_report.html").exists()


def test_the_stage_works_alone_in_any_graph(brain_file, tmp_path):
    fit = engine.Node(AMARES(in_file=str(brain_file), priors="31p-brain"), name="fit")
    graph = engine.Workflow("own", base_dir=str(tmp_path))
    graph.connect(fit, "fit_file", engine.Node(Report(), name="report"), "fit_file")
    graph.run()
    text = (tmp_path / "own/report/report.html").read_text()
    assert "<h1>brain.nii.gz</h1>" in text
    assert 'class="verdict pass"' in text


def test_the_fit_and_main_results_come_first_and_can_be_smoothed(analyse, opened):
    page = opened(page_of(analyse(simulate(BRAIN_LINES, BRAIN, 1.0))))
    fit, main, everything = (
        page.locator(f"#{own}").bounding_box() for own in ("fit", "main", "results")
    )
    assert fit["y"] + 400 < 720
    assert main["y"] + main["height"] < 720
    assert main["x"] > fit["x"] + fit["width"]
    assert everything["y"] > fit["y"] + fit["height"]
    roughness = """() => { const y = document.getElementById('fit')._fullData[0].y;
        return y.slice(1).reduce((sum, own, n) => sum + Math.abs(own - y[n]), 0) }"""
    before, numbers = page.evaluate(roughness), page.inner_text("#results")
    page.locator("#smoothing").fill("0.5")
    assert page.evaluate(roughness) < before / 2
    assert page.inner_text("#results") == numbers
    page.locator("#smoothing").fill("0")
    assert page.evaluate(roughness) == pytest.approx(before)


def test_a_page_has_no_absolute_path_and_no_figure_of_an_idle_stage(cli, tmp_path):
    (folder := tmp_path / "Ann Lee").mkdir()
    mrs.save(simulate(disturbed(BRAIN_LINES, 3.0), BRAIN, 0.05), folder / "a.nii")
    (folder / "mine.yaml").write_text(cli("show", "31p-brain").out)
    stages = f"  fit: {{priors: {folder}/mine.yaml}}\n"
    stages += "  soft: {use: apodise, lorentzian_hz: 0.001, before: fit}\n"
    (folder / "own.yaml").write_text(f"extends: fit-only\nstages:\n{stages}")
    assert (
        str(folder)
        in cli("fit", folder / "a.nii", "-o", "out", "--workflow", folder / "own.yaml").err
    )
    text = Path("out/a_report.html").read_text()
    assert "mine.yaml" in text
    assert tmp_path.name not in text
    assert "Ann Lee" not in text
    assert "<b>soft</b> (it changed nothing" in text
