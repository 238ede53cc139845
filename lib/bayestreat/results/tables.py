"""Summaries of draws, the diagnostics that say whether to trust them, and a report of both."""

import math
import textwrap
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import special

from bayestreat.arrays import Array, blocks
from bayestreat.errors import listing
from bayestreat.inputs.options import fraction

Key = TypeVar("Key", bound=Hashable)

MOST_R_HAT = 1.01
LEAST_ESS = 400
_BLOCK_VALUES = 2**21  # 16 MB
_FEW_LAGS = 16  # the sums of most chains that mix well end before this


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
    return pd.concat([tabulate(grid[part]) for part in blocks(len(grid), width, _BLOCK_VALUES)])


def with_differences(levels: Mapping[Hashable, Mapping[Any, Any]]) -> dict[tuple, Any]:
    """Key each level's effects by (level, effect), then each later level's less the first's."""
    (first, base), *later = levels.items()
    gaps = {f"{level} - {first}": {k: v[k] - base[k] for k in v} for level, v in later}
    return {
        (level, *(key if isinstance(key, tuple) else [key])): values
        for level, effects in [*levels.items(), *gaps.items()]
        for key, values in effects.items()
    }


def mixing(draws: Mapping[Key, Array]) -> pd.DataFrame:
    """The mean's Monte Carlo standard error, bulk ESS and rank-normalised split R-hat.

    They are missing for a quantity that never varies, and for fewer than 8 draws a chain.
    A single chain is compared with itself, in two halves.
    """
    every, table = list(draws.values()), np.full((len(draws), 3), np.nan)
    half = every[0].shape[1] // 2
    for some in blocks(len(every), every[0].size) if half >= 4 else ():
        values, found = np.array(every[some], dtype=float), table[some]
        halves = np.concatenate([values[:, :, :half], values[:, :, -half:]], axis=1)
        moving = np.ptp(halves, axis=2).max(axis=1) > 0
        found[~moving & (np.ptp(halves[:, :, 0], axis=1) > 0), 2] = np.inf
        if moving.any():
            halves, spread = halves[moving], values[moving].std(axis=(1, 2), ddof=1)
            bulk, tail = _normal_scores(halves)
            found[moving, 0] = spread / np.sqrt(_ess(halves / spread[:, None, None]))
            found[moving, 1], found[moving, 2] = _ess(bulk), np.fmax(_r_hat(bulk), _r_hat(tail))
    return pd.DataFrame(table, pd.Index(list(draws)), ["mcse", "ess", "r_hat"])


def _ess(chains: Array, lags: int = _FEW_LAGS) -> Array:
    """Geyer's initial monotone sequence, as ArviZ cuts it off, for all quantities at once."""
    n, size, means = chains.shape[2], chains[0].size, chains.mean(axis=2, keepdims=True)
    centred, most = chains - means, (n - 1) // 2 * 2
    if lags < most:
        products = [np.vecdot(centred[..., k:], centred[..., : n - k]) for k in range(lags)]
        lagged = np.mean(products, axis=2).T / n
    else:
        padded = 2 ** (2 * n - 1).bit_length()
        power = (np.abs(np.fft.rfft(centred, padded)) ** 2).mean(axis=1)
        lagged = np.fft.irfft(power, padded)[:, :most] / n
    within = lagged[:, :1]
    rho = 1 - (within * n / (n - 1) - lagged) / (within + means.var(axis=1, ddof=1))
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    kept = np.minimum.accumulate(pairs[:, :-1], axis=1).clip(min=0)
    rows, end = np.arange(len(rho)), np.count_nonzero(kept, axis=1)
    last = np.where(pairs[rows, end] < 0, rho[rows, 2 * end].clip(min=0), rho[rows, 2 * end])
    ess = size / np.maximum(2 * kept.sum(axis=1) - 1 + last, 1 / np.log10(size))
    if lags < most and (unfinished := kept[:, -1] > 0).any():
        ess[unfinished] = _ess(chains[unfinished], most)
    return ess


