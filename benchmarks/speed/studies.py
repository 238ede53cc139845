"""Each study takes a model's name and returns rows of figures. It has a process to itself."""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.speed import cases, ours, peers
from benchmarks.speed.cases import Case
from benchmarks.speed.measure import compared, judged, peak_megabytes, timed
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
    rows = [judged(run, long.run) for run in runs]
    if case.is_binary:
        rows.append(compared(ours.source_route(case, burn=500, draws=10_000), long.run))
    # A call is so brief that one busy moment could slow all of a batch.
    calls += _default_calls(case, long, seeds=range(7, 12))
    return _our_rows(calls, long) + rows


def wide(model: str) -> list[Row]:
    """With 40 covariates in each equation."""
    return _beside_peers(_standard(model, covariates=40), calls=5, nuts=3000, r=5000)


def wider(model: str) -> list[Row]:
    """With 100 covariates in each equation."""
    return _beside_peers(_standard(model, covariates=100), calls=3, nuts=3000)


def factor(model: str) -> list[Row]:
    """With a factor of 50 levels in each equation."""
    return _beside_peers(_standard(model, levels=50), calls=3, nuts=3000)


def real(model: str) -> list[Row]:
    """On bundled data. The logit's are so few that R can run long."""
    nuts = 3000 if model == "roy_panel" else 10_000
    return _beside_peers(
        cases.real(model), calls=5, nuts=nuts, r=40_000 if model == "logit" else 4000
    )


def scaling(model: str) -> list[Row]:
    """The default call and its effects. Sizes rise, so each sets a new peak of memory."""
    ours.warm_up(model)
    baseline = {"baseline": peak_megabytes()}
    return [_at_size(model, rows) | baseline for rows in _SIZES]


def first(model: str) -> list[Row]:
    """A new process's wait for a printed fit: with nothing compiled, and then once more."""
    command, seconds = [sys.executable, "-m", "benchmarks.speed.first", model], {}
    with TemporaryDirectory() as cache:
        for state in ("empty", "filled"):
            variables = os.environ | {"NUMBA_CACHE_DIR": cache}
            printed = subprocess.check_output(command, cwd=ROOT, env=variables, text=True)
            seconds[state] = float(printed.split()[-1])
    return [seconds]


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


def _standard(model: str, **extras: int) -> Case:
    return cases.simulated(model, 4000 if model == "roy_panel" else 5000, **extras)


def _beside_peers(case: Case, calls: int, nuts: int, r: int = 0) -> list[Row]:
    """So many default calls, and so many draws from each kind of NUTS and from each R package."""
    long = _long_run(case, draws=2500)
    rows = _our_rows(_default_calls(case, long, seeds=range(1, calls + 1)), long)
    runs = peers.run_nuts(case, long.fit, dict.fromkeys((LOW_RANK, INFORMED), nuts))
    if case.is_binary and r:
        runs += [peers.run_r(package, case, long.fit, draws=r) for package in R_PACKAGES]
    return rows + [judged(run, long.run, case.two_modes) for run in runs]


def _long_run(case: Case, draws: int) -> ours.Timing:
    """The run against which all others are checked."""
    ours.warm_up(case.model)
    return ours.default_call(LONG, case, seed=0, draws=draws)


def _default_calls(case: Case, long: ours.Timing, seeds: range) -> list[Row]:
    calls = [ours.default_call(DEFAULT, case, seed=seed) for seed in seeds]
    return [compared(call.run, long.run) | {"warnings": len(call.fit.warnings)} for call in calls]


def _our_rows(calls: list[Row], long: ours.Timing) -> list[Row]:
    """The median default call, with the worst diagnostics of any, and the long run."""
    rows = sorted(calls, key=lambda row: row["ess"] / row["cpu"])
    rates = [row["ess"] / row["cpu"] for row in rows]
    typical = rows[len(rows) // 2] | {"range": [rates[0], rates[-1]]}
    typical |= {key: max(row[key] for row in rows) for key in ("z", "r_hat", "warnings")}
    typical["agrees"] = all(row["agrees"] for row in rows)
    return [typical, long.run.figures()]


def _at_size(model: str, rows: int) -> Row:
    fit, run = ours.default_call(DEFAULT, cases.simulated(model, rows), seed=1)
    after = {
        name: timed(getattr(fit, name))[1] for name in ("effects", "mte") if hasattr(fit, name)
    }
    return run.figures() | after | {"rows": rows, "megabytes": peak_megabytes()}


if __name__ == "__main__":
    study, name, file = sys.argv[1:]
    Path(file).write_text(json.dumps(globals()[study](name)))
