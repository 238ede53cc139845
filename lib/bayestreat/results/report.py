"""A fit as a short text."""

import math
import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from bayestreat.results.fit import Fit

WIDTH = 76


def report(fit: "Fit") -> str:
    """What was estimated, on what, the results, the classical ones, and whether to trust it."""
    parts = [paragraph(f"{fit.title}, on {fit.rows}.") + "\n" + paragraph(fit._sampling())]
    parts += [f"{heading}\n{table_text(table)}" for heading, table in fit._tables().items()]
    if fit.notes:
        parts.append("\n".join(paragraph(note) for note in fit.notes))
    parts.append("\n".join(paragraph(f"Warning: {w}") for w in fit.warnings) or fit._all_clear())
    return "\n\n".join(parts)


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
