"""Set the peers up, hand each a posterior, and collect its draws."""

import pickle
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.speed.cases import Case
from benchmarks.speed.environment import PYTHON, call
from benchmarks.speed.measure import Run
from benchmarks.speed.names import INFORMED, LOW_RANK
from benchmarks.speed.targets.shared import design


def run_r(package: str, case: Case, fit: Any, draws: int, burn: int = 200) -> Run:
    """One chain of an R package's sampler, under the prior of ``fit``."""
    prior, case = fit.prior.gaussian(), case.coded()
    files = {"d": case.data["d"], "w": design(case.data, case.w)}
    files |= {"mean": prior.mean, "precision": prior.precision}
    with TemporaryDirectory() as folder:
        for name, values in files.items():
            np.savetxt(Path(folder, name), values)
        script = Path(__file__).with_name("binary.R")
        call("Rscript", script, folder, package, case.model, burn, draws)
        chain = np.fromfile(Path(folder, "draws")).reshape(draws, -1)
        cpu, wall = map(float, Path(folder, "seconds").read_text().split())
    named = dict(zip(fit.draws, chain.T[:, None], strict=True))
    return Run(package, named, cpu, wall, burn + draws, burn)


def run_nuts(case: Case, fit: Any, draws: Mapping[str, int]) -> list[Run]:
    """One chain for each kind of NUTS in ``draws``, started at one of the draws of ``fit``."""
    target = case.target(fit.prior)
    every = max(1, fit.settings.chains * fit.settings.draws // 8000)
    values = np.array([chains.ravel()[::every] for chains in fit.draws.values()]).T
    points = np.array([target.point(dict(zip(fit.draws, row, strict=True))) for row in values])
    kept = len(fit.draws.keys() - {"rho10"})
    roots = {LOW_RANK: np.eye(kept), INFORMED: np.linalg.cholesky(np.cov(points[:, :kept].T))}
    shared = {"module": type(target).__module__, "arguments": target.arguments}
    few = kept < 30 and case.model != "roy_panel"
    jobs = [
        shared | {"starts": points[-4:], "root": roots[kind], "settings": _settings(kind, few, n)}
        for kind, n in draws.items()
    ]
    with TemporaryDirectory() as folder:
        Path(folder, "jobs").write_bytes(pickle.dumps(jobs))
        call(PYTHON, "-m", "benchmarks.speed.nuts", folder)
        results = pickle.loads(Path(folder, "results").read_bytes())
    return [
        Run(kind, target.named(result.pop("points")), **result)
        for kind, result in zip(draws, results, strict=True)
    ]


def _settings(kind: str, few: bool, draws: int) -> dict[str, Any]:
    """With few coordinates, longer steps and a nearly dense matrix beat nutpie's defaults."""
    settings = {"chains": 1, "tune": 300, "draws": draws, "target_accept": 0.7 if few else 0.8}
    if kind == INFORMED:
        return settings | {"use_grad_based_mass_matrix": False}
    dense = {"mass_matrix_eigval_cutoff": 1.1} if few else {}
    return settings | dense | {"low_rank_modified_mass_matrix": True}
