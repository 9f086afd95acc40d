import openpyxl
import pytest

import mrs_pipeline as mrs
from mrs_pipeline.core import limits
from mrs_pipeline.io.records import read_records


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8"):
        (file := tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return [row for _, row in read_records(file, ["id"])[1]]

    return run


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ('1,"a\n2,b\n3,c\n', 2),
        ('1,a\n2,"b\n3,"c\n', 3),
        ('1,"\n2,b\n3,"\n', 2),
        ('1,a\n2,"b', 3),
        ('1,"a\n' + "2,b\n" * 50000, 2),
    ],
    ids=range(5),
)
def test_an_unclosed_quote_is_refused_by_line(read, rows, line):
    with pytest.raises(mrs.InputError, match=f"line {line}: a quote opens"):
        read("id,note\n" + rows)


def test_quotes_in_their_places_are_read(read):
    found = read('# 5" voxels\nid,age,note\n1,2,"two\nlines, one cell"\n2,3,5" tall\n')
    assert [row["note"] for row in found] == ["two\nlines, one cell", '5" tall']


def test_a_long_workbook_is_read_whole_or_refused_by_line(tmp_path, monkeypatch):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in ["id", *range(20010)]:
        sheet.append([row])
    book.save(file := tmp_path / "a.xlsx")
    assert len(read_records(file, ["id"])[1]) == 20010
    monkeypatch.setattr(limits, "WORKBOOK_CELLS", 200)
    with pytest.raises(mrs.InputError, match="line 101"):
        read_records(file, ["id"])


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", "контроль пациент"),
        ("cp1251", "м ж"),
        ("koi8_r", "контроль пациент"),
        ("gbk", "对照 患者"),
        ("gbk", "男 女"),
        ("big5", "對照 患者"),
        ("cp932", "たいしょう かんじゃ"),
        ("cp932", "男 女"),
        ("cp949", "대조군 환자"),
        ("cp1250", "Łódź Żółć"),
    ],
)
def test_another_code_page_is_never_garbled_silently(read, encoding, words):
    with pytest.warns(mrs.MRSWarning, match="encoding is a guess.*UTF-8"):
        found = read(
            "id,group\n" + "".join(f"{n},{own}\n" for n, own in enumerate(words.split())), encoding
        )
    assert [row["id"] for row in found] == ["0", "1"]


@pytest.mark.filterwarnings("error")
def test_western_text_needs_no_warning(read):
    words = ["Müller", "Größe", "créé à Besançon", "São João", "5 µM ± 2 °C", "“Åsa” – 3 cm³"]
    found = read("id\n" + "\n".join(words), "cp1252")
    assert [row["id"] for row in found] == words
