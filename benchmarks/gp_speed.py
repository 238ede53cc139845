"""Time `gp_mte`. Run as ``python benchmarks/gp_speed.py``; it fails if Oregon misses its target."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayestreat import HyperPrior, gp_mte
from bayestreat.inputs.datasets import load
from bayestreat.simulate.gp import draw_curves

TARGET = 0.5  # seconds for the default fit of the Oregon sample, the first call after import


def cases() -> dict[str, Callable[[], Any]]:
    """Each case fits a model and tabulates its effects, with their intervals."""
    counts = load("oregon")
    rows = counts.loc[counts.index.repeat(counts["n"])]
    curves = draw_curves(HyperPrior(scale=0.5, level=0, level_sd=0), seed=1)

    def oregon(data: pd.DataFrame, **options: Any) -> Callable[[], Any]:
        return lambda: gp_mte("visit", "medicaid", "lottery", data, **options).effects()

    def simulated(values: int, n: int) -> Callable[[], Any]:
        data = curves.experiment(np.linspace(0.2, 0.6, values), n, noise_sd=1, seed=1)
        return lambda: gp_mte("y", "d", "z", data).effects()

    return {
        "Oregon": oregon(counts, counts="n"),
        "Oregon, from 17,092 rows": oregon(rows),
        "Oregon, Opper's model": oregon(counts, counts="n", prior=HyperPrior()),
        "Oregon, empirical Bayes": oregon(counts, counts="n", hyper="empirical"),
        "Simulated, 2 values, 500,000 rows": simulated(2, 500_000),
        "Simulated, 20 values, 100,000 rows": simulated(20, 100_000),
        "Simulated, 100 values, 100,000 rows": simulated(100, 100_000),
    }


def seconds(task: Callable[[], Any]) -> float:
    start = time.process_time()
    task()
    return time.process_time() - start


def main() -> None:
    with threadpool_limits(1):
        times = {name: [seconds(task) for _ in range(4)] for name, task in cases().items()}
    table = pd.DataFrame({name: [t[0], np.median(t[1:])] for name, t in times.items()}).T
    print(table.to_markdown(headers=["CPU seconds", "first call", "later"], floatfmt=".3f"))
    if table.iloc[0, 0] >= TARGET:
        raise SystemExit(f"The default fit of the Oregon sample took over {TARGET} s.")


if __name__ == "__main__":
    main()
