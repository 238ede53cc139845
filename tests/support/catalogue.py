"""Every model behind one signature, and one simulated frame that suits them all."""

import datetime as dt
import uuid
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import bayestreat as bt

SAMPLERS = ["probit", "logit", "roy_joint", "roy_marginal", "roy_panel"]
BAYESIAN = [*SAMPLERS, "gp_mte", "mte"]
WITH_FORMULAS = [*SAMPLERS, "heckman", "mte"]
WITH_OUTCOMES = ["roy_joint", "roy_marginal", "roy_panel", "heckman", "gp_mte", "mte"]
MODELS = [*BAYESIAN, "heckman"]

#: Two values of each type that can name a category, a unit or a period.
LABELS = {
    "text": ["é", "b\n"],
    "mixed": [1, "b"],
    "fractions": [0.5, 1.5],
    "booleans": [False, True],
    "dates": [dt.date(2020, 1, 1), dt.date(2021, 1, 1)],
    "times": [dt.time(9), dt.time(17, 30)],
    "timestamps": pd.to_datetime(["2020-01-01 09:00", "2021-01-01 09:00"]),
    "zoned": pd.to_datetime(["2020-01-01 09:00", "2020-07-01 09:00"]).tz_localize("Europe/Oslo"),
    "durations": pd.to_timedelta([1, 2], unit="D"),
    "quarters": pd.period_range("2020Q1", periods=2, freq="Q"),
    "bins": pd.interval_range(0, 2),
    "decimals": [Decimal("0.1"), Decimal("0.2")],
    "uuids": [uuid.UUID(int=1), uuid.UUID(int=2)],
}


def people(units=300, seed=0):
    """Two rows for each unit. The values are multiples of 1/8, which every format keeps."""
    rng = np.random.default_rng(seed)
    x, z, v = rng.integers(-20, 21, units), rng.integers(2, size=units), rng.normal(size=units)
    d = (0.04 * x + 1.4 * z - 0.7 + v > 0).astype(int)
    frame = pd.DataFrame({"id": np.arange(units), "x": x, "z": z, "d": d})
    frame["y"] = 0.05 * x + d + 0.4 * v + 0.5 * rng.normal(size=units)
    frame = frame.merge(pd.DataFrame({"t": [1, 2]}), how="cross")
    return frame.assign(y=np.round(8 * (frame["y"] + rng.normal(size=2 * units))) / 8)


def fit(model, data, y="y", d="d", x="x", z="z", **options):
    """``x`` and ``z`` are formula text. `gp_mte` has no use for ``x``."""
    if model != "heckman":
        options = {"seed": 1, **options}
    if model == "gp_mte":
        return bt.gp_mte(*(name.strip("`") for name in (y, d, z)), data, **options)
    choice = f"{d} ~ {x} + {z}"
    if model in ("probit", "logit"):
        return getattr(bt, model)(choice, data, **options)
    if model == "roy_panel":
        options = {"unit": "id", "time": "t", "restricted": True, **options}
    return getattr(bt, model)(f"{y} ~ {x}", choice, data, **_despite_misfit(model, options))


def _despite_misfit(model, options):
    """These frames test the reading of data, and few of them follow a Roy model."""
    accept = options.get("accept") or []
    if not model.startswith("roy") or not isinstance(accept, str | list):
        return options
    return options | {"accept": ["misfit", *([accept] if isinstance(accept, str) else accept)]}


def brief(model, data, **options):
    """A fit too short to trust, which still depends on every number in the data."""
    if model not in SAMPLERS:
        return fit(model, data, **options)
    with pytest.warns(bt.FitWarning):
        return fit(model, data, **_briefly(model), **options)


def numbers(result):
    """A fit's results without their labels."""
    return result.effects().to_numpy()


def heard(model, data, **options):
    """A `brief` fit, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", bt.FitWarning)
        result = fit(model, data, **_briefly(model), **options)
    assert [str(w.message) for w in caught] == [str(w) for w in result.warnings]
    return result, " ".join(map(str, result.warnings))


def _briefly(model):
    method = "random_walk" if model == "logit" else "gibbs"
    return {"method": method, "draws": 6, "burn": 4, "chains": 1} if model in SAMPLERS else {}


def quietly(model, *arguments, **options):
    """A `brief` fit with any formulas. They can use ``pd`` and ``np``, which this file imports."""
    options = _briefly(model) | ({} if model == "heckman" else {"seed": 1}) | options
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always", bt.FitWarning)
        return getattr(bt, model)(*arguments, **_despite_misfit(model, options))
