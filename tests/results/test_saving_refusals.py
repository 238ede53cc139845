"""Saves that fail, files that are not what they should be, and formulas that must not run."""

import json
import os
import pickle
import zipfile
from dataclasses import replace
from functools import cache
from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from bayestreat.models.gp.kernels import Polynomial
from hypothesis import given, settings
from hypothesis import strategies as st

import bayestreat as bt
from tests.support.catalogue import WITH_FORMULAS, brief, fit, people


@cache
def original():
    return brief("probit", people(), x="I(x + 1)")


@pytest.fixture
def path(tmp_path):
    original().save(tmp_path / "fit.zip")
    return tmp_path / "fit.zip"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The bytes of a good file, and a place for bad ones."""
    path = tmp_path_factory.mktemp("saved") / "fit.zip"
    original().save(path)
    return path.read_bytes(), path


def rewrite(path, change):
    """Apply ``change`` to the archive's members, a dict from name to bytes."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(members)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def edit_manifest(path, old, new):
    def change(members):
        text = members["manifest.json"].decode()
        assert old in text
        members["manifest.json"] = text.replace(old, new)

    rewrite(path, change)


@pytest.mark.parametrize("step", ["numpy.save", "os.fsync", "os.replace"])
@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_whole(path, monkeypatch, step, failure):
    def fail(*args, **options):
        raise failure

    before, other = path.read_bytes(), fit("heckman", people())
    monkeypatch.setattr(step, fail)
    with pytest.raises(type(failure)):
        other.save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_users_own_class_is_refused_and_nothing_is_lost(path):
    class MyPrior(bt.NormalPrior): ...

    class MyKernel(Polynomial): ...

    with_prior, with_kernel = brief("probit", people(), prior=MyPrior()), fit("gp_mte", people())
    with_kernel._model = replace(with_kernel._model, kernel=MyKernel(2))
    before = path.read_bytes()
    for name, result in {"MyPrior": with_prior, "MyKernel": with_kernel}.items():
        report = repr(result)
        with pytest.raises(bt.InputError, match=f"cannot be saved.*{name}"):
            result.save(path)
        assert repr(result) == report
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX permissions and links")
def test_saving_again_keeps_permissions_and_links(path):
    link = path.with_name("link.zip")
    link.symlink_to(path)
    path.chmod(0o600)
    fit("heckman", people()).save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o600
    assert repr(bt.load_fit(path)).startswith("Heckman")


def test_a_bad_path_is_explained(tmp_path):
    with pytest.raises(bt.InputError, match="no folder"):
        original().save(tmp_path / "absent" / "fit.zip")
    with pytest.raises(bt.InputError, match=r"no file .*absent\.zip"):
        bt.load_fit(tmp_path / "absent.zip")
    for use in (original().save, bt.load_fit):
        with pytest.raises(bt.InputError, match="is a folder"):
            use(tmp_path)
        with pytest.raises(bt.InputError, match="not BytesIO"):
            use(BytesIO())


@settings(max_examples=200)
@given(st.data())
def test_a_file_cut_anywhere_is_called_truncated(whole, data):
    content, path = whole
    ends = st.integers(0, 30) | st.integers(len(content) - 30, len(content) - 1)
    path.write_bytes(content[: data.draw(ends | st.integers(0, len(content) - 1))])
    with pytest.raises(bt.InputError, match="is truncated"):
        bt.load_fit(path)


@settings(max_examples=200)
@given(st.data())
def test_a_changed_byte_is_refused_or_changes_nothing(whole, data):
    content, path = bytearray(whole[0]), whole[1]
    content[data.draw(st.integers(0, len(content) - 1))] ^= data.draw(st.integers(1, 255))
    path.write_bytes(content)
    try:
        copy = bt.load_fit(path)
    except bt.InputError as refusal:
        assert str(refusal).startswith(f"{path} is ")
    else:  # the byte was one that zip files do not need, such as a date
        copy.save(path)
        with zipfile.ZipFile(path) as now, zipfile.ZipFile(BytesIO(whole[0])) as before:
            assert now.read("manifest.json") == before.read("manifest.json")


def test_a_corrupted_array_is_called_damaged(path):
    content = bytearray(path.read_bytes())
    content[100] ^= 255
    path.write_bytes(content)
    with pytest.raises(bt.InputError, match="is damaged"):
        bt.load_fit(path)


@pytest.mark.parametrize("content", [b"y,d\n1,0\n", b"{}", b"\x89HDF\r\n\x1a\n", b"\x80"])
def test_another_kind_of_file_is_called_foreign(path, content):
    path.write_bytes(content)
    with pytest.raises(bt.InputError, match="is not a saved fit"):
        bt.load_fit(path)


@pytest.mark.parametrize("manifest", [None, "[]", '{"format": "other"}', "not JSON"])
def test_another_zip_file_is_called_foreign(path, manifest):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("manifest.json" if manifest else "data.csv", manifest or "y,d\n")
    with pytest.raises(bt.InputError, match="is not a saved fit, but some other zip"):
        bt.load_fit(path)


