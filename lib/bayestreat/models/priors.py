"""What every prior can do, and the normal prior on regression coefficients."""

import dataclasses
import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing
from bayestreat.inputs import options
from bayestreat.inputs.matrices.designs import Design
from bayestreat.inputs.options import Seed


@dataclass(frozen=True, eq=False, repr=False)
class Prior(ABC):
    """A prior prints itself, makes changed copies of itself, and can be simulated from."""

    def replace(self, **changes: object) -> Self:
        """A copy with some settings changed."""
        known = [field.name for field in dataclasses.fields(self)]
        unknown = set(changes) - set(known)
        if unknown:
            raise InputError(f"This prior has no {listing(unknown)}; it has {listing(known, 12)}.")
        return dataclasses.replace(self, **changes)

    @abstractmethod
    def scaled(self, factor: float) -> Self:
        """A copy that is about ``factor`` times as wide."""

    def sample(self, n: int = 1000, seed: Seed = None) -> pd.DataFrame:
        """Independent draws, a column for each parameter."""
        rng = options.generator(seed)
        return pd.DataFrame(self._draw(rng, options.whole("n", n, 1)))

    def _draw(self, rng: np.random.Generator, n: int) -> dict[str, Array]:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Gaussian:
    """N(mean, factor @ factor.T), in the form that samplers want."""

    mean: Array
    factor: Array

    @cached_property
    def _whitener(self) -> Array:
        return np.linalg.inv(self.factor)

    @cached_property
    def _log_constant(self) -> float:
        return -np.linalg.slogdet(self.factor)[1] - len(self.mean) / 2 * math.log(2 * math.pi)

    @cached_property
    def precision(self) -> Array:
        return self._whitener.T @ self._whitener

    def log_density(self, points: Array) -> Array:
        """The normalised log density; the last axis of ``points`` runs over coefficients."""
        standardised = (points - self.mean) @ self._whitener.T
        return self._log_constant - (standardised**2).sum(axis=-1) / 2

    def gradient(self, points: Array) -> Array:
        """The gradient of `log_density`."""
        return (self.mean - points) @ self.precision

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Independent draws, shape (count, k)."""
        return self.mean + rng.standard_normal((count, len(self.mean))) @ self.factor.T

    def transformed(self, matrix: Array, shift: ArrayLike = 0.0) -> "Gaussian":
        """The distribution of ``matrix @ x + shift``."""
        return Gaussian(matrix @ self.mean + shift, matrix @ self.factor)


def side_by_side(*priors: "NormalPrior") -> Gaussian:
    """The joint distribution of several equations' independent coefficients."""
    parts = [prior.gaussian() for prior in priors]
    mean = np.concatenate([part.mean for part in parts])
    factor = block_diag(*(part.factor for part in parts))
    return Gaussian(mean, factor)


