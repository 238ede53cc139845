"""The Roy models' priors: normal coefficients, the errors' covariance, and their defaults."""

import math
import textwrap
from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing
from bayestreat.inputs import options
from bayestreat.inputs.selection import Selection
from bayestreat.models.priors import Gaussian, NormalPrior, Prior, side_by_side
from bayestreat.models.roy.model import Parameters
from bayestreat.models.roy.partial import PartialCorrelation

# The default sds of coefficients on orthonormal covariates, which leave the data in charge.
_TREATMENT_SD = 2.5
_OUTCOME_SD = 5  # in the outcome's standard deviations


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RoyPrior(Prior):
    """Independent priors on theta, on each beta_j, and on the errors' covariance.

    A setting left as None is filled in from the data by `completed`.
    """

    treatment: NormalPrior | None = None
    outcome: NormalPrior | None = None
    outcome_scale: ArrayLike | None = None

    def __post_init__(self) -> None:
        for name in ("treatment", "outcome"):
            options.optional(f"The prior's {name}", getattr(self, name), NormalPrior)
        if self.outcome_scale is not None:
            scales = [options.positive("outcome_scale", s) for s in self._pair("outcome_scale")]
            object.__setattr__(self, "outcome_scale", tuple(scales))

    @classmethod
    def checked(cls, prior: object) -> Self:
        """A caller's ``prior=``. A `NormalPrior` applies to every equation's coefficients."""
        options.optional("prior", prior, cls, NormalPrior)
        if isinstance(prior, cls):
            return prior
        if isinstance(prior, NormalPrior):
            return cls(treatment=prior, outcome=prior)
        return cls()

    def completed(self, selection: Selection, variances: Array) -> Self:
        """Fill in the defaults, given each arm's residual variance."""
        y = selection.y
        treatment = self.treatment or NormalPrior.following(selection.w, _TREATMENT_SD)
        outcome = self.outcome or NormalPrior.following(
            selection.x, _OUTCOME_SD * y.std(), y.mean()
        )
        return self.replace(
            treatment=treatment.named(selection.w.names),
            outcome=outcome.named(selection.x.names),
            outcome_scale=self.outcome_scale or variances * max(1, self._scale_rows),
        )

    def coefficients(self) -> Gaussian:
        """The prior of (beta0, beta1, theta)."""
        treatment, outcome = self._normals()
        return side_by_side(outcome, outcome, treatment)

    def scaled(self, factor: float) -> Self:
        """Widen the coefficients and omega / tau by ``factor``, and let tau be as much smaller."""
        treatment, outcome = self._normals()
        return self.replace(
            treatment=treatment.scaled(factor),
            outcome=outcome.scaled(factor),
            outcome_scale=self.scales / factor**2,
        )

    def _draw(self, rng: np.random.Generator, n: int) -> dict[str, Array]:
        rows = np.column_stack([self.coefficients().draw(rng, n), *self.draw_errors(rng, n)])
        return self.by_name(Parameters.from_rows(rows, len(self._normals()[1]._names)))

    def by_name(self, parameters: Parameters) -> dict[str, Array]:
        """The parameters under the names that a summary gives them."""
        treatment, outcome = self._normals()
        equations = [("treatment", treatment, parameters.theta)]
        equations += [(f"y{j}", outcome, parameters.beta[:, j]) for j in (0, 1)]
        named = {
            f"{equation}:{term}": column
            for equation, normal, values in equations
            for term, column in zip(normal._names, values.T, strict=True)
        }
        named["sigma0"], named["sigma1"] = parameters.sigma.T
        if self.confounded:
            named["rho0"], named["rho1"] = parameters.rho.T
        return named

    def __repr__(self) -> str:
        lines = [type(self).__name__]
        for name in (field.name for field in fields(self)):
            value = getattr(self, name)
            if isinstance(value, NormalPrior):
                text = textwrap.indent(repr(value), "    ").strip()
            elif value is None:
                text = "from the data"
            else:
                text = ", ".join(f"{number:.4g}" for number in np.ravel(value))
            lines.append(f"  {name}: {text}")
        return "\n".join(lines)

    @property
    def scales(self) -> Array:
        """``outcome_scale`` for each state, once it is set."""
        return np.array(self.outcome_scale)

    @property
    @abstractmethod
    def _scale_rows(self) -> float:
        """The rows that the default scale is worth, so that more df is firmer and not smaller."""

    @property
    @abstractmethod
    def confounded(self) -> bool:
        """Whether the outcomes' errors may be correlated with the treatment's."""

    @abstractmethod
    def draw_errors(self, rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
        """Independent draws of ``omega``, ``tau`` and ``partial``."""

    @abstractmethod
    def log_density_of_errors(self, parameters: Parameters) -> Array:
        """The normalised log density of (tau_0^2, tau_1^2) and, if confounded, of omega."""

    def _pair(self, name: str) -> list[float]:
        options.unlabelled(name, getattr(self, name), "untreated, then treated")
        values = np.ravel(np.array(getattr(self, name), dtype=object)).tolist()
        if len(values) not in (1, 2):
            raise InputError(f"{name} must be one number, or two: untreated, then treated.")
        return [values[0], values[-1]]

    def _normals(self) -> tuple[NormalPrior, NormalPrior]:
        if self.treatment is None or self.outcome is None or self.outcome_scale is None:
            unset = listing(f.name for f in fields(self) if getattr(self, f.name) is None)
            raise InputError(f"This prior takes {unset} from the data. Set them, or use fit.prior.")
        return self.treatment, self.outcome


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
    The prior behind the tables in "Bayesian causal effects strategies" is informative:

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
        return math.isfinite(self.treatment_scale)

    @property
    def _scale_rows(self) -> float:
        return self.df - 2

    @property
    def _power_of_cosh(self) -> int:
        """The m of `roy.partial`. The normal density of omega adds one to it."""
        return self.df + 2 if self.confounded else self.df + 1

    def by_name(self, parameters: Parameters) -> dict[str, Array]:
        return super().by_name(parameters) | {"rho10": parameters.rho10(parameters.partial)}

    def draw_errors(self, rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
        """Var(V_0, V_1 | V_D) = T is inverse Wishart, and omega | T ~ N(0, T / treatment_scale)."""
        from scipy.stats import invwishart  # slow to import, and no fit needs it

        T = invwishart.rvs(self.df, np.diag(self.scales), n, rng).reshape(n, 2, 2)
        omega = np.linalg.cholesky(T) @ rng.standard_normal((n, 2, 1))
        tau = np.sqrt(np.diagonal(T, axis1=1, axis2=2))
        return omega[:, :, 0] / math.sqrt(self.treatment_scale), tau, T[:, 0, 1] / tau.prod(1)

    def log_density_of_errors(self, parameters: Parameters) -> Array:
        """The density of `draw_errors`, with T's correlation integrated out."""
        constant = self.df / 2 * np.log(self.scales / 2).sum()
        constant -= special.multigammaln(self.df / 2, 2)
        if self.confounded:
            constant += math.log(self.treatment_scale / (2 * math.pi))
        power = (self._power_of_cosh + 1) * np.log(parameters.tau).sum(1)
        return constant - power + self.partial_given(parameters).log_integral()

    def partial_given(self, parameters: Parameters) -> PartialCorrelation:
        """The distribution of T's correlation given every other parameter."""
        minus = plus = (self.scales / parameters.tau**2).sum(1)
        if self.confounded:
            first, second = (parameters.omega / parameters.tau).T
            minus = minus + self.treatment_scale * (first - second) ** 2
            plus = plus + self.treatment_scale * (first + second) ** 2
        return PartialCorrelation(self._power_of_cosh, minus, plus)

    def scaled(self, factor: float) -> Self:
        return super().scaled(factor).replace(treatment_scale=self.treatment_scale / factor**2)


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
    The prior in "Bayesian treatment effects without joint distribution of outcomes":

    >>> import bayestreat as bt
    >>> wide = bt.NormalPrior(mean=0, sd=20**0.5)
    >>> notes = bt.RoyMarginalPrior(
    ...     treatment=wide, outcome=wide, df=4.22, outcome_scale=2.22, omega_variance=10
    ... )
    >>> notes.scaled(2).omega_variance
    40
    """

    df: float = 2.0
    omega_mean: ArrayLike = 0.0
    omega_variance: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        options.positive("df", self.df)
        means = tuple(options.finite("omega_mean", mean) for mean in self._pair("omega_mean"))
        object.__setattr__(self, "omega_mean", means)
        if self.omega_variance != 0 or any(means):
            options.positive("omega_variance", self.omega_variance)

    @property
    def confounded(self) -> bool:
        return bool(self.omega_variance > 0)

    @property
    def _scale_rows(self) -> float:
        return self.df - 1

    def draw_errors(self, rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
        """Independent draws of omega and tau; ``partial`` is not part of this model."""
        tau = np.sqrt(self.scales / rng.chisquare(self.df, (n, 2)))
        omega = rng.normal(np.array(self.omega_mean), math.sqrt(self.omega_variance) * tau)
        return omega, tau, np.zeros(n)

    def log_density_of_errors(self, parameters: Parameters) -> Array:
        """The density of `draw_errors`."""
        tau2 = parameters.tau**2
        ratio = self.scales / (2 * tau2)
        terms = self.df / 2 * np.log(ratio) - ratio - np.log(tau2) - math.lgamma(self.df / 2)
        if self.confounded:
            variance = self.omega_variance * tau2
            squares = (parameters.omega - np.array(self.omega_mean)) ** 2 / variance
            terms -= (squares + np.log(2 * math.pi * variance)) / 2
        return terms.sum(1)

    def scaled(self, factor: float) -> Self:
        return super().scaled(factor).replace(omega_variance=self.omega_variance * factor**2)
