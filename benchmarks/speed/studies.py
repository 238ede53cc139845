"""Each study takes a model's name and returns rows of figures. It has a process to itself."""

import json
import subprocess
import sys
from pathlib import Path

from benchmarks.speed import ours, peers
from benchmarks.speed.cases import Case
from benchmarks.speed.measure import compared, peak_megabytes, timed
from benchmarks.speed.names import DEFAULT, INFORMED, LONG, LOW_RANK, R_PACKAGES, ROOT, Row

_SIZES = 5_000, 50_000, 500_000


def side_by_side(model: str) -> list[Row]:
    """Every sampler of one posterior, on the source's design."""
    case = _standard(model)
    draws = {LOW_RANK: 3000, INFORMED: 5000} if model == "roy_panel" else {}
    long = _long_run(case, draws=10_000)
    calls = _default_calls(case, long, seeds=range(1, 7))
    runs = peers.run_nuts(case, long.fit, draws or {LOW_RANK: 10_000, INFORMED: 10_000})
    if case.is_binary:
        runs += [peers.run_r(package, case, long.fit, draws=10_000) for package in R_PACKAGES]
        runs.append(ours.source_route(case, burn=500, draws=10_000))
    # A call is so brief that one busy moment could slow all of a batch.
    calls += _default_calls(case, long, seeds=range(7, 12))
    return _our_rows(calls, long) + [compared(run, long.run) for run in runs]


def wide(model: str) -> list[Row]:
    """The default route and NUTS, with 40 covariates in each equation."""
    case = _standard(model, covariates=40)
    long = _long_run(case, draws=2500)
    rows = _our_rows(_default_calls(case, long, seeds=range(1, 2)), long)
    runs = peers.run_nuts(case, long.fit, {LOW_RANK: 3000, INFORMED: 3000})
    return rows + [compared(run, long.run) for run in runs]


def scaling(model: str) -> list[Row]:
    """The default call and its table of effects. Sizes rise, so each sets a new peak of memory."""
    ours.warm_up(model)
    return [_at_size(model, rows) for rows in _SIZES]


def gibbs(model: str) -> list[Row]:
    """As many iterations as Chib and Jacobi make."""
    run = ours.source_route(_standard(model), burn=1000, draws=20_000)
    return [run.figures() | {"megabytes": peak_megabytes()}]


def gp(model: str) -> list[Row]:
    """Each Gaussian-process model has a script of its own, which prints a table."""
    command = [
        sys.executable,
        "-m",
        "benchmarks.mte_speed" if model == "mte" else "benchmarks.gp_speed",
    ]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)
    if not done.stdout:
        raise RuntimeError(f"The timing of {model} failed.")
    return [{"table": done.stdout.strip(), "on_target": not done.returncode}]


def _standard(model: str, covariates: int = 0) -> Case:
    return Case(model, 4000 if model == "roy_panel" else 5000, covariates)


def _long_run(case: Case, draws: int) -> ours.Timing:
    """The run against which all others are checked."""
    ours.warm_up(case.model)
    return ours.default_route(LONG, case, seed=0, draws=draws)


def _default_calls(case: Case, long: ours.Timing, seeds: range) -> list[Row]:
    calls = [ours.default_route(DEFAULT, case, seed=seed) for seed in seeds]
    return [compared(call.run, long.run) | {"warnings": len(call.fit.warnings)} for call in calls]


def _our_rows(calls: list[Row], long: ours.Timing) -> list[Row]:
    """The median default call, with the worst diagnostics of any, and the long run."""
    rows = sorted(calls, key=lambda row: row["ess"] / row["cpu"])
    rates = [row["ess"] / row["cpu"] for row in rows]
    typical = rows[len(rows) // 2] | {"range": [rates[0], rates[-1]]}
    typical |= {key: max(row[key] for row in rows) for key in ("z", "r_hat", "warnings")}
    typical["agrees"] = all(row["agrees"] for row in rows)
    floor = {"one_pass": long.one_pass}
    return [typical | floor, long.run.figures() | floor]


def _at_size(model: str, rows: int) -> Row:
    timing = ours.default_route(DEFAULT, Case(model, rows), seed=1)
    _, effects, _ = timed(timing.fit.effects)
    return timing.run.figures() | {"rows": rows, "effects": effects, "megabytes": peak_megabytes()}


if __name__ == "__main__":
    study, name, file = sys.argv[1:]
    Path(file).write_text(json.dumps(globals()[study](name)))
