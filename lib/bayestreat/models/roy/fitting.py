"""From a posterior to a fit: choose the route, and gather what the reader must be told."""

from functools import partial
from typing import Any

from bayestreat.inputs import instruments, options
from bayestreat.inputs.options import Settings
from bayestreat.mcmc.chains import one_thread
from bayestreat.models import doubts
from bayestreat.models.roy import specification
from bayestreat.models.roy.fit import RoyFit
from bayestreat.models.roy.posterior import Posterior
from bayestreat.models.roy.restriction import Restriction

_NOT_A_POSTERIOR = (
    "restrict_instruments projects each draw of the counterfactuals, which is not a Gibbs step "
    "for the posterior. The spread of these draws is not posterior uncertainty: it is zero for an "
    "effect that the restrictions pin down, however small the sample."
)


def check_settings(restricted: bool, method: str, *others: Any) -> Settings:
    """Only a Gibbs sampler has counterfactuals to restrict."""
    return options.check_settings("gibbs" if restricted and method == "auto" else method, *others)


def fit(posterior: Posterior, settings: Settings, restricted: bool) -> RoyFit:
    s, shape = posterior.selection, (settings.chains, settings.draws)
    with one_thread():
        concerns, notes = doubts.selection_model(s.w, s.d, s.instruments, s.y, s.outcome)
        if settings.method == "auto":
            run = posterior.by_default_route(settings)
        else:
            run = posterior.by_gibbs(settings, Restriction(posterior.data) if restricted else None)
        if posterior.prior.confounded and not restricted:
            concerns += specification.doubts(posterior, run.parameters)
    if s.instruments:
        notes.append(f"LATE is for those who switch when {instruments.contrast(s)}.")
    return RoyFit(
        title=_title(posterior),
        method=run.sampled.method if run.sampled else posterior.sampler,
        rows=s.rows,
        settings=settings,
        prior=posterior.prior,
        draws={name: v.reshape(shape) for name, v in posterior.by_name(run.parameters).items()},
        observed={s.outcome: s.y, s.treatment: s.d},
        diagnostics=run.sampled.diagnostics if run.sampled else {},
        notes=notes + (run.sampled.notes if run.sampled else []),
        doubts=concerns + [_NOT_A_POSTERIOR] * restricted,
        _posterior=posterior,
        _run=run,
        _restricted=restricted,
        _with_prior=partial(_fit_again, posterior, settings, restricted),
    )


def _fit_again(posterior: Posterior, settings: Settings, restricted: bool, prior: Any) -> RoyFit:
    return fit(type(posterior)(posterior.selection, posterior.law, prior), settings, restricted)


def _title(posterior: Posterior) -> str:
    s, law = posterior.selection, posterior.law
    errors = "normal errors" if law.is_normal else f"Student-t errors (nu = {law.nu:g})"
    errors += "" if posterior.prior.confounded else " and no confounding"
    return (
        f"{'Joint' if posterior.joint else 'Marginal'} Roy model of the effect of {s.treatment} "
        f"on {s.outcome}, with {errors}"
    )
