"""The cache never shows a stale result, and survives being interrupted."""

import json
import subprocess
import sys
import time

import pytest

from tools import stamps
from tools.project import write

pytestmark = pytest.mark.slow

PAGE = "chapters/01-sample.qmd"
FILES = {
    PAGE: """# A page {#sec-sample}

```{python}
#| echo: false
import pathlib
import time

import planted
from bayestreat_book import shared
from bayestreat_book.own import VALUE

number = int(pathlib.Path("data/number.csv").read_text())
while pathlib.Path("hold").exists():
    pathlib.Path("started").touch()
    time.sleep(0.05)
print(planted.VALUE, number, shared.VALUE, VALUE, 1)
```

Some prose, and `{python} 10 * number`.
""",
    "lib/planted.py": "VALUE = 1\n",
    "data/number.csv": "1\n",
    "lib/bayestreat_book/shared.py": "VALUE = 1\n",
    "lib/bayestreat_book/own/__init__.py": "from ..borrowed import VALUE\n",
    "lib/bayestreat_book/borrowed/__init__.py": "VALUE = 1\n",
}
SHOW = """
import json, sys
from tools import cache, project
(notebook,) = cache.execute_all([project.find("01")], fresh="fresh" in sys.argv).values()
outputs = [o.get("text") or o.data["text/plain"] for c in notebook.cells for o in c.outputs]
print(json.dumps(" ".join(outputs).split()))
"""


@pytest.fixture
def book(sample):
    for name, text in FILES.items():
        write(sample.root / name, text)
    return sample


def shown(book, *options):
    """Whether the page was executed, and what it shows."""
    done = book.python("-c", SHOW, *options)
    assert done.returncode == 0, done.stderr
    return "Executed" in done.stdout, " ".join(json.loads(done.stdout.splitlines()[-1]))


def held(book):
    """A build that has reached the middle of the page, and waits there."""
    (book.root / "hold").touch()
    job = subprocess.Popen(
        [sys.executable, "-c", SHOW], cwd=book.root, env=book.env, stderr=subprocess.PIPE, text=True
    )
    while not (book.root / "started").exists():
        assert job.poll() is None
        time.sleep(0.05)
    return job


def test_every_input_reaches_the_page(book):
    assert shown(book) == (True, "1 1 1 1 1 10")
    for name, old, new, expected in [
        ("lib/planted.py", "1", "22", "22 1 1 1 1 10"),
        ("data/number.csv", "1", "3", "22 3 1 1 1 30"),
        ("lib/bayestreat_book/shared.py", "1", "44", "22 3 44 1 1 30"),
        ("lib/bayestreat_book/borrowed/__init__.py", "1", "55", "22 3 44 55 1 30"),
        (PAGE, "VALUE, 1)", "VALUE, 6)", "22 3 44 55 6 30"),
        (PAGE, "10 * number", "20 * number", "22 3 44 55 6 60"),
        ("requirements.txt", "numpy==", "numpy==0.", "22 3 44 55 6 60"),
    ]:
        book.edit(old, new, name)
        assert shown(book) == (True, expected), name


def test_a_package_that_leaves_its_pin_is_noticed(book):
    shown(book)
    write(book.root / "numpy-9.dist-info" / "METADATA", "Name: numpy\nVersion: 9\n")
    assert shown(book)[0]


def test_prose_and_options_cost_nothing_unless_fresh(book):
    shown(book, "fresh")
    book.edit("Some prose", "Other prose")
    book.edit("echo: false", "echo: true")
    assert shown(book) == (False, "1 1 1 1 1 10")
    assert shown(book, "fresh") == (True, "1 1 1 1 1 10")


def test_compiled_code_follows_a_function_in_another_file(book):
    compiled = "import numba\n{}\n@numba.njit(cache=True)\ndef f():\n    return {}\n"
    write(book.root / "lib/inner.py", compiled.format("", 7))
    outer = compiled.format("from inner import f as g", "g()") + "VALUE = f()\n"
    write(book.root / "lib/planted.py", outer)
    assert shown(book)[1].startswith("7 ")
    book.edit("7", "88", "lib/inner.py")
    assert shown(book)[1].startswith("88 ")


def test_a_run_whose_input_changes_under_it_is_not_kept(book):
    job = held(book)
    book.edit("1", "3", "data/number.csv")
    (book.root / "hold").unlink()
    assert "changed while it ran" in job.communicate()[1]
    book.edit("3", "1", "data/number.csv")
    assert shown(book) == (True, "1 1 1 1 1 10")


def test_a_killed_build_leaves_nothing_that_is_believed(book):
    shown(book)
    book.edit("1", "3", "data/number.csv")
    job = held(book)
    job.kill()
    (book.root / "hold").unlink()
    job.communicate()
    assert shown(book) == (True, "1 3 1 1 1 30")
    book.edit("3", "1", "data/number.csv")
    assert shown(book) == (False, "1 1 1 1 1 10")


@pytest.mark.parametrize("name", ["output.pkl", "func_code.py"])
def test_half_a_cache_file_is_computed_again(book, name):
    shown(book)
    (file,) = (book.root / "_build" / "cache").rglob(name)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    assert shown(book) == (True, "1 1 1 1 1 10")


def test_the_ledger_follows_a_chapter_there_and_back(rebuilt):
    def tally():
        said = rebuilt.make("accept", "ledger")
        stored = (rebuilt.root / "tests/notebooks/ledger.ipynb").read_text(encoding="utf-8")
        return said.count("Executed"), stored.count("**Reproduced.**")

    rebuilt.edit('"fifth": 0.2', '"fifth": 0.3')
    assert tally() == (2, 3)
    rebuilt.edit('"fifth": 0.3', '"fifth": 0.2')
    assert tally() == (0, 2)
    rebuilt.edit("{#sec-sample}", "{#sec-renamed}")
    assert tally() == (1, 2)


def test_a_copy_of_a_package_that_would_not_be_imported_changes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(stamps, "_versions", stamps._versions.__wrapped__)  # without its memory
    before = stamps.library()
    write(tmp_path / "numpy-9.dist-info" / "METADATA", "Name: numpy\nVersion: 9\n")
    monkeypatch.setattr(sys, "path", [*sys.path, str(tmp_path)])
    assert stamps.library() == before
    monkeypatch.syspath_prepend(tmp_path)
    assert stamps.library() != before
