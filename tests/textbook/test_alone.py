"""A student can take one file and the shared draws, and leave the rest of the library behind."""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from bayestreat import textbook

FOLDER = Path(textbook.__file__).parent
FILES = sorted(file for file in FOLDER.rglob("*.py") if file != FOLDER / "__init__.py")
CHAPTERS = sorted({file.relative_to(FOLDER).parts[0].removesuffix(".py") for file in FILES})
by_file = pytest.mark.parametrize("file", FILES, ids=lambda file: str(file.relative_to(FOLDER)))


@by_file
def test_a_file_needs_only_numpy_scipy_and_the_shared_draws(file):
    nodes = list(ast.walk(ast.parse(file.read_text())))
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    modules = {node.module for node in imports if node.level != 1}  # not from its own folder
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


@pytest.mark.parametrize("name", ["panel", "mte"])
def test_a_copied_folder_imports_without_the_library(name, tmp_path):
    shutil.copy(FOLDER / "draws.py", tmp_path)
    (tmp_path / name).mkdir()
    for file in (FOLDER / name).glob("*.py"):
        text = file.read_text().replace("bayestreat.textbook.draws", "draws")
        (tmp_path / name / file.name).write_text(text)
    code = f"import sys, {name}; print({name}.Model.__name__, 'bayestreat' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.split() == ["Model", "False"]


@by_file
def test_a_public_functions_docstring_names_each_argument(file):
    recurring = {"self", "rng", "model", "state"}  # the package's own docstring explains them
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.FunctionDef) and node.name[0] != "_" and not is_stub(node):
            words = set(re.findall(r"\w+", ast.get_docstring(node) or ""))
            assert words, node.name
            assert {argument.arg for argument in node.args.args} - recurring <= words, node.name


def is_stub(function):
    return ast.unparse(function.body[0]) == "..."


def test_importing_the_textbook_loads_nothing_heavy():
    code = "".join(f"import bayestreat.textbook.{name}\n" for name in CHAPTERS)
    code += "import sys; print(sorted({'numba', 'pandas', 'formulaic'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
