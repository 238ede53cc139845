"""Send joblib's work to Dask, which is an optional extra."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import joblib

from benchmarks.calibration import studies
from benchmarks.calibration.replicate import replicate

COMPARED = {"probit-gibbs": 40, "roy_joint-auto": 40, "gp_mte-known": 40, "coverage-small": 8}


@contextmanager
def on_dask(cluster: Any) -> Iterator[None]:
    """Run replications on a Dask cluster, given as an object or as its scheduler's address.

    Each worker must be able to import this package, and should have one thread, because Python
    keeps one record of warnings for a whole process.
    """
    from distributed import Client

    with Client(cluster), joblib.parallel_config(backend="dask"):
        yield


def local_cluster(workers: int) -> Any:
    """A cluster of processes that listens only on this machine, with no dashboard."""
    from distributed import LocalCluster

    # Even with no dashboard the scheduler serves HTTP, by default on a fixed port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", scheduler_kwargs=scheduler
    )


def compare(sizes: Mapping[str, int] = COMPARED, workers: int = 2) -> dict[str, Any]:
    """Run the start of some studies in this process and on a cluster, and digest each result."""
    with joblib.parallel_config(backend="sequential"):
        here = {name: _digest(studies.run(name, size)) for name, size in sizes.items()}
    with local_cluster(workers) as cluster, on_dask(cluster):
        there = {name: _digest(studies.run(name, size)) for name, size in sizes.items()}
        processes = set(replicate(_process, "processes", 50))
    return {
        "workers": len(processes - {os.getpid()}),
        "studies": {
            name: {"replications": size, "here": here[name], "dask": there[name]}
            for name, size in sizes.items()
        },
    }


def _process(_: object) -> int:
    return os.getpid()


def _digest(result: dict[str, Any]) -> str:
    """Eight hexadecimal digits that depend on every bit of every number."""
    return hashlib.sha256(json.dumps(result).encode()).hexdigest()[:8]
