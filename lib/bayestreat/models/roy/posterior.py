"""A Roy model's posterior, and the two routes to it.

The samplers work on each design's orthogonal basis; `Posterior.by_name` restores the units.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from bayestreat.arrays import Array, tiles
from bayestreat.errors import InputError
from bayestreat.inputs.selection import Selection
from bayestreat.mcmc import engine, logcdf
from bayestreat.mcmc.chains import Settings, run_sweeps
from bayestreat.models.law import Law
from bayestreat.models.roy.coordinates import Coordinates
from bayestreat.models.roy.likelihood import Likelihood
from bayestreat.models.roy.model import Parameters, RoyData, regress
from bayestreat.models.roy.priors import RoyPrior
from bayestreat.textbook import iv_restricted, roy_joint, roy_marginal
from bayestreat.textbook.draws import Draws, truncated_normal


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
    textbook: Any  # the chapter's file

    def __init__(self, selection: Selection, law: Law, prior: RoyPrior) -> None:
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

    def gradient(self, likelihood: Likelihood, points: Array) -> Array:
        """That of `log_density`. The errors' prior needs no data, and is differenced."""
        psi = self.coordinates.parameters(points)
        by, k = likelihood.gradient(psi), psi.beta.shape[2]
        errors, steps = np.hstack([psi.omega, psi.tau]), 1e-4 * np.tile(psi.tau, 2)
        moved = (errors + np.vstack([np.eye(4), -np.eye(4)])[:, None] * steps).reshape(-1, 4)
        around = replace(psi, omega=moved[:, :2], tau=moved[:, 2:])
        up, down = self.prior.log_density_of_errors(around).reshape(2, 4, -1)
        prior = [self.normal.gradient(psi.coefficients), (up - down).T / (2 * steps), by.partial]
        rows = np.column_stack([by.coefficients, by.omega, by.tau, by.partial])
        return self.coordinates.gradient(
            psi, Parameters.from_rows(rows + np.column_stack(prior), k)
        )

    def by_default_route(self, settings: Settings) -> Run:
        likelihood = Likelihood(self.data, self.law)
        target, gradient = partial(self.log_density, likelihood), partial(self.gradient, likelihood)
        sampled = engine.sample(target, self.coordinates.starts(), settings, gradient=gradient)
        parameters = self.coordinates.parameters(np.concatenate(sampled.points))
        return Run(parameters, sampled=sampled)

    def by_gibbs(self, settings: Settings, restriction: Restriction | None) -> Run:
        """Run the chapter's sampler, with the projection of chapter 5 if there is one."""
        steps, sweep = self.textbook, self.textbook.sweep
        if restriction is not None:
            sweep = iv_restricted.RestrictedSweep(steps.impute, restriction.project, steps.update)
        start = partial(self.gibbs_start, imputing=restriction is not None)
        kept = run_sweeps(start, sweep, self.gibbs_model(), steps.record, settings)
        pooled = {name: np.concatenate(chains) for name, chains in kept.items()}
        return Run(self._parameters(pooled), pooled.get("imputed"))

    @abstractmethod
    def gibbs_model(self) -> Any:
        """The data and the prior, as the chapter's sampler takes them."""

    @abstractmethod
    def gibbs_start(self, rng: np.random.Generator, imputing: bool = False) -> Any:
        """A dispersed state, in which any counterfactual equals the observed outcome."""

    @abstractmethod
    def _parameters(self, draws: Draws) -> Parameters: ...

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
            if regress(arm, np.inf)[1] < 1e-12 * arm.y.var():
                raise InputError(
                    f"{self.selection.outcome!r} is an exact function of its covariates among the "
                    f"{among}, so it has no error to model. Drop the term that it is made from."
                )
        return np.array([regress(arm, self.law.nu)[1] for arm in self.data.arms])