def _r_hat(chains: Array) -> Array:
    between, within = chains.mean(axis=2).var(axis=1, ddof=1), chains.var(axis=2, ddof=1).mean(1)
    with np.errstate(divide="ignore", invalid="ignore"):  # stuck chains give infinity
        return np.sqrt(between / within + 1 - 1 / chains.shape[2])


def _normal_scores(chains: Array) -> Array:
    """Blom's scores of each quantity's draws, and of their distances from its median."""
    count, half = chains[0].size, chains[0].size // 2
    by_rank = special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    values, scores = chains.reshape(-1, count), np.empty((2, len(chains), count))

    def score(row: Array, draws: Array, rough: Array) -> Array:
        """Ties share their average rank. A merge sort is quick on a few ascending runs."""
        order = rough[draws[rough].argsort(kind="stable")]
        ordered = draws[order]
        edges = np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]).nonzero()[0]
        row[order] = by_rank[edges[:-1] + edges[1:] - 1].repeat(edges[1:] - edges[:-1])
        return order

    # Positive floats order as their bits do. Sorting those, with each one's position in its last
    # bits, is several times as quick as argsort, and misplaces only draws that nearly tie.
    last = 2 ** count.bit_length() - 1
    bits = (values - values.min(axis=1, keepdims=True)).view(np.int64)
    roughly = np.sort(bits & ~last | np.arange(count)) & last
    for bulk, tail, draws, rough in zip(scores[0], scores[1], values, roughly, strict=True):
        order = score(bulk, draws, rough)
        below, above = order[half - 1 :: -1], order[half:]
        median = (draws[below[0]] + draws[above[0]]) / 2
        score(tail, np.abs(draws - median), np.concatenate([below, above]))
    return scores.reshape(2, *chains.shape)


def mixing_warnings(table: pd.DataFrame, method: str) -> list[str]:
    """A warning, if the result of `mixing` falls short of Vehtari and others' (2021) limits."""
    remedy = "Ask for more draws" + ("." if method == "auto" else ", or use method='auto'.")
    ess, r_hat = table["ess"], table["r_hat"]
    if np.isnan(ess.to_numpy()).all():
        return [f"Poor mixing: the chains are too short to judge, or never moved. {remedy}"]
    faults = []
    if (high := r_hat.to_numpy() > MOST_R_HAT).any():
        apart = r_hat[high].sort_values(ascending=False)
        faults.append(
            f"R-hat exceeds {MOST_R_HAT} for {listing(apart.index, 3)} (up to {apart.max():.2f})"
        )
    if (low := ess.to_numpy() < LEAST_ESS).any():
        few = ess[low].sort_values()
        faults.append(
            f"ESS is below {LEAST_ESS} for {listing(few.index, 3)} (down to {few.min():.0f})"
        )
    return [f"Poor mixing: {'; '.join(faults)}. {remedy}"] if faults else []


def label(key: Hashable) -> str:
    """A row's key as one name: ``("ATE", 1989)`` becomes ``ATE[1989]``."""
    return f"{key[0]}[{', '.join(map(str, key[1:]))}]" if isinstance(key, tuple) else str(key)


WIDTH = 76


def report(
    heading: Sequence[str],
    tables: dict[str, pd.DataFrame],
    notes: Sequence[str],
    warnings: Sequence[Warning],
    all_clear: Callable[[], str] = lambda: "No warnings.",
) -> str:
    """What was estimated, on what, the results, the classical ones, and whether to trust it."""
    parts = [_paragraphs(heading), *(f"{name}\n{table_text(t)}" for name, t in tables.items())]
    parts += [_paragraphs(notes), _paragraphs([f"Warning: {w}" for w in warnings]) or all_clear()]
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
    unit = spread if spread > 1e-9 * size else size / 100 if size > 1e-300 else 0.01
    decimals = max(0, 1 - math.floor(math.log10(unit))) if math.isfinite(unit) else 2
    return f"z,.{decimals}f" if decimals < 9 else "z.2e"
