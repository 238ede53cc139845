"""Time `mte`. Run as ``python benchmarks/mte_speed.py``; it fails if a case misses its target."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayestreat import mte

CONTROLS = 20
ROWS = (30_000, 125_000, 250_000, 500_000, 1_000_000)
SECONDS = {30_000: 1.5, 1_000_000: 25.0}
GIGABYTES = 2.0


def simulate(n: int) -> pd.DataFrame:
    """Normal controls, a normal instrument, lognormal errors, weights, and clusters of 20."""
    rng = np.random.default_rng(1)
    x, (z, v) = rng.standard_normal((CONTROLS, n)), rng.standard_normal((2, n))
    d = v < 0.1 * x.sum(axis=0) + z
    y = 0.2 * x.sum(axis=0) + d * (1 - 0.5 * v) + rng.lognormal(size=n)
    design = {"y": y, "d": d, "z": z, "w": rng.uniform(0.5, 1.5, n), "g": np.arange(n) // 20}
    return pd.DataFrame({f"x{i}": column for i, column in enumerate(x)} | design)


def measure(n: int) -> dict[str, float]:
    """The first fit in a process, with its effects. The peak counts Python and the data too."""
    data, controls = simulate(n), " + ".join(f"x{i}" for i in range(CONTROLS))
    with threadpool_limits(1):
        start = time.perf_counter()
        mte(f"y ~ {controls}", f"d ~ {controls} + z", data, weights="w", cluster="g").effects()
        seconds = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return {"seconds": seconds, "microseconds a row": 1e6 * seconds / n, "peak GB": peak}


def main() -> None:
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        table = pd.DataFrame(pool.map(measure, ROWS), pd.Index(ROWS, name="rows"))
    print(table.rename("{:,}".format).to_markdown(floatfmt=".2f"))
    slow = [n for n, limit in SECONDS.items() if table.loc[n, "seconds"] >= limit]
    if slow or table["peak GB"].max() >= GIGABYTES:
        raise SystemExit(f"The targets are {SECONDS} seconds by rows, and {GIGABYTES} GB.")


if __name__ == "__main__":
    main()