class JointPosterior(Posterior):
    joint = True
    sampler = "Li, Poirier and Tobias's Gibbs sampler"
    textbook = roy_joint

    def by_default_route(self, settings: Settings) -> Run:
        """Sample what the likelihood contains, then the one correlation that it does not."""
        run = super().by_default_route(settings)
        r = self.prior.partial_given(run.parameters).draw(settings.rng("partial correlation"))
        return run._replace(parameters=replace(run.parameters, partial=r))

    def impute(self, rng: np.random.Generator, parameters: Parameters) -> Array:
        """Draw V_D given the observed outcome, then each arm's total of the other outcome.

        Given V_D the counterfactuals are normal and independent, so one draw gives their sum.
        """
        sigma, tau, omega, rho = parameters.sigma, parameters.tau, parameters.omega, parameters.rho
        totals, r = [], parameters.partial
        for j, (arm, sign) in enumerate(zip(self.data.arms, (-1, 1), strict=True)):
            n, spread, k = len(arm.y), tau[:, j] / sigma[:, j], 1 - j
            # V_D | V_j ~ N(slope V_j, spread^2), so the utility's mean is linear in (w, y, x).
            slope = rho[:, [j]] / sigma[:, [j]]
            centre = np.hstack([parameters.theta, slope, -slope * parameters.beta[:, j]])
            columns = np.vstack([arm.w.T, arm.y, arm.x.T])
            surprise = _truncated_sums(rng, sign * centre / spread[:, None], columns)
            gaps = arm.y.sum() - parameters.beta @ arm.x.sum(0)
            v_d = slope[:, 0] * gaps[:, j] + sign * spread * surprise
            own = (gaps[:, j] - omega[:, j] * v_d) / tau[:, j]
            other = rng.normal(r * own, np.sqrt(n * (1 - r**2)))
            totals.append(sign * (gaps[:, k] - omega[:, k] * v_d - tau[:, k] * other))
        sizes = [len(arm.y) for arm in self.data.arms]
        return np.column_stack([sum(totals), totals[1], totals[0]]) / [sum(sizes), *sizes[::-1]]

    def gibbs_model(self) -> roy_joint.Model:
        data, prior, b0, precision = self.data, self.prior, self.normal.mean, self.normal.precision
        errors = prior.df, np.diag([*prior.outcome_scale, prior.treatment_scale]), prior.confounded
        return roy_joint.Model(data.y, data.d, data.x, data.w, b0, precision, *errors)

    def gibbs_start(self, rng: np.random.Generator, imputing: bool = True) -> roy_joint.State:
        start, latent = self.dispersed_start(rng)
        outcomes = np.array([self.data.y] * 2)
        return roy_joint.State(outcomes, latent, start.coefficients[0], start.covariance[0])

    def _parameters(self, draws: Draws) -> Parameters:
        return Parameters.from_covariance(draws["b"], draws["Sigma"], self.data.x.shape[1])


def _truncated_sums(rng: np.random.Generator, coefficients: Array, columns: Array) -> Array:
    """For each row of a = ``coefficients @ columns``, a sum of standard normals, each above -a.

    This is the textbook's inversion, with both of its functions read from tables.
    """
    sums = np.zeros(len(coefficients))
    for draws, rows in tiles(len(coefficients), columns.shape[1]):
        log_chance = logcdf.normal()(coefficients[draws] @ columns[:, rows])
        minus_log_p = rng.standard_exponential(log_chance.shape) - log_chance
        sums[draws] -= _quantile().row_sums(np.log(minus_log_p))
    return sums


@cache
def _quantile() -> logcdf.LogCdf:
    """The normal quantile of p as a function of log(-log p), in which both tails are smooth."""
    return logcdf.LogCdf(lambda t: special.ndtri_exp(-np.exp(t)))


class MarginalPosterior(Posterior):
    joint = False
    sampler = "Chib's three-block Gibbs sampler"
    textbook = roy_marginal

    def gibbs_model(self) -> roy_marginal.Model:
        data, prior, normal = self.data, self.prior, self.normal
        scale, m = np.array(prior.outcome_scale), np.array(prior.omega_mean)
        rest = normal.mean, normal.precision, prior.df, scale, m, prior.omega_variance
        return roy_marginal.Model(data.y, data.d, data.x, data.w, self.law.nu, *rest)

    def gibbs_start(self, rng: np.random.Generator, imputing: bool = False) -> roy_marginal.State:
        """Block 1 comes first and reads the latent utilities, so they must reflect the start."""
        (start, latent), model = self.dispersed_start(rng), self.gibbs_model()
        values = start.beta[0], start.theta[0], start.omega[0], start.tau[0] ** 2
        outcomes = np.array([self.data.y] * 2) if imputing else None
        state = roy_marginal.State(*values, latent, np.ones(len(latent)), outcomes)
        state = roy_marginal.draw_latent_utility(rng, model, state)
        return roy_marginal.draw_scales(rng, model, state)

    def _parameters(self, draws: Draws) -> Parameters:
        beta, theta, omega, tau2 = (draws[name] for name in ("beta", "theta", "omega", "tau2"))
        return Parameters(beta, theta, omega, np.sqrt(tau2), np.zeros(len(theta)))
