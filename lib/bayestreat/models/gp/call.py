"""`gp_mte`: check the arguments, read the cells, and fit."""

from collections.abc import Hashable, Sequence
from typing import Any

from bayestreat.errors import InputError
from bayestreat.inputs import options
from bayestreat.inputs.checks import clusters
from bayestreat.inputs.grouping import Roles, cell_doubts, names_of, read_cells
from bayestreat.inputs.options import Seed
from bayestreat.inputs.remarks import Accept
from bayestreat.models.gp import classical, process
from bayestreat.models.gp.fit import GPFit
from bayestreat.models.gp.hyperparameters import Model
from bayestreat.models.gp.priors import Hyper, HyperPrior, follow_data
from bayestreat.models.gp.solving import Request

_MOST_UNCERTAIN = 100  # propensities
_MOST_DEGREE = 50  # the work grows with its square


def gp_mte(
    outcome: str,
    treatment: str,
    instrument: str,
    data: Any,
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
    propensity_error: bool = False,
    draws: int = 1000,
    chains: int = 4,
    seed: Seed = None,
    weights: None = None,
) -> GPFit:
    """Extrapolate from an instrument's compliers to everyone, with Gaussian processes.

    The mean untreated outcome and the marginal treatment effect (MTE) are unknown smooth curves
    in resistance to treatment, as in Opper (2024). The data enter through the mean outcome of
    the treated and of the untreated at each value of the instrument. The instrument must be as
    good as random given the covariates, must affect the outcome only through treatment, and
    must move everyone in the same direction.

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
        Discrete columns. Each of their values shifts both curves by a constant, and each
        combination has its own propensities. Curves are reported at the sample's mean. All values
        share the curves' shape, which sharpens even the LATE: compare it with ``fit.classical()``.
        For continuous covariates, use `mte`.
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
        The `HyperPrior` for ``"full"`` and ``"empirical"``. The default follows the outcome's
        location and scale.
    propensity_error
        Carry the sampling error of the propensities into the result. By default they are taken
        as known, as in the paper.
    draws, chains, seed
        The shape and seed of ``fit.draws``, which are independent. Effects, curves and their
        intervals are computed without them.
    weights
        Refused: for sampling weights, use `mte`.

    Returns
    -------
    GPFit
        Its `effects` add the always-takers' (``ATATE``) and never-takers' (``NTATE``) to the
        usual four. ``LATE`` is for those whom any two values of the instrument move.

    Warns
    -----
    FitWarning
        For a weak instrument, a sample too small to overrule the prior, small cells, few
        clusters, and cell means that the model cannot follow.

    Examples
    --------
    >>> import bayestreat as bt
    >>> fit = bt.gp_mte("visit", "medicaid", "lottery", bt.load("oregon"), counts="n")
    >>> fit.effects().loc["LATE"].round(2).to_dict()
    {'mean': 0.08, 'sd': 0.02, 'lower': 0.03, 'upper': 0.13}
    """
    if weights is not None:
        raise InputError(
            "gp_mte has no sampling weights. Use bt.mte('y ~ 1', 'd ~ z', data, weights=...). If "
            "each row stands for a whole number of people, pass counts=."
        )
    settings = options.check_settings("auto", draws, 0, chains, seed, None)
    chosen = named_kernel(kernel, degree, _MOST_DEGREE)
    stated = _prior(hyper, prior)
    cluster = clusters.one_name(cluster)
    roles = Roles(outcome, treatment, instrument, counts, names_of(covariates), cluster)
    cells, rows = read_cells(data, roles, treated, bins, accept)
    if options.flag("propensity_error", propensity_error) and len(cells.share) > _MOST_UNCERTAIN:
        raise InputError(
            f"propensity_error handles at most {_MOST_UNCERTAIN} propensities, and there are "
            f"{len(cells.share)}. Merge values of the instrument or of the covariates."
        )
    model = Model(cells, chosen, follow_data(stated, cells.outcome_mean, cells.outcome_sd))
    request = Request(roles, rows, settings, hyper == "empirical", propensity_error)
    doubts = cell_doubts(cells) + classical.weak_instrument(cells, instrument)
    return GPFit.of(request, model, doubts)


def named_kernel(name: str, degree: int | None, most: int) -> process.Kernel:
    if degree is not None and name != "polynomial":
        raise InputError("degree applies only with kernel='polynomial'.")
    degree = 3 if degree is None else options.whole("degree", degree, 0)
    if degree > most:
        raise InputError(f"degree must be at most {most}, not {degree}.")
    known: dict[str, process.Kernel] = {
        "squared_exponential": process.SquaredExponential(),
        "linear": process.Polynomial(1),
        "polynomial": process.Polynomial(degree),
        "heckit": process.Heckit(),
    }
    return known[options.one_of("kernel", name, list(known))]


def _prior(hyper: str | Hyper, prior: HyperPrior | None) -> HyperPrior:
    if isinstance(hyper, Hyper):
        if prior is not None:
            raise InputError("A Hyper fixes the hyperparameters, so leave out hyper or prior.")
        return hyper.as_prior()
    if not isinstance(hyper, str) or hyper not in ("full", "empirical"):
        raise InputError(
            f"hyper must be 'full', 'empirical' or a bt.Hyper, not {hyper!r}. "
            "A bt.HyperPrior goes in prior=."
        )
    options.optional("prior", prior, HyperPrior)
    if hasattr(prior, "tails"):
        raise InputError("An MTEPrior is for bt.mte. Give gp_mte a bt.HyperPrior.")
    return prior or HyperPrior()
