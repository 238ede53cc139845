"""Files as other programs save them give the clean result, or an error that names the cause."""

import csv
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bayestreat as bt
from tests.support.catalogue import MODELS, brief, fit, numbers, people

pytestmark = pytest.mark.parametrize("model", MODELS)


def sample():
    frame = people()
    return frame.assign(x=frame["x"] * 125 + 0.5, y=frame["y"] * 1001)


def formatted(frame, style):
    return frame.assign(x=frame["x"].map(style), y=frame["y"].map(style))


def one_row_marked(frame, mark):
    return pd.concat([frame, frame.head(1).assign(id=900, x=mark, y=mark)])


READABLE = {
    "Excel, UTF-8 with a byte-order mark": lambda f: "\ufeff" + f.to_csv(lineterminator="\r\n"),
    "Excel, TRUE and FALSE": lambda f: f.assign(d=np.where(f["d"], "TRUE", "FALSE")).to_csv(),
    "Excel, empty rows at the end": lambda f: f.to_csv() + ",,,,,,\n" * 3,
    "Excel, an error cell": lambda f: one_row_marked(f, "#N/A").to_csv(),
    "R, everything quoted": lambda f: one_row_marked(f, "NA").to_csv(quoting=csv.QUOTE_ALL),
    "spaces after the commas": lambda f: f.to_csv().replace(",", ", "),
    "headers in capitals": lambda f: f.rename(columns=str.upper).to_csv(),
    "scientific notation": lambda f: formatted(f, "{:.12E}".format).to_csv(),
}

UNREADABLE = {
    "German Excel": (lambda f: f.to_csv(sep=";", decimal=","), "sep=';'"),
    "semicolons": (lambda f: f.to_csv(sep=";"), "sep=';'"),
    "tabs": (lambda f: f.to_csv(sep="\t"), r"sep='\t'"),
    "decimal commas, quoted": (lambda f: f.to_csv(decimal=","), "decimal=','"),
    "thousands separators": (lambda f: formatted(f, "{:,}".format).to_csv(), "thousands=','"),
    "Swiss apostrophes": (
        lambda f: formatted(f, lambda v: f"{v:,}".replace(",", "'")).to_csv(),
        "thousands=",
    ),
    "currency": (lambda f: formatted(f, "{} €".format).to_csv(), "converters="),
    "Stata's dot": (lambda f: one_row_marked(f, ".").to_csv(), "na_values=['.']"),
    "Excel, a division by zero": (lambda f: one_row_marked(f, "#DIV/0!").to_csv(), "na_values="),
    "a title above the header": (lambda f: "Survey,,,,,,\n" + f.to_csv(), "skiprows="),
    "Excel's line that names the separator": (lambda f: "sep=;\n" + f.to_csv(sep=";"), "sep=';'"),
    "a separator after each row": (
        lambda f: f.to_csv(lineterminator="\n").replace("\n", ",\n").replace(",\n", "\n", 1),
        "index_col=False",
    ),
}


def through_csv(text, folder):
    (folder / "data.csv").write_bytes(text.encode())
    return pd.read_csv(folder / "data.csv")


def through_stata(frame, folder, **options):
    frame.to_stata(folder / "data.dta", write_index=False, **options)
    return pd.read_stata(folder / "data.dta")


def assert_clean(model, frame, **options):
    expected = numbers(brief(model, sample()))
    np.testing.assert_array_equal(numbers(brief(model, frame, **options)), expected)


@pytest.mark.parametrize("style", READABLE)
def test_readable_files(model, style, tmp_path):
    assert_clean(model, through_csv(READABLE[style](sample()), tmp_path))


@pytest.mark.parametrize("style", UNREADABLE)
def test_unreadable_files(model, style, tmp_path):
    write, remedy = UNREADABLE[style]
    frame = sample()
    if style == "German Excel":  # pandas itself refuses rows with unequal numbers of commas
        frame = frame.assign(y=frame["y"] + 0.0625)
    with pytest.raises(bt.InputError) as caught:
        fit(model, through_csv(write(frame), tmp_path))
    assert remedy in str(caught.value)


