"""The whole command, on notebooks that are right, wrong and badly behaved."""

import csv
import json

import psutil
import pytest

from teaching import mark
from teaching.sets import problem_sets

pytest.importorskip("nbgrader")

FIRST = problem_sets()["01-markov-chains"]
RIGHT = [FIRST.cell(question) for question in FIRST.questions]
slow = pytest.mark.slow


def marked(folder, *options):
    mark.main([str(folder), *options])
    with (folder / "marks.csv").open(encoding="utf-8-sig", newline="") as file:
        return {row["file"]: row for row in csv.DictReader(file)}


def marks(row):
    return "".join(row[part] for part in ("derivation", "sampler", "real data"))


def sampler(body):
    return f"def sample_clinics(rng, y, t, draws):\n    {body}"


@slow
def test_a_mixed_folder_is_marked_and_left_as_it_was(tmp_path, hand_in):
    mistake = FIRST.questions[2].mistakes[0]
    hand_in("blank.ipynb", "", cells=dict.fromkeys(range(3)))
    hand_in("one.ipynb", "007", cells={2: FIRST.cell(FIRST.questions[2], [mistake])})
    hand_in("tard/é.ipynb", "=é1", "08-gp-mte")
    hand_in("twice.ipynb", " 007", cells={0: "", 1: sampler("return y")})
    (tmp_path / "cut.ipynb").write_bytes((tmp_path / "one.ipynb").read_bytes()[:900])
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.ipynb")}

    rows = marked(tmp_path)
    assert {file: (row["identifier"], marks(row), row["total"]) for file, row in rows.items()} == {
        "blank.ipynb": ("", "000", "0"),
        "cut.ipynb": ("", "", ""),
        "one.ipynb": ("'007", "110", "2"),
        "tard/é.ipynb": ("'=é1", "111", "3"),
        "twice.ipynb": ("'007", "001", "1"),
    }
    assert rows["blank.ipynb"]["notes"] == "No identifier was given."
    assert rows["blank.ipynb"]["derivation hint"].startswith("Not attempted")
    assert "damaged" in rows["cut.ipynb"]["notes"]
    assert rows["one.ipynb"]["real data hint"] == mistake.hint
    assert rows["one.ipynb"]["notes"] == "The same identifier is in twice.ipynb."
    assert rows["tard/é.ipynb"]["set"] == "problems-08-gp-mte"
    assert "rate_posterior is not defined" in rows["twice.ipynb"]["derivation hint"]
    assert "should have shape (8000, 2)" in rows["twice.ipynb"]["sampler hint"]
    after = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.suffix != ".csv"}
    assert after == before


@slow
@pytest.mark.parametrize(
    ("body", "options", "hint"),
    [
        ("while True: print('x' * 999, flush=True)", ["--time-limit=4"], "more than 4 seconds"),
        ("import os; os._exit(1)", [], "crashed the kernel"),
        ("[b'x' * 10**7 + bytes(i) for i in range(200)]", ["--memory-limit=0.7"], "than 0.7 GB"),
    ],
    ids=["endless printing", "crash", "memory"],
)
def test_a_bad_function_costs_only_its_own_mark(body, options, hint, tmp_path, hand_in):
    hand_in("a.ipynb", cells={1: sampler(body)})
    [row] = marked(tmp_path, *options).values()
    assert marks(row) == "101"
    assert hint in row["sampler hint"]


@slow
def test_a_cell_that_ignores_interrupts_is_killed_and_costs_nothing(tmp_path, hand_in):
    deaf = "import signal, time\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\ntime.sleep(999)"
    hand_in("a.ipynb", before=[deaf])
    [row] = marked(tmp_path, "--time-limit=4").values()
    assert (marks(row), row["notes"]) == ("111", "Code cell 2 ran for more than 4 seconds.")


