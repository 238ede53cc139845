"""`load_pickle`, on pickles old and new, and what a new pickle names."""

import copy
import gzip
import io
import pickle
import pickletools
import subprocess
import sys

import pandas as pd
import pytest

import bayestreat as bt
from bayestreat.models.roy import RoyFit
from bayestreat.results.saving import Savable
from bayestreat.storage import schema
from tests.released.callers import Holder, MyHeckman, MyPrior
from tests.released.records import FOLDER, opened, stored_answers
from tests.support.catalogue import MODELS, brief, people

# Other packages' internals, which a released pickle names, are absent or have moved.
CHANGED_PACKAGES = """
import sys
sys.modules["pyarrow"] = sys.modules["tblib"] = None
import formulaic
sys.modules["formulaic.materializers.types.scoped_term"] = None
import bayestreat as bt
for path in sys.argv[1:]:
    print(bt.load_pickle(path))
"""


class MyFit(RoyFit):
    pass


class MyModel(Savable):
    pass


def report(name):
    return stored_answers("cfcd4d2")[f"{name}.pickle.xz"]["__repr__"]["text"]


@pytest.mark.parametrize("protocol", [2, 5])
def test_fits_are_found_anywhere_and_all_else_is_kept(protocol):
    found = opened(f"cfcd4d2/workspace-{protocol}.pickle.xz")
    (holder,), in_a_set = found["nested"]
    fit = holder.content
    assert type(holder) is Holder
    assert repr(fit) == report("mte-known")
    assert fit.label == "baseline"
    assert in_a_set == {fit}
    assert found["cells"]["fit"][0] is fit
    assert repr(found["cells"]["fit"][1]) == report("heckman")
    assert found["by hyper"][bt.Hyper(1.0, 0.5)] is fit
    for prior in found["priors"]:
        assert getattr(bt, type(prior).__name__) is type(prior)
        assert len(prior.scaled(2).sample(3)) == 3
    [curves] = [prior for prior in found["priors"] if isinstance(prior, bt.MTEPrior)]
    assert (curves.selection_sd, curves.square) == (0, 1)  # as they were, and not the defaults
    [panel] = [prior for prior in found["priors"] if isinstance(prior, bt.PanelPrior)]
    assert panel.joint().zeta.selected == 0  # still Chib and Jacobi's model
    evidence, settings, rows, warning = found["parts"]
    assert (evidence, settings, rows) == (fit.log_evidence(), fit.settings, fit.rows)
    assert type(warning) is bt.FitWarning
    function, kind, method = found["calls"]
    assert (function, kind) == (bt.probit, bt.NormalPrior)
    pd.testing.assert_frame_equal(method(), found["table"])
    assert len(found["curves"].experiment([0.2, 0.6], 10, 1.0, seed=1)) == 10
    centred = found["formula"].get_model_matrix(pd.DataFrame({"x": [5.0]}))
    assert centred["center(x)"].tolist() == [3]


@pytest.mark.slow
def test_a_released_pickle_needs_no_pyarrow_tblib_or_internals_of_formulaic():
    names = ["probit", "probit-labels", "joint-used", "heckman-coded", "panel", "gp-used", "mte"]
    paths = [FOLDER / "cfcd4d2" / f"{name}.pickle.xz" for name in names]
    paths.append(FOLDER / "09b5b1a" / "joint.pickle.xz")
    reports = [*map(report, names), stored_answers("09b5b1a")["joint"]["__repr__"]["text"]]
    done = subprocess.run([sys.executable, "-c", CHANGED_PACKAGES, *paths], capture_output=True)
    assert done.stdout.decode().splitlines() == "\n".join(reports).splitlines(), done.stderr


@pytest.mark.parametrize("model", MODELS)
def test_a_new_pickle_names_one_function_of_ours_and_no_other_packages_internals(model):
    fit = brief(model, people(), x="x + C(t)" if model != "roy_panel" else "x")
    repr(fit)  # fills its caches
    operations = pickletools.genops(pickle.dumps(fit, protocol=3))
    named = {name for operation, name, _ in operations if operation.name == "GLOBAL"}
    assert {name for name in named if "numpy" not in name} == {"bayestreat.storage.pickles restore"}


def test_a_new_pickle_keeps_a_users_subclasses_and_attributes(tmp_path):
    fit = brief("roy_joint", people(), prior=MyPrior(df=5))
    fit.__class__ = MyFit
    fit.label = {"owner": fit}
    fit._other = brief("heckman", people())
    fit._other.other = fit
    table = bt.table({"a|b": fit})
    content = pickle.dumps([fit, table])
    for same, same_table in (pickle.loads(content), bt.load_pickle(io.BytesIO(content))):
        assert type(same.prior) is MyPrior
        assert type(same) is MyFit
        assert same.label["owner"] is same._other.other is same
        assert repr(same) == repr(fit)
        assert same_table.to_markdown() == table.to_markdown()
    assert repr(copy.deepcopy(fit)) == repr(fit)
    with pytest.raises(bt.InputError, match=r"cannot be saved.*MyFit"):
        fit.save(tmp_path / "fit.zip")


def test_so_does_an_old_one():
    fit = opened("cfcd4d2/subclass.pickle.xz")
    assert type(fit) is MyHeckman
    assert repr(fit) == report("heckman")
    assert (fit.title, fit._tag) == ("mine", "private")
    assert fit.itself is fit


def test_a_users_own_model_pickles_as_any_object_does():
    model = MyModel()
    model.answer = 42
    assert pickle.loads(pickle.dumps(model)).answer == 42


def test_an_open_file_gives_its_pickles_in_turn(tmp_path):
    (tmp_path / "two.gz").write_bytes(gzip.compress(pickle.dumps(1) + pickle.dumps(2)))
    assert bt.load_pickle(tmp_path / "two.gz") == 1
    with gzip.open(tmp_path / "two.gz") as file:
        assert [bt.load_pickle(file), bt.load_pickle(file)] == [1, 2]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is damaged"),
        (pickle.dumps(list(range(99)))[:-9], "is damaged"),
        ((FOLDER / "cfcd4d2" / "heckman.zip").read_bytes(), r"bt\.load_fit"),
        (b"c__main__\nlost_function\n.", "cannot be found.*lost_function"),
        (b"clost_module\nthing\n.", "cannot be found.*lost_module"),
    ],
    ids=["empty", "truncated", "saved fit", "function", "module"],
)
def test_a_file_that_cannot_be_unpickled_is_explained(tmp_path, content, cause):
    with pytest.raises(bt.InputError, match="There is no file"):
        bt.load_pickle(tmp_path / "fit.pickle")
    (tmp_path / "fit.pickle").write_bytes(content)
    with pytest.raises(bt.InputError, match=cause):
        bt.load_pickle(tmp_path / "fit.pickle")


def test_a_newer_pickle_is_called_newer(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(schema, "VERSION", 3)
        content = pickle.dumps(brief("heckman", people()))
    with pytest.raises(bt.InputError, match=r"is newer.*format 3"):
        bt.load_pickle(io.BytesIO(content))
