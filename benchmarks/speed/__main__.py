"""Run the studies, merge their figures into the results file, and rewrite the tables."""

import argparse
import json
import os
import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.speed import environment, report
from benchmarks.speed.names import BINARY, CASES, MODELS, ROOT, WITH_R, Row
from tools import wheel_trials

RESULTS = ROOT / "benchmarks/speed.json"
SUMMARY = ROOT / "docs/benchmarks.md"
DETAIL = ROOT / "benchmarks/results.md"

_STUDIES: dict[str, tuple[str, ...]] = dict.fromkeys(CASES, MODELS) | {
    "scaling": MODELS,
    "gibbs": ("roy_panel",),
    "gp": ("gp_mte", "mte"),
    "first": tuple(wheel_trials.MODELS),
}
_FIRST_HALF = "side_by_side", "wide", "real", "gibbs", "gp"
_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"


def chosen(arguments: list[str] | None) -> list[tuple[str, str]]:
    """The pairs (study, model) that the command line asks for."""
    models = _STUDIES["first"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--studies", nargs="+", choices=_STUDIES, default=list(_STUDIES))
    parser.add_argument("--models", nargs="+", choices=models, default=models)
    parser.add_argument("--half", type=int, choices=(1, 2), help="the halves can run at once")
    parser.add_argument("--tables", action="store_true", help="only rewrite the tables")
    asked = parser.parse_args(arguments)
    parts = [
        (study, model)
        for study in asked.studies
        for model in _STUDIES[study]
        if model in asked.models and asked.half in (None, 1 if study in _FIRST_HALF else 2)
    ]
    if not parts:
        parser.error("no study fits that choice")
    return [] if asked.tables else parts


def main(arguments: list[str] | None = None) -> None:
    parts = chosen(arguments)
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    versions, faults = environment.our_versions(), []
    if any(study in CASES for study, _ in parts):
        versions |= environment.install_nutpie() | environment.r_versions()
    without_r = [(study, model) for study in WITH_R for model in BINARY if "R" not in versions]
    if left_out := [" ".join(part) for part in parts if part in without_r]:
        print(environment.R_MISSING, flush=True)
        faults.append(f"Left out for want of R: {', '.join(left_out)}.")
    for study, model in (part for part in parts if part not in without_r):
        record = _measure(study, model)
        record.update(machine=environment.machine(), versions=versions)
        _save({f"{study} {model}": record})
        print(f"{study} {model}: {record['cpu']:.0f} CPU seconds", flush=True)
        faults += report.faults(f"{study} {model}", record["rows"])
    print(f"\n{_save({})}\n\nThe full tables are in {DETAIL}.")
    if faults:
        raise SystemExit("\n".join(faults))


def _measure(study: str, model: str) -> Row:
    """A new process for each part, so that its peak of memory is its own."""
    cpu, wall = _childrens_seconds(), time.perf_counter()
    with TemporaryDirectory() as folder:
        file = Path(folder, "rows")
        environment.call(sys.executable, "-m", "benchmarks.speed.studies", study, model, file)
        rows = json.loads(file.read_text())
    return {"rows": rows, "cpu": _childrens_seconds() - cpu, "wall": time.perf_counter() - wall}


def _childrens_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _save(records: dict[str, Row]) -> str:
    """Merge with what earlier runs, or the other half, have written. Return the summary."""
    with environment.exclusive():
        results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
        results |= json.loads(json.dumps(records), parse_float=lambda x: float(f"{float(x):.5g}"))
        lines = (f"{json.dumps(part)}: {json.dumps(results[part])}" for part in sorted(results))
        RESULTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
        summary = report.summary(results)
        SUMMARY.write_text(report.rewritten(SUMMARY.read_text(), summary))
        DETAIL.write_text(report.rewritten(DETAIL.read_text(), report.detail(results)))
    return summary["summary"]


if __name__ == "__main__":
    main()
