"""`roy_joint` and `roy_marginal`: from formulas and data to a fit."""

import math
from collections.abc import Hashable

from bayestreat.errors import InputError
from bayestreat.inputs.messages import Accept
from bayestreat.inputs.options import Seed, check_settings, flag, positive
from bayestreat.inputs.selection import read_selection
from bayestreat.models.law import Law
from bayestreat.models.priors import NormalPrior
from bayestreat.models.refusals import Request, checked
from bayestreat.models.roy import checks
from bayestreat.models.roy.fit import RoyFit
from bayestreat.models.roy.posterior import JointPosterior, MarginalPosterior
from bayestreat.models.roy.priors import RoyJointPrior, RoyMarginalPrior


def roy_joint(
    outcome: str,
    treatment: str,
    data: object,
    *,
    confounded: bool = True,
    restrict_instruments: bool = False,
    prior: RoyJointPrior | NormalPrior | None = None,
    treated: Hashable | None = None,
    accept: Accept = None,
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
        Formulas such as ``"y ~ x"`` and ``"d ~ x + z"``. Whatever only the treatment formula
        has is an instrument: a variable, or a jump such as ``I(r > 0)``, but not a curve in a
        control.
    confounded
        False fixes ``rho0`` and ``rho1`` at zero: selection on the covariates alone.
    restrict_instruments
        Project each draw of the counterfactuals so that both outcomes are orthogonal to the
        instruments. This needs the Gibbs sampler, and the result is not a posterior.
    prior
        A `RoyJointPrior`, or a `NormalPrior` for every coefficient. The default is weak.
    method
        ``"gibbs"`` augments the data with counterfactuals and latent utility. ``"auto"``
        samples the same posterior far faster, and searches it for several modes.
    accept
        As in `probit`. ``"misfit"`` and ``"no_instrument"`` waive the refusals below.
    data, treated, draws, burn, chains, seed, progress
        As in `probit`.

    Raises
    ------
    InputError
        If the outcome is binary or has a mass, if score tests reject the model, or if a
        confounded model has no instrument. The message gives the call to `mte` that serves
        instead. The tests refuse about one sound sample in a hundred, and can miss mild skewness.

    Examples
    --------
    >>> import bayestreat as bt
    >>> from bayestreat.simulate import prototypical
    >>> people = prototypical(5000, seed=1)  # simulated, with an ATE of 5
    >>> fit = bt.roy_joint("y ~ x", "d ~ x + z", people, seed=1)
    >>> round(fit.effects().loc["ATE", "mean"])
    5
    """
    method = _method(restrict_instruments, method)
    settings = check_settings(method, draws, burn, chains, seed, progress)
    chosen = RoyJointPrior.checked(prior)
    if not flag("confounded", confounded):
        chosen = chosen.replace(treatment_scale=math.inf)
    selection = read_selection(outcome, treatment, data, treated, accept)
    request = Request(outcome, treatment, treated, math.inf, chosen.confounded)
    selection = checked(selection, request, checks.verdict)
    return RoyFit.of(JointPosterior(selection, Law(), chosen), settings, bool(restrict_instruments))


def roy_marginal(
    outcome: str,
    treatment: str,
    data: object,
    *,
    nu: float = 15,
    confounded: bool = True,
    restrict_instruments: bool = False,
    prior: RoyMarginalPrior | NormalPrior | None = None,
    treated: Hashable | None = None,
    accept: Accept = None,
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
    nu
        The errors' degrees of freedom, above 1. ``math.inf`` gives normal errors.
    prior
        A `RoyMarginalPrior`, or a `NormalPrior` for every coefficient. The default is weak.
    method
        ``"gibbs"`` is Chib's three-block sampler. ``"auto"`` samples the same posterior far
        faster, and searches it for several modes.
    outcome, treatment, data, confounded, restrict_instruments, treated, accept
        As for `roy_joint`.
    draws, burn, chains, seed, progress
        As for `roy_joint`.

    Raises
    ------
    InputError
        As for `roy_joint`. The tests are of Student-t errors with this ``nu``. Normal errors
        pass too, if the two models give nearly the same mean outcomes.

    Examples
    --------
    >>> import bayestreat as bt
    >>> from bayestreat.simulate import prototypical
    >>> people = prototypical(5000, seed=1, nu=15)  # simulated, with an ATE of 5
    >>> fit = bt.roy_marginal("y ~ x", "d ~ x + z", people, nu=15, seed=1)
    >>> round(fit.effects().loc["ATE", "mean"])
    5
    """
    method = _method(restrict_instruments, method)
    settings = check_settings(method, draws, burn, chains, seed, progress)
    law = Law(positive("nu", nu, infinite=True))
    if law.nu <= 1:
        raise InputError(f"With nu={nu} the outcomes have no mean, nor any ATE. Choose nu above 1.")
    chosen = RoyMarginalPrior.checked(prior)
    if not flag("confounded", confounded):
        chosen = chosen.replace(omega_mean=0, omega_variance=0)
    selection = read_selection(outcome, treatment, data, treated, accept)
    request = Request(outcome, treatment, treated, law.nu, chosen.confounded)
    selection = checked(selection, request, checks.verdict)
    posterior = MarginalPosterior(selection, law, chosen)
    return RoyFit.of(posterior, settings, bool(restrict_instruments))


def _method(restricted: bool, method: str) -> str:
    """Only a Gibbs sampler has counterfactuals to restrict."""
    if flag("restrict_instruments", restricted) and method == "auto":
        return "gibbs"
    return method
