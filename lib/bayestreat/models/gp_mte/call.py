"""`gp_mte`: check the arguments, read the cells, and fit."""

from collections.abc import Hashable, Sequence

from bayestreat.errors import InputError
from bayestreat.inputs import options
from bayestreat.inputs.checks import clusters
from bayestreat.inputs.grouping import Roles, cell_warnings, names_of, read_cells
from bayestreat.inputs.messages import Accept
from bayestreat.inputs.options import Seed
from bayestreat.models.gp.hyperparameters import Model
from bayestreat.models.gp.kernels import named_kernel
from bayestreat.models.gp.priors import Hyper, HyperPrior
from bayestreat.models.gp_mte import survey
from bayestreat.models.gp_mte.fit import CellFit, fit_cells
from bayestreat.models.gp_mte.opper import GPFit
from bayestreat.models.gp_mte.solving import Request
from bayestreat.models.mte import checks
from bayestreat.models.mte.priors import MTEPrior
from bayestreat.textbook.mte import DEGREE

_MAX_DEGREE = 50  # the work grows with its square


def gp_mte(
    outcome: str,
    treatment: str,
    instrument: str,
    data: object,
    *,
    counts: str | None = None,
    covariates: str | Sequence[str] | None = None,
    cluster: str | None = None,
    bins: int | None = None,
    treated: Hashable | None = None,
    accept: Accept = None,
    kernel: str = "squared_exponential",
    degree: int | None = None,
    hyper: str | Hyper = "full",
    prior: HyperPrior | None = None,
    propensity_error: bool | None = None,
    draws: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    weights: None = None,
) -> CellFit | GPFit:
    """Extrapolate from an instrument's compliers to everyone, with Gaussian processes.

    The mean untreated outcome and the marginal treatment effect (MTE) are unknown smooth curves
    in resistance to treatment, as in Opper (2024). The data enter through the mean outcome of
    the treated and of the untreated at each value of the instrument. The instrument must be as
    good as random given the covariates, must affect the outcome only through treatment, and
    must move everyone in the same direction.

    By default the answer is that of `mte` for the same people: the same prior, with the
    propensity scores' sampling error carried. A `HyperPrior`, a `Hyper`, ``hyper="empirical"`` or
    ``propensity_error=False`` gives the paper's own model, whose intervals are narrower and
    cover less often.

    Parameters
    ----------
    outcome, treatment, instrument
        Column names. The instrument takes two or more values, in any coding and order. If the
        outcome is one value throughout an arm, as earnings from a programme are 0 outside it,
        that potential outcome is taken as known, and the report says so.
    data
        A data frame or a dict of columns.
    counts
        A column that says how many people had each row's values. A row cannot hold their mean.
    covariates
        Discrete columns. Each combination of their values shifts both curves by a constant, and
        curves are reported at the sample's mean. In the paper's model the shifts add up, and the
        covariates help to identify the curves, which can bias even the LATE. For continuous
        covariates, use `mte`.
    cluster
        A column within whose values the errors may be correlated.
    bins
        Group a continuous instrument into this many quantile bins.
    treated
        The treatment's value for the treated, unless it is 1, yes or true.
    accept
        As in `probit`.
    kernel
        ``"squared_exponential"``, or one that fixes the curves' form and so leaves out the
        doubt about it: ``"linear"``, ``"polynomial"`` or ``"heckit"``.
    degree
        The polynomial kernel's degree; 3 by default.
    hyper
        ``"full"`` integrates over the kernel's scale and length by quadrature. ``"empirical"``
        fixes them at their posterior mode. A `Hyper` fixes them, and the level, as you state.
    prior
        An `MTEPrior`, as by default; or a `HyperPrior`, for the paper's model.
    propensity_error
        Whether to carry the sampling error of the propensity scores into the result. It is carried
        unless you ask for the paper's model. True gives `mte`'s answer under any prior.
    draws, chains, seed
        The shape and seed of ``fit.draws``, which are independent. Effects, curves and their
        intervals do not depend on them.
    weights
        Refused: for sampling weights, use `mte`.

    Returns
    -------
    CellFit or GPFit
        Its `effects` add the always-takers' (``ATATE``) and never-takers' (``NTATE``) to the
        usual four. ``LATE`` is for those whom any two values of the instrument move.

    Warns
    -----
    FitWarning
        For a weak instrument, few clusters, and cell means that the model cannot follow.

    Examples
    --------
    >>> import bayestreat as bt
    >>> fit = bt.gp_mte("visit", "medicaid", "lottery", bt.load("oregon"), counts="n")
    >>> fit.effects().loc["LATE"].round(2).to_dict()
    {'mean': 0.07, 'sd': 0.02, 'lower': 0.02, 'upper': 0.12}
    """
    if weights is not None:
        raise InputError(
            "gp_mte has no sampling weights. Use bt.mte('y ~ 1', 'd ~ z', data, weights=...). If "
            "each row stands for a whole number of people, pass counts=."
        )
    settings = options.check_settings("auto", draws, 0, chains, seed, None)
    stated = _prior(hyper, prior)
    empirical = hyper == "empirical"
    is_oppers = _is_oppers(stated, empirical, propensity_error)
    chosen = named_kernel(kernel, degree, _MAX_DEGREE if is_oppers else DEGREE)
    cluster = clusters.one_name(cluster)
    roles = Roles(outcome, treatment, instrument, counts, names_of(covariates), cluster)
    cells, rows = read_cells(data, roles, treated, bins, accept)
    if not is_oppers:
        return fit_cells(cells, roles, rows, chosen, stated, settings, empirical)

    filled = (stated or HyperPrior()).following(cells.outcome_mean, cells.outcome_sd)
    people = survey.as_survey(survey.merged(cells), roles, rows)
    f = checks.strength(people)
    warnings = cell_warnings(cells) + checks.weak_instrument(people, f)
    return GPFit.of(
        Request(roles, rows, settings, empirical), Model(cells, chosen, filled), f, warnings
    )


def _prior(hyper: str | Hyper, prior: HyperPrior | None) -> HyperPrior | None:
    if isinstance(hyper, Hyper):
        if prior is not None:
            raise InputError("A Hyper fixes the hyperparameters, so leave out hyper or prior.")
        return hyper.as_prior()
    if not isinstance(hyper, str) or hyper not in ("full", "empirical"):
        raise InputError(
            f"hyper must be 'full', 'empirical' or a bt.Hyper, not {hyper!r}. "
            "A bt.HyperPrior goes in prior=."
        )
    options.optional("prior", prior, MTEPrior, HyperPrior)
    return prior


def _is_oppers(prior: HyperPrior | None, empirical: bool, propensity_error: bool | None) -> bool:
    """Whether the call asks for the paper's model, in which the propensity scores are known."""
    if propensity_error is None:
        return empirical if prior is None else not isinstance(prior, MTEPrior)
    if options.flag("propensity_error", propensity_error):
        return False
    if isinstance(prior, MTEPrior):
        raise InputError(
            "propensity_error=False gives Opper's model, whose prior is a bt.HyperPrior. Pass one, "
            "or leave propensity_error out."
        )
    return True
