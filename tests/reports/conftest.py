import shutil
from dataclasses import replace

import pytest

import mrs_pipeline as mrs
from mrs_pipeline.study.planning.analysis import Analysis
from mrs_pipeline.study.scan.job import run_job
from mrs_pipeline.study.scan.loose_files import plan_file


@pytest.fixture
def analyse(tmp_path):
    """Runs a scan through a workflow, and returns the stem of its outputs."""

    def run(scan, name="scan", folder="", plotly_file=None, **analysis):
        file, work = tmp_path / f"{name}.nii", tmp_path / "work" / name
        mrs.save(scan, file)
        job = plan_file(file, {}, Analysis(**analysis), tmp_path / "out" / folder / name, work)
        end = run_job(replace(job, plotly_file=plotly_file), work)
        assert not end.error
        assert not [note for note in end.notes if "report failed" in note]
        return job.stem

    return run


@pytest.fixture(scope="session")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("there is no chromium on the PATH")
    driver = pytest.importorskip("playwright.sync_api")
    with driver.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def opened(browser):
    """Opens a page offline and waits for its figures. Any error or request fails the test."""
    context, faults = browser.new_context(offline=True), []

    def note_request(request):
        if not request.url.startswith(("file:", "data:", "blob:")):
            faults.append(request.url)

    def open_page(file):
        page = context.new_page()
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("request", note_request)
        page.goto(file.as_uri())
        page.wait_for_selector("body[data-drawn]", timeout=120_000)
        return page

    yield open_page
    context.close()
    assert not faults
