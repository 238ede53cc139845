"""Run the calibration studies. Each writes its result file as soon as it ends."""

import argparse
import fnmatch
import time
from pathlib import Path

import joblib

from benchmarks.calibration import results, studies
from benchmarks.calibration.replicate import SEED


def main(arguments: list[str] | None = None) -> None:
    asked = _parse(arguments)
    with joblib.parallel_config(n_jobs=asked.jobs):
        for name in asked.studies:
            began = time.perf_counter()
            results.save(name, studies.run(name, asked.replications, asked.seed), asked.output)
            print(f"{name}: {time.perf_counter() - began:.0f} s", flush=True)


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("studies", nargs="*", default=["*"])
    parser.add_argument("--replications", type=int)
    parser.add_argument("--seed", type=int, default=SEED)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=results.FOLDER)
    asked = parser.parse_args(arguments)
    asked.studies = [n for p in asked.studies for n in fnmatch.filter(studies.STUDIES, p)]
    return asked


if __name__ == "__main__":
    main()
