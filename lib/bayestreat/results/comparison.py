"""Compare fits: by their effects, and by their marginal likelihoods."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayestreat.errors import InputError
from bayestreat.inputs.options import aligned, is_labelled, positive, whole
from bayestreat.results import same_data, tables
from bayestreat.results.fit import Fit
from bayestreat.results.markdown import Table
from bayestreat.results.saving import Savable


def table(fits: Mapping[str, Any] | Sequence[Any], digits: int | None = None) -> pd.DataFrame:
    """Several fits' effects side by side, over OLS and 2SLS, for a paper.

    Parameters
    ----------
    fits
        Fits of treatment effects by name, or a list of them. Their data may differ.
    digits
        Decimals to show. By default each cell has two digits of its standard deviation.

    Returns
    -------
    pandas.DataFrame
        A column of text for each fit, ready for ``to_markdown()`` or ``to_latex(escape=True)``,
        in which a name such as ``p|q`` stays text.
        An effect's cell is its posterior mean (sd). OLS and 2SLS use that fit's own rows, controls,
        weights and clusters, and show standard errors. Then come the share of each effect's
        variance that is due to the prior, for `mte` and `gp_mte`; the robust first-stage F; and the
        counts of rows and warnings.

    Examples
    --------
    >>> import bayestreat as bt
    >>> from bayestreat.simulate import prototypical
    >>> model = "y ~ x", "d ~ x + z", prototypical(2000, seed=1)
    >>> fits = {"Two-step": bt.heckman(*model), "Roy": bt.roy_joint(*model, seed=1)}
    >>> bt.table(fits).index.tolist()
    ['ATE', 'ATT', 'ATUT', 'LATE', 'OLS', '2SLS', 'First-stage F', 'Rows', 'Warnings']
    """
    named = _named(fits, Savable, "table takes a dict or a list of fits.")
    fixed = None if digits is None else f"z,.{whole('digits', digits, 0)}f"

    def cells(found: pd.DataFrame) -> dict[str, str]:
        styled = [
            (tables.label(key), mean, sd, fixed or tables.number_style(sd, mean))
            for key, mean, sd in found.iloc[:, :2].dropna().itertuples()
        ]
        return {key: f"{mean:{style}} ({sd:{style}})" for key, mean, sd, style in styled}

    effects, naive, shares, strength, counts = {}, {}, {}, {}, {}
    for name, fit in named.items():
        classical = fit.classical()
        wanted = classical.index.get_level_values(0).isin(["OLS", "2SLS"])
        if "OLS" not in classical.index:
            raise InputError(f"{name!r} models a choice alone, so it has no treatment effects.")
        effects[name], naive[name] = cells(fit.effects()), cells(classical[wanted])
        shares[name] = _prior_shares(fit)
        f = fit.diagnostics.get("first_stage_f")
        strength[name] = {} if f is None else {"First-stage F": f"{f:,.1f}"}
        counts[name] = {"Rows": f"{fit.rows.used:,}", "Warnings": str(len(fit.warnings))}
    parts = [
        pd.DataFrame(part, dtype=object) for part in (effects, naive, shares, strength, counts)
    ]
    return Table(pd.concat(parts).fillna(""))


def _prior_shares(fit: Any) -> dict[str, str]:
    """Only a fit that can split its variance has them."""
    if not hasattr(fit, "_prior_shares"):
        return {}
    shares = fit._prior_shares().dropna()
    return {f"Prior's share, {effect}": f"{share:.0%}" for effect, share in shares.items()}


def compare(
    fits: Mapping[str, Fit] | Sequence[Fit],
    prior_weights: Sequence[float] | Mapping[str, float] | pd.Series | None = None,
) -> pd.DataFrame:
    """Bayes factors and posterior probabilities for several models of the same data.

    Parameters
    ----------
    fits
        Fits by name, or a list of them. All must describe the same responses on the same
        rows. Marginal likelihoods depend on the priors' widths, however much data there is.
    prior_weights
        The models' prior probabilities, up to a constant. They are equal by default. A Series or a
        dict is matched to the fits by their names.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, in the order given: ``log_evidence``, its Monte Carlo ``se``,
        ``log_bayes_factor`` and ``bayes_factor`` against the model with the most evidence,
        and the posterior ``probability``.

    Examples
    --------
    >>> import bayestreat as bt
    >>> mroz = bt.load("mroz")
    >>> small = bt.probit("inlf ~ educ", data=mroz, seed=1)
    >>> large = bt.probit("inlf ~ educ + exper", data=mroz, seed=1)
    >>> bt.compare({"small": small, "large": large})["probability"].round(2).to_dict()
    {'small': 0.0, 'large': 1.0}
    """
    fits = _named(fits, Fit, "compare takes a dict or a list of Bayesian fits.")
    weights = _weights(prior_weights, list(fits))
    same_data.require(fits)
    evidence = [fit.log_evidence() for fit in fits.values()]
    values = np.array([estimate.value for estimate in evidence])
    columns = {
        "log_evidence": values,
        "se": [estimate.se for estimate in evidence],
        "log_bayes_factor": values - values.max(),
        "bayes_factor": np.exp(values - values.max()),
        "probability": softmax(values + [math.log(positive("prior_weights", w)) for w in weights]),
    }
    return Table(columns, index=pd.Index(list(fits), name="model"))


def _named(fits: Any, kind: type, refusal: str) -> Mapping[str, Any]:
    if isinstance(fits, Sequence):
        fits = {f"model {number}": fit for number, fit in enumerate(fits, start=1)}
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, kind) for f in fits.values())):
        raise InputError(refusal)
    return fits


def _weights(given: Any, names: list[str]) -> list[float]:
    if given is None:
        return [1.0] * len(names)
    if isinstance(given, Mapping):
        given = pd.Series(list(given.values()), list(given))
    has_names = isinstance(given, pd.Series) and set(given.index) == set(names)
    if has_names or is_labelled(given):
        given = aligned("prior_weights", given, names)
    weights = list(given)
    if len(weights) != len(names):
        raise InputError(f"There are {len(weights)} prior_weights for {len(names)} fits.")
    return weights
