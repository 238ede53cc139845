"""A Roy model's posterior, and its two samplers.

The samplers work on each design's orthogonal basis; `Posterior.by_name` restores the units.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs.selection import Selection
from bayestreat.mcmc import engine
from bayestreat.mcmc.chains import Settings, run_sweeps
from bayestreat.mcmc.target import Target
from bayestreat.models.law import Law
from bayestreat.models.roy import imputation
from bayestreat.models.roy.coordinates import Coordinates
from bayestreat.models.roy.likelihood import Likelihood
from bayestreat.models.roy.model import Parameters, RoyData, regress
from bayestreat.models.roy.priors import RoyJointPrior, RoyMarginalPrior, RoyPrior
from bayestreat.textbook import iv_restricted, roy_joint, roy_marginal
from bayestreat.textbook.draws import Sweep, truncated_normal
from bayestreat.textbook.iv_restricted import RestrictedSweep

_STEP = 1e-4  # in units of tau, to difference the errors' prior
_EXACT = 1e-12  # a share of the outcome's variance that is only rounding error
_STARTING_RHO = 0.5  # a Gibbs chain's first correlations lie within this of zero,
_STARTING_SPREAD = 2  # and its other parameters this many posterior sds from their curves


class Run(NamedTuple):
    """Draws, chain after chain. ``imputed`` holds the completed sample's ATE, ATT and ATUT."""

    parameters: Parameters
    imputed: Array | None = None
    sampled: engine.Sampled | None = None


class Restriction(iv_restricted.Restriction):
    """Chapter 5's projection, with the library's error for data that admit none."""

    def __init__(self, data: RoyData) -> None:
        try:
            super().__init__(data)
        except ValueError as error:
            cause = str(error).removesuffix(".")
            raise InputError(f"{cause}, or fit without restrict_instruments.") from None


class Posterior(ABC):
    """Checked data, an error distribution and a prior with its defaults filled in."""

    joint: ClassVar[bool]  # whether the model includes rho10
    sampler: ClassVar[str]

    def __init__(self, selection: Selection, law: Law, prior: RoyPrior) -> None:
        x = selection.x
        w = selection.w
        self.selection = selection
        self.law = law
        self.data = RoyData.by_arm(selection.y, selection.d, x.basis, w.basis)
        self.prior = prior.completed(selection, self._residual_variances())
        self.normal = self.prior.coefficients().transformed(block_diag(x.root, x.root, w.root))

    @cached_property
    def coordinates(self) -> Coordinates:
        normal = self.normal
        confounded = self.prior.confounded
        return Coordinates(self.data, self.law.nu, normal.mean, normal.precision, confounded)

    def log_density(self, likelihood: Likelihood, points: Array) -> Array:
        """Normalised log prior plus log likelihood, as a density of points in `coordinates`."""
        parameters = self.coordinates.parameters(points)
        return (
            likelihood(parameters)
            + self.normal.log_density(parameters.coefficients)
            + self.prior.log_density_of_errors(parameters)
            + self.coordinates.log_jacobian(parameters)
        )

    def gradient(self, likelihood: Likelihood, points: Array) -> Array:
        """That of `log_density`."""
        psi = self.coordinates.parameters(points)
        by = likelihood.gradient(psi)
        by_coefficients = by.coefficients + self.normal.gradient(psi.coefficients)
        by_errors = np.hstack([by.omega, by.tau]) + self._gradient_of_errors_prior(psi)
        rows = np.column_stack([by_coefficients, by_errors, by.partial])
        return self.coordinates.gradient(psi, Parameters.from_rows(rows, self.data.x.shape[1]))

    def _gradient_of_errors_prior(self, psi: Parameters) -> Array:
        """In (omega0, omega1, tau0, tau1), by central differences, which need no data."""
        errors = np.hstack([psi.omega, psi.tau])
        steps = _STEP * np.hstack([psi.tau, psi.tau])
        directions = np.vstack([np.eye(4), -np.eye(4)])
        moved = np.concatenate(errors + directions[:, None] * steps)
        omega, tau = np.hsplit(moved, 2)
        log_densities = self.prior.log_density_of_errors(replace(psi, omega=omega, tau=tau))
        up, down = log_densities.reshape(2, 4, len(psi))
        return (up - down).T / (2 * steps)

    def target(self) -> Target:
        likelihood = Likelihood(self.data, self.law)
        return Target(partial(self.log_density, likelihood), partial(self.gradient, likelihood))

    def by_default_sampler(self, settings: Settings) -> Run:
        target = self.target()
        starts = self.coordinates.starts()
        sampled = engine.sample(target.log_density, starts, settings, gradient=target.gradient)
        parameters = self.coordinates.parameters(np.concatenate(sampled.points))
        return Run(parameters, sampled=sampled)

    @abstractmethod
    def by_gibbs(self, settings: Settings, restriction: Restriction | None) -> Run:
        """Run the chapter's sampler, with the projection of chapter 5 if there is one."""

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
        point = self.coordinates.on_curves(rng.uniform(-_STARTING_RHO, _STARTING_RHO, (1, 2)))
        point[:, :-2] += _STARTING_SPREAD * rng.standard_normal(point.shape[1] - 2)
        start = self.coordinates.parameters(point)
        return start, truncated_normal(rng, self.data.w @ start.theta[0], 1.0, self.data.d)

    def _residual_variances(self) -> Array:
        variances = []
        for arm, among in zip(self.data.arms, ("untreated", "treated"), strict=True):
            _, variance = regress(arm, np.inf)
            if variance < _EXACT * arm.y.var():
                raise InputError(
                    f"{self.selection.outcome!r} is an exact function of its covariates among the "
                    f"{among}, so it has no error to model. Drop the term that it is made from."
                )
            if not self.law.is_normal:
                _, variance = regress(arm, self.law.nu)
            variances.append(variance)
        return np.array(variances)


