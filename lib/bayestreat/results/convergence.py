"""Whether a fit's draws can be trusted: the verdict on Markov chains, and that on resampling."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayestreat.errors import listing
from bayestreat.mcmc.resampling import MAX_PARETO_K, MAX_REPEATS

# The limits of Vehtari and others (2021).
MAX_R_HAT = 1.01
MIN_ESS = 400
_NAMED = 3  # parameters, in a warning


def chain_warnings(table: pd.DataFrame, method: str) -> list[str]:
    """A warning, if the result of `tables.mixing` falls short of the limits."""
    remedy = "Ask for more draws" + ("." if method == "auto" else ", or use method='auto'.")
    if table["ess"].isna().all():
        return [f"Poor mixing: the chains are too short to judge, or never moved. {remedy}"]
    faults = []
    high = table["r_hat"][table["r_hat"] > MAX_R_HAT].sort_values(ascending=False)
    if len(high):
        names = listing(high.index, _NAMED)
        faults.append(f"R-hat exceeds {MAX_R_HAT} for {names} (up to {high.max():.2f})")
    low = table["ess"][table["ess"] < MIN_ESS].sort_values()
    if len(low):
        names = listing(low.index, _NAMED)
        faults.append(f"ESS is below {MIN_ESS} for {names} (down to {low.min():.0f})")
    return [f"Poor mixing: {'; '.join(faults)}. {remedy}"] if faults else []


def chain_figures(table: pd.DataFrame) -> str:
    r_hat = table["r_hat"].max()
    ess = table["ess"].min()
    return f"Largest R-hat {r_hat:.2f}; least effective sample size {ess:,.0f}."


def resampling_warnings(diagnostics: Mapping[str, float], draws: int, burn: int) -> list[str]:
    """A warning, if the kept ``draws`` are worth too few. The sampler has checked Pareto k."""
    size = np.minimum(diagnostics["weights_ess"] * draws / (draws + burn), draws)
    if size >= MIN_ESS:
        return []
    return [
        f"Poor mixing: ESS is below {MIN_ESS}, since the resampled draws are worth at most "
        f"{size:.0f} independent ones. Ask for more draws."
    ]


def resampling_figures(diagnostics: Mapping[str, float]) -> str:
    k = diagnostics["pareto_k"]
    figures = (
        f"Pareto k {k:z.2f}; the weights' effective size is {diagnostics['weights_ess']:,.0f}."
    )
    if k > MAX_PARETO_K:
        figures += f" So large a k is harmless here: no point fills over {MAX_REPEATS} draws."
    return figures
