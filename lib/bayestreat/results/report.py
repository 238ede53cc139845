"""A fit as a short text."""

import math
import textwrap
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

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
    return "\n".join(map(paragraph, texts))


def paragraph(text: str) -> str:
    """Wrap to the report's width."""
    return textwrap.fill(text, WIDTH, subsequent_indent="  ", break_on_hyphens=False)


def table_text(table: pd.DataFrame) -> str:
    """Round each row to the two digits of its standard deviation that mean something."""
    cells = []
    for _, row in table.iterrows():
        spread = row.get("sd", row.get("se", math.nan))
        size = np.nanmax(np.abs([*row, 1e-300]))
        unit = spread if spread > 1e-9 * size else size / 100 if size > 1e-300 else 0.01
        decimals = max(0, 1 - math.floor(math.log10(unit))) if math.isfinite(unit) else 2
        style = f"z,.{decimals}f" if decimals < 9 else "z.2e"
        cells.append(["undefined" if math.isnan(v) else format(v, style) for v in row])
    return pd.DataFrame(cells, table.index, table.columns).to_string()