def test_statas_small_types_and_yes_no_labels(model, tmp_path):
    frame = sample().astype({"d": "int8", "z": "int8", "x": "float32", "y": "float32"})
    labels = {name: {0: "No", 1: "Yes"} for name in "dz"}
    assert_clean(model, through_stata(frame, tmp_path, value_labels=labels))


def test_statas_other_labels_need_to_be_named(model, tmp_path):
    frame = through_stata(sample(), tmp_path, value_labels={"d": {0: "untreated", 1: "treated"}})
    with pytest.raises(bt.InputError, match="Which one is treated"):
        fit(model, frame)
    assert_clean(model, frame, treated="treated")


def test_a_stata_label_on_one_code_is_not_dummy_coded(model, tmp_path):
    frame = one_row_marked(people(), -99).round().astype(int)
    frame = through_stata(frame, tmp_path, value_labels={name: {-99: "refused"} for name in "xy"})
    with pytest.raises(bt.InputError, match="convert_categoricals=False"):
        fit(model, frame)


NAMES = {"y": "salaire", "d": "traité", "x": "âge", "z": "tiré"}


def assert_french(model, frame):
    result = brief(model, frame, **NAMES)
    np.testing.assert_array_equal(numbers(result), numbers(brief(model, sample())))


@pytest.mark.parametrize(
    ("kind", "write", "read"),
    [
        ("csv", {"encoding": "cp1252", "sep": ";", "decimal": ","}, None),
        ("csv", {"encoding": "utf-16", "sep": "\t"}, None),
        ("csv", {"encoding": "utf-8-sig", "sep": "|"}, None),
        ("excel", {}, {}),
        ("excel", {"startrow": 2}, {"header": 2}),
        ("stata", {"version": 118}, {}),
        ("parquet", {}, {}),
        ("parquet", {}, {"dtype_backend": "pyarrow"}),
    ],
)
def test_one_table_in_each_format(model, kind, write, read, tmp_path):
    path = tmp_path / "data.xlsx"
    getattr(sample().rename(columns=NAMES), f"to_{kind}")(path, **write)
    assert_french(model, getattr(pd, f"read_{kind}")(path, **(write if read is None else read)))


def test_an_arrow_table(model):
    assert_clean(model, pa.Table.from_pandas(sample()))


@pytest.mark.parametrize(
    ("kind", "write", "read", "remedy"),
    [
        ("csv", {"encoding": "utf-8"}, {"encoding": "cp1252"}, "encoding='utf-8'"),
        ("csv", {"encoding": "utf-16"}, {"encoding": "latin-1"}, "encoding='utf-16'"),
        ("csv", {"encoding": "cp1252"}, {"encoding_errors": "replace"}, "encoding='cp1252'"),
        ("csv", {"sep": " "}, {}, r"sep=r'\s+'"),
        ("csv", {"header": False}, {}, "names="),
        ("excel", {"startrow": 8}, {}, "header="),
        ("excel", {}, {"sheet_name": None}, "sheet_name="),
        ("excel", {}, {"header": [0, 1]}, "header="),
    ],
)
def test_a_table_read_with_the_wrong_option(model, kind, write, read, remedy, tmp_path):
    path = tmp_path / "data.xlsx"
    getattr(sample().rename(columns=NAMES), f"to_{kind}")(path, index=False, **write)
    with pytest.raises(bt.InputError, match=re.escape(remedy)):
        fit(model, getattr(pd, f"read_{kind}")(path, **read), **NAMES)


def test_statas_missing_values_kept_as_objects(model, tmp_path):
    one_row_marked(sample(), np.nan).to_stata(tmp_path / "data.dta")
    assert brief(model, pd.read_stata(tmp_path / "data.dta")).rows.dropped == 1
    with pytest.raises(bt.InputError, match="convert_missing=False"):
        fit(model, pd.read_stata(tmp_path / "data.dta", convert_missing=True))
