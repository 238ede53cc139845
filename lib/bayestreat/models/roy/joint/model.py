"""`roy_joint`: the Roy model with a joint normal distribution for both outcomes."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayestreat.arrays import Array
from bayestreat.inputs.options import Seed, Settings, flag
from bayestreat.inputs.selection import read_selection
from bayestreat.mcmc.chains import run_chains
from bayestreat.mcmc.draws import truncated_normal
from bayestreat.models.law import Law
from bayestreat.models.priors import NormalPrior
from bayestreat.models.roy import fitting
from bayestreat.models.roy.fit import RoyFit
from bayestreat.models.roy.joint import gibbs
from bayestreat.models.roy.joint.prior import RoyJointPrior
from bayestreat.models.roy.parameters import Parameters
from bayestreat.models.roy.posterior import Posterior, Run, imputed_effects
from bayestreat.models.roy.restriction import Restriction


def roy_joint(
    outcome: str,
    treatment: str,
    data: Any,
    *,
    confounded: bool = True,
    restrict_instruments: bool = False,
    prior: RoyJointPrior | NormalPrior | None = None,
    treated: Hashable | None = None,
    method: str = "auto",
    draws: int = 1000,
    burn: int | None = None,
    chains: int = 4,
    seed: Seed = None,
    progress: bool | None = None,
) -> RoyFit:
    """Treatment effects under selection on unobservables (Li, Poirier and Tobias, 2004).

    The model is Y_j = x'beta_j + V_j for j = 0, 1, and D = 1 when w'theta + V_D > 0, with
    the three errors jointly normal. The data bound the outcomes' correlation, ``rho10``;
    within the bounds its posterior is the prior's doing. No average effect depends on it.

    Parameters
    ----------
    outcome, treatment
        Formulas such as ``"y ~ x"`` and ``"d ~ x + z"``. A variable that is in the treatment
        formula alone is an instrument.
    data
        A pandas or polars frame, or a dict of columns. Incomplete rows are dropped.
    confounded
        False fixes ``rho0`` and ``rho1`` at zero: selection on the covariates alone.
    restrict_instruments
        Project each draw of the counterfactuals so that both outcomes are orthogonal to the
        instruments. This needs the Gibbs sampler, and the result is not a posterior.
    prior
        A `RoyJointPrior`, or a `NormalPrior` for every coefficient. The default is weak.
    treated
        The treatment column's label for the treated, unless it is 0/1, yes/no or true/false.
    method
        ``"gibbs"`` augments the data with counterfactuals and latent utility. ``"auto"``
        samples the same posterior far faster, and searches it for several modes.
    draws, burn, chains
        Draws kept and discarded in each chain, and the number of chains.
    seed, progress
        A seed for reproducible draws, and whether to show a progress bar.

    Returns
    -------
    RoyFit

    Examples
    --------
    >>> import bayestreat as bt
    >>> from bayestreat.inputs.roy_designs import prototypical
    >>> people = prototypical(5000, seed=1)  # simulated, with an ATE of 5
    >>> fit = bt.roy_joint("y ~ x", "d ~ x + z", people, seed=1)
    >>> round(fit.effects().loc["ATE", "mean"])
    5
    """
    restricted = flag("restrict_instruments", restrict_instruments)
    settings = fitting.check_settings(restricted, method, draws, burn, chains, seed, progress)
    chosen = RoyJointPrior.checked(prior)
    if not flag("confounded", confounded):
        chosen = chosen.replace(treatment_scale=math.inf)
    selection = read_selection(outcome, treatment, data, treated)
    return RoyFit.of(JointPosterior(selection, Law(), chosen), settings, restricted)


class JointPosterior(Posterior[RoyJointPrior]):
    joint = True
    sampler = "Li, Poirier and Tobias's Gibbs sampler"

    def by_default_route(self, settings: Settings) -> Run:
        """Sample what the likelihood contains, then the one correlation that it does not."""
        run = super().by_default_route(settings)
        r = self.prior.partial_given(run.parameters).draw(settings.rng("partial correlation"))
        return run._replace(parameters=replace(run.parameters, partial=r))

    def gibbs_model(self, restriction: Restriction | None = None) -> gibbs.Model:
        prior, normal = self.prior, self.normal
        scale = np.diag([*prior.outcome_scale, prior.treatment_scale])
        return gibbs.Model(
            self.data, normal.mean, normal.precision, prior.df, scale, prior.confounded, restriction
        )

    def by_gibbs(self, settings: Settings, restriction: Restriction | None) -> Run:
        sweep = partial(gibbs.sweep, self.gibbs_model(restriction))
        rows = np.concatenate(run_chains(self.gibbs_start, sweep, self._record, settings))
        return Run(Parameters.from_rows(rows[:, :-3], self.data.x.shape[1]), rows[:, -3:])

    def impute(self, rng: np.random.Generator, parameters: Parameters) -> Array:
        """Draw latent utility given the observed outcome, then the other outcome given both."""
        data, model, rows = self.data, self.gibbs_model(), []
        state = data.d.astype(int)
        for b, Sigma in zip(parameters.coefficients, parameters.covariance, strict=True):
            means, slope = model.means(b), Sigma[2, :2] / Sigma.diagonal()[:2]
            centre = means[2] + slope[state] * (data.y - np.where(data.d, means[1], means[0]))
            latent = truncated_normal(rng, centre, np.sqrt(1 - slope * Sigma[2, :2])[state], data.d)
            outcomes = gibbs.draw_counterfactuals(rng, data, latent, means, np.linalg.inv(Sigma))
            rows.append(imputed_effects(data, outcomes))
        return np.array(rows)

    def gibbs_start(self, rng: np.random.Generator) -> gibbs.State:
        """A dispersed state, in which each counterfactual equals the observed outcome."""
        start, latent = self.dispersed_start(rng)
        outcomes = np.array([self.data.y] * 2)
        return gibbs.State(outcomes, latent, start.coefficients[0], start.covariance[0])

    def _record(self, state: gibbs.State) -> Array:
        omega = state.Sigma[:2, 2]
        given_v = state.Sigma[:2, :2] - np.outer(omega, omega)
        tau = np.sqrt(given_v.diagonal())
        rest = [given_v[0, 1] / tau.prod(), *imputed_effects(self.data, state.outcomes)]
        return np.concatenate([state.b, omega, tau, rest])
