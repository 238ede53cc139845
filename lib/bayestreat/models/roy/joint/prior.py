"""The prior of the joint Roy model."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special, stats

from bayestreat.arrays import Array
from bayestreat.inputs import options
from bayestreat.models.roy.joint.partial import PartialCorrelation
from bayestreat.models.roy.parameters import Parameters
from bayestreat.models.roy.prior import RoyPrior


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RoyJointPrior(RoyPrior):
    """The prior of `roy_joint`: normal coefficients and a restricted inverse Wishart.

    The covariance of (V_0, V_1, V_D) is inverse Wishart with ``df`` degrees of freedom and a
    diagonal scale matrix, conditional on Var(V_D) = 1. Every default is weak, and follows the
    data's units.

    Parameters
    ----------
    treatment, outcome
        A `NormalPrior` for the treatment equation, and one for each outcome equation.
    df
        A whole number, at least 2.
    outcome_scale
        The scale matrix's entries for V_0 and V_1: one number or two. By default, each
        arm's residual variance times ``max(1, df - 2)``.
    treatment_scale
        Its entry for V_D. Each rho_j / sqrt(1 - rho_j^2) is then N(0, 1 / treatment_scale),
        so a large value pulls the correlations to zero, and ``math.inf`` fixes them there.

    Examples
    --------
    The prior behind the tables in *Bayesian causal effects strategies* is informative:

    >>> import bayestreat as bt
    >>> wide = bt.NormalPrior(mean=0, sd=10)
    >>> notes = bt.RoyJointPrior(
    ...     treatment=wide, outcome=wide, df=12, outcome_scale=12, treatment_scale=12
    ... )
    >>> print(f"{notes.sample(20_000, seed=1)['rho1'].std():.2f}")
    0.26
    """

    df: int = 3
    treatment_scale: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        options.whole("df", self.df, 2)
        options.positive("treatment_scale", self.treatment_scale, infinite=True)

    @property
    def confounded(self) -> bool:
        """Whether the outcomes' errors may be correlated with the treatment's."""
        return math.isfinite(self.treatment_scale)

    def by_name(self, parameters: Parameters) -> dict[str, Array]:
        """The parameters under the names that a summary gives them."""
        return super().by_name(parameters) | {"rho10": parameters.rho10(parameters.partial)}

    def draw_errors(self, rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
        """Var(V_0, V_1 | V_D) = T is inverse Wishart, and omega | T ~ N(0, T / treatment_scale)."""
        T = stats.invwishart.rvs(self.df, np.diag(self.outcome_scale), n, rng).reshape(n, 2, 2)
        omega = np.linalg.cholesky(T) @ rng.standard_normal((n, 2, 1))
        tau = np.sqrt(np.diagonal(T, axis1=1, axis2=2))
        return omega[:, :, 0] / math.sqrt(self.treatment_scale), tau, T[:, 0, 1] / tau.prod(1)

    def log_density_of_errors(self, parameters: Parameters) -> Array:
        """The density of `draw_errors`, with T's correlation integrated out."""
        constant = self.df / 2 * np.log(np.divide(self.outcome_scale, 2)).sum()
        constant -= special.multigammaln(self.df / 2, 2)
        if self.confounded:
            constant += math.log(self.treatment_scale / (2 * math.pi))
        power = (self.df + 2 + self.confounded) * np.log(parameters.tau).sum(1)
        return constant - power + self.partial_given(parameters).log_integral()

    def partial_given(self, parameters: Parameters) -> PartialCorrelation:
        """The distribution of T's correlation given every other parameter."""
        minus = plus = (self.outcome_scale / parameters.tau**2).sum(1)
        if self.confounded:
            first, second = (parameters.omega / parameters.tau).T
            minus = minus + self.treatment_scale * (first - second) ** 2
            plus = plus + self.treatment_scale * (first + second) ** 2
        return PartialCorrelation(self.df + 1 + self.confounded, minus, plus)

    @property
    def _rows_of_variance(self) -> float:
        return self.df - 2

    def _confounding_scaled(self, factor: float) -> Self:
        return self.replace(treatment_scale=self.treatment_scale / factor**2)
