"""Departures from the notes' text that regenerate their tables for the sparse example."""

import numpy as np
import pandas as pd

from bayestreat.simulate import sparse as people
from bayestreat.textbook import roy_joint
from bayestreat.textbook.iv_restricted import RestrictedSweep

from ..roy_joint.reported import controls
from . import sparse, studies


def later_prior(section: str) -> roy_joint.Model:
    """The prior is that of section 9.8.1, in place of the one in section 9.2.2."""
    return sparse.model(section, variance=100, scale=[12, 12, 12])


def true_counterfactuals(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Under the prior of section 9.8.1, every counterfactual is set to its true value, in place
    of the projection.
    """
    truth = people(20)[["y0", "y1"]].to_numpy(float).T
    sweep = RestrictedSweep(roy_joint.impute, lambda _: truth, roy_joint.update)
    return sparse.tables(rng, "9.7", later_prior("9.7"), sweep)


def repeated_columns(one: pd.DataFrame, two: pd.DataFrame) -> pd.DataFrame:
    """Under the prior of section 9.8.1, the ATE and ATT columns come from the run with two
    instruments.

    Both arguments hold a table of effects for each chain, as a long study stores them.
    """
    repeated = one.columns.get_level_values("column").isin(["ATE", "ATT"])
    return pd.concat([two.loc[:, repeated], one.loc[:, ~repeated]], axis=1)


def repeated_quantile(chains: pd.DataFrame) -> pd.DataFrame:
    r"""Under the prior of section 9.8.1, the 0.10 quantile of $\beta_0$ repeats the 0.05 quantile
    above it.
    """
    chains = chains.copy()
    chains["0.10", "y0:Intercept"] = chains["0.05", "y0:Intercept"]
    return chains


def early_stop(sample: pd.DataFrame, instruments: list[str]) -> pd.Series:
    """The probit stops after three steps of Fisher scoring from zero, and its coefficient on
    $Z_3 + Z_4$ is published without the sign.
    """
    w = sample[instruments].to_numpy(float)
    d = sample["d"].to_numpy()
    theta = np.zeros(len(instruments))
    for _ in range(3):
        index = w @ theta
        weights = -controls(index, np.zeros_like(d)) * controls(index, np.ones_like(d))
        theta += np.linalg.solve(w.T * weights @ w, controls(index, d) @ w)
    found = studies.two_step(sample, "d ~ 0 + " + " + ".join(instruments), theta)
    return found.mask(found.index == "treatment:z34", found.abs())