@slow
def test_stray_cells_cost_nothing_and_leave_nothing_behind(tmp_path, hand_in, capfd):
    record = tmp_path / ".child"
    child = (
        "import pathlib, subprocess, sys\n"
        "nap = [sys.executable, '-c', 'import time; time.sleep(200)']\n"
        "child = subprocess.Popen(nap, start_new_session=True)\n"
        f"pathlib.Path({str(record)!r}).write_text(str(child.pid))"
    )
    stray = ["input()", "import sys; sys.exit(1)", "exit()", "1 +", child, "!echo NOISE"]
    stray += ["get_ipython().kernel.do_shutdown(True)", "import time; time.sleep(0.5)"]
    litter = "open('litter.txt', 'w').close(); import os; os.write(1, b'NOISE'); os.chdir('..')"
    installs = "%pip install --bad-option\nif True:\n    !python -m pip install --bad-option\n"
    # A magic that ran would replace the shell's exit code, which the cell then checks.
    cells = {0: f"_exit_code = 0\n{installs}assert _exit_code == 0\n{RIGHT[0]}"}
    hand_in("a.ipynb", cells=cells, before=stray, after=[litter])
    [row] = marked(tmp_path).values()
    assert marks(row) == "111"
    assert "Code cell 2 raised StdinNotImplementedError" in row["notes"]
    assert "Code cell 5 raised SyntaxError" in row["notes"]
    assert "crashed" not in row["notes"]
    assert "NOISE" not in "".join(capfd.readouterr())
    assert sorted(path.name for path in tmp_path.iterdir()) == [".child", "a.ipynb", "marks.csv"]
    left = [p for p in psutil.process_iter(["status"]) if p.pid == int(record.read_text())]
    assert all(process.info["status"] == psutil.STATUS_ZOMBIE for process in left)


@slow
def test_cells_may_be_deleted_or_reordered_and_the_notebooks_own_data_do_not_count(tmp_path):
    other_data = "def simulate_clinics(rng): return {'y': np.ones(4), 't': np.ones(4)}"
    sources = [*reversed(RIGHT), other_data, "bt.load = None", "IDENTIFIER = 's002'"]
    cells = [{"cell_type": "code", "source": source} for source in sources]
    notebook = {"cells": cells, "metadata": {"kernelspec": {"name": "conda-env-elsewhere"}}}
    (tmp_path / "a.ipynb").write_text(json.dumps(notebook))
    [row] = marked(tmp_path).values()
    assert (row["identifier"], marks(row), row["notes"]) == ("s002", "111", "")


@slow
def test_what_later_cells_do_to_a_functions_names_costs_nothing(tmp_path, hand_in):
    later = 'mte = bt.mte("nettfa ~ inc", "p401k ~ inc + e401k", bt.load("401k"))\nnp = stats = 1'
    hand_in("a.ipynb", stem="09-mte", after=[later])
    [row] = marked(tmp_path).values()
    assert (marks(row), row["notes"]) == ("111", "")


@slow
def test_a_function_may_be_mended_or_spoilt_later_or_come_before_its_helper(tmp_path, hand_in):
    wrong = [FIRST.cell(question, question.mistakes[:1]) for question in FIRST.questions]
    forwarding = sampler("return helper(rng=rng, y=y, t=t, draws=draws)")
    helper = RIGHT[1].replace("def sample_clinics(", "def helper(")
    hand_in("a.ipynb", cells={0: wrong[0], 1: forwarding}, after=[RIGHT[0], helper, wrong[2]])
    [row] = marked(tmp_path).values()
    assert marks(row) == "111"


@slow
def test_a_notebook_that_keeps_crashing_is_given_up_and_the_next_is_marked(
    tmp_path, hand_in, monkeypatch
):
    monkeypatch.setattr("teaching.running.ATTEMPTS", 2)
    hand_in("a.ipynb", before=["import psutil; psutil.Process().kill()"] * 2)
    hand_in("b.ipynb", "s002")
    rows = marked(tmp_path)
    assert [marks(row) for row in rows.values()] == ["000", "111"]
    assert "not reached" in rows["a.ipynb"]["sampler hint"]


def test_an_interruption_keeps_the_rows_so_far(tmp_path, hand_in, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("teaching.marks.answers_of", interrupt)
    (tmp_path / "a.pdf").write_bytes(b"%PDF")
    hand_in("b.ipynb")
    with pytest.raises(SystemExit, match="marks so far"):
        mark.main([str(tmp_path)])
    assert "a.pdf" in (tmp_path / "marks.csv").read_text("utf-8-sig")


def test_a_bad_folder_or_output_is_refused_before_anything_runs(tmp_path, hand_in):
    with pytest.raises(SystemExit, match="is not a folder"):
        mark.main([str(tmp_path / "absent")])
    with pytest.raises(SystemExit, match="holds no submissions"):
        mark.main([str(tmp_path)])
    hand_in("a.ipynb")
    with pytest.raises(SystemExit, match="Cannot write"):
        mark.main([str(tmp_path), "--output", str(tmp_path / "absent" / "marks.csv")])
    assert [path.name for path in tmp_path.iterdir()] == ["a.ipynb"]
