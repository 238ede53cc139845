"""A table with ``counts`` must list outcomes that people had, and not their means."""

import numpy as np
import pandas as pd

from bayestreat.arrays import Mask
from bayestreat.errors import InputError
from bayestreat.inputs.cells import Records
from bayestreat.inputs.messages import Messages
from bayestreat.inputs.rows import columns

_FEW_VALUES = 12  # as on a rating scale
_MANY_ALIKE = 5  # people in a row, on average; fewer could be copies of one
_MIN_RECURRING_SHARE = 0.5  # of an arm's people, whose outcome also occurs in another cell


def read(series: pd.Series) -> pd.Series:
    values = columns.numeric(series)
    bad = values[(values < 0) | (values % 1 > 0)]
    if len(bad) or not values.sum() > 0:
        found = f"row {bad.index[0] + 1} holds {bad.iloc[0]:g}" if len(bad) else "none is positive"
        raise InputError(
            f"{series.name!r} must count people, in whole numbers of 0 or more, but {found}. "
            "Sampling weights cannot serve as counts; bt.mte takes them as weights=."
        )
    return values


def check_not_means(
    rows: Records, treated: Mask, outcome: str, keys: pd.DataFrame, messages: Messages
) -> None:
    """``keys`` has the table's other columns, whether or not the model uses them."""
    if rows.count.mean() < _MANY_ALIKE or len(np.unique(rows.outcome)) <= 2:
        return
    if _keeps_the_spread(rows) or (_is_discrete(rows, treated) and not _one_row_each(keys)):
        return
    messages.refuse_unless(
        "counts",
        f"{outcome!r} looks like each row's mean, but counts= says that everybody in a row had "
        "just that outcome. The spread within rows would be lost, and the intervals too narrow.",
        "Give a row for each person, or for each outcome that people had: for a share, one row "
        "with the outcome 1 and one with 0, each with its count.",
    )


def _is_discrete(rows: Records, treated: Mask) -> bool:
    """People share an outcome exactly only if it is discrete, and then it recurs in other cells."""
    y = pd.Series(rows.outcome)
    recurs = pd.Series(rows.cell).groupby(y).transform("nunique") > 1
    for arm in (~treated, treated):
        if y[arm].nunique() > 1:
            share = np.average(recurs[arm], weights=rows.count[arm])
            if share < _MIN_RECURRING_SHARE:
                return False
    # Rounded means recur too. But they are many fractions, and a cell may list one twice.
    is_scale = (y % 1 == 0).all() or y.nunique() <= _FEW_VALUES
    return is_scale or not pd.DataFrame({"cell": rows.cell, "y": y}).duplicated().any()


def _one_row_each(keys: pd.DataFrame) -> bool:
    """Whether the grouping columns tell all the rows apart, so that no group lists two outcomes."""
    text = keys.astype(str)
    repeats_its_values = text.nunique() <= len(text) / 2
    grouping = text.loc[:, repeats_its_values.to_numpy()]
    return not grouping.empty and not grouping.duplicated().any()


def _keeps_the_spread(rows: Records) -> bool:
    """Each row is a cluster; or each cell is two equal halves, at its mean ± its deviation."""
    if rows.cluster is not None and rows.cluster.max() + 1 == len(rows.cluster):
        return True
    by_cell = pd.Series(rows.count).groupby(rows.cell)
    return bool(((by_cell.size() == 2) & (by_cell.nunique() == 1)).all())
