"""The entry point: from formulas and a long data frame to a fit."""

from collections.abc import Hashable
from functools import partial

from bayestreat.inputs import options
from bayestreat.inputs.messages import Accept
from bayestreat.inputs.options import Seed
from bayestreat.inputs.panels import check_every_period, read_panel
from bayestreat.models.panel import checks, selection
from bayestreat.models.panel.fit import PanelFit
from bayestreat.models.panel.priors import NEARLY_FLAT, PanelPrior
from bayestreat.models.panel.problem import Problem
from bayestreat.models.priors import NormalPrior
from bayestreat.models.refusals import Request, checked


def roy_panel(
    outcome: str,
    treatment: str,
    data: object,
    *,
    unit: str,
    time: str,
    random: str = "1",
    restricted: bool = False,
    nu: float = 10,
    confounded: bool = True,
    prior: PanelPrior | NormalPrior | None = None,
    treated: Hashable | None = None,
    accept: Accept = None,
    method: str = "auto",
    draws: int = 1000,
    burn: int | None = None,
    chains: int = 4,
    seed: Seed = None,
    progress: bool | None = None,
) -> PanelFit:
    """Fit Chib and Jacobi's (2007) model of a treatment at baseline with panel outcomes.

    Each treatment state has its own coefficients, and in each period an error that may be
    correlated with the treatment equation's. The paper's random effects are the same in both
    states, and independent of the choice. By default we let them differ by state, and let people
    select on them too. A `PanelPrior` with ``rho_sd`` gives the paper's model.

    Parameters
    ----------
    outcome, treatment
        Formulas such as ``"y ~ x + C(year)"`` and ``"d ~ x + z"``. The treatment equation
        reads each unit's first period; a covariate that never changes within a unit may be
        recorded in any of its rows. A baseline row needs no outcome.
    data
        A row for each unit and period, in any order. A unit that misses some periods
        contributes the rest, which assumes that they are missing at random.
    unit, time
        The columns that name the unit and the period.
    random
        The covariates with random effects: ``"1"``, ``"1 + x"``, or ``"0"`` for none. There
        must be fewer than there are periods. Their means belong in ``outcome``.
    restricted
        True gives each state one ``sigma`` and one ``rho`` for all periods.
    nu
        The degrees of freedom of the Student-t errors; ``math.inf`` makes them normal.
    confounded
        False fixes every ``rho`` at zero.
    prior
        A `PanelPrior`, or a `NormalPrior` for the coefficients alone.
    method
        ``"auto"`` integrates out every latent variable. ``"gibbs"`` is the paper's sampler, for
        the paper's model. It needs many more draws; ``log_evidence()`` makes two reduced runs.
    accept
        As in `roy_joint`.
    treated, draws, burn, chains, seed, progress
        As in `probit`.

    Raises
    ------
    InputError
        As for `roy_marginal`. The tests also look for correlation over time beyond the random
        effects. For the paper's model, they compare the spread of those in the two arms.

    Examples
    --------
    >>> import bayestreat as bt
    >>> fit = bt.roy_panel(
    ...     "math ~ C(grade)", "small ~ assigned_small", data=bt.load("star"),
    ...     unit="pupil", time="grade", restricted=True, seed=1,
    ...     accept="misfit",  # the scores are skewed
    ... )
    >>> fit.effects().loc["ATE"].index.tolist()
    [1, 2, 3]
    """
    settings = options.check_settings(method, draws, burn, chains, seed, progress)
    nu = options.positive("nu", nu, infinite=True)
    restricted = options.flag("restricted", restricted)
    options.optional("prior", prior, PanelPrior, NormalPrior)
    if not isinstance(prior, PanelPrior):
        prior = PanelPrior(prior)
    panel = read_panel(outcome, treatment, data, unit, time, random, treated, accept)
    if not restricted:
        check_every_period(panel)
    if not options.flag("confounded", confounded):
        prior = prior.replace(rho_sd=0)
    if prior.rho_sd is None and (settings.method == "gibbs" or panel.r is None):
        prior = prior.replace(rho_sd=NEARLY_FLAT)
    if prior.rho_sd is None:
        selection.check_identified(panel)
    request = Request(outcome, treatment, treated, nu, confounded=prior.rho_sd != 0)
    verdict = partial(checks.verdict, restricted=restricted, independent=prior.rho_sd is not None)
    panel = checked(panel, request, verdict)
    return PanelFit.of(Problem(panel, restricted, nu, prior), settings)
