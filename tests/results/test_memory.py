"""Work fits in memory, or is refused before it starts."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bayestreat as bt
from bayestreat import memory
from bayestreat.inputs.matrices.coding import WORKING_COPIES
from bayestreat.results import tables
from tests.support.catalogue import WITH_FORMULAS, WITH_OUTCOMES, brief, fit, heard, people

MB = 1024**2
CAPPED = """
import resource, bayestreat as bt
from tests.support.catalogue import people

resource.setrlimit(resource.RLIMIT_AS, (2 * 1024**3, 2 * 1024**3))
data = people(200_000).eval("g = id % 250")
try:
    bt.mte("y ~ C(g)", "d ~ C(g) + z", data)
except bt.InputError as refusal:
    print(refusal)
"""


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("model", WITH_FORMULAS)
def test_a_design_that_fits_is_refused_if_the_work_on_it_would_not(model, monkeypatch):
    design = 600 * 3 * 8
    monkeypatch.setattr(memory, "free_bytes", lambda: 3 * design)
    with pytest.raises(bt.InputError, match=r"design needs about .* at its peak"):
        fit(model, people(), **({} if model == "heckman" else {"draws": 10}))


def test_both_equations_count(monkeypatch):
    monkeypatch.setattr(memory, "free_bytes", lambda: 600 * 3 * 8 * (1 + WORKING_COPIES))
    with pytest.raises(bt.InputError, match="both equations needs about"):
        fit("heckman", people())


@pytest.mark.slow
@pytest.mark.parametrize("model", ["probit", "heckman", "mte"])
def test_the_peak_is_within_what_the_guard_allows_for(model):
    data = people(50_000).eval("g = id % 40")
    repr(heard(model, people()))  # imports and compiles
    designs = len(data) * 41 * 8 * (1 if model == "probit" else 2)
    assert peak_bytes(lambda: repr(heard(model, data, x="C(g)"))) < (1 + WORKING_COPIES) * designs


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux reports the limit")
def test_a_process_with_a_limit_gets_a_refusal_and_not_a_memory_error(pytestconfig):
    command = [sys.executable, "-c", CAPPED]
    printed = subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True)
    assert "needs about 5.2 GB of memory at its peak" in printed


def test_a_containers_limit_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", [tmp_path / "limit"])
    (tmp_path / "limit").write_text("max\n")
    assert memory.free_bytes() > 0
    (tmp_path / "limit").write_text(f"{MB}\n")
    assert memory.free_bytes() == 0


@pytest.mark.slow
@pytest.mark.parametrize("model", WITH_OUTCOMES)
def test_a_curve_at_many_points_needs_no_more_memory_than_at_few(model):
    result = fit(model, people())
    u = np.random.default_rng(0).uniform(size=4000)  # one array of draws by points is 122 MB
    assert peak_bytes(lambda: result.mte(u)) < 100 * MB


@pytest.mark.parametrize("model", WITH_OUTCOMES)
def test_a_table_is_the_same_in_blocks_as_whole(model, monkeypatch):
    result = brief(model, people())
    names = ["mte", "uncertainty", "outcomes", "quantile_effects", "gain_distribution"]
    methods = [getattr(result, name) for name in names if hasattr(result, name)]
    points = [0.7, 0.2, 0.4]
    whole = [method(points) for method in methods]
    monkeypatch.setattr(tables, "BLOCK_VALUES", 1)
    for method, expected in zip(methods, whole, strict=True):
        pd.testing.assert_frame_equal(method(points), expected, rtol=1e-6)
