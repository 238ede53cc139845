"""Run the long studies of the chapters, and store their results in data/repeats."""

import argparse
import os
import time
from importlib import import_module

import pandas as pd
from joblib import Parallel, delayed

from bayestreat_book.repeats import Study

from .project import ROOT, write


def studies() -> dict[str, Study]:
    """Every study that a chapter's `repeats.py` declares, by name."""
    files = sorted(ROOT.glob("lib/bayestreat_book/*/repeats.py"))
    modules = [import_module(f"bayestreat_book.{path.parent.name}.repeats") for path in files]
    return {s.name: s for module in modules for s in vars(module).values() if isinstance(s, Study)}


def store(study: Study, jobs: int) -> None:
    repeats = Parallel(jobs)(delayed(study.repeat)(index) for index in range(study.count))
    text = pd.concat(repeats, axis=1).to_csv(float_format="%.6g", na_rep="nan", lineterminator="\n")
    write(study.path, text)


def main() -> None:
    known = studies()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(known)}")
    parser.add_argument("--jobs", type=int, default=-1, help="cores to use; by default all")
    given = parser.parse_args()
    if unknown := [name for name in given.names if name not in known]:
        parser.error(f"no study is named {unknown[0]}; choose from {', '.join(known)}")
    os.environ["BAYESTREAT_QUIET"] = "1"
    for name in given.names or known:
        start = time.perf_counter()
        store(known[name], given.jobs)
        print(f"{name}: {known[name].count} repeats in {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
