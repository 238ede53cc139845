"""Chib and Jacobi's (2007) two simulation tables, beside our fits of their design."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from ..ledger import Entry, published, reproduce
from ..text import num
from .studies import Fits, all_models, panel

SOURCE = "chib-jacobi-2007"
TRUTH = {"y0:Intercept": 2, "y0:v1": 3, "y0:v2": 1.5, "y1:Intercept": 3, "y1:v1": 4, "y1:v2": 2}
LABELS = {
    "sd": "s.d.",
    "se": "s.e.",
    "ess": "ESS",
    "var:Intercept": "$G_{11}$",
    "treatment:z": r"$\theta$, $z$",
    **{f"rho{j}": rf"$\rho_{j}$" for j in (0, 1)},
    **{f"sigma{j}": rf"$\sigma_{j}$" for j in (0, 1)},
    **{f"rho{j}[{t}]": rf"$\rho_{{{j}{t}}}$" for j in (0, 1) for t in range(1, 5)},
    **{f"y{j}:Intercept": rf"$\beta_{j}$, constant" for j in (0, 1)},
    **{f"y{j}:v{k}": rf"$\beta_{j}$, $v_{k}$" for j in (0, 1) for k in (1, 2)},
}
REPEATED_SIZE = 500  # of the samples that show how much a posterior sd varies
_BASIS = (
    "three standard errors of the difference between two samples; for a posterior standard "
    "deviation, the standard error is scaled from repeated samples of 500"
)
_REASON = (
    "Some printed standard deviations are smaller than the stated design gives. They match a "
    "design whose continuous covariate has a mean lower by 0.5 (@sec-panel-simulation)."
)
_PANELS = ("restricted", "unrestricted")
Columns = Mapping[str, tuple[Hashable, int]]  # each printed column's model and sample size
COLUMNS: dict[str, Columns] = {
    "Table 1": {f"{model} {n}": (model, n) for model in _PANELS for n in (500, 1000, 1500)},
    "Table 2": {str(t): (t, 1000) for t in range(1, 5)},
}


def tabulated(samples: Mapping[int, pd.DataFrame], **options: Any) -> dict[int, Fits]:
    """Only the fits that the tables print, by sample size: cross-sections have one size."""
    return {
        n: all_models(data, **options)
        if n == 1000
        else {name: panel(data, restricted=name == "restricted", **options) for name in _PANELS}
        for n, data in samples.items()
    }


def enter(item: str, fits: Mapping[int, Fits], variation: pd.Series) -> Entry:
    """Enter a table in the ledger, given the fits by sample size and the sds' relative spread."""
    ours, tolerance = _compared(item, fits, variation)
    return reproduce(SOURCE, item, ours, tolerance=tolerance, basis=_BASIS, reason=_REASON)


def misses(item: str, fits: Mapping[int, Fits], variation: pd.Series) -> pd.Series:
    """The number of printed means, and of printed sds, that lie beyond the tolerance."""
    ours, tolerance = _compared(item, fits, variation)
    beyond = (ours - published(SOURCE, item)).abs() > tolerance + 0.005
    return pd.Series({kind: beyond.filter(like=kind).sum().sum() for kind in ("mean", "sd")})


def beside(entry: Entry, columns: Mapping[str, str]) -> pd.DataFrame:
    """Cells "mean (sd)", ours and printed, under new headings; bold marks a difference."""
    cells = {(cell.row, cell.column): cell for cell in entry.cells}
    text: dict[tuple[str, str], dict[str, str]] = {}
    for name, heading in columns.items():
        for row in (row for row, column in cells if column == f"{name} mean"):
            pair = cells[row, f"{name} mean"], cells[row, f"{name} sd"]
            ours = [num(c.ours, 2) if c.agrees else f"**{num(c.ours, 2)}**" for c in pair]
            for side, (mean, sd) in {"ours": ours, "printed": [c.printed for c in pair]}.items():
                text.setdefault((heading, side), {})[row] = f"{mean}\N{NO-BREAK SPACE}({sd})"
    table = pd.DataFrame(text)
    table.insert(0, ("truth", ""), [num(TRUTH.get(row, 0.4), 1) for row in table.index])
    return table


def _compared(
    item: str, fits: Mapping[int, Fits], variation: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    printed, ours, error = published(SOURCE, item), {}, {}
    for name, (model, n) in COLUMNS[item].items():
        found = fits[n][model].summary()
        ours[f"{name} mean"], ours[f"{name} sd"] = found["mean"], found["sd"]
        error[f"{name} mean"] = (found["sd"] ** 2 + printed[f"{name} sd"] ** 2) ** 0.5
        error[f"{name} sd"] = found["sd"] * variation[model] * math.sqrt(2 * REPEATED_SIZE / n)
    return pd.DataFrame(ours).reindex_like(printed), 3 * pd.DataFrame(error).reindex_like(printed)
