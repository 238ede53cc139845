"""Simulation-based calibration: rank each true value among draws from its posterior."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bayestreat.arrays import Array
from bayestreat.results import tables
from benchmarks.calibration.replicate import Attempt, attempt, incidents
from benchmarks.calibration.worlds import World

KEPT = 39  # draws behind a rank, which is therefore one of 0, ..., 39
LEVEL = 0.05  # the chance of any false alarm in a family of tests
_DEGREE = 4
_LONGEST = 16  # times the first run


class Ranked(NamedTuple):
    """One replication's ranks, with the length and the least ESS of the run behind them."""

    ranks: dict[str, int]
    draws: int
    ess: float
    warnings: list[Warning]


@dataclass(frozen=True, eq=False)
class RankStudy:
    """``options`` go to the model. ``fault`` spoils a world, to show that the test can fail."""

    world: Callable[[np.random.Generator], World]
    replications: int
    draws: int
    options: Mapping[str, Any] = field(default_factory=dict)
    fault: Callable[[World], World] | None = None

    def __call__(self, rng: np.random.Generator) -> Attempt:
        world = self.world(rng)
        return attempt(self.rank, self.fault(world) if self.fault else world, rng)

    def rank(self, world: World, rng: np.random.Generator) -> Ranked:
        """Lengthen the chains until every ESS reaches KEPT, then thin them to KEPT draws."""
        draws, longest, warnings = self.draws, self.draws * _LONGEST, []
        while True:
            fit = world.fit(world.data, draws=draws, seed=rng, **self.options)
            found = _quantities(fit, world)
            warnings += fit.warnings
            ess = tables.mixing(found)["ess"].fillna(0).min()
            if ess >= KEPT or draws == longest:
                break
            draws = min(math.ceil(1.5 * draws * KEPT / max(ess, 1)), longest)
        truth = world.truth | {"misfit": world.misfit(world.truth)}
        ranks = {name: int((_thinned(found[name]) < truth[name]).sum()) for name in truth}
        return Ranked(ranks, found["misfit"].size, ess, warnings)

    def summarise(self, attempts: list[Attempt]) -> dict[str, Any]:
        """How often each rank came up, and what became of the fits."""
        done = [a.value for a in attempts if not a.error]
        counts = {
            name: np.bincount([one.ranks[name] for one in done], minlength=KEPT + 1).tolist()
            for name in (done[0].ranks if done else ())
        }
        return {
            "replications": len(attempts),
            "planted": self.fault is not None,
            "median_draws": float(np.median([one.draws for one in done] or [0])),
            "median_ess": round(float(np.median([one.ess for one in done] or [0]))),
            "short_of_ess": sum(int(one.ess < KEPT) for one in done),
            **incidents(attempts),
            "counts": counts,
        }


def p_value(counts: ArrayLike) -> float:
    """Neyman's smooth test that the ranks behind these counts are uniform.

    The counts are projected on orthonormal polynomials in the rank, which pick up a tilt, a
    bowl and two finer shapes. Under uniformity each projection is about standard normal.
    """
    counts = np.asarray(counts)
    powers = np.vander(np.linspace(-1, 1, len(counts)), _DEGREE + 1, increasing=True)
    shapes = np.linalg.qr(powers)[0][:, 1:]
    scores = counts @ shapes / math.sqrt(counts.mean())
    return float(stats.chi2.sf(scores @ scores, _DEGREE))


def holm(p_values: ArrayLike) -> Array:
    """Holm's adjustment for multiplicity, which holds however the tests depend on each other."""
    p = np.asarray(p_values, dtype=float)
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def _quantities(fit: Any, world: World) -> dict[str, Array]:
    """The draws (chain, draw) of everything that has a true value, and of the misfit."""
    found = dict(fit.draws)
    for key, draws in fit.effect_draws.items():
        found[f"effect of {key}" if key in fit.draws else tables.label(key)] = draws
    return {name: found[name] for name in world.truth} | {"misfit": world.misfit(found)}


def _thinned(draws: Array) -> Array:
    return draws.ravel()[np.linspace(0, draws.size - 1, KEPT).astype(int)]
