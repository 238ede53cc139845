"""Run the calibration studies. Each writes its result file as soon as it ends."""

import argparse
import fnmatch
import time
from pathlib import Path
from typing import Any

import joblib

from benchmarks.calibration import cluster, results, studies
from benchmarks.calibration.replicate import SEED

NAMES = [*studies.STUDIES, "dask"]


def main(arguments: list[str] | None = None) -> None:
    asked = _parse(arguments)
    for name in asked.studies:
        began = time.perf_counter()
        results.save(name, _run(name, asked), asked.output)
        print(f"{name}: {time.perf_counter() - began:.0f} s", flush=True)
    found = results.load(asked.studies, asked.output)
    print(results.report(found))
    if failures := results.failures(found):
        raise SystemExit("\n".join(failures))


def _run(name: str, asked: argparse.Namespace) -> dict[str, Any]:
    if name == "dask":
        return cluster.compare()
    here = joblib.parallel_config
    with cluster.on_dask(asked.scheduler) if asked.scheduler else here(n_jobs=asked.jobs):
        return studies.run(name, asked.replications, asked.seed)


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.calibration", description=__doc__, epilog=" ".join(NAMES)
    )
    add = parser.add_argument
    add("studies", nargs="*", default=["*"], help="names from below, or patterns such as 'roy_*'")
    add("--jobs", type=int, default=-1, help="processes; by default one for each core")
    add("--scheduler", help="the address of a Dask cluster to use instead")
    add("--replications", type=int, help="instead of each study's own number")
    add("--seed", type=int, default=SEED, help="for a fresh set of replications")
    add("--output", type=Path, help="a folder to use instead of the book's")
    asked = parser.parse_args(arguments)
    if unknown := [pattern for pattern in asked.studies if not fnmatch.filter(NAMES, pattern)]:
        parser.error(f"no study matches {unknown[0]!r}; --help lists them")
    if (asked.replications is not None and asked.replications < 1) or asked.seed < 0:
        parser.error("--replications must be positive, and --seed cannot be negative")
    if (asked.replications or asked.seed != SEED) and not asked.output:
        parser.error("--replications and --seed need --output, to keep the book's results")
    asked.studies = [*dict.fromkeys(n for p in asked.studies for n in fnmatch.filter(NAMES, p))]
    asked.output = asked.output or results.FOLDER
    return asked


if __name__ == "__main__":
    main()
