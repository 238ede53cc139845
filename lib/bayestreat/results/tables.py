"""Tables that summarise draws, and the printed report that holds them."""

import math
import textwrap
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, blocks, statistics
from bayestreat.errors import InputError
from bayestreat.inputs.options import fraction


class _Subtractable(Protocol):
    def __sub__(self, other: Self, /) -> Self: ...


Key = TypeVar("Key", bound=Hashable)
Effect = TypeVar("Effect", bound=_Subtractable)  # its draws, or whatever else stands for it

# The headings that most reports share.
EFFECTS = "Average effects, with 95% credible intervals"
CORRELATIONS = "Correlation of each outcome's error with the treatment's"
CLASSICAL = "Classical estimates, for comparison"

WIDTH = 76  # of a report, in characters
BLOCK_VALUES = 2**21  # 16 MB
_MIN_DRAWS = 8  # in a chain, so that each half has the four that ArviZ needs


def describe(draws: Mapping[Key, Array], level: float = 0.95) -> pd.DataFrame:
    """Mean, standard deviation and equal-tailed interval. Tuple keys give a MultiIndex."""
    tail = (1 - fraction("level", level)) / 2
    if not draws:
        return pd.DataFrame(columns=["mean", "sd", "lower", "upper"], dtype=float)
    values = np.array([np.ravel(chains) for chains in draws.values()], dtype=float)
    lower, upper = np.quantile(values, [tail, 1 - tail], axis=1)
    sd = values.std(axis=1, ddof=min(1, values.shape[1] - 1))
    columns = {"mean": values.mean(axis=1), "sd": sd, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=pd.Index(list(draws)))


def in_blocks(tabulate: Callable[[Array], pd.DataFrame], grid: Array, width: int) -> pd.DataFrame:
    """``tabulate(grid)``, a part of the grid at a time. Each point needs ``width`` values."""
    return pd.concat([tabulate(grid[part]) for part in blocks(len(grid), width, BLOCK_VALUES)])


def with_differences(
    levels: Mapping[Hashable, Mapping[Key, Effect]],
) -> dict[Hashable, Effect]:
    """Key each level's effects by (level, effect), then each later level's less the first's."""
    first, *later = levels
    tables = list(levels.items())
    for level in later:
        gaps = {key: effect - levels[first][key] for key, effect in levels[level].items()}
        tables.append((f"{level} - {first}", gaps))
    rows: dict[Hashable, Effect] = {}
    for level, effects in tables:
        for key, effect in effects.items():
            parts = key if isinstance(key, tuple) else (key,)
            rows[level, *parts] = effect
    return rows


def mixing(draws: Mapping[Key, Array]) -> pd.DataFrame:
    """Judge Markov chains of your own: a row of ``mcse ess r_hat`` for each quantity.

    They are ArviZ's Monte Carlo standard error of the mean, bulk effective sample size and
    rank-normalised split R-hat. They are missing for a quantity that never varies, and for fewer
    than 8 draws a chain. A single chain's two halves are compared with each other.

    Parameters
    ----------
    draws
        Maps each quantity's name to an array of shape (chain, draw).

    Raises
    ------
    InputError
        If an array does not have those two axes. Write ``chain[None]`` for a single chain.

    Examples
    --------
    >>> import numpy as np
    >>> import bayestreat as bt
    >>> noise = np.random.default_rng(1).normal(size=(4, 1000))
    >>> table = bt.mixing({"independent": noise, "wandering": noise.cumsum(axis=1)})
    >>> (table["r_hat"] < 1.01).tolist()
    [True, False]
    """
    if not isinstance(draws, Mapping):
        raise InputError("draws must map each name to an array, as in {'theta': chains}.")
    rows = [_mixing(name, chains) for name, chains in draws.items()]
    return pd.DataFrame(rows, pd.Index(list(draws)), ["mcse", "ess", "r_hat"], dtype=float)


def _mixing(name: Hashable, chains: Array) -> tuple[float, float, float]:
    chains = np.asarray(chains, dtype=float)
    if chains.ndim != 2:
        raise InputError(
            f"The draws of {name!r} must have shape (chain, draw), not {chains.shape}. "
            "Write chain[None] for a single chain."
        )
    if chains.shape[1] < _MIN_DRAWS or not np.isfinite(chains).all() or np.ptp(chains) == 0:
        return math.nan, math.nan, math.nan
    if not np.ptp(chains, axis=1).any():  # each chain is stuck, and they disagree
        return math.nan, math.nan, math.inf

    sd = chains.std()
    standard = chains / sd  # ArviZ takes a quantity in very small units for a constant
    half = chains.shape[1] // 2
    compared = chains if len(chains) > 1 else np.vstack([chains[:, :half], chains[:, -half:]])
    with np.errstate(divide="ignore", invalid="ignore"):  # for stuck halves, R-hat is infinite
        r_hat = statistics().rhat(compared)
    return sd * statistics().mcse(standard), statistics().ess(chains), r_hat


def label(key: Hashable) -> str:
    """A row's key as one name: ``("ATE", 1989)`` becomes ``ATE[1989]``."""
    return f"{key[0]}[{', '.join(map(str, key[1:]))}]" if isinstance(key, tuple) else str(key)


def report(
    heading: Sequence[str],
    tables: dict[str, pd.DataFrame],
    notes: Sequence[str],
    warnings: Sequence[Warning],
    all_clear: Callable[[], str] = lambda: "No warnings.",
) -> str:
    """What was estimated, on what, the results, the classical ones, and whether to trust it."""
    parts = [_paragraphs(heading)]
    parts += [f"{name}\n{table_text(table)}" for name, table in tables.items()]
    parts.append(_paragraphs(notes))
    verdict = [f"Warning: {warning}" for warning in warnings] or [all_clear()]
    parts.append(_paragraphs(verdict))
    return "\n\n".join(filter(None, parts))


def _paragraphs(texts: Sequence[str]) -> str:
    wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, texts))


def table_text(table: pd.DataFrame) -> str:
    """Round each row to the two digits of its standard deviation that mean something."""
    cells = []
    for _, row in table.iterrows():
        style = number_style(row.get("sd", row.get("se", math.nan)), *row)
        cells.append(["undefined" if math.isnan(v) else format(v, style) for v in row])
    return pd.DataFrame(cells, table.index, table.columns).to_string()


def number_style(spread: float, *values: float) -> str:
    """The format that shows two digits of ``spread`` or, without one, three of the values."""
    size = np.nanmax(np.abs([*values, 1e-300]))
    if spread > 1e-9 * size:  # more than rounding error
        unit = spread
    elif size > 1e-300:
        unit = size / 100
    else:
        unit = 0.01
    decimals = max(0, 1 - math.floor(math.log10(unit))) if math.isfinite(unit) else 2
    return f"z,.{decimals}f" if decimals < 9 else "z.2e"