@dataclass(frozen=True, eq=False, repr=False)
class NormalPrior(Prior):
    """A normal prior on coefficients, in the data's own units.

    Parameters
    ----------
    mean, sd
        A number for all coefficients, or a vector in the order of ``fit.summary()``. A Series or
        a dict is matched to the coefficients by its labels, and a plain vector beside it is in its
        order.
    correlation_root
        A square matrix whose product with its transpose is the correlation matrix.
        Without it the coefficients are independent.
    names
        The coefficients' names. A fit fills them in, and any other fit must have the same.

    Examples
    --------
    >>> import bayestreat as bt
    >>> prior = bt.NormalPrior(mean=0, sd=[10, 1])
    >>> prior.scaled(0.5).sd
    array([5. , 0.5])
    >>> prior.sample(100, seed=1).shape
    (100, 2)
    """

    mean: ArrayLike = 0.0
    sd: ArrayLike = 10.0
    correlation_root: Array | None = field(default=None, kw_only=True)
    names: tuple[str, ...] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._take_labels()
        for name, value in (("mean", self.mean), ("sd", self.sd)):
            options.numbers(f"The prior's {name}", value)
            values = np.array(value, dtype=float)
            if values.ndim > 1:
                raise InputError(f"The prior's {name} must be a number or a vector, not {value!r}.")
            object.__setattr__(self, name, values if values.ndim else float(values))
        if np.any(np.asarray(self.sd) <= 0):
            raise InputError(f"The prior's sd must be positive, not {self.sd}.")
        self._check_size(self._names)
        self._check_correlation_root()

    @classmethod
    def from_gaussian(cls, gaussian: Gaussian, names: Sequence[str]) -> Self:
        sd = np.linalg.norm(gaussian.factor, axis=1)
        root = gaussian.factor / sd[:, None]
        return cls(gaussian.mean, sd, correlation_root=root, names=tuple(names))

    @classmethod
    def following(cls, design: Design, sd: float, level: float = 0.0) -> Self:
        """Zellner's g-prior N(·, sd² (X'X / n)⁻¹), centred where every fitted value is ``level``.

        It is a statement about the fitted values, so it does not depend on a covariate's units or
        origin, or on a factor's reference level.
        """
        centre = level * design.matrix.mean(axis=0) @ design.inverse_root
        on_basis = Gaussian(centre, sd * np.eye(len(centre)))
        return cls.from_gaussian(on_basis.transformed(design.inverse_root), design.names)

    def named(self, names: Sequence[str]) -> Self:
        """This prior for the given coefficients, which it must fit."""
        if self.names is None:
            self._check_size(names)
            return self.replace(names=tuple(names))
        own = list(self.names)
        if set(own) != set(names):  # as in one equation's rows of a summary
            own = [re.sub("^(treatment|y0|y1):", "", name) for name in own]
        if sorted(own) != sorted(names):
            raise InputError(
                f"The prior's labels name {listing(self.names, 12)}, and the coefficients are "
                f"{listing(names, 12)}. Give it those labels; or, to match them by position, pass "
                "plain lists, or prior.replace(names=None)."
            )
        order = [own.index(name) for name in names]
        root = self.correlation_root
        return self.replace(
            mean=np.take(self.mean, order) if np.ndim(self.mean) else self.mean,
            sd=np.take(self.sd, order) if np.ndim(self.sd) else self.sd,
            correlation_root=None if root is None else np.asarray(root)[order],
            names=tuple(names),
        )

    def gaussian(self) -> Gaussian:
        """The distribution, in the data's units."""
        k = len(self._names)
        root = np.eye(k) if self.correlation_root is None else np.asarray(self.correlation_root)
        sd = np.broadcast_to(self.sd, k)
        return Gaussian(np.broadcast_to(self.mean, k).copy(), sd[:, None] * root)

    def scaled(self, factor: float) -> Self:
        """The same prior with every standard deviation multiplied by ``factor``."""
        return self.replace(sd=np.asarray(self.sd) * options.positive("factor", factor))

    def _draw(self, rng: np.random.Generator, n: int) -> dict[str, Array]:
        return dict(zip(self._names, self.gaussian().draw(rng, n).T, strict=True))

    def __repr__(self) -> str:
        if self.names is None and self.correlation_root is None:
            mean = np.asarray(self.mean).tolist()
            sd = np.asarray(self.sd).tolist()
            return f"NormalPrior(mean={mean}, sd={sd})"
        table = pd.DataFrame({"mean": self.mean, "sd": self.sd}, index=list(self._names))
        kind = "independent" if self.correlation_root is None else "correlated"
        return f"Normal prior, {kind}\n" + table.to_string(float_format="{:z.4g}".format)

    @property
    def _names(self) -> tuple[str, ...]:
        size = max(np.size(self.mean), np.size(self.sd))
        if self.correlation_root is not None:
            size = len(self.correlation_root)
        return self.names or tuple(f"coefficient {j + 1}" for j in range(size))

    def _take_labels(self) -> None:
        """Put every labelled setting in one order, which ``names`` then records."""
        for name in ("mean", "sd", "correlation_root"):
            value = getattr(self, name)
            if isinstance(value, Mapping):
                value = pd.Series(value)
            if options.is_labelled(value):
                if self.names is None:
                    object.__setattr__(self, "names", tuple(map(str, value.index)))
                in_order = options.aligned(f"The prior's {name}", value.rename(str), self._names)
                object.__setattr__(self, name, in_order.to_numpy())

    def _check_correlation_root(self) -> None:
        if self.correlation_root is None:
            return
        root = np.asarray(self.correlation_root, dtype=float)
        k = len(self._names)
        has_unit_rows = root.shape == (k, k) and np.allclose((root**2).sum(axis=1), 1)
        if not has_unit_rows or np.linalg.slogdet(root).sign == 0:
            raise InputError(
                f"correlation_root must be an invertible {k} by {k} matrix with rows of "
                "length one, such as the Cholesky factor of a correlation matrix."
            )

    def _check_size(self, names: Sequence[str]) -> None:
        for label, values in (("mean", self.mean), ("sd", self.sd)):
            if np.ndim(values) and np.size(values) != len(names):
                raise InputError(
                    f"The prior's {label} has {np.size(values)} entries for {len(names)} "
                    f"coefficients ({listing(names)}). Give one number, or one for each."
                )
