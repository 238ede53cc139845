"""Clocks, effective sample sizes and agreement: one definition of each, for every sampler."""

import resource
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import TypeVar

import numpy as np
from arviz_stats.base import array_stats

from benchmarks.speed.names import Row
from benchmarks.speed.targets.shared import Array

Result = TypeVar("Result")

_FALSE_ALARM = 0.001  # the chance that two exact samplers are said to differ
_MAX_R_HAT = 1.02  # beyond it, Monte Carlo standard errors cannot be trusted
_MIN_ESS = 100  # nor can they, or R-hat, below this
_UNVISITED = 0.02  # of the posterior: more than lies beyond the extremes of a chain that has mixed


@dataclass(frozen=True, eq=False)
class Run:
    """One sampler's draws, by name and as (chain, draw), and what they cost.

    ``passes`` counts sweeps over the data, or evaluations of the density, and ``warm_up``
    those of them that came before the first kept draw.
    """

    sampler: str
    draws: Mapping[str, Array]
    cpu: float
    wall: float
    passes: int
    warm_up: int | None = None

    def figures(self) -> Row:
        values = np.array(list(self.draws.values()))
        ess = array_stats.ess(values)
        halves = np.concatenate(np.split(values, 2, axis=2), axis=1)
        return {
            "sampler": self.sampler,
            "draws": values[0].size,
            "cpu": self.cpu,
            "wall": self.wall,
            "passes": self.passes,
            "warm_up": self.warm_up,
            "ess": float(ess.min()),
            "slowest": list(self.draws)[ess.argmin()],
            "r_hat": float(array_stats.rhat(values if len(values[0]) > 1 else halves).max()),
        }


def timed(task: Callable[[], Result]) -> tuple[Result, float, float]:
    """The result, the CPU seconds of all this process's threads, and the wall seconds."""
    cpu, wall = time.process_time(), time.perf_counter()
    result = task()
    return result, time.process_time() - cpu, time.perf_counter() - wall


def peak_megabytes() -> float:
    """The most memory that this process has held so far."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def compared(run: Run, reference: Run) -> Row:
    """The run's figures, and whether it has mixed and matches every mean and variance."""
    if set(run.draws) != set(reference.draws):
        raise ValueError(f"{run.sampler} and {reference.sampler} name different parameters.")
    pair = [np.array([each.draws[name] for name in run.draws]) for each in (run, reference)]
    centre, spread = (f(pair[1], axis=(1, 2), keepdims=True) for f in (np.mean, np.std))
    scores = np.r_[tuple(_z(*(((v - centre) / spread) ** power for v in pair)) for power in (1, 2))]
    limit, z = -NormalDist().inv_cdf(_FALSE_ALARM / (2 * len(scores))), float(np.abs(scores).max())
    figures = run.figures()
    return figures | {"z": z, "limit": limit, "agrees": z < limit and _has_mixed(figures)}


def judged(peer: Run, reference: Run, two_modes: bool = False) -> Row:
    """`compared`, with the ``shortfall`` of a peer whose failure to agree is a finding."""
    row = compared(peer, reference)
    if not _has_mixed(row):
        return row | {"shortfall": "not mixed"}
    if two_modes and not row["agrees"] and _unvisited(peer, reference) > _UNVISITED:
        return row | {"shortfall": "missed a mode"}
    return row


def _has_mixed(figures: Row) -> bool:
    return figures["r_hat"] < _MAX_R_HAT and figures["ess"] >= _MIN_ESS


def _unvisited(run: Run, reference: Run) -> float:
    """The largest share of a parameter's reference draws that lie outside the run's range."""
    pairs = ((draws, reference.draws[name]) for name, draws in run.draws.items())
    return max(np.mean((whole < seen.min()) | (whole > seen.max())) for seen, whole in pairs)


def _z(first: Array, second: Array) -> Array:
    gap = first.mean(axis=(1, 2)) - second.mean(axis=(1, 2))
    return gap / np.hypot(array_stats.mcse(first), array_stats.mcse(second))
