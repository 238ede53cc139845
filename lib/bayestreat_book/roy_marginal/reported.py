"""The notes' prior and tables, and the draws of a chain laid out as the notes report them."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike

from bayestreat.arrays import Array
from bayestreat.models.roy import RoyFit
from bayestreat.textbook import roy_marginal
from bayestreat.textbook.draws import Draws, Sweep, run

from .. import summaries
from ..ledger import published

SOURCE = "notes-10"
NU = 15
ROWS = ["mean", "median", "sd", "0.01", "0.05", "0.10", "0.25", "0.75", "0.90", "0.95", "0.99"]
SHOWN = ["mean", "median", "sd", "0.05", "0.95"]
NEW_PEOPLE = 10_000  # behind each published table of gains

Tables: TypeAlias = dict[str, pd.DataFrame]

# The published column for each of a fit's coefficients.
SPARSE = {
    "y0:Intercept": "beta0",
    "y1:Intercept": "beta1",
    **{f"treatment:z{k}": f"theta{k}" for k in (1, 2, 3, 4)},
}
SIMULATED = {
    "y0:Intercept": "alpha0",
    "y0:x": "beta0",
    "y1:Intercept": "alpha1",
    "y1:x": "beta1",
    "treatment:Intercept": "gamma0",
    "treatment:x": "gamma1",
    "treatment:z": "gamma2",
}
LABELS = {
    **summaries.LABELS,
    **{f"eta{j}": rf"$\sigma_{j}^2$" for j in (0, 1)},
    **{f"y{j}:Intercept": rf"$\beta_{j}$, intercept" for j in (0, 1)},
    **{f"y{j}:x": rf"$\beta_{j}$, $x$" for j in (0, 1)},
    **{f"treatment:z{k}": rf"$\theta$, $z_{k}$" for k in (1, 2, 3, 4)},
    **{f"treatment:{term}": rf"$\theta$, ${term}$" for term in "xz"},
    "treatment:Intercept": r"$\theta$, intercept",
    **{f"lambda{j}": rf"$\lambda_i$, $D_i = {j}$" for j in (0, 1)},
    "0.05": "5% quantile",
    "0.75": "75% quantile",
    "0.95": "95% quantile",
}


def covariances(fit: RoyFit) -> dict[str, Array]:
    """Draws of omega_j, and of sigma_j squared under the notes' name for it, eta_j."""
    sigma = [fit.draws[f"sigma{j}"] for j in (0, 1)]
    omega = {f"omega{j}": fit.draws[f"rho{j}"] * sigma[j] for j in (0, 1)}
    return omega | {f"eta{j}": sigma[j] ** 2 for j in (0, 1)}


def gains(people: pd.DataFrame) -> dict[str, Array]:
    """The simulated gains of everybody, the treated, the untreated and the compliers."""
    gain = people["gain"].to_numpy()
    treated = people["treated"].to_numpy()
    complier = people["complier"].to_numpy()
    return {"ATE": gain, "ATT": gain[treated], "ATUT": gain[~treated], "LATE": gain[complier]}


def model(people: pd.DataFrame) -> roy_marginal.Model:
    """The sparse or a simulated example, under the notes' prior."""
    x = np.ones((len(people), 1))
    if "x" in people:
        x = np.c_[x, people["x"]]
        w = np.c_[x, people["z"]]
    else:
        w = people[["z1", "z2", "z3", "z4"]].to_numpy(float)
    y = people["y"].to_numpy(float)
    d = people["d"].to_numpy()
    size = 2 * x.shape[1] + w.shape[1]
    b0 = np.zeros(size)
    B0_inverse = np.eye(size) / 20
    scale = np.full(2, 2.22)
    m = np.zeros(2)
    return roy_marginal.Model(y, d, x, w, NU, b0, B0_inverse, df=4.22, scale=scale, m=m, M=10)


