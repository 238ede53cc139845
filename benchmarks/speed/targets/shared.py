"""What every target needs: whitened coefficients, their prior, and the normal cdf."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numba
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import block_diag

Array = NDArray[np.float64]

compiled = numba.njit(
    cache=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp", "nsz"}
)


class Target(Protocol):
    """Its module's ``log_density(point, *arguments)`` returns a value and a gradient."""

    arguments: tuple[Any, ...]

    def point(self, draw: Mapping[str, float]) -> Array:
        """The unconstrained point for one value of the parameters, given by name."""

    def named(self, points: Array) -> dict[str, Array]:
        """The inverse of `point`, for an array (chain, draw, coordinate)."""


def design(data: pd.DataFrame, terms: Sequence[str]) -> Array:
    return np.column_stack([np.ones(len(data)), data[list(terms)]])


class Coefficients:
    """Several equations' coefficients on orthonormal covariates, which suit NUTS best.

    ``equations`` maps the prefix of each equation's names to its rows and its terms. ``prior``
    has the ``mean`` and ``precision`` of all the coefficients, in the data's units.
    """

    def __init__(
        self, equations: Mapping[str, tuple[pd.DataFrame, Sequence[str]]], prior: Any
    ) -> None:
        self.names, self.bases, roots = list[str](), dict[str, Array](), []
        for prefix, (data, terms) in equations.items():
            basis, root = np.linalg.qr(design(data, terms))
            self.names += [prefix + term for term in ("Intercept", *terms)]
            self.bases[prefix] = np.ascontiguousarray(basis.T) * math.sqrt(len(data))
            roots.append(root / math.sqrt(len(data)))
        self.root = block_diag(*roots)
        self.back = np.linalg.inv(self.root)
        self.prior = self.root @ prior.mean, self.back.T @ prior.precision @ self.back

    def point(self, draw: Mapping[str, float]) -> Array:
        return self.root @ [draw[name] for name in self.names]

    def named(self, points: Array) -> dict[str, Array]:
        values = points[..., : len(self.names)] @ self.back.T
        return dict(zip(self.names, np.moveaxis(values, -1, 0), strict=True))


@compiled
def normal_prior(point: Array, prior: tuple[Array, Array]) -> tuple[float, Array]:
    """The log prior of the leading coordinates, and its gradient in all of them."""
    mean, precision = prior
    gap, gradient = point[: len(mean)] - mean, np.zeros(len(point))
    gradient[: len(mean)] = -(precision @ gap)
    return np.dot(gap, gradient[: len(mean)]) / 2, gradient


@compiled
def log_normal_cdf(z: float) -> tuple[float, float]:
    """log Phi(z) and its derivative."""
    cdf = math.erfc(-z / math.sqrt(2)) / 2
    return math.log(cdf), math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * cdf)
