"""How a fit is to sample, and the loop that runs several Markov chains."""

import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from bayestreat.mcmc import progress
from bayestreat.memory import check_memory
from bayestreat.textbook.draws import Draws, ModelT, Record, StateT, Sweep


@dataclass(frozen=True)
class Settings:
    """How to sample. Every random number of a fit follows from ``seed``."""

    method: str = "auto"
    draws: int = 1000
    burn: int = 1000
    chains: int = 4
    seed: int = 0
    progress: bool | None = None

    @property
    def total(self) -> int:
        """The draws of all the chains, with their burn-in."""
        return self.chains * (self.burn + self.draws)

    def rng(self, purpose: str) -> np.random.Generator:
        """A generator that is the same for the same purpose and independent of all others."""
        key = zlib.crc32(purpose.encode())
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[key]))

    def chain_rngs(self) -> list[np.random.Generator]:
        return self.rng("chains").spawn(self.chains)

    def derive(self, purpose: str) -> "Settings":
        """Settings for a further, independent run, such as a reduced run for the evidence."""
        return replace(self, seed=int(self.rng(purpose).integers(2**63)))


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a second BLAS, which must be loaded to be seen)

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread: the matrices are small, and sums then keep their order."""
    return _thread_pools().limit(limits=1, user_api="blas")


def run_sweeps(
    start: Callable[[np.random.Generator], StateT],
    sweep: Sweep[StateT, ModelT],
    model: ModelT,
    record: Record[StateT, ModelT],
    settings: Settings,
) -> Draws:
    """`textbook.draws.run` for each chain. Each recorded array gains the axes (chain, draw)."""
    with one_thread(), progress.bar(settings.total, "Sampling", settings.progress) as bar:
        rngs = settings.chain_rngs()
        starts = [start(rng) for rng in rngs]
        shapes = {name: np.shape(value) for name, value in record(starts[0], model).items()}
        kept = _room_for(shapes, settings)
        for chain, (rng, state) in enumerate(zip(rngs, starts, strict=True)):
            for draw in range(-settings.burn, settings.draws):
                state = sweep(rng, state, model)
                bar.update()
                if draw >= 0:
                    for name, value in record(state, model).items():
                        kept[name][chain, draw] = value
    return kept


def _room_for(shapes: dict[str, tuple[int, ...]], settings: Settings) -> Draws:
    width = sum(int(np.prod(shape)) for shape in shapes.values())
    length = settings.burn + settings.draws
    check_memory(settings.total * width, f"Keeping {length:,} draws of {width} values")
    leading = settings.chains, settings.draws
    return {name: np.empty((*leading, *shape)) for name, shape in shapes.items()}