def tables(
    rng: Generator, people: pd.DataFrame, draws: int, burn: int, sweep: Sweep = roy_marginal.sweep
) -> Tables:
    """Run a chain, and summarise it in the three tables that the notes report for an example."""
    example = model(people)
    chain = sample(rng, example, draws, burn, sweep)
    return parameters(chain, example) | {"effects": summary(gains(predict(rng, chain, example)))}


def sample(rng: Generator, model: roy_marginal.Model, draws: int, burn: int, sweep: Sweep) -> Draws:
    """The textbook's chain, keeping everybody's lambda as well."""

    def record(state: roy_marginal.State, model: roy_marginal.Model) -> dict[str, ArrayLike]:
        return roy_marginal.record(state, model) | {"lam": state.lam}

    return run(rng, sweep, roy_marginal.start(rng, model), model, record, draws, burn)


def parameters(chain: Draws, model: roy_marginal.Model) -> Tables:
    """The tables of coefficients and of covariances. Lambda is pooled over an arm's people."""
    names = SPARSE if model.x.shape[1] == 1 else SIMULATED
    b = np.c_[chain["beta"].reshape(len(chain["beta"]), -1), chain["theta"]]
    pairs = {
        "lambda": [chain["lam"][:, arm.rows] for arm in model.arms],
        "omega": chain["omega"].T,
        "eta": (chain["tau2"] + chain["omega"] ** 2).T,
    }
    return {
        "coefficients": summary(dict(zip(names.values(), b.T, strict=True))),
        "covariances": summary({f"{name}{j}": v[j] for name, v in pairs.items() for j in (0, 1)}),
    }


def predict(rng: Generator, chain: Draws, model: roy_marginal.Model) -> pd.DataFrame:
    """New people by the notes' predictive rule, spread evenly over the draws.

    Compliers are those of the last instrument, which is binary in the simulated examples.
    """
    draw = np.arange(NEW_PEOPLE) % len(chain["theta"])
    beta, theta, omega, tau2 = (chain[name][draw] for name in ("beta", "theta", "omega", "tau2"))
    row = rng.integers(len(model.y), size=NEW_PEOPLE)
    x = model.x[row]
    w = model.w[row]
    v_d, *own = rng.standard_normal((3, NEW_PEOPLE)) / np.sqrt(rng.chisquare(NU, NEW_PEOPLE) / NU)
    y0, y1 = (
        np.vecdot(x, beta[:, j]) + omega[:, j] * v_d + np.sqrt(tau2[:, j]) * own[j] for j in (0, 1)
    )
    utility = np.vecdot(w, theta) + v_d
    at_zero = utility - w[:, -1] * theta[:, -1]
    complier = (at_zero < 0) & (at_zero + theta[:, -1] > 0)
    return pd.DataFrame({"gain": y1 - y0, "treated": utility > 0, "complier": complier})


def summary(draws: Mapping[str, Array]) -> pd.DataFrame:
    """The published statistics, for columns of unequal length."""
    return pd.concat([summaries.statistics({name: v}, ROWS) for name, v in draws.items()], axis=1)


def reported(example: str) -> pd.DataFrame:
    """An example's published coefficients and covariances, under the library's names."""
    both = [published(SOURCE, f"{example} {kind}") for kind in ("coefficients", "covariances")]
    return renamed(pd.concat(both, axis=1))


def renamed(table: pd.DataFrame) -> pd.DataFrame:
    """Give the library's names to a table's published columns."""
    names = SIMULATED if "alpha0" in table else SPARSE
    return table.rename(columns={theirs: name for name, theirs in names.items()})


def beside(example: str, fit: RoyFit) -> pd.DataFrame:
    """A fit's posterior means and standard deviations, and the published ones."""
    draws = {name: v for name, v in fit.draws.items() if ":" in name} | covariances(fit)
    ours = summaries.statistics(draws, ["mean", "sd"]).T.rename(columns={"mean": "ours"})
    theirs = reported(example).loc[["mean", "sd"]].set_axis(["published", "published s.d."]).T
    return ours.join(theirs).loc[theirs.index.drop(["lambda0", "lambda1"])]
