"""The entry points: from a formula and data to a fit."""

from collections.abc import Hashable

from bayestreat.errors import InputError
from bayestreat.inputs import options
from bayestreat.inputs.messages import Accept
from bayestreat.inputs.options import Seed
from bayestreat.inputs.selection import read_choices
from bayestreat.models.binary.fit import BinaryFit
from bayestreat.models.binary.posterior import LOGIT, PROBIT
from bayestreat.models.priors import NormalPrior


def probit(
    formula: str,
    data: object,
    *,
    prior: NormalPrior | None = None,
    treated: Hashable | None = None,
    accept: Accept = None,
    method: str = "auto",
    draws: int = 1000,
    burn: int | None = None,
    chains: int = 4,
    seed: Seed = None,
    progress: bool | None = None,
) -> BinaryFit:
    """Fit the probit model, P(D = 1 | w) = Φ(w'θ).

    Parameters
    ----------
    formula
        Such as ``"d ~ x + I(x**2) + C(region)"``, or the same in R's spelling; ``"d ~ ."``
        takes every other column. Write unusual column names between backticks. A name that is
        neither a column nor one of our functions is looked up where you made the call.
    data
        A pandas, polars or Arrow table, or a dict of columns. Rows with a missing value are
        dropped and counted.
    prior
        A `NormalPrior` in the data's units. The default is N(0, 2.5² (W'W / n)⁻¹), which
        does not depend on the covariates' units or origins.
    treated
        The value that counts as 1, if the response is not 0/1, true/false or yes/no.
    accept
        Waives a refusal of input that you do mean: the word that its message gives, such as
        ``"codes"``, or a list of them. The report records what was waived.
    method
        ``"auto"``, importance resampling from a fitted proposal, or ``"gibbs"``, the
        sampler of Albert and Chib (1993). Both draw from the same posterior.
    draws, burn, chains
        Draws kept in each chain, draws discarded before them (by default 0 for ``"auto"``
        and 1,000 otherwise), and the number of chains.
    seed
        The same seed gives the same draws, on any number of cores.
    progress
        True or False. By default a bar appears on long runs in terminals and notebooks.

    Examples
    --------
    >>> import bayestreat as bt
    >>> fit = bt.probit("inlf ~ educ + age + kidslt6", data=bt.load("mroz"), seed=1)
    >>> fit.effects()["mean"].round(1).loc[["kidslt6"]].to_dict()
    {'kidslt6': -0.3}
    """
    settings = options.check_settings(method, draws, burn, chains, seed, progress)
    choices = read_choices(formula, data, treated, accept)
    return BinaryFit.of(PROBIT, choices, settings, None, prior)


def logit(
    formula: str,
    data: object,
    *,
    prior: NormalPrior | None = None,
    treated: Hashable | None = None,
    accept: Accept = None,
    method: str = "auto",
    step: float | None = None,
    draws: int = 1000,
    burn: int | None = None,
    chains: int = 4,
    seed: Seed = None,
    progress: bool | None = None,
) -> BinaryFit:
    """Fit the logit model, P(D = 1 | w) = 1 / (1 + exp(-w'θ)).

    Parameters
    ----------
    formula, data, treated, accept, draws, burn, chains, seed, progress
        As in `probit`.
    prior
        A `NormalPrior` in the data's units. The default is N(0, 4² (W'W / n)⁻¹).
    method
        ``"auto"``, importance resampling from a fitted proposal, or ``"random_walk"``.
    step
        For the random walk: the standard deviation of each coefficient's proposed move,
        in the data's units. By default the step is shaped by the design, and its size is
        tuned during burn-in.

    Examples
    --------
    >>> import bayestreat as bt
    >>> fit = bt.logit("diabetes ~ glu + bmi", data=bt.load("pima"), seed=1)
    >>> fit.predict({"glu": [90, 170], "bmi": [25, 40]})["mean"].round(1).tolist()
    [0.1, 0.8]
    """
    methods = ("auto", "random_walk")
    settings = options.check_settings(method, draws, burn, chains, seed, progress, methods)
    if step is not None:
        step = options.positive("step", step)
        if method != "random_walk":
            raise InputError("step belongs to the random walk: pass method='random_walk' too.")
    choices = read_choices(formula, data, treated, accept)
    return BinaryFit.of(LOGIT, choices, settings, step, prior)
