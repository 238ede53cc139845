"""`roy_marginal`: the Roy model that says nothing of how the two outcomes are related."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs.options import Seed, Settings, flag, positive
from bayestreat.inputs.selection import read_selection
from bayestreat.mcmc.chains import run_chains
from bayestreat.models.law import Law
from bayestreat.models.priors import NormalPrior
from bayestreat.models.roy import fitting
from bayestreat.models.roy.fit import RoyFit
from bayestreat.models.roy.marginal import gibbs, restricted
from bayestreat.models.roy.marginal.prior import RoyMarginalPrior
from bayestreat.models.roy.parameters import Parameters
from bayestreat.models.roy.posterior import Posterior, Run, imputed_effects
from bayestreat.models.roy.restriction import Restriction


def roy_marginal(
    outcome: str,
    treatment: str,
    data: Any,
    *,
    nu: float = 15,
    confounded: bool = True,
    restrict_instruments: bool = False,
    prior: RoyMarginalPrior | NormalPrior | None = None,
    treated: Hashable | None = None,
    method: str = "auto",
    draws: int = 1000,
    burn: int | None = None,
    chains: int = 4,
    seed: Seed = None,
    progress: bool | None = None,
) -> RoyFit:
    """Treatment effects without the joint distribution of the outcomes (Chib, 2007).

    The equations are those of `roy_joint`, but the model gives only the distribution of each
    outcome's error with the treatment's: bivariate Student-t. So ``sigma0`` and ``sigma1``
    are scales, somewhat below the standard deviations, and there is no ``rho10``.

    Parameters
    ----------
    outcome, treatment, data
        As for `roy_joint`.
    nu
        The errors' degrees of freedom, above 1. ``math.inf`` gives normal errors.
    prior
        A `RoyMarginalPrior`, or a `NormalPrior` for every coefficient. The default is weak.
    method
        ``"gibbs"`` is Chib's three-block sampler. ``"auto"`` samples the same posterior far
        faster, and searches it for several modes.
    confounded, restrict_instruments, treated, draws, burn, chains, seed, progress
        As for `roy_joint`.

    Returns
    -------
    RoyFit

    Examples
    --------
    >>> import bayestreat as bt
    >>> from bayestreat.inputs.roy_designs import prototypical
    >>> people = prototypical(5000, seed=1, nu=15)  # simulated, with an ATE of 5
    >>> fit = bt.roy_marginal("y ~ x", "d ~ x + z", people, nu=15, seed=1)
    >>> round(fit.effects().loc["ATE", "mean"])
    5
    """
    restricted = flag("restrict_instruments", restrict_instruments)
    settings = fitting.check_settings(restricted, method, draws, burn, chains, seed, progress)
    law = Law(positive("nu", nu, infinite=True))
    if law.nu <= 1:
        raise InputError(f"With nu={nu} the outcomes have no mean, nor any ATE. Choose nu above 1.")
    chosen = RoyMarginalPrior.checked(prior)
    if not flag("confounded", confounded):
        chosen = chosen.replace(omega_mean=0, omega_variance=0)
    selection = read_selection(outcome, treatment, data, treated)
    return RoyFit.of(MarginalPosterior(selection, law, chosen), settings, restricted)


class MarginalPosterior(Posterior[RoyMarginalPrior]):
    joint = False
    sampler = "Chib's three-block Gibbs sampler"

    def gibbs_model(self) -> gibbs.Model:
        prior, normal = self.prior, self.normal
        scale, m = np.array(prior.outcome_scale), np.array(prior.omega_mean)
        errors = prior.df, scale, m, prior.omega_variance
        return gibbs.Model(self.data, self.law.nu, normal.mean, normal.precision, *errors)

    def by_gibbs(self, settings: Settings, restriction: Restriction | None) -> Run:
        model, k = self.gibbs_model(), self.data.x.shape[1]
        if restriction is None:
            rows = run_chains(self._start, partial(gibbs.sweep, model), _record, settings)
            return Run(Parameters.from_rows(np.concatenate(rows), k))
        rows = run_chains(
            lambda rng: (self._start(rng), np.array([self.data.y] * 2)),
            lambda rng, pair: restricted.sweep(model, restriction, rng, pair[0]),
            lambda pair: np.append(_record(pair[0]), imputed_effects(model.data, pair[1])),
            settings,
        )
        rows = np.concatenate(rows)
        return Run(Parameters.from_rows(rows[:, :-3], k), rows[:, -3:])

    def _start(self, rng: np.random.Generator) -> gibbs.State:
        """Block 1 comes first and reads the latent utilities, so they must reflect the start."""
        start, latent = self.dispersed_start(rng)
        errors = start.omega[0], start.tau[0] ** 2
        state = gibbs.State(start.beta[0], start.theta[0], *errors, latent, np.ones(len(latent)))
        model = self.gibbs_model()
        return gibbs.draw_scales(rng, model, gibbs.draw_latent_utility(rng, model, state))


def _record(state: gibbs.State) -> Array:
    return np.concatenate([*state.beta, state.theta, state.omega, np.sqrt(state.tau2), [0]])
