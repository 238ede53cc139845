"""The entry point: from formulas and a long data frame to a fit."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayestreat.errors import InputError
from bayestreat.inputs import instruments, options
from bayestreat.inputs.options import Seed, Settings
from bayestreat.inputs.panels import Panel, check_every_period, read_panel
from bayestreat.mcmc.chains import one_thread
from bayestreat.models import doubts
from bayestreat.models.panel import routes
from bayestreat.models.panel.fit import PanelFit
from bayestreat.models.panel.prior import PanelPrior
from bayestreat.models.panel.problem import Problem
from bayestreat.models.priors import NormalPrior

_EDGE = 0.9  # of the posterior median of a state's squared correlations, summed over periods


def roy_panel(
    outcome: str,
    treatment: str,
    data: Any,
    *,
    unit: str,
    time: str,
    random: str = "1",
    restricted: bool = False,
    nu: float = 10,
    confounded: bool = True,
    prior: PanelPrior | NormalPrior | None = None,
    treated: Hashable | None = None,
    method: str = "auto",
    draws: int = 1000,
    burn: int | None = None,
    chains: int = 4,
    seed: Seed = None,
    progress: bool | None = None,
) -> PanelFit:
    """Fit Chib and Jacobi's (2007) model of a treatment at baseline with panel outcomes.

    Each treatment state has its own coefficients, and in each period an error that may be
    correlated with the treatment equation's. The random effects are shared by the two states
    and are independent of the choice of treatment.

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
        ``"auto"`` integrates out every latent variable. ``"gibbs"`` is the paper's sampler,
        which needs many more draws; its ``log_evidence()`` makes the paper's two reduced runs.
    treated, draws, burn, chains, seed, progress
        As in `probit`.

    Examples
    --------
    >>> import bayestreat as bt
    >>> fit = bt.roy_panel(
    ...     "math ~ C(grade)", "small ~ assigned_small", data=bt.load("star"),
    ...     unit="pupil", time="grade", restricted=True, seed=1,
    ... )
    >>> fit.effects().loc["ATE"].index.tolist()
    [1, 2, 3]
    """
    settings = options.check_settings(method, draws, burn, chains, seed, progress)
    nu, restricted = (
        options.positive("nu", nu, infinite=True),
        options.flag("restricted", restricted),
    )
    if prior is None or isinstance(prior, NormalPrior):
        prior = PanelPrior(prior)
    if not isinstance(prior, PanelPrior):
        raise InputError(
            f"prior must be a PanelPrior or a NormalPrior, not {type(prior).__name__}."
        )
    panel = read_panel(outcome, treatment, data, unit, time, random, treated)
    if not restricted:
        check_every_period(panel)
    if not options.flag("confounded", confounded):
        prior = prior.replace(rho_sd=0)
    return _fit(Problem(panel, restricted, nu, prior), settings)


def _fit(problem: Problem, settings: Settings) -> PanelFit:
    panel, route = problem.panel, {"auto": routes.default_route, "gibbs": routes.gibbs_route}
    with one_thread():
        concerns, notes = doubts.selection_model(
            panel.w, panel.d, panel.instruments, panel.y, panel.outcome
        )
        run = route[settings.method](problem.model, settings)
    if problem.nu <= 1:
        concerns.append(
            f"With nu = {problem.nu:g} the errors have no mean. The ATE is then a difference in "
            "medians given the covariates, and the other averages are undefined."
        )
    return PanelFit(
        title=_title(problem),
        method=run.method,
        rows=panel.rows,
        settings=settings,
        prior=problem.prior,
        draws=problem.named(run.psi),
        observed={panel.outcome: panel.y, panel.treatment: panel.d},
        diagnostics=run.diagnostics,
        notes=_coverage(panel) + notes + run.notes,
        doubts=concerns + _against_the_edge(problem, run),
        _problem=problem,
        _run=run,
        _again=partial(_fit_again, problem, settings),
    )


def _fit_again(problem: Problem, settings: Settings, prior: PanelPrior) -> PanelFit:
    return _fit(replace(problem, stated=prior), settings)


def _against_the_edge(problem: Problem, run: routes.Run) -> list[str]:
    """Correlations that press on their bound show that the model lacks something."""
    rho = problem.model.expand(run.pooled.zeta)[1]
    lengths = np.median(np.square(rho).sum(axis=2), axis=0)
    if lengths.max() < _EDGE:
        return []
    return [
        f"The squares of the correlations rho{lengths.argmax()} sum to {lengths.max():.2f}, near "
        f"their limit of 1, so the errors in {problem.panel.outcome!r} all but determine the "
        "treatment. Skewed outcomes do this, and so does selection on the random effects, which "
        "the model rules out. Compare fit.classical(), and try transforming the outcome."
    ]


def _title(problem: Problem) -> str:
    panel = problem.panel
    errors = (
        "normal errors" if math.isinf(problem.nu) else f"Student-t errors (nu = {problem.nu:g})"
    )
    kind = "Restricted" if problem.restricted else "Unrestricted"
    return (
        f"{kind} panel model of the effect of {panel.treatment} on {panel.outcome}, with "
        f"{errors}{'' if problem.prior.rho_sd else ' and no confounding'}"
    )


def _coverage(panel: Panel) -> list[str]:
    """Who is in the fit, for how long, and who is not."""
    units, periods = len(panel.d), len(panel.periods)
    notes = [f"{units:,} units, {panel.d.sum():,} of them treated, over {periods} period(s)."]
    if partial_units := int((np.bincount(panel.unit) < periods).sum()):
        notes.append(
            f"{partial_units:,} units miss some periods and contribute the rest. Each period's "
            "effects average over the units seen in it."
        )
    if panel.dropped_units:
        notes.append(
            f"{panel.dropped_units:,} units were dropped, for want of an outcome or of a value "
            "in the treatment equation."
        )
    if panel.late_units:
        notes.append(
            f"{panel.late_units:,} units enter late, so the treatment equation reads their "
            "covariates from a later period than the others'."
        )
    if panel.instruments:
        notes.append(f"LATE is for those who switch when {instruments.contrast(panel)}.")
    return notes
