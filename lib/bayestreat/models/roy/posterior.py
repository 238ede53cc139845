"""A Roy model's posterior, and the two routes to it.

The samplers work on each design's orthogonal basis; `Posterior.by_name` restores the units.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import block_diag

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs.options import Settings
from bayestreat.inputs.selection import Selection
from bayestreat.mcmc import engine
from bayestreat.mcmc.draws import truncated_normal
from bayestreat.models.law import Law
from bayestreat.models.roy.coordinates import Coordinates
from bayestreat.models.roy.data import RoyData
from bayestreat.models.roy.likelihood import Likelihood
from bayestreat.models.roy.parameters import Parameters
from bayestreat.models.roy.prior import RoyPrior
from bayestreat.models.roy.restriction import Restriction

PriorType = TypeVar("PriorType", bound=RoyPrior)


class Run(NamedTuple):
    """Draws, chain after chain. ``imputed`` holds the completed sample's ATE, ATT and ATUT."""

    parameters: Parameters
    imputed: Array | None = None
    sampled: engine.Sampled | None = None


class Posterior(ABC, Generic[PriorType]):
    """Checked data, an error distribution and a prior with its defaults filled in."""

    joint: ClassVar[bool]  # whether the model includes rho10
    sampler: ClassVar[str]

    def __init__(self, selection: Selection, law: Law, prior: PriorType) -> None:
        x, w = selection.x, selection.w
        self.selection, self.law = selection, law
        self.data = RoyData.by_arm(selection.y, selection.d, x.basis, w.basis)
        self.prior = prior.completed(selection, self._residual_variances())
        self.normal = self.prior.coefficients().transformed(block_diag(x.root, x.root, w.root))

    @cached_property
    def coordinates(self) -> Coordinates:
        mean, precision = self.normal.mean, self.normal.precision
        return Coordinates(self.data, self.law.nu, mean, precision, self.prior.confounded)

    def log_density(self, likelihood: Likelihood, points: Array) -> Array:
        """Normalised log prior plus log likelihood, as a density of points in `coordinates`."""
        parameters = self.coordinates.parameters(points)
        return (
            likelihood(parameters)
            + self.normal.log_density(parameters.coefficients)
            + self.prior.log_density_of_errors(parameters)
            + self.coordinates.log_jacobian(parameters)
        )

    def by_default_route(self, settings: Settings) -> Run:
        likelihood = Likelihood(self.data, self.law)
        sampled = engine.sample(
            lambda points: self.log_density(likelihood, points), self.coordinates.starts(), settings
        )
        parameters = self.coordinates.parameters(np.concatenate(sampled.points))
        return Run(parameters, sampled=sampled)

    @abstractmethod
    def by_gibbs(self, settings: Settings, restriction: Restriction | None) -> Run:
        """Run the source's sampler."""

    def impute(self, rng: np.random.Generator, parameters: Parameters) -> Array:
        """The completed sample's ATE, ATT and ATUT at each draw, for a run that kept none."""
        raise InputError("roy_marginal imputes no counterfactuals. Use effects(), or roy_joint.")

    def by_name(self, parameters: Parameters) -> dict[str, Array]:
        """The parameters in the data's units, under the names that a summary gives them."""
        beta = parameters.beta @ self.selection.x.inverse_root.T
        theta = parameters.theta @ self.selection.w.inverse_root.T
        return self.prior.by_name(replace(parameters, beta=beta, theta=theta))

    def dispersed_start(self, rng: np.random.Generator) -> tuple[Parameters, Array]:
        """Parameters with random correlations, and latent utilities to go with them."""
        point = self.coordinates.on_curves(rng.uniform(-0.5, 0.5, (1, 2)))
        point[:, :-2] += 2 * rng.standard_normal(point.shape[1] - 2)
        start = self.coordinates.parameters(point)
        return start, truncated_normal(rng, self.data.w @ start.theta[0], 1.0, self.data.d)

    def _residual_variances(self) -> Array:
        for arm, among in zip(self.data.arms, ("untreated", "treated"), strict=True):
            if arm.regress(np.inf)[1] < 1e-12 * arm.y.var():
                raise InputError(
                    f"{self.selection.outcome!r} is an exact function of its covariates among the "
                    f"{among}, so it has no error to model. Drop the term that it is made from."
                )
        return np.array([arm.regress(self.law.nu)[1] for arm in self.data.arms])


def imputed_effects(data: RoyData, outcomes: Array) -> list[float]:
    """The mean gain of everybody, of the treated and of the untreated in a completed sample."""
    gain = outcomes[1] - outcomes[0]
    untreated, treated = (gain[arm.rows].sum() for arm in data.arms)
    sizes = [len(arm.y) for arm in data.arms]
    return [(untreated + treated) / len(gain), treated / sizes[1], untreated / sizes[0]]
