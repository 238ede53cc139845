"""What every prior can do."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing
from bayestreat.inputs.options import Seed, generator, whole


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Prior(ABC):
    """A prior prints itself, makes changed copies of itself, and can be simulated from."""

    def replace(self, **changes: Any) -> Self:
        """A copy with some settings changed."""
        known = [field.name for field in dataclasses.fields(self)]
        if unknown := set(changes) - set(known):
            raise InputError(f"This prior has no {listing(unknown)}; it has {listing(known, 12)}.")
        return dataclasses.replace(self, **changes)

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """A copy that is about ``factor`` times as wide."""

    def sample(self, n: int = 1000, seed: Seed = None) -> pd.DataFrame:
        """Independent draws, a column for each parameter."""
        return pd.DataFrame(self._draw(generator(seed), whole("n", n, 1)))

    def _draw(self, rng: np.random.Generator, n: int) -> dict[str, Array]:
        raise NotImplementedError
