"""Pickles written by commit 09b5b1a open, and answer as they did under that commit.

So do the files in format-1, which are some of the same fits as `save` first wrote them.
"""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import bayestreat as bt
from tests.released.records import FOLDER, digest, stored_answers, unpickled
from tests.support.answers import as_table, ask, fit_warnings

NAMES = list(stored_answers())

# A refit climbs to its mode by finite differences, which magnify another processor's rounding.
ROUNDING = {"sensitivity": 1e-4, "log_evidence": 1e-4}
# Where new Gibbs or truncated draws are taken, the record holds the mean and sd over 30 seeds.
# Student's t puts 2e-6 beyond six of those, and about 300 numbers are compared.
MONTE_CARLO = 6


def check(name, thing, question):
    stored = stored_answers()[name][question]
    table, warned = ask(thing, question)
    found = digest(table)
    assert found.get("text") == stored.get("text"), question
    assert found.get("labels") == stored.get("labels"), question
    before = stored.get("warnings", warned)
    if question in ROUNDING:  # rounding breaks ties among ranks, and so moves a refit's R-hat
        before, warned = ([text.partition(":")[0] for text in texts] for texts in (before, warned))
    if question == "sensitivity" and name.startswith("gp"):  # a refit gets today's checks
        warned = [text for text in warned if text != "Small sample"]
    assert warned == before, question
    if "values" in stored:
        rounding = ROUNDING.get(question, 1e-6)
        allowed = rounding + MONTE_CARLO * np.nan_to_num(stored.get("sd", 0))
        close = np.isclose(found["values"], stored["values"], rounding, allowed, equal_nan=True)
        assert close.all(), f"{question}: {found['values']} was {stored['values']}"


@pytest.mark.parametrize("name", NAMES)
def test_a_released_pickle_opens_and_prints_and_can_be_pickled_again(name):
    check(name, unpickled(name), "__repr__")
    check(name, pickle.loads(pickle.dumps(unpickled(name))), "__repr__")


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_every_method_of_a_released_pickle_answers_as_it_did(name):
    thing = unpickled(name)
    for question in stored_answers()[name]:
        check(name, thing, question)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in NAMES if not name.startswith("prior")])
def test_a_released_pickle_converts_to_a_saved_fit(name, tmp_path):
    unpickled(name).save(tmp_path / "fit.zip")
    fit = bt.load_fit(tmp_path / "fit.zip")
    for question in stored_answers()[name]:
        check(name, fit, question)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(FOLDER.glob("format-1/*.zip")), ids=lambda path: path.stem)
def test_a_file_in_the_first_format_opens_whole(path):
    fit = bt.load_fit(path)
    for question in stored_answers()[path.stem].keys() - {"sensitivity"}:  # which is a new fit
        check(path.stem, fit, question)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["logit-walk", "joint-used", "heckman-used"])
def test_a_released_pickle_opens_before_anything_else_is_imported(name):
    code = f"from tests.released.records import unpickled; print(unpickled({name!r}))"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=FOLDER.parents[1])
    assert printed.decode().strip() == stored_answers()[name]["__repr__"]["text"]


def test_released_fits_can_be_compared():
    table = bt.compare({name: unpickled(name) for name in ("probit", "logit-walk")})
    for name, value in table["log_evidence"].items():
        assert value == pytest.approx(stored_answers()[name]["log_evidence"]["values"][0][0])


def test_a_released_netcdf_file_holds_what_its_fit_exports_now():
    with fit_warnings():
        import arviz

        archived = arviz.from_netcdf(FOLDER / "logit-walk.nc")
        exported = unpickled("logit-walk").to_arviz()
    before, now = as_table(archived), as_table(exported)
    assert list(before.index) == list(now.index)
    np.testing.assert_allclose(now, before, rtol=1e-6)
    assert archived["posterior"].attrs.items() <= exported["posterior"].attrs.items()
