"""The stored form of answers, shared by the script that writes them and the tests."""

import json
import lzma
from functools import cache
from pathlib import Path

import numpy as np

import bayestreat as bt

FOLDER = Path(__file__).parent
_LONG = 30  # rows, beyond which a table is stored as a few weighted averages


def opened(file):
    path = FOLDER / file
    return bt.load_fit(path) if path.suffix == ".zip" else bt.load_pickle(path)


@cache
def stored_answers(commit):
    """In today's words for an interval."""
    text = lzma.decompress((FOLDER / commit / "answers.json.xz").read_bytes()).decode()
    return json.loads(text.replace("95% posterior intervals", "95% credible intervals"))


def digest(table):
    """The labels and numbers of a table. Each average of a long one depends on every row."""
    if isinstance(table, str):
        return {"text": table}
    values, rows = table.to_numpy(dtype=float), [str(row) for row in table.index]
    if len(values) > _LONG:
        waves = np.cos(np.outer(np.arange(6), np.arange(len(values)))) / len(values)
        values, rows = waves @ np.nan_to_num(values), list(dict.fromkeys(rows))[:_LONG]
    labels = {"length": len(table), "rows": rows, "columns": [str(name) for name in table]}
    return {"labels": labels, "values": values.tolist()}
