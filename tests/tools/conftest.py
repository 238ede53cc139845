import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from tools.project import ROOT, config


class SampleBook:
    """A copy of the project's machinery around the small book in sample/."""

    def __init__(self, root):
        self.root = root
        self.chapter = root / "chapters" / "01-sample.qmd"
        shutil.copytree(Path(__file__).parent / "sample", root, dirs_exist_ok=True)
        for name in ("tools", "theme", "lib", "chapters/support"):
            shutil.copytree(ROOT / name, root / name, ignore=shutil.ignore_patterns("*.nb[ic]"))
        appendices = ["chapters/ledger.qmd", "chapters/errata.qmd"]
        for name in ("references.bib", "chapters/references.qmd", *appendices):
            shutil.copy(ROOT / name, root / name)
        settings = config()
        chapters = ["index.qmd", "chapters/01-sample.qmd", "chapters/references.qmd"]
        settings["book"] |= {"chapters": chapters, "appendices": appendices}
        (root / "_quarto.yml").write_text(yaml.safe_dump(settings))

    def python(self, *arguments):
        return subprocess.run(
            [sys.executable, *arguments],
            cwd=self.root,
            env=os.environ | {"PYTHONPATH": str(self.root / "lib")},
            capture_output=True,
            encoding="utf-8",
        )

    def make(self, *arguments):
        done = self.python("-m", "tools.book", *arguments)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def edit(self, old, new):
        text = self.chapter.read_text(encoding="utf-8")
        assert old in text
        self.chapter.write_text(text.replace(old, new), encoding="utf-8")


@pytest.fixture
def sample(tmp_path):
    return SampleBook(tmp_path)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    book = SampleBook(tmp_path_factory.mktemp("book"))
    book.make("build", "--renderer=preview")
    return book