class JointPosterior(Posterior):
    joint = True
    sampler = "Li, Poirier and Tobias's Gibbs sampler"
    prior: RoyJointPrior

    def by_default_sampler(self, settings: Settings) -> Run:
        """Sample what the likelihood contains, then the one correlation that it does not."""
        run = super().by_default_sampler(settings)
        r = self.prior.partial_given(run.parameters).draw(settings.rng("partial correlation"))
        return run._replace(parameters=replace(run.parameters, partial=r))

    def impute(self, rng: np.random.Generator, parameters: Parameters) -> Array:
        return imputation.imputed_effects(rng, self.data, parameters)

    def by_gibbs(self, settings: Settings, restriction: Restriction | None) -> Run:
        sweep: Sweep[roy_joint.State, roy_joint.Model] = roy_joint.sweep
        if restriction is not None:
            sweep = RestrictedSweep(roy_joint.impute, restriction.project, roy_joint.update)
        chains = run_sweeps(self.gibbs_start, sweep, self.gibbs_model(), roy_joint.record, settings)
        draws = {name: np.concatenate(values) for name, values in chains.items()}
        parameters = Parameters.from_covariance(draws["b"], draws["Sigma"], self.data.x.shape[1])
        return Run(parameters, draws["imputed"])

    def gibbs_model(self) -> roy_joint.Model:
        """The data and the prior, as chapter 4's sampler takes them."""
        return roy_joint.Model(
            y=self.data.y,
            d=self.data.d,
            x=self.data.x,
            w=self.data.w,
            b0=self.normal.mean,
            B0_inverse=self.normal.precision,
            df=self.prior.df,
            scale=np.diag([*self.prior.scales, self.prior.treatment_scale]),
            confounded=self.prior.confounded,
        )

    def gibbs_start(self, rng: np.random.Generator) -> roy_joint.State:
        """A dispersed state, in which each counterfactual equals the observed outcome."""
        start, latent = self.dispersed_start(rng)
        outcomes = np.array([self.data.y, self.data.y])
        return roy_joint.State(outcomes, latent, start.coefficients[0], start.covariance[0])


class MarginalPosterior(Posterior):
    joint = False
    sampler = "Chib's three-block Gibbs sampler"
    prior: RoyMarginalPrior

    def by_gibbs(self, settings: Settings, restriction: Restriction | None) -> Run:
        sweep: Sweep[roy_marginal.State, roy_marginal.Model] = roy_marginal.sweep
        if restriction is not None:
            sweep = RestrictedSweep(roy_marginal.impute, restriction.project, roy_marginal.update)
        start = partial(self.gibbs_start, imputing=restriction is not None)
        chains = run_sweeps(start, sweep, self.gibbs_model(), roy_marginal.record, settings)
        draws = {name: np.concatenate(values) for name, values in chains.items()}
        parameters = Parameters(
            beta=draws["beta"],
            theta=draws["theta"],
            omega=draws["omega"],
            tau=np.sqrt(draws["tau2"]),
            partial=np.zeros(len(draws["theta"])),
        )
        return Run(parameters, draws.get("imputed"))

    def gibbs_model(self) -> roy_marginal.Model:
        """The data and the prior, as chapter 6's sampler takes them."""
        return roy_marginal.Model(
            y=self.data.y,
            d=self.data.d,
            x=self.data.x,
            w=self.data.w,
            nu=self.law.nu,
            b0=self.normal.mean,
            B0_inverse=self.normal.precision,
            df=self.prior.df,
            scale=self.prior.scales,
            m=np.array(self.prior.omega_mean),
            M=self.prior.omega_variance,
        )

    def gibbs_start(self, rng: np.random.Generator, imputing: bool = False) -> roy_marginal.State:
        """Block 1 comes first and reads the latent utilities, so they must reflect the start."""
        start, latent = self.dispersed_start(rng)
        state = roy_marginal.State(
            beta=start.beta[0],
            theta=start.theta[0],
            omega=start.omega[0],
            tau2=start.tau[0] ** 2,
            latent=latent,
            lam=np.ones(len(latent)),
            outcomes=np.array([self.data.y, self.data.y]) if imputing else None,
        )
        model = self.gibbs_model()
        state = roy_marginal.draw_latent_utility(rng, model, state)
        return roy_marginal.draw_scales(rng, model, state)