@pytest.mark.parametrize("protocol", range(2, pickle.HIGHEST_PROTOCOL + 1))
def test_a_pickle_is_recognised_and_converts_as_advised(path, protocol):
    path.write_bytes(pickle.dumps(original(), protocol))
    with pytest.raises(bt.InputError, match=r"is a pickle.*pandas\.read_pickle\(path\)\.save"):
        bt.load_fit(path)
    pd.to_pickle(original(), path.with_suffix(".pickle"))
    pd.read_pickle(path.with_suffix(".pickle")).save(path)
    assert repr(bt.load_fit(path)) == repr(original())


def test_a_newer_format_is_called_newer_whatever_it_holds(path):
    edit_manifest(path, '"version": 1', '"version": 2')
    edit_manifest(path, '"binary.BinaryFit"', '"future fit"')
    with pytest.raises(bt.InputError, match=r"is newer.*format 2.*reads format 1"):
        bt.load_fit(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('["inputs.Rows",', '["pathlib.Path",', "unknown kind of object, 'pathlib.Path'"),
        ('"_choices":', '"_other":', "_choices"),
        ('"fit":', '"fit": 1, "other":', "holds no fit"),
        ('"version": 1', '"version": "one"', ""),
        ('.npy"', '.absent"', "absent"),
    ],
)
def test_an_altered_manifest_is_called_damaged(path, old, new, cause):
    edit_manifest(path, old, new)
    with pytest.raises(bt.InputError, match=f"is damaged.*{cause}"):
        bt.load_fit(path)


def test_an_array_that_holds_a_pickle_is_not_opened(path):
    buffer = BytesIO()
    np.save(buffer, np.array([{}]), allow_pickle=True)
    rewrite(path, lambda members: members.update({next(iter(members)): buffer.getvalue()}))
    with pytest.raises(bt.InputError, match=r"is damaged.*allow_pickle=False"):
        bt.load_fit(path)


@pytest.mark.parametrize(
    "term",
    [
        "I(x + len(open('mark', 'w').name))",
        "I(x + (np.save('mark', x) is None))",
        "I(x + (x.to_csv('mark') is None))",
        "I(x + `open`('mark', 'w').closed)",
        "I((lambda: x)())",
        "I([x for _ in [1]][0])",
        "I(x.where(print))",
        "I(x.__class__(x))",
        "center(x, '\"')",
    ],
)
def test_a_term_outside_the_list_is_never_evaluated(path, monkeypatch, term):
    monkeypatch.chdir(path.parent)
    edit_manifest(path, json.dumps("I(x + 1)") + ', "python"', json.dumps(term) + ', "python"')
    copy = bt.load_fit(path)
    assert repr(copy) == repr(original())
    for again in (copy, pickle.loads(pickle.dumps(copy))):
        with pytest.raises(bt.InputError, match="a loaded fit evaluates only"):
            again._choices.w.with_values({"x": 0})
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("model", WITH_FORMULAS)
def test_a_fit_with_an_unlisted_function_saves_and_gives_its_tables(model, tmp_path):
    result = brief(model, people(), x="I(x.rank())")
    result.save(tmp_path / "fit.zip")
    copy = bt.load_fit(tmp_path / "fit.zip")
    assert repr(copy) == repr(result)
    pd.testing.assert_frame_equal(copy.summary(), result.summary())
    pd.testing.assert_frame_equal(copy.effects(0.5), result.effects(0.5))
    if model == "roy_joint":
        pd.testing.assert_frame_equal(copy.mte(), result.mte())
        with pytest.raises(bt.InputError, match=r"needs the term I\(x.rank\(\)\).*as a column"):
            copy.policy_effect(to=1)


@pytest.mark.parametrize(
    "terms",
    [
        "np.log1p(abs(x)) + I(-x**2 / 3)",
        "I((x > 0) & (x <= 9)) + x:z",
        "scale(x) + cr(id, df=3, constraints='center')",
        "poly(x, 2) + C(t, contr.treatment(base=2))",
        "I(x.isin([1, 2, 3])) + np.maximum(x, 0)",
        "log(`odd name` + 30) + I(Q('odd name')**2)",
        """I(g == "it's") + I((x - x.mean()) / x.std())""",
    ],
)
def test_common_terms_are_evaluated_after_loading(terms, tmp_path):
    data = people().assign(g=lambda rows: np.where(rows["id"] % 2, "it's", "not"))
    data["odd name"] = data["x"]
    result = brief("probit", data, x=terms)
    result.save(tmp_path / "fit.zip")
    found = bt.load_fit(tmp_path / "fit.zip").predict(data[:9])
    pd.testing.assert_frame_equal(found, result.predict(data[:9]), check_exact=True)
