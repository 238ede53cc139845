"""Time the refusals of input that is past a limit, with 2 GB of memory.

Run as ``python benchmarks/refusals.py``; it fails if one is wrong, or takes a second.
"""

import resource
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import bayestreat as bt

ROWS = 30_000
MAX_SECONDS = 1.0
X = [f"x{i}" for i in range(400)]


def wide(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, len(X) + 1)), columns=[*X, "y"])
    dummies = pd.DataFrame(rng.integers(2, size=(rows, 30))).add_prefix("b")
    ids = pd.DataFrame({"id": np.arange(rows), "name": [f"p{i}" for i in range(rows)]})
    return pd.concat([data, dummies, ids], axis="columns").rename(columns={"b28": "d", "b29": "z"})


TERMS = {
    "*".join(X[:14]): "limit is 1,000",
    "*".join(X[:9]): "limit is 300",
    f"({' + '.join(X[:300])})**2": "limit is 1,000",
    f"({' + '.join(X[:150])}):({' + '.join(X[150:300])})": "limit is 1,000",
    "(x0 + x1)**999999": "limit is 20,000",
    " + ".join(X): "limit is 300",
    " + ".join(["x0"] * 5000): "limit is 1,000",
    "x0 + " * 20_000: "limit is 50,000",
    f"I({'*'.join(['x0'] * 3000)})": "too long",
    ":".join(f"C(b{i})" for i in range(28)): "limit is 300",
    "poly(x0, 100000)": "limit is 300",
    "poly(x0, degree=10**9, raw=True)": "limit is 300",
    "bs(x0, df=100000)": "limit is 300",
    "bs(x0, degree=100000)": "limit is 300",
    "cr(x0, knots=np.linspace(-1, 1, 100000))": "limit is 300",
    "poly(x0, 30):poly(x1, 30)": "limit is 300",
    "pd.cut(x0, 1000000)": "limit is 300",
    "C(id)": "limit is 300",
    "name": "limit is 300",
}


def calls(data: pd.DataFrame) -> dict[str, tuple[Callable[[], object], str]]:
    """By a short label, each call and what its refusal says."""
    found: dict[str, tuple[Callable[[], object], str]] = {}
    for terms, words in TERMS.items():
        label = f"{terms[:30]} ({len(terms)})"
        found[f"probit: {label}"] = partial(bt.probit, f"d ~ {terms}", data), words
        found[f"mte: {label}"] = partial(bt.mte, f"y ~ {terms}", "d ~ z", data), words
    gp_mte = partial(bt.gp_mte, "y", "d", "z", data)
    mte = partial(bt.mte, "y ~ 1", "d ~ z", data)
    roy_panel = partial(bt.roy_panel, "y ~ 1", "d ~ z", data)
    return found | {
        "gp_mte: degree": (partial(gp_mte, kernel="polynomial", degree=1000), "at most 13"),
        "gp_mte: Opper's degree": (
            partial(gp_mte, kernel="polynomial", degree=1000, propensity_error=False),
            "at most 50",
        ),
        "mte: degree": (partial(mte, kernel="polynomial", degree=1000), "at most 13"),
        "gp_mte: groups": (partial(gp_mte, covariates="id"), "limit is 250"),
        "roy_panel: periods": (partial(roy_panel, unit="name", time="id"), "limit is 60"),
        "probit: draws": (partial(bt.probit, "d ~ z", data, draws=10**10), "limit is 2 GB"),
    }


def long_calls() -> dict[str, tuple[Callable[[], object], str]]:
    """An identifier, and a polynomial, on a million rows."""
    ids = pd.Series(np.arange(1_000_000))
    data = pd.DataFrame({"id": ids, "name": "p" + ids.astype(str), "d": ids % 2})
    return {
        f"a million rows: {term}": (partial(bt.probit, f"d ~ {term}", data), "limit is 300")
        for term in ("C(id)", "name", "poly(id, 100000)")
    }


def refusal(call: Callable[[], object]) -> str:
    try:
        call()
    except bt.InputError as error:
        return str(error)
    return ""


def main() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (2 * 1024**3, resource.RLIM_INFINITY))
    seconds = {}
    for label, (call, words) in (calls(wide(ROWS)) | long_calls()).items():
        start = time.perf_counter()
        message = refusal(call)
        seconds[label] = time.perf_counter() - start
        if words not in message:
            raise SystemExit(f"{label} should say {words!r}, and says {message[:300]!r}.")
    slowest = pd.Series(seconds, name="seconds").nlargest(5)
    print(slowest.to_markdown(floatfmt=".2f"))
    if slowest.max() >= MAX_SECONDS:
        raise SystemExit(f"The target is {MAX_SECONDS} s.")


if __name__ == "__main__":
    main()
