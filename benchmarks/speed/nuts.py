"""Run nutpie on the jobs in a folder. This module runs in the peers' environment."""

import importlib
import pickle
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc


def sample(
    module: str, arguments: tuple, starts: np.ndarray, root: np.ndarray, settings: dict[str, Any]
) -> dict[str, Any]:
    """Sample a target's ``log_density``, and keep as many coordinates as ``root`` has rows.

    NUTS sees those as ``root @ z``, and any others as they are.
    """
    log_density, kept = importlib.import_module(module).log_density, len(root)
    log_density(starts[0], *arguments)  # compiles it, off the clock
    starts = np.hstack([np.linalg.solve(root, starts[:, :kept].T).T, starts[:, kept:]])

    def value_and_gradient(z: np.ndarray) -> tuple[float, np.ndarray]:
        point = z.copy()
        point[:kept] = root @ z[:kept]
        value, gradient = log_density(point, *arguments)
        gradient[:kept] = gradient[:kept] @ root
        return value, gradient

    model = from_pyfunc(
        starts.shape[1],
        lambda: value_and_gradient,
        lambda *seeds: lambda z: {"point": root @ z[:kept]},
        [np.dtype(float)],
        [(kept,)],
        ["point"],
        make_initial_point_fn=lambda seed: starts[seed % len(starts)].copy(),
    )
    cpu, wall = time.process_time(), time.perf_counter()
    trace = nutpie.sample(model, cores=1, seed=1, progress_bar=False, **settings)
    cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    stats = trace.warmup_sample_stats, trace.sample_stats
    warm_up, sampling = (int(each["n_steps"].sum()) for each in stats)
    return {
        "points": trace.posterior["point"].to_numpy(),
        "cpu": cpu,
        "wall": wall,
        "passes": warm_up + sampling,
        "warm_up": warm_up,
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    results = [sample(**job) for job in pickle.loads((folder / "jobs").read_bytes())]
    (folder / "results").write_bytes(pickle.dumps(results))
