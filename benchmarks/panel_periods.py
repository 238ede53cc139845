"""Time `roy_panel` up to its limit of periods, as ``python benchmarks/panel_periods.py``.

It fails if any fit takes too much processor time for its number of periods.
"""

import sys
import time

import numpy as np
import pandas as pd

from bayestreat import roy_panel
from bayestreat.arrays import Array
from bayestreat.inputs.panels import MAX_PERIODS

UNITS = 500
PERIODS = (10, 20, 30, 45, MAX_PERIODS)
# Each seed's root of the sum of squared correlations. Near 1, the fitted proposal fails sooner.
CONFOUNDING = {1: 0.3, 2: 0.6, 3: 0.9}
SECONDS_A_PERIOD = 1.5
NU = 10  # the default degrees of freedom


def simulate(periods: int, seed: int, confounding: float) -> pd.DataFrame:
    """One covariate, one instrument, a random intercept, and Student-t errors."""
    rng = np.random.default_rng(seed)
    z, v, intercept = rng.standard_normal((3, UNITS))
    x = rng.standard_normal((periods, UNITS))
    rho = np.full(periods, confounding / np.sqrt(periods))
    spread = np.sqrt(NU / rng.chisquare(NU, UNITS))
    root = np.linalg.cholesky(np.eye(periods) - np.outer(rho, rho))
    errors = rho[:, None] * v + root @ rng.standard_normal((periods, UNITS))
    d = (z + spread * v > 0).astype(int)
    y = x + d + intercept + spread * errors
    t = np.arange(periods)[:, None]
    columns: dict[str, Array] = {"id": np.arange(UNITS), "t": t, "y": y, "d": d, "x": x, "z": z}
    return pd.DataFrame({k: np.broadcast_to(c, x.shape).T.ravel() for k, c in columns.items()})


def measure(periods: int, seed: int) -> float:
    """Print one fit's line, and return its seconds, which include the tests of the errors."""
    data = simulate(periods, seed, CONFOUNDING[seed])
    start = time.process_time()
    fit = roy_panel("y ~ x", "d ~ z", data, unit="id", time="t", accept="misfit", seed=seed)
    seconds = time.process_time() - start
    least_ess = fit.summary()["ess"].min()
    print(
        f"{periods:3} periods, seed {seed}: {seconds:5.1f} s,",
        f"least ESS {least_ess:.0f},",
        fit.method.split(",")[0],
        flush=True,
    )
    return seconds


def main() -> None:
    warm_up = simulate(PERIODS[0], 0, 0.0)  # so that no case pays for compiling
    roy_panel("y ~ x", "d ~ z", warm_up, unit="id", time="t", accept="misfit", seed=0)
    worst = max(measure(periods, seed) / periods for periods in PERIODS for seed in CONFOUNDING)
    if worst > SECONDS_A_PERIOD:
        sys.exit(f"A fit took {worst:.2f} s a period; the target is {SECONDS_A_PERIOD}.")


if __name__ == "__main__":
    main()
