"""What the two Roy models' priors share: normal coefficients, and defaults from the data."""

import textwrap
from abc import abstractmethod
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing
from bayestreat.inputs import options
from bayestreat.inputs.selection import Selection
from bayestreat.models.priors import Gaussian, NormalPrior
from bayestreat.models.roy.parameters import Parameters
from bayestreat.results.prior import Prior


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RoyPrior(Prior):
    """Independent priors on theta, on each beta_j, and on the errors' covariance.

    A setting left as None is filled in from the data by `completed`.
    """

    treatment: NormalPrior | None = None
    outcome: NormalPrior | None = None
    outcome_scale: Any = None

    def __post_init__(self) -> None:
        for name in ("treatment", "outcome"):
            if not isinstance(getattr(self, name), NormalPrior | None):
                raise InputError(f"The prior's {name} must be a NormalPrior, or None.")
        if self.outcome_scale is not None:
            scales = [options.positive("outcome_scale", s) for s in self._pair("outcome_scale")]
            object.__setattr__(self, "outcome_scale", tuple(scales))

    @classmethod
    def checked(cls, prior: Any) -> Self:
        """A caller's ``prior=``. A `NormalPrior` applies to every equation's coefficients."""
        if prior is None or isinstance(prior, NormalPrior):
            return cls(treatment=prior, outcome=prior)
        if not isinstance(prior, cls):
            kind = type(prior).__name__
            raise InputError(f"prior must be a {cls.__name__} or a NormalPrior, not a {kind}.")
        return prior

    def completed(self, selection: Selection, variances: Array) -> Self:
        """Fill in the defaults, given each arm's residual variance."""
        x, w, y = selection.x, selection.w, selection.y
        treatment = self.treatment or NormalPrior.following(w, 2.5)
        outcome = self.outcome or NormalPrior.following(x, 5 * y.std(), y.mean())
        return self.replace(
            treatment=treatment.named(w.names),
            outcome=outcome.named(x.names),
            outcome_scale=self.outcome_scale or variances * max(1, self._rows_of_variance),
        )

    def coefficients(self) -> Gaussian:
        """The prior of (beta0, beta1, theta)."""
        treatment, outcome = self._normals()
        parts = [outcome.gaussian(), outcome.gaussian(), treatment.gaussian()]
        return Gaussian(
            np.concatenate([part.mean for part in parts]),
            block_diag(*(part.factor for part in parts)),
        )

    def scaled(self, factor: float) -> Self:
        """Widen the coefficients and omega / tau by ``factor``, and let tau be as much smaller."""
        treatment, outcome = self._normals()
        return self.replace(
            treatment=treatment.scaled(factor),
            outcome=outcome.scaled(factor),
            outcome_scale=np.divide(self.outcome_scale, factor**2),
        )._confounding_scaled(factor)

    def sample(self, n: int = 1000, seed: options.Seed = None) -> pd.DataFrame:
        """Independent draws, a column for each row of a fit's summary."""
        rng, n = np.random.default_rng(options.check_seed(seed)), options.whole("n", n, 1)
        rows = np.column_stack([self.coefficients().draw(rng, n), *self.draw_errors(rng, n)])
        k = len(self._normals()[1].gaussian().mean)
        return pd.DataFrame(self.by_name(Parameters.from_rows(rows, k)))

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
    @abstractmethod
    def confounded(self) -> bool:
        """Whether the outcomes' errors may be correlated with the treatment's."""

    @abstractmethod
    def draw_errors(self, rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
        """Independent draws of ``omega``, ``tau`` and ``partial``."""

    @abstractmethod
    def log_density_of_errors(self, parameters: Parameters) -> Array:
        """The normalised log density of (tau_0^2, tau_1^2) and, if confounded, of omega."""

    @property
    @abstractmethod
    def _rows_of_variance(self) -> float:
        """How many rows the default scale is worth, so that more ``df`` is firmer, not smaller."""

    @abstractmethod
    def _confounding_scaled(self, factor: float) -> Self: ...

    def _pair(self, name: str) -> list[Any]:
        values = np.ravel(np.array(getattr(self, name), dtype=object)).tolist()
        if len(values) not in (1, 2):
            raise InputError(f"{name} must be one number, or two: untreated, then treated.")
        return [values[0], values[-1]]

    def _normals(self) -> tuple[NormalPrior, NormalPrior]:
        if self.treatment is None or self.outcome is None or self.outcome_scale is None:
            unset = listing(f.name for f in fields(self) if getattr(self, f.name) is None)
            raise InputError(f"This prior takes {unset} from the data. Set them, or use fit.prior.")
        return self.treatment, self.outcome
