"""The long study of the Gaussian-process chapter."""

import numpy as np
import pandas as pd

from bayestreat import load

from ..repeats import study
from . import reported, variants
from .paper import Algorithm
from .studies import resample


@study(199)
def tables(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Opper's Tables 2 and 3, each time with new subsamples and new runs of accept/reject."""
    oregon = load("oregon")
    small = resample(oregon, 1000, rng)
    tenth = resample(oregon, 1709, rng)
    sizes = {"full": oregon, "tenth": tenth, "tenfold": oregon.assign(n=10 * oregon["n"])}
    found = {}
    for name, method in {"stated": Algorithm, "package": variants.package}.items():
        found[f"Table 2, {name}"] = _stacked(
            full=reported.table2_panel(method(oregon), reported.MODE),
            small=reported.table2_panel(method(small), reported.MODE),
        )
        panels = {
            size: reported.table3_panel(method(counts), rng) for size, counts in sizes.items()
        }
        found[f"Table 3, {name}"] = _stacked(**panels)
    whole = variants.transposed_block(oregon)
    few = variants.transposed_block(small)
    found["Table 2, transposed"] = _stacked(
        full=reported.table2_panel(whole, whole.mode), small=reported.table2_panel(few, whole.mode)
    )
    return found


def _stacked(**panels: pd.DataFrame) -> pd.DataFrame:
    """Panels one above another, labelled as in the file of published values."""
    return pd.concat([p.rename(index=f"{name} {{}}".format) for name, p in panels.items()])
