"""The prior of the Roy model without the joint distribution of outcomes."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs import options
from bayestreat.models.roy.parameters import Parameters
from bayestreat.models.roy.prior import RoyPrior


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RoyMarginalPrior(RoyPrior):
    """The prior of `roy_marginal`: normal coefficients and, in each state j,

        tau_j^2 ~ InverseGamma(df / 2, outcome_scale / 2),
        omega_j | tau_j^2 ~ N(omega_mean, omega_variance * tau_j^2),

    where omega_j = rho_j sigma_j and tau_j^2 = sigma_j^2 - omega_j^2. Every default is weak,
    follows the data's units, and gives each state the prior that it has in `roy_joint`.

    Parameters
    ----------
    treatment, outcome
        A `NormalPrior` for the treatment equation, and one for each outcome equation.
    df
        A positive number.
    outcome_scale
        One number, or one for each state. By default, each arm's residual variance times
        ``max(1, df - 1)``.
    omega_mean
        One number, or one for each state.
    omega_variance
        A small value pulls the correlations to zero, and 0 fixes them there.

    Examples
    --------
    The prior in *Bayesian treatment effects without joint distribution of outcomes*:

    >>> import bayestreat as bt
    >>> wide = bt.NormalPrior(mean=0, sd=20**0.5)
    >>> notes = bt.RoyMarginalPrior(
    ...     treatment=wide, outcome=wide, df=4.22, outcome_scale=2.22, omega_variance=10
    ... )
    >>> notes.scaled(2).omega_variance
    40
    """

    df: float = 2.0
    omega_mean: Any = 0.0
    omega_variance: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        options.positive("df", self.df)
        means = self._pair("omega_mean")
        if not all(isinstance(mean, Real) and math.isfinite(mean) for mean in means):
            raise InputError(f"omega_mean must be finite, not {self.omega_mean!r}.")
        object.__setattr__(self, "omega_mean", tuple(map(float, means)))
        if self.omega_variance != 0 or any(means):
            options.positive("omega_variance", self.omega_variance)

    @property
    def confounded(self) -> bool:
        """Whether the outcomes' errors may be correlated with the treatment's."""
        return bool(self.omega_variance > 0)

    def draw_errors(self, rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
        """Independent draws of omega and tau; ``partial`` is not part of this model."""
        tau = np.sqrt(self.outcome_scale / rng.chisquare(self.df, (n, 2)))
        return rng.normal(self.omega_mean, math.sqrt(self.omega_variance) * tau), tau, np.zeros(n)

    def log_density_of_errors(self, parameters: Parameters) -> Array:
        """The density of `draw_errors`."""
        tau2 = parameters.tau**2
        ratio = self.outcome_scale / (2 * tau2)
        terms = self.df / 2 * np.log(ratio) - ratio - np.log(tau2) - math.lgamma(self.df / 2)
        if self.confounded:
            variance = self.omega_variance * tau2
            squares = (parameters.omega - self.omega_mean) ** 2 / variance
            terms -= (squares + np.log(2 * math.pi * variance)) / 2
        return terms.sum(1)

    @property
    def _rows_of_variance(self) -> float:
        return self.df - 1

    def _confounding_scaled(self, factor: float) -> Self:
        return self.replace(omega_variance=self.omega_variance * factor**2)
