"""Time the library's own calls."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

from bayestreat.mcmc import engine
from benchmarks.speed.cases import Case, simulated
from benchmarks.speed.measure import Run, timed
from benchmarks.speed.names import SOURCE
from benchmarks.speed.targets.shared import Array


class Timing(NamedTuple):
    """A fit and its cost."""

    fit: Any
    run: Run


class _Watch:
    """Stands in front of the engine, to count its evaluations of a posterior."""

    def __init__(self) -> None:
        self.sample, self.passes = engine.sample, 0

    def __call__(self, log_density: Callable[[Array], Array], *others: Any, **named: Any) -> Any:
        def watched(points: Array) -> Array:
            self.passes += len(points)
            return log_density(points)

        return self.sample(watched, *others, **named)


def warm_up(model: str) -> None:
    """Fit a small sample, so that imports and compilation are off the clock."""
    fit = simulated(model, 2000).fit(seed=0, chains=2)
    fit.effects()


def default_call(sampler: str, case: Case, **options: Any) -> Timing:
    """The whole call, from data frame to fit."""
    with mock.patch.object(engine, "sample", _Watch()) as watch:
        fit, cpu, wall = timed(partial(case.fit, **options))
    return Timing(fit, Run(sampler, fit.draws, cpu, wall, watch.passes))


def source_route(case: Case, burn: int, draws: int) -> Run:
    """One chain of the source's sampler, after a short one that loads its compiled code."""
    call = partial(case.fit, method="random_walk" if case.model == "logit" else "gibbs", chains=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Poor mixing")  # as it must be, in ten draws
        call(burn=0, draws=10, seed=0)
    fit, cpu, wall = timed(partial(call, burn=burn, draws=draws, seed=1))
    return Run(SOURCE, fit.draws, cpu, wall, burn + draws, burn)
