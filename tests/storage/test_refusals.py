"""Files that are not what they should be, and formulas that must not run."""

import json
import pickle
import shutil
import zipfile
from dataclasses import replace
from functools import cache
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayestreat as bt
from bayestreat.models.gp.kernels import Polynomial
from bayestreat.storage.archive import checksum
from tests.released.records import FOLDER
from tests.support.catalogue import WITH_FORMULAS, brief, fit, people


@cache
def original():
    return brief("probit", people(), x="I(x + 1)")


@pytest.fixture
def path(tmp_path):
    original().save(tmp_path / "fit.zip")
    return tmp_path / "fit.zip"


@pytest.fixture
def first_format(tmp_path):
    return shutil.copy(FOLDER / "cfcd4d2" / "logit-walk.zip", tmp_path)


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


def edit_manifest(path, old, new, *, forge_checksum=True):
    def change(members):
        text = members["manifest.json"].decode()
        assert old in text
        manifest = json.loads(text.replace(old, new))
        if forge_checksum:
            manifest["checksum"] = checksum(json.dumps(manifest["fit"]).encode())
        members["manifest.json"] = json.dumps(manifest)

    rewrite(path, change)


def test_a_users_own_class_is_refused_and_nothing_is_lost(path):
    class MyPrior(bt.NormalPrior): ...

    class MyKernel(Polynomial): ...

    with_prior = brief("probit", people(), prior=MyPrior())
    with_kernel = fit("gp_mte", people(), prior=bt.HyperPrior())
    with_kernel._model = replace(with_kernel._model, kernel=MyKernel(2))
    before = path.read_bytes()
    for name, result in {"MyPrior": with_prior, "MyKernel": with_kernel}.items():
        report = repr(result)
        with pytest.raises(bt.InputError, match=f"cannot be saved.*{name}"):
            result.save(path)
        assert repr(result) == report
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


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


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_a_pickle_is_refused_and_converts_as_advised(path, protocol):
    path.write_bytes(pickle.dumps(original(), protocol))
    with pytest.raises(bt.InputError, match=r"is a pickle.*bt\.load_pickle\(path\)"):
        bt.load_fit(path)
    bt.load_pickle(path).save(path)
    assert repr(bt.load_fit(path)) == repr(original())


def test_a_newer_format_is_called_newer_whatever_it_holds(path):
    edit_manifest(path, '"version": 2', '"version": 3')
    edit_manifest(path, '"binary"', '"future fit"', forge_checksum=False)
    with pytest.raises(bt.InputError, match=r"is newer.*format 3.*reads up to format 2"):
        bt.load_fit(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"$array"', '"$Path"', "unknown key, '.Path'"),
        ('"constants":', '"_trusted_names": [], "constants":', "unknown key, '_trusted_names'"),
        ('"treated":', '"other":', "treated"),
        ('"binary"', '"other"', "other"),
        ('"version": 2', '"version": "two"', ""),
        ('.npy"', '.absent"', "absent"),
    ],
)
def test_a_forged_manifest_is_called_damaged(path, old, new, cause):
    edit_manifest(path, old, new)
    with pytest.raises(bt.InputError, match=f"is damaged.*{cause}"):
        bt.load_fit(path)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('["inputs.Rows",', '["pathlib.Path",', "unknown kind of object, 'pathlib.Path'"),
        ('"_choices":', '"_other":', "_choices"),
        ('"fit":', '"fit": 1, "other":', "holds no fit"),
        ('["factor", "d", "lookup"]', '["tuple", "d", "lookup", ["dict"], ["dict"]]', "not one"),
        ('["factor", "d", "lookup"]', '["factor", "d", "lookup", ["dict"], ["dict"]]', "4 were"),
    ],
)
def test_a_forged_manifest_of_the_first_format_is_called_damaged(first_format, old, new, cause):
    edit_manifest(first_format, old, new)
    with pytest.raises(bt.InputError, match=f"is damaged.*{cause}"):
        bt.load_fit(first_format)


def test_an_edited_number_in_the_manifest_is_noticed(path):
    edit_manifest(path, '"used": 600', '"used": 601', forge_checksum=False)
    with pytest.raises(bt.InputError, match=r"is damaged.*manifest has changed"):
        bt.load_fit(path)


@pytest.mark.parametrize("file", ["path", "first_format"])
def test_any_edited_array_is_noticed(request, file):
    path = Path(request.getfixturevalue(file))
    content = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        arrays = {name: archive.read(name) for name in archive.namelist() if name.endswith(".npy")}
    assert len(arrays) > 5
    for name, array in arrays.items():
        path.write_bytes(content)
        edited = {name: array[:-1] + bytes([array[-1] ^ 1])}
        rewrite(path, lambda members, edited=edited: members.update(edited))
        with pytest.raises(bt.InputError, match=f"is damaged.*{name} has changed"):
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
        "I(x.diff())",
    ],
)
def test_a_term_outside_the_list_is_never_evaluated(path, monkeypatch, term):
    monkeypatch.chdir(path.parent)
    edit_manifest(path, '"code": "I(x + 1)"', f'"code": {json.dumps(term)}')
    copy = bt.load_fit(path)
    assert repr(copy) == repr(original())
    for again in (copy, pickle.loads(pickle.dumps(copy))):
        with pytest.raises(bt.InputError, match="a loaded fit evaluates only"):
            again._choices.w.with_values({"x": 0})
    assert list(path.parent.iterdir()) == [path]


def test_nor_is_one_in_a_file_of_the_first_format(first_format, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    term = json.dumps("I(x + len(open('mark', 'w').name))")
    edit_manifest(first_format, '"x", "lookup"', f'{term}, "python"')
    with pytest.raises(bt.InputError, match="a loaded fit evaluates only"):
        bt.load_fit(first_format).predict({"x": [0], "z": [1], "open": [1]})
    assert not Path("mark").exists()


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
