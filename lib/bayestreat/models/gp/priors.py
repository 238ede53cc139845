"""The hyperparameters of the Gaussian process, and priors over them."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs.options import finite, positive
from bayestreat.models.priors import Prior

_WIDE = 2.5  # default prior sd of a level or a covariate's shift, in outcome standard deviations


@dataclass(frozen=True)
class Hyper:
    """Fixed hyperparameters for `gp_mte`, in the outcome's own units.

    They state the prior of both curves, the mean untreated outcome and the MTE. With only
    ``scale`` and ``length`` given, this is the zero-mean process of Opper (2024), which shrinks
    the outcome itself towards zero as well as the effects.

    Parameters
    ----------
    scale : float
        The prior standard deviation of each curve at a point.
    length : float, default 1
        The length-scale: the distance in resistance over which a curve changes by about ``scale``.
        Only the squared-exponential kernel uses it.
    level : float, default 0
        The prior mean of the untreated outcome. The MTE's prior mean is always zero.
    level_sd : float, default 0
        The prior standard deviation of a constant added to each curve.

    Examples
    --------
    >>> import bayestreat as bt
    >>> fit = bt.gp_mte("visit", "medicaid", "lottery", bt.load("oregon"), counts="n",
    ...                 hyper=bt.Hyper(scale=0.14, length=1.1))
    >>> print(f"{fit.effects().loc['ATE', 'mean']:.3f}")
    0.060
    """

    scale: float
    length: float = 1.0
    level: float = 0.0
    level_sd: float = 0.0

    def __post_init__(self) -> None:
        _check_fields(self)

    def as_prior(self) -> "HyperPrior":
        """The hyperprior that is certain of these values."""
        return HyperPrior(**dataclasses.asdict(self), scale_spread=0.0, length_spread=0.0)


@dataclass(frozen=True)
class HyperPrior(Prior):
    """Independent log-normal priors on the scale and the length-scale of `gp_mte`'s process.

    A field left as ``None`` follows the data, so that the default gives the same answer in any
    units; ``fit.prior`` shows the values used. Fields that you set are in the outcome's units.

    Parameters
    ----------
    scale : float, optional
        The prior median of the scale. By default the outcome's standard deviation.
    scale_spread : float, default 1
        The prior standard deviation of the log scale. Zero fixes the scale.
    length : float, default 1
        The prior median of the length-scale.
    length_spread : float, default 0.5
        The prior standard deviation of the log length-scale. Zero fixes the length-scale.
    level : float, optional
        The prior mean of the untreated outcome. By default the outcome's mean.
    level_sd : float, optional
        The prior standard deviation of a constant added to each curve. By default 2.5 outcome
        standard deviations, so that the scale governs only the curves' shapes. Opper (2024) has
        ``level=0, level_sd=0``.
    covariate_sd : float, optional
        The prior standard deviation of the shift that each level of a covariate gives to each
        curve. By default 2.5 outcome standard deviations.

    Examples
    --------
    >>> import bayestreat as bt
    >>> rough = bt.HyperPrior(length=0.3)
    >>> rough.replace(length_spread=1.0).length_spread
    1.0
    """

    scale: float | None = None
    scale_spread: float = 1.0
    length: float = 1.0
    length_spread: float = 0.5
    level: float | None = None
    level_sd: float | None = None
    covariate_sd: float | None = None

    def __post_init__(self) -> None:
        _check_fields(self)

    def scaled(self, factor: float) -> Self:
        """A copy whose curves, levels and shifts are ``factor`` times as variable.

        A wider prior also allows rougher curves: the length-scale is divided by ``sqrt(factor)``.
        """
        factor = positive("factor", factor)
        wider = {name: self.stated(name) * factor for name in ("scale", "level_sd", "covariate_sd")}
        return self.replace(**wider, length=self.length / math.sqrt(factor))

    def _draw(self, rng: np.random.Generator, n: int) -> dict[str, Array]:
        z_scale, z_length = rng.standard_normal((2, n))
        return {
            "scale": self.stated("scale") * np.exp(self.scale_spread * z_scale),
            "length": self.length * np.exp(self.length_spread * z_length),
        }

    def following(self, mean: float, sd: float) -> Self:
        """A copy whose empty fields have their defaults for an outcome of this mean and sd."""
        defaults = self._defaults(mean, sd)
        empty = [name for name in defaults if getattr(self, name) is None]
        return self.replace(**{name: defaults[name] for name in empty})

    def _defaults(self, mean: float, sd: float) -> dict[str, float]:
        return {"scale": sd, "level": mean, "level_sd": _WIDE * sd, "covariate_sd": _WIDE * sd}

    def stated(self, name: str) -> float:
        """The value of a field that must not have been left to the data."""
        value = getattr(self, name)
        if value is None:
            raise InputError(
                f"This prior leaves `{name}` to the data. Set it, or start from `fit.prior`."
            )
        return value


def _check_fields(prior: Hyper | HyperPrior) -> None:
    for field in dataclasses.fields(prior):
        name = field.name
        value = getattr(prior, name)
        if value is None and field.default is None:
            continue
        finite(f"`{name}`", value)
        if name in ("scale", "length") and value <= 0:
            raise InputError(f"`{name}` must be positive, not {value}. Give it, not its log.")
        if name != "level" and value < 0:
            raise InputError(f"`{name}` is a standard deviation and cannot be negative: {value}.")
