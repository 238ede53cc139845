"""Ask a fit or a prior everything that it can be asked, and hold each answer as a table."""

import math
import re
import warnings
from contextlib import contextmanager

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.text import Text

import bayestreat as bt

_U = {"u": [0.2, 0.7]}
ARGUMENTS = {
    "average": {"lower": 0.1, "upper": 0.6},
    "effects by g": {"by": "g"},
    "gain_distribution": {"gains": [0.0, 1.0]},
    "mte": _U,
    "mte_weights": _U,
    "original_scale_effects": {"quantiles": [0.5]},
    "outcomes": _U,
    "plot_predictive": {"replicates": 3},
    "policy": {"shift": 0.05},
    "policy_effect": {"to": 1},
    "predict new rows": {"data": {"x": [-0.3, 0.7], "z": [0, 1], "g": ["c", "a"], "pay": [0, 2]}},
    "predictive": {"n": 4},
    "prior_predictive": {"n": 4},
    "quantile_effects": {"quantiles": [0.25, 0.5]},
    "sample": {"n": 3, "seed": 1},
    "scaled": {"factor": 2},
    "sensitivity": {"factors": [0.5]},
    "to_arviz": {"pointwise": True},
}


def questions(thing):
    """The public methods and attributes, and the printed report."""
    public = [name for name in dir(thing) if name[0] != "_" and name not in ("save", "of")]
    return ["__repr__", *public]


@contextmanager
def fit_warnings():
    """Collect FitWarnings' messages. Any other is an error, but for ArviZ 0.23's two notices."""
    messages = []
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        yield messages
    for warning in raised:
        if warning.category is bt.FitWarning:
            messages.append(str(warning.message))
        else:
            assert re.search("major refactor|alias_mapping", str(warning.message)), warning


def ask(thing, name):
    """One answer or refusal, and the messages of the FitWarnings that came with it."""
    with fit_warnings() as warned:
        try:
            answer = getattr(thing, name.split()[0])
            if callable(answer):
                answer = answer(**ARGUMENTS.get(name, {}))
        except bt.InputError as refusal:
            answer = f"InputError: {refusal}"
    return as_table(answer), warned


def as_table(answer):
    """A frame for whatever holds numbers, and text for the rest."""
    if isinstance(answer, pd.DataFrame | pd.Series):
        return pd.DataFrame(answer)
    if isinstance(answer, Axes):
        return _drawn(answer)
    if isinstance(answer, dict):
        return _stacked(answer)
    if hasattr(answer, "posterior"):
        groups = ("posterior", "log_likelihood", "observed_data")
        arrays = {(g, n): v.to_numpy() for g in groups for n, v in answer[g].data_vars.items()}
        return _stacked({key: v[~np.isnan(v)] for key, v in arrays.items()})  # a panel has gaps
    if hasattr(answer, "se"):
        return pd.DataFrame({"value": [answer.value], "se": [answer.se]})
    if isinstance(answer, np.ndarray):
        return _stacked({"array": answer})
    return answer if isinstance(answer, str) else repr(answer)


def _drawn(ax):
    """Every coordinate in a plot, and a row for each of its labels."""
    parts = [line.get_xydata() for line in ax.lines]
    parts += [
        patch.get_patch_transform().transform(patch.get_path().vertices) for patch in ax.patches
    ]
    for collection in ax.collections:
        parts += [collection.get_offsets(), *(path.vertices for path in collection.get_paths())]
    legend = ax.get_legend().findobj(Text) if ax.get_legend() else []
    labels = [ax.get_xlabel(), ax.get_ylabel(), *(text.get_text() for text in legend)]
    plt.close(ax.figure)
    return _stacked({"points": np.concatenate(parts)} | dict.fromkeys(labels, math.nan))


def _stacked(arrays):
    flat = {str(name): np.ravel(np.asarray(values, dtype=float)) for name, values in arrays.items()}
    index = np.repeat(list(flat), [len(values) for values in flat.values()])
    return pd.DataFrame({"value": np.concatenate([[], *flat.values()])}, index)
