"""Run several Markov chains, in parallel when that pays."""

import time
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from bayestreat.arrays import Array
from bayestreat.mcmc import progress
from bayestreat.memory import check_memory
from bayestreat.textbook.draws import Draws, Sweep

State = TypeVar("State")

_WORTH_WORKERS = 8.0  # seconds of work; starting the workers takes about two
_LEG = 1.0  # seconds that a chain runs between updates of the progress bar


@dataclass(frozen=True)
class Settings:
    """How to sample. Every random number of a fit follows from ``seed``."""

    method: str = "auto"
    draws: int = 1000
    burn: int = 1000
    chains: int = 4
    seed: int = 0
    progress: bool | None = None

    def rng(self, purpose: str) -> np.random.Generator:
        """A generator that is the same for the same purpose and independent of all others."""
        key = zlib.crc32(purpose.encode())
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[key]))

    def chain_rngs(self) -> list[np.random.Generator]:
        return self.rng("chains").spawn(self.chains)

    def derive(self, purpose: str, **changes: Any) -> "Settings":
        """Settings for a further, independent run, such as a reduced run for the evidence."""
        return replace(self, seed=int(self.rng(purpose).integers(2**63)), **changes)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a second BLAS, which must be loaded to be seen)

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: the matrices are small, and sums then keep their order."""
    return _thread_pools().limit(limits=1, user_api="blas")


def run_chains(
    start: Callable[[np.random.Generator], State],
    sweep: Callable[[np.random.Generator, State], State],
    record: Callable[[State], Array],
    settings: Settings,
    workers: int | None = None,
) -> Array:
    """Return ``record(state)`` after each kept sweep, with shape (chain, draw, value).

    Each chain carries its own generator from leg to leg, so the draws depend neither on
    the number of workers nor on where the legs end.
    """
    import joblib  # slow to import, and the default route needs none of it

    total = settings.burn + settings.draws
    with one_thread():
        chains = [(rng, start(rng)) for rng in settings.chain_rngs()]
        width = len(record(chains[0][1]))
    check_memory(settings.chains * total * width, f"Keeping {total:,} draws of {width} values")
    kept = np.empty((settings.chains, total, width))
    done, steps, jobs = 0, 1, workers or 1
    with progress.bar(total * settings.chains, "Sampling", settings.progress) as bar:
        while done < total:
            steps = min(steps, total - done)
            legs = joblib.Parallel(jobs, max_nbytes=None)(
                joblib.delayed(_run_leg)(rng, state, sweep, record, steps) for rng, state in chains
            )
            chains = [(rng, state) for rng, state, _, _ in legs]
            kept[:, done : done + steps] = [values for _, _, values, _ in legs]
            done += steps
            bar.update(steps * settings.chains)
            pace = max(min(seconds for *_, seconds in legs) / steps, 1e-7)
            if not workers and done > 8 and pace * (total - done) * len(chains) > _WORTH_WORKERS:
                jobs = min(settings.chains, joblib.cpu_count())
            steps = int(np.clip(_LEG / pace, 1, 10 * steps))
    return kept[:, settings.burn :]


def run_sweeps(
    start: Callable[[np.random.Generator], State],
    sweep: Sweep,
    model: Any,
    record: Callable[[State, Any], dict[str, Any]],
    settings: Settings,
) -> Draws:
    """`run_chains` for a textbook's sweep. Each recorded array gains the axes (chain, draw)."""
    example = record(start(settings.rng("shapes")), model)
    rows = run_chains(
        start,
        lambda rng, state: sweep(rng, state, model),
        lambda state: np.concatenate(list(record(state, model).values()), axis=None),
        settings,
    )
    parts = np.split(rows, np.cumsum([np.size(value) for value in example.values()]), axis=-1)
    return {
        name: part.reshape(*rows.shape[:2], *np.shape(example[name]))
        for name, part in zip(example, parts, strict=False)
    }


def _run_leg(
    rng: np.random.Generator,
    state: State,
    sweep: Callable[[np.random.Generator, State], State],
    record: Callable[[State], Array],
    steps: int,
) -> tuple[np.random.Generator, State, Array, float]:
    values = []
    with one_thread():
        began = time.perf_counter()
        for _ in range(steps):
            state = sweep(rng, state)
            values.append(np.array(record(state), dtype=float))
    return rng, state, np.array(values), time.perf_counter() - began
