"""Reading a folder of submissions and writing the sheet, neither of which needs the grader."""

import csv
import json
import re
import shutil
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from teaching import mark, sheet
from teaching.submissions import read, read_all
from tools.project import ROOT


def saved(folder, *sources):
    cells = [{"cell_type": "code", "source": source} for source in sources]
    (folder / "a.ipynb").write_text(json.dumps({"cells": cells}))
    return read(folder / "a.ipynb", "a.ipynb")


def test_sets_are_known_by_their_code_at_any_depth_and_under_any_name(tmp_path, hand_in):
    hand_in("problems-02-probit.ipynb")
    hand_in("groupe é/devoir (1).IPYNB.txt", stem="09-mte", cells={0: "", 1: ""})
    for name in (".ipynb_checkpoints/a-checkpoint.ipynb", "__MACOSX/a.ipynb", "._a", "marks.csv"):
        hand_in(name)
    assert [(found.file, found.problems.stem) for found in read_all(tmp_path)] == [
        ("groupe é/devoir (1).IPYNB.txt", "09-mte"),
        ("problems-02-probit.ipynb", "01-markov-chains"),
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_notebook_is_read_as_windows_saves_it(encoding, tmp_path):
    cells = [{"cell_type": "code", "source": ['IDENTIFIER = "é01"\r\n', "def own_gain(): pass"]}]
    (tmp_path / "a").write_text(json.dumps({"cells": cells}, ensure_ascii=False), encoding=encoding)
    [found] = read_all(tmp_path)
    assert (found.identifier, found.problems.stem) == ("é01", "04-roy-joint")


@pytest.mark.parametrize(
    ("line", "identifier"),
    [
        ('IDENTIFIER = " S001 "  # yours', "S001"),
        ("IDENTIFIER='00123'", "00123"),
        ("IDENTIFIER = 00123  # yours", "00123"),
        ("IDENTIFIER = 1e5", "1e5"),
        ("IDENTIFIER = s001", "s001"),
        ("IDENTIFIER = “s001”", "s001"),
        ('IDENTIFIER: str = "a#1"', "a#1"),
        ('IDENTIFIER = "s001"\nIDENTIFIER = ""', "s001"),
        ('# IDENTIFIER = "s001"', ""),
    ],
)
def test_the_identifier_is_read_as_it_was_typed(line, identifier, tmp_path):
    assert saved(tmp_path, line).identifier == identifier


def test_a_notebook_of_no_set_or_of_two_is_refused(tmp_path):
    assert "no function of any" in saved(tmp_path, "x = 1").refusal
    assert "more than one" in saved(tmp_path, "def own_gain(): 1", "def leaky_late(): 1").refusal


def test_a_cell_of_an_unknown_kind_is_not_passed_over_in_silence(hand_in):
    path = hand_in("a.ipynb")
    path.write_text(path.read_text("utf-8").replace('"code"', '"Code"', 1), "utf-8")
    assert "damaged" in read(path, path.name).refusal


JSON = st.recursive(
    st.none() | st.integers() | st.sampled_from(["code", "x"]),
    lambda inner: (
        st.lists(inner) | st.dictionaries(st.sampled_from(["cells", "cell_type", "source"]), inner)
    ),
)


@given(st.binary() | JSON.map(lambda value: json.dumps(value).encode()))
def test_any_other_file_is_refused_with_a_reason(tmp_path_factory, content):
    path = tmp_path_factory.mktemp("files") / "a.ipynb"
    path.write_bytes(content)
    found = read(path, path.name)
    assert found.refusal and found.problems is None


@pytest.mark.parametrize(
    "text",
    [
        *[
            "=1+1",
            "+1",
            "-1",
            "@SUM(A1)",
            "＝1",
            "00123",
            "1E5",
            "1234567890123456789",
            "(1)",
            "$5",
        ],
        *["3-4", "1/2", "2024-01-05", "12:30", "MAR1", "Sept 2", "Jan 5, 2024", "okt-12", "true"],
        *["#N/A", "'a", ".5", "Monday, January 5, 2024"],
    ],
)
def test_what_a_spreadsheet_would_convert_goes_behind_an_apostrophe(text):
    assert sheet.as_text(text) == sheet.as_text(f"\t{text}") == f"'{text}"


@pytest.mark.parametrize(
    "text",
    [
        *["s001", "abc123", "é001", "学生1", "problems-02-probit", ""],
        *["jsmith12", "abc1234", "mary2024", "mark7", "janet01", "j.smith-2", "li.may3", "ann_12"],
    ],
)
def test_other_text_is_left_alone(text):
    assert sheet.as_text(text) == text


@given(st.lists(st.text() | st.text('a1;,="\t\r\n -'), min_size=1))
def test_no_text_starts_a_formula_or_breaks_a_row(tmp_path_factory, texts):
    path = tmp_path_factory.mktemp("sheet") / "marks.csv"
    with sheet.create(path) as file:
        sheet.write(file, [[*texts, 3]])
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    [line] = path.read_text(encoding="utf-8-sig").splitlines()
    *cells, total = next(csv.reader([line], quoting=csv.QUOTE_NONNUMERIC))
    assert (len(cells), total) == (len(texts), 3)
    assert all(cell[:1] in ("", "'") or cell[0].isalpha() for cell in cells)
    assert not re.search(r';[\s"]*[-=+@]', line)


@pytest.mark.parametrize("name", ["submissions/a.ipynb", "week1/marks-2.csv", "week2.csv"])
def test_git_ignores_submissions_and_marks(name, tmp_path):
    shutil.copy(ROOT / ".gitignore", tmp_path)
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    assert subprocess.run(["git", "check-ignore", "-q", name], cwd=tmp_path).returncode == 0


def test_an_existing_sheet_is_never_replaced(tmp_path):
    for number in range(3):
        with sheet.create(tmp_path / "marks.csv") as file:
            sheet.write(file, [[number]])
    found = {path.name: path.read_text("utf-8-sig").strip() for path in tmp_path.iterdir()}
    assert found == {"marks.csv": "0", "marks-2.csv": "1", "marks-3.csv": "2"}


def test_without_the_grader_the_command_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nbgrader", None)
    with pytest.raises(SystemExit, match=r"pip install -r .*teaching.requirements\.txt"):
        mark.main([str(tmp_path)])


def test_the_help_gives_both_warnings(capsys):
    with pytest.raises(SystemExit):
        mark.main(["--help"])
    said = capsys.readouterr().out
    assert "RUNS THE STUDENTS' CODE" in said and "public source" in said


@pytest.mark.parametrize("limit", ["0", "-1", "nan", "inf", "soon"])
def test_a_time_limit_must_be_a_positive_number(limit, capsys):
    with pytest.raises(SystemExit):
        mark.main([".", f"--time-limit={limit}"])
    assert "not a positive number" in capsys.readouterr().err
