import csv
import io

import numpy as np
import openpyxl
import pytest

import mrs_pipeline as mrs
from mrs_pipeline.fitting.model.compilation import compile_priors
from mrs_pipeline.io.priors import parse_priors
from mrs_pipeline.io.priors_yaml import priors_as_yaml
from mrs_pipeline.io.shipped import shipped
from mrs_pipeline.simulate.signals import TrueLine, acquisition, simulate
from tests.support import BRAIN, rows

SHEET = [
    ["Index", "ATP", "ATP2", "PCr"],
    ["Initial Values"],
    ["amplitude", "1.5", "ATP/2", "4"],
    ["chemicalshift", "-7.5", "ATP-16Hz", "0"],
    ["linewidth", "30", "ATP", "15"],
    ["phase", "0", "ATP", "ATP"],
    ["g", "0", "0", "1"],
    ["Bounds"],
    ["amplitude", "(0,", "(0, ", "(0,"],
    ["chemicalshift", "(-7.9, -7.2)", "", "(-0.5, 0.5)"],
    ["linewidth", "(5, 60)", "", "14"],
    ["phase", "(-180, 180)", "(-180, 180)", "(-180, 180)"],
]
YAML = "nucleus: 31P\npeaks:\n  PCr:\n    ppm: -0.5\n  no: {ppm: 4.88, linewidth: PCr + 4 Hz}\n"


def as_text(cells=SHEET, **dialect):
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n", **dialect).writerows(cells)
    return stream.getvalue()


def written(tmp_path, name, content):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return mrs.load_priors(tmp_path / name)


def test_a_sheet_means_what_it_does_in_pyamares(tmp_path):
    lines = [TrueLine("ATP", 2, -7.5, 25), TrueLine("ATP", 1, -7.5 - 16 / 120, 25)]
    scan = simulate([*lines, TrueLine("PCr", 4, 0, 0, 14)], BRAIN)
    found = rows(mrs.amares(scan, written(tmp_path, "a.csv", as_text())))
    assert found.amplitude.to_dict() == pytest.approx({"ATP": 3, "PCr": 4})
    assert found.linewidth_hz.to_dict() == pytest.approx({"ATP": 25, "PCr": 14})
    assert found.ppm["ATP"] == pytest.approx(-7.5 - 16 / 120 / 3)


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "cp1252": lambda text: ("# µ\n" + text).encode("cp1252"),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 2).replace("g,0", "\rg,0"),
    "minus": lambda text: text.replace("-", "\u2212"),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n"),
}


@pytest.mark.parametrize("change", SAVED)
@pytest.mark.parametrize(("name", "text"), [("a.CSV", as_text()), ("a.yaml", YAML)])
def test_files_as_editors_save_them(tmp_path, change, name, text):
    assert written(tmp_path, name, SAVED[change](text)) == written(tmp_path, name, text)


@pytest.mark.parametrize(
    "text",
    [
        as_text(delimiter="\t"),
        as_text(delimiter=";").replace(".", ","),
        "My priors\n" + as_text(),
        as_text([["", *(f" {cell} " for cell in row)] for row in SHEET]),
        as_text([[row[0].upper(), *row[1:]] for row in SHEET]),
    ],
)
def test_sheets_as_spreadsheets_save_them(tmp_path, text):
    assert written(tmp_path, "b.csv", text) == written(tmp_path, "a.csv", as_text())


def test_a_workbook_reads_as_its_csv(tmp_path):
    book = openpyxl.Workbook()
    for row in SHEET:
        book.active.append(
            [float(c) if c.replace(".", "").lstrip("-").isdigit() else c for c in row]
        )
    book.save(tmp_path / "a.xlsx")
    assert mrs.load_priors(tmp_path / "a.xlsx") == written(tmp_path, "a.csv", as_text())


