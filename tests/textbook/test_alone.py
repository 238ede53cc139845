"""A student can take one file and the shared draws, and leave the rest of the library behind."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bayestreat import textbook

FOLDER = Path(textbook.__file__).parent
FILES = sorted(FOLDER.glob("[a-z]*.py"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_a_file_needs_only_numpy_scipy_and_the_shared_draws(file):
    nodes = list(ast.walk(ast.parse(file.read_text())))
    modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    modules |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    packages = {name.partition(".")[0] for name in modules - {"bayestreat.textbook.draws"}}
    assert packages <= {"numpy", "scipy", *sys.stdlib_module_names}


def test_a_changed_copy_runs_without_the_library(tmp_path):
    shutil.copy(FOLDER / "draws.py", tmp_path)
    text = (FOLDER / "probit.py").read_text().replace("bayestreat.textbook.draws", "draws")
    (tmp_path / "mine.py").write_text(text.replace("positive=model.d", "positive=1 - model.d"))
    code = """
import sys, numpy as np, mine
model = mine.Model(np.arange(400) < 300, np.ones((400, 1)), np.zeros(1), np.zeros((1, 1)))
print(mine.sample(np.random.default_rng(0), model, 500, 50)["theta"].max() < 0)
print("bayestreat" in sys.modules)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.split() == ["True", "False"]  # the choices were turned round, and so is θ


def test_importing_the_textbook_loads_nothing_heavy():
    code = "".join(f"import bayestreat.textbook.{file.stem}\n" for file in FILES)
    code += "import sys; print(sorted({'numba', 'pandas', 'formulaic'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
