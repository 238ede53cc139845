"""Compiled code on disk is never stale, and never ends a fit. Each run is a new process."""

import os
import shutil
import subprocess
import sys

import pytest

from tools.project import ROOT

pytestmark = pytest.mark.slow

INNER = """
from bayestreat.mcmc.jit import inlined

@inlined
def constant():
    return {}
"""
OUTER = """
from bayestreat.inner import constant
from bayestreat.mcmc.jit import compiled

@compiled()
def answer():
    return constant()
"""
ASK = """
from bayestreat.outer import answer
print(answer(), "loaded" if answer.stats.cache_hits else "compiled")
"""
# The index is smaller than this limit on a file's size, and the code is larger.
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"


@pytest.fixture
def library(tmp_path):
    """A copy with one more compiled function, which takes its answer from another file."""
    copy = tmp_path / "bayestreat"
    shutil.copytree(ROOT / "lib/bayestreat", copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "inner.py").write_text(INNER.format(1))
    (copy / "outer.py").write_text(OUTER)
    return copy


def run(library, first=""):
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-W", "error", "-c", first + ASK]
    return subprocess.check_output(command, cwd=library.parent, env=variables, text=True).strip()


def cached(library):
    return sorted(library.glob("__pycache__/outer.answer*"))


def test_an_upgrade_of_another_file_replaces_the_compiled_code(library):
    assert run(library) == "1 compiled"
    assert run(library) == "1 loaded"
    (library / "inner.py").write_text(INNER.format(2))
    assert run(library) == "2 compiled"
    assert len(cached(library)) == 2  # an index and the code; the old pair is gone


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_truncated_file_is_replaced(library, suffix):
    run(library)
    [file] = [file for file in cached(library) if file.suffix == suffix]
    file.write_bytes(file.read_bytes()[:100])
    assert run(library) == "1 compiled"
    assert run(library) == "1 loaded"


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
def test_a_full_disk_costs_only_the_cache(library):
    assert run(library, FULL_DISK) == "1 compiled"
    assert cached(library) == []
