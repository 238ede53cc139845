"""Check the arguments that are not data."""

import math
from collections.abc import Hashable, Sequence
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing
from bayestreat.mcmc.chains import Settings
from bayestreat.memory import check_memory

Seed: TypeAlias = int | np.random.Generator | None


def check_settings(
    method: str,
    draws: int,
    burn: int | None,
    chains: int,
    seed: Seed,
    progress: bool | None,
    methods: Sequence[str] = ("auto", "gibbs"),
) -> Settings:
    """Check a sampler's common arguments. Importance resampling needs no burn-in."""
    one_of("method", method, methods)
    if burn is None:
        burn = 0 if method == "auto" else 1000
    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None, not {progress!r}.")
    draws = whole("draws", draws, 1)
    burn = whole("burn", burn, 0)
    chains = whole("chains", chains, 1)
    check_memory(draws * chains, f"Keeping {draws:,} draws in each of {chains:,} chains")
    return Settings(method, draws, burn, chains, check_seed(seed), progress)


def check_seed(seed: Seed) -> int:
    """A whole number from a seed, a generator or, given None, the operating system."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return whole("seed", seed, 0)


def generator(seed: Seed) -> np.random.Generator:
    """A generator of its own, from a checked seed."""
    return np.random.default_rng(check_seed(seed))


def whole(name: str, value: object, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def positive(name: str, value: object, *, infinite: bool = False) -> float:
    """Require a positive number; ``infinite`` admits ``math.inf``."""
    number = math.nan
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
    if not number > 0 or (math.isinf(number) and not infinite):
        also = " or math.inf" if infinite else ""
        raise InputError(f"{name} must be a positive number{also}, not {value!r}.")
    return number


def finite(name: str, value: object) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def optional(name: str, value: object, *kinds: type) -> None:
    """Require None, or an object of one of these classes."""
    if value is not None and not isinstance(value, kinds):
        allowed = " or a ".join(kind.__name__ for kind in kinds)
        raise InputError(f"{name} must be a {allowed}, not {type(value).__name__}.")


def fraction(name: str, value: object) -> float:
    """Require a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def numbers(name: str, values: ArrayLike, *, fractions: bool = False) -> Array:
    """Require one or more finite numbers; ``fractions`` confines them to (0, 1)."""
    try:
        found = np.array(values, dtype=float).ravel()
    except (TypeError, ValueError):
        found = np.array([])
    inside = (found > 0) & (found < 1) if fractions else np.isfinite(found)
    if not len(found) or not inside.all():
        kind = "numbers strictly between 0 and 1" if fractions else "finite numbers"
        raise InputError(f"{name} must be one or more {kind}, not {values!r}.")
    return np.array(list(dict.fromkeys(found)))


def is_labelled(values: object) -> bool:
    """Whether it is a Series or a frame whose index is not just 0, 1, 2, and so on."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return False
    return not values.index.equals(pd.RangeIndex(len(values)))


def aligned(
    name: str, values: pd.Series | pd.DataFrame, labels: Sequence[Hashable]
) -> pd.Series | pd.DataFrame:
    """A Series or a frame in the order of ``labels``, which must be just those that it has."""
    if values.index.has_duplicates or set(values.index) != set(labels):
        raise InputError(
            f"{name} must have the labels {listing(labels, 12)}, once each, and has "
            f"{listing(values.index, 12)}. A plain list is matched by position."
        )
    return values.loc[list(labels)]


def unlabelled(name: str, values: object, order: str) -> None:
    """Refuse labels where only positions count."""
    if is_labelled(values):
        raise InputError(f"{name} is read by position, not by label. Pass a plain list: {order}.")


def resistances(u: ArrayLike | None) -> Array:
    """The caller's resistances, or 0.01, 0.02, ..., 0.99."""
    return np.arange(1, 100) / 100 if u is None else numbers("u", u, fractions=True)


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def one_of(name: str, value: object, allowed: Sequence[str]) -> str:
    """Require one of a few words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {listing(allowed, max_items=12)}, not {value!r}.")
    return value
