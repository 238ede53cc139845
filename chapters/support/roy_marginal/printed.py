"""The notes' three examples without the joint distribution, laid out as the notes print them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.models.roy import RoyFit
from bayestreat.textbook import roy_marginal

from .. import summaries
from ..ledger import Entry, published, reproduce

SOURCE, NU = "notes-10", 15
ROWS = ["mean", "median", "sd", "0.01", "0.05", "0.10", "0.25", "0.75", "0.90", "0.95", "0.99"]
SHOWN = ["mean", "median", "sd", "0.05", "0.95"]
_DRAWS = 10_000  # behind each printed table
_ERRORS = 3 * math.sqrt(2)  # three standard errors of the difference of two like estimates
_MONTE_CARLO = "three Monte Carlo standard errors of a difference"
_SAMPLING = (
    "three standard errors of the difference between two samples; for a posterior standard "
    "deviation, the effect of halving the sample, whose size the source does not give"
)
_UNEXPLAINED = (
    "The printed values are not the posterior of the stated model. The source ascribes them to "
    "a two-stage variant, which accounts for the treatment equation's means but not for the "
    "rest; that cause is unknown (@sec-marginal-two-stage)."
)

# The printed column for each of a fit's coefficients.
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
    gain, treated = people["gain"].to_numpy(), people["treated"].to_numpy()
    complier = people["complier"].to_numpy()
    return {"ATE": gain, "ATT": gain[treated], "ATUT": gain[~treated], "LATE": gain[complier]}


def by_group(draws: Mapping[str, Array]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The printed statistics and their Monte Carlo errors, for columns of unequal length."""
    values, errors = (
        pd.concat([summary({name: v}, ROWS) for name, v in draws.items()], axis=1)
        for summary in (summaries.statistics, summaries.monte_carlo_error)
    )
    return values, errors


@dataclass(frozen=True, eq=False)
class Example:
    """One of the notes' examples, with our fit of it."""

    item: str
    people: pd.DataFrame
    fit: RoyFit

    @property
    def simulated(self) -> bool:
        """Whether the notes' sample is another draw from the design, and not the same data."""
        return "x" in self.people

    @property
    def names(self) -> dict[str, str]:
        return SIMULATED if self.simulated else SPARSE

    @cached_property
    def new_people(self) -> pd.DataFrame:
        return self.fit.predictive(_DRAWS, seed=1)

    def printed(self, kind: str) -> pd.DataFrame:
        """A printed table, with the coefficients under the library's names."""
        ours = {theirs: name for name, theirs in self.names.items()}
        return published(SOURCE, f"{self.item} {kind}").rename(columns=ours)

    def parameters(self, fit: RoyFit) -> pd.DataFrame:
        """The posterior mean and standard deviation of each printed parameter, under any fit."""
        draws = {name: fit.draws[name] for name in self.names} | covariances(fit)
        return summaries.statistics(draws, ["mean", "sd"]).T

    def beside(self, **others: RoyFit) -> pd.DataFrame:
        """Our posterior, the means of other fits, and the printed values."""
        ours = self.parameters(self.fit)
        printed = self.printed("coefficients").join(self.printed("covariances")).T.loc[ours.index]
        means = {name.replace("_", "-"): self.parameters(f)["mean"] for name, f in others.items()}
        theirs = {"printed": printed["mean"], "printed s.d.": printed["sd"]}
        return pd.DataFrame({"ours": ours["mean"], "sd": ours["sd"], **means, **theirs})

    def enter(self, effects_reason: str) -> dict[str, Entry]:
        """Enter the example's three tables in the ledger."""
        coefficients = {theirs: self.fit.draws[name] for name, theirs in self.names.items()}
        tables = {
            "coefficients": (*by_group(coefficients), _UNEXPLAINED),
            "covariances": (*by_group(self._scales() | covariances(self.fit)), _UNEXPLAINED),
            "effects": (*by_group(gains(self.new_people)), effects_reason),
        }
        if not self.simulated:
            tables["effects"][0]["LATE"] = np.nan  # no instrument is binary
        return {kind: self._entry(kind, *parts) for kind, parts in tables.items()}

    def _entry(self, kind: str, ours: pd.DataFrame, error: pd.DataFrame, reason: str) -> Entry:
        tolerance = _ERRORS * error
        if self.simulated and kind == "effects":
            sizes = {name: len(v) / _DRAWS for name, v in gains(self.new_people).items()}
            of_covariates = ours.loc["sd"] ** 2 / (pd.Series(sizes) * len(self.people))
            variance = self.fit.effects()["sd"] ** 2 + of_covariates
            tolerance = _ERRORS * (error**2 + variance) ** 0.5
        elif self.simulated:
            spread = ours.loc["sd"].drop(["lambda0", "lambda1"], errors="ignore")
            tolerance.loc[:, spread.index] = _ERRORS * spread.to_numpy()
            tolerance.loc["sd", spread.index] = (math.sqrt(2) - 1) * spread
        basis = _SAMPLING if self.simulated else _MONTE_CARLO
        item = f"{self.item} {kind}"
        return reproduce(SOURCE, item, ours, tolerance=tolerance, basis=basis, reason=reason)

    def _scales(self) -> dict[str, Array]:
        """Posterior draws of lambda for people picked at random in each arm."""
        rng, people = np.random.default_rng(1), self.people.assign(Intercept=1.0)
        y, d, x, w = (
            people[c].to_numpy(float) for c in ("y", "d", *map(self._terms, ("y0", "treatment")))
        )
        unused = np.zeros(2)  # block 3 does not read the prior
        model = roy_marginal.Model(y, d, x, w, NU, unused, unused, 0, unused, unused, 0)
        draws = self.fit.draws | covariances(self.fit)
        posterior = pd.DataFrame({name: v.ravel() for name, v in draws.items()})
        lam = []
        for _, draw in posterior.iloc[:: len(posterior) // 100].iterrows():
            state = roy_marginal.draw_latent_utility(rng, model, _state(draw))
            lam.append(roy_marginal.draw_scales(rng, model, state).lam)
        pooled = [np.array(lam)[:, arm.rows].ravel() for arm in model.arms]
        return {f"lambda{j}": rng.choice(pooled[j], _DRAWS) for j in (0, 1)}

    def _terms(self, equation: str) -> list[str]:
        return [name.split(":")[1] for name in self.fit.draws if name.startswith(f"{equation}:")]


def _state(draw: pd.Series) -> roy_marginal.State:
    beta0, beta1, theta, omega, sigma2 = (
        draw.filter(regex=f"^{start}").to_numpy()
        for start in ("y0:", "y1:", "treatment:", "omega", "eta")
    )
    empty = np.empty(0)
    beta = np.array([beta0, beta1])
    return roy_marginal.State(beta, theta, omega, sigma2 - omega**2, empty, empty)