def test_yaml_words_and_numbers_mean_what_was_meant():
    priors = parse_priors("Nucleus: 31p\nPeaks:\n\tno: {PPM: 1e-3}\n\t01: {ppm: 010}\n")
    assert [(p.name, p.parameters["ppm"].start.value) for p in priors.peaks] == [
        ("no", 0.001),
        ("01", 10),
    ]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (
            "PCr: {ppm: 0}\n  Pi: {ppm: 5, linewidth: Pcr + 4}",
            'line 4: Pi.linewidth.*Did you mean "PCr"',
        ),
        ("A: {ppm: B + 1}\n  B: {ppm: A - 1}", r"circle \(A -> B -> A\)"),
        ("A: {ppm: 0}\n  A: {ppm: 1}", 'line 4: "A" is given twice'),
        ("A: {ppm: 0, linewith: 3}", 'Did you mean "linewidth"'),
        ("A: {linewidth: 3}", "A needs a ppm"),
        ("A: {ppm: {fixed: 1, start: 2}}", "either `fixed` alone"),
        ("A: {ppm: 4,88}", 'has no "88"'),
        ("A: {ppm: [1", "not valid YAML"),
        ("A: {ppm: 0, multiplet: {weights: [1, 1]}}", "splitting or offsets"),
        ("A: {ppm: 0}\nversion: 3", "Upgrade"),
        ("A: !!python/object/apply:os.system [true]", "name: value"),
    ],
)
def test_mistakes_are_named_with_their_line(body, message):
    with pytest.raises(mrs.InputError, match=f"mine.yaml.*{message}"):
        parse_priors(f"nucleus: 31P\npeaks:\n  {body}", "mine.yaml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ATP2", "ATP", "used twice"),
        ("(5, 60)", "(5 to 60)", "bounds"),
        ("linewidth", "width", "unknown row"),
    ],
)
def test_mistakes_in_a_sheet_are_named(tmp_path, old, new, message):
    with pytest.raises(mrs.InputError, match=f"a.csv, line .*{message}"):
        written(tmp_path, "a.csv", as_text().replace(old, new))


def acquired_for(priors, tesla):
    per_tesla = {"1H": 42.58, "2H": 6.536, "13C": 10.71, "31P": 17.24, "129Xe": 11.78}
    mhz = per_tesla[priors.nucleus] * tesla
    span, centre = {"129Xe": (600, 100), "13C": (60, 172), "31P": (60, 0)}.get(
        priors.nucleus, (20, 4.7)
    )
    return mrs.Scan(np.zeros(1024), 1 / (span * mhz), mhz, priors.nucleus, centre_ppm=centre)


@pytest.mark.parametrize("name", shipped("priors"))
@pytest.mark.parametrize("tesla", [1.5, 3, 7])
def test_shipped_priors_find_their_own_peaks_at_any_field(name, tesla):
    priors = mrs.load_priors(name)
    like = acquired_for(priors, tesla)
    model = compile_priors(priors, like)
    amplitude, _, omega, damping, gauss = model.at_start()
    lines = [
        TrueLine(
            model.names[m],
            a,
            like.centre_ppm + 0.3 + w / (2 * np.pi * like.spectrometer_mhz),
            (d + 0.2 * damping[amplitude > 0].min()) / np.pi,
            np.sqrt(4 * np.log(2) * g) / np.pi,
            50,
        )
        for m, a, w, d, g in zip(model.owner, amplitude, omega, damping, gauss, strict=True)
    ]
    found = rows(mrs.amares(simulate(lines, like, 1e-4), priors))
    for m, metabolite in enumerate(model.names):
        assert np.nan_to_num(found.amplitude[metabolite]) == pytest.approx(
            amplitude[model.owner == m].sum(), rel=0.01
        )


def test_all_sets_are_shipped():
    tissues = ["31p-brain", "31p-muscle", "31p-heart", "31p-liver", "1h-long-echo", "1h-prostate"]
    assert set(shipped("priors")) == {
        *tissues,
        "2h-glucose",
        "2h-glucose-lipid",
        "13c-pyruvate",
        "129xe-lung",
    }


@pytest.mark.parametrize("name", shipped("priors"))
def test_priors_survive_being_written(name):
    priors = mrs.load_priors(name)
    assert parse_priors(priors_as_yaml(priors, "")) == priors


def test_the_macromolecule_sheet_keeps_its_fixed_values(data):
    priors = mrs.load_priors(data / "peaks/macromolecule_1h_9t.csv")
    model = compile_priors(priors, acquisition("1H", 400.0, 5000, 1024))
    _, phase, omega, damping, _ = model.at_start()
    assert model.names == ("Cr_a", "Cr_b", "Glu", "Glx", "Ins", "Ins_b", "NAA_a", "NAA", "Tau")
    assert np.degrees(phase) == pytest.approx([0] * 7 + [180, 0, 0, 180, 180])
    assert damping[:4] / np.pi == pytest.approx([12, 20, 20, 22])
    assert 4.65 + omega[2] / (2 * np.pi * 400) == pytest.approx(2.35)


def test_a_sheets_links_find_their_peak_in_any_letter_case(tmp_path):
    file = tmp_path / "a.csv"
    file.write_text("Index,atp,atp2\nInitial Values,,\nchemicalshift,-2.4,ATP-16Hz\n")
    link = mrs.load_priors(file).peaks[1].parameters["ppm"].link
    assert [(term.names, term.factor.value) for term in link] == [((("atp", ""),), 1), ((), -16)]


@pytest.mark.parametrize("name", ["~nobody-here/a.yaml", "x" * 400])
def test_a_path_that_cannot_exist_is_refused(name):
    with pytest.raises(mrs.InputError, match=name[:12]):
        mrs.load_priors(name)
