"""The kernels, each as its average over two intervals of resistance."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs import options
from bayestreat.models.gp.averages import kappa
from bayestreat.textbook.draws import normal_pdf
from bayestreat.textbook.gp_mte import Interval

_NARROW = 1e-5  # a width, beside the distance to 0 or 1, at which an interval is its midpoint
_EDGE = 1e-15  # the nearest to 0 or 1 that has a finite normal quantile


@dataclass(frozen=True)
class SquaredExponential:
    """``k(u, u') = exp(-(u - u')² / 2ℓ²)``: smooth curves of any shape."""

    has_length: ClassVar[bool] = True
    name: ClassVar[str] = "squared-exponential"

    def __call__(self, first: Interval, second: Interval, length: Array | float) -> Array:
        return kappa(first, second, length)


class FiniteKernel:
    """``k(u, u') = f(u)·f(u')``: a regression on a few features, with no length-scale."""

    has_length: ClassVar[bool] = False

    def features(self, lower: Array, upper: Array) -> Array:
        """Average each feature over each interval; the features run along a new last axis."""
        raise NotImplementedError

    def __call__(self, first: Interval, second: Interval, length: Array | float) -> Array:
        product = np.einsum("...j,...j->...", self.features(*first), self.features(*second))
        return product * np.ones_like(length)


@dataclass(frozen=True)
class Polynomial(FiniteKernel):
    """Features ``1, u, ..., u^degree``. Degree 1 is the linear kernel ``1 + uu'``."""

    degree: int

    @property
    def name(self) -> str:
        return "linear" if self.degree == 1 else f"degree-{self.degree} polynomial"

    def features(self, lower: Array, upper: Array) -> Array:
        # (b^(j+1) - a^(j+1)) / (b - a), divided out so that a point needs no special case.
        means = [
            sum(lower**i * upper ** (j - i) for i in range(j + 1)) / (j + 1)
            for j in range(self.degree + 1)
        ]
        return np.stack(means, axis=-1)


@dataclass(frozen=True)
class Heckit(FiniteKernel):
    """Features ``1`` and ``Φ⁻¹(u)``: the curves that jointly normal errors imply."""

    name: ClassVar[str] = "Heckit"

    def features(self, lower: Array, upper: Array) -> Array:
        middle = (lower + upper) / 2
        width = upper - lower
        short = width <= _NARROW * np.minimum(middle, 1 - middle)
        drop = normal_pdf(ndtri(lower)) - normal_pdf(ndtri(upper))
        # An empty group sits at 0 or 1, where the quantile is infinite and its weight is zero.
        centre = ndtri(np.clip(middle, _EDGE, 1 - _EDGE))
        quantile = np.where(short, centre, drop / np.where(short, 1.0, width))
        return np.stack([np.ones_like(quantile), quantile], axis=-1)


Kernel = SquaredExponential | Polynomial | Heckit


def named_kernel(name: str, degree: int | None, max_degree: int) -> Kernel:
    if degree is not None and name != "polynomial":
        raise InputError("degree applies only with kernel='polynomial'.")
    degree = 3 if degree is None else options.whole("degree", degree, 0)
    if degree > max_degree:
        raise InputError(f"degree must be at most {max_degree}, not {degree}.")
    known: dict[str, Kernel] = {
        "squared_exponential": SquaredExponential(),
        "linear": Polynomial(1),
        "polynomial": Polynomial(degree),
        "heckit": Heckit(),
    }
    return known[options.one_of("kernel", name, list(known))]
