"""Chapter 4: Li, Poirier and Tobias's (2004) Gibbs sampler for the Roy model.

    Y_0 = x'beta_0 + V_0,   Y_1 = x'beta_1 + V_1,   D* = w'theta + V_D,   D = 1 if D* > 0.

Person i's complete data are r_i = (Y_0i, Y_1i, D*_i) ~ N(H_i b, Sigma), where
H_i = diag(x_i', x_i', w_i'), b = (beta_0, beta_1, theta) and Var(V_D) = 1. Given the complete
data this is a seemingly unrelated regression, so the sampler fills them in. The prior is

    b ~ N(b0, B0),   Sigma ~ InverseWishart(n0, S0), given that Sigma_DD = 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from bayestreat.textbook.draws import (
    Array,
    Draws,
    Sweep,
    cholesky,
    inverse,
    inverse_wishart,
    normal_from_precision,
    run,
    truncated_normal,
)


@dataclass(frozen=True)
class Model:
    """The data and the prior. ``confounded=False`` makes V_D independent of V_0 and V_1."""

    y: Array  # (n,): the outcome that was seen
    d: Array  # (n,): 0 or 1
    x: Array  # (n, k)
    w: Array  # (n, p)
    b0: Array  # (2k + p,)
    B0_inverse: Array
    df: float  # n0
    scale: Array  # (3, 3): S0
    confounded: bool = True

    @cached_property
    def columns(self) -> Array:
        """The three equations' regressors, one to a row."""
        return np.array([*self.x.T, *self.x.T, *self.w.T])

    @cached_property
    def equation(self) -> Array:
        """The equation, 0, 1 or 2, to which each coefficient belongs."""
        k, p = self.x.shape[1], self.w.shape[1]
        return np.repeat([0, 1, 2], [k, k, p])

    @cached_property
    def belongs(self) -> Array:
        """The same as a table of zeros and ones, with a row for each equation."""
        return np.eye(3)[:, self.equation]

    @cached_property
    def gram(self) -> Array:
        return self.columns @ self.columns.T

    def means(self, b: Array) -> Array:
        """H_i b for everybody, as (3, n)."""
        return (b * self.belongs).dot(self.columns)


class State(NamedTuple):
    outcomes: Array  # (2, n): Y_0 and Y_1, observed or imputed
    latent: Array  # (n,): D*
    b: Array
    Sigma: Array


def draw_counterfactuals(
    rng: Generator, data: Model, latent: Array, means: Array, P: Array
) -> Array:
    """Fill in the outcome that each person did not get. With P = Sigma^-1,

        Y_k | Y_j, D* ~ N(x'beta_k - (P_kj V_j + P_kD V_D) / P_kk,  1 / P_kk)

    for someone seen in state j, where k = 1 - j. With y standing in for Y_k, that mean is
    y - (P V)_k / P_kk.
    """
    V = np.array([data.y, data.y, latent]) - means
    P_kk, noise = P.diagonal()[:2, None], rng.standard_normal(len(latent))
    missing = np.array([data.d, data.d == 0], float)  # the treated lack Y_0, the untreated Y_1
    return data.y + missing * (noise * P_kk**-0.5 - (P[:2] / P_kk).dot(V))


def draw_latent_utility(rng: Generator, d: Array, outcomes: Array, means: Array, P: Array) -> Array:
    """Draw D* given both outcomes. With P = Sigma^-1,

        D* | Y_0, Y_1 ~ N(w'theta - (P_D0 V_0 + P_D1 V_1) / P_DD,  1 / P_DD),

    truncated to be positive for the treated and negative for the untreated.
    """
    mean = means[2] - (P[2, :2] / P[2, 2]).dot(outcomes - means[:2])
    return truncated_normal(rng, mean, P[2, 2] ** -0.5, d)


def draw_coefficients(rng: Generator, model: Model, r: Array, P: Array) -> Array:
    """Draw b from the seemingly unrelated regression. With P = Sigma^-1,

    b | r, Sigma ~ N(B1 (B0^-1 b0 + sum H_i' P r_i), B1),  B1^-1 = B0^-1 + sum H_i' P H_i.
    """
    weights = P.take(model.equation, axis=0)  # the row of P that goes with each coefficient
    precision = model.B0_inverse + weights.take(model.equation, axis=1) * model.gram
    shift = model.B0_inverse.dot(model.b0) + np.vecdot(model.columns, weights.dot(r))
    return normal_from_precision(rng, precision, shift)


def restricted_inverse_wishart(rng: Generator, df: float, scale: Array) -> Array:
    """Draw Sigma ~ InverseWishart(df, scale) given that Sigma[-1, -1] = 1 (Nobile, 2000).

    Bartlett's decomposition is Sigma^-1 = (L A)(L A)', where L L' = scale^-1 and A is
    lower triangular with independent entries: N(0, 1) below the diagonal, and
    a_ii^2 ~ chi-square(df - i + 1) for i = 1, ..., p. The last variance is
    1 / (l_pp a_pp)^2, so to condition on it is to fix a_pp = 1 / l_pp.
    """
    p = len(scale)
    L = cholesky(inverse(scale))
    A = rng.standard_normal((p, p))
    for i in range(p - 1):
        A[i, i], A[i, i + 1 :] = rng.chisquare(df - i) ** 0.5, 0
    A[-1, -1] = 1 / L[-1, -1]
    root = inverse(L.dot(A))
    return root.T.dot(root)


def draw_covariance(rng: Generator, model: Model, errors: Array) -> Array:
    """Draw Sigma by Nobile's algorithm. With V_i = r_i - H_i b,

        Sigma | r, b ~ InverseWishart(n0 + n, S0 + sum V_i V_i'),  Sigma_DD = 1.

    Without confounding only the outcomes' block is unknown, and it is unrestricted.
    """
    df, scale = model.df + errors.shape[1], model.scale + np.vecdot(errors[:, None], errors)
    if model.confounded:
        return restricted_inverse_wishart(rng, df, scale)
    Sigma = np.eye(3)
    Sigma[:2, :2] = inverse_wishart(rng, df, scale[:2, :2])
    return Sigma


def impute(rng: Generator, state: State, model: Model) -> Array:
    """The first conditional: both outcomes of every person."""
    means, P = model.means(state.b), inverse(state.Sigma)
    return draw_counterfactuals(rng, model, state.latent, means, P)


def update(rng: Generator, outcomes: Array, state: State, model: Model) -> State:
    """The other three, which treat both outcomes as data."""
    means, P = model.means(state.b), inverse(state.Sigma)
    latent = draw_latent_utility(rng, model.d, outcomes, means, P)
    r = np.concatenate([outcomes, latent[None]])
    b = draw_coefficients(rng, model, r, P)
    Sigma = draw_covariance(rng, model, r - model.means(b))
    return State(outcomes, latent, b, Sigma)


def sweep(rng: Generator, state: State, model: Model) -> State:
    """One pass through the four conditionals."""
    return update(rng, impute(rng, state, model), state, model)


def start(rng: Generator, model: Model) -> State:
    """Least squares in each arm, no confounding, and nobody keener than anybody else."""
    arms = [model.d == 0, model.d == 1]
    beta = [np.linalg.lstsq(model.x[arm], model.y[arm])[0] for arm in arms]
    variances = [np.var((model.y - model.x @ beta[j])[arms[j]]) for j in (0, 1)]
    b = np.concatenate([*beta, np.zeros(model.w.shape[1])])
    latent = truncated_normal(rng, np.zeros(len(model.y)), 1.0, model.d)
    return State(np.array([model.y, model.y]), latent, b, np.diag([*variances, 1.0]))


def imputed_effects(data: Model, outcomes: Array) -> list[float]:
    """The mean gain of everybody, of the treated and of the untreated in a completed sample."""
    gain, n, treated = outcomes[1] - outcomes[0], len(data.d), np.count_nonzero(data.d)
    total, to_treated = gain.sum(), gain.dot(data.d)
    return [total / n, to_treated / treated, (total - to_treated) / (n - treated)]


def record(state: State, model: Model) -> dict[str, Any]:
    return {"b": state.b, "Sigma": state.Sigma, "imputed": imputed_effects(model, state.outcomes)}


def sample(rng: Generator, model: Model, draws: int, burn: int = 0, sweep: Sweep = sweep) -> Draws:
    """Draws of ``b`` and ``Sigma``, and the ``imputed`` sample's own ATE, ATT and ATUT."""
    return run(rng, sweep, start(rng, model), model, record, draws, burn)


def effects(draws: Draws, model: Model) -> Draws:
    """The ATE, ATT and ATUT at each draw, over the sample's covariates.

    Someone is treated with probability Phi(w'theta), and E[V_D; treated] = phi(w'theta). Also

        E[Y_1 - Y_0 | x, V_D] = x'(beta_1 - beta_0) + (Sigma_1D - Sigma_0D) V_D.
    """
    rows = []
    for b, Sigma in zip(draws["b"], draws["Sigma"], strict=True):
        y0, y1, index = model.means(b)
        chance, density = special.ndtr(index), np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
        ate, share = (y1 - y0).mean(), chance.mean()
        to_treated = (chance * (y1 - y0) + (Sigma[1, 2] - Sigma[0, 2]) * density).mean()
        rows.append([ate, to_treated / share, (ate - to_treated) / (1 - share)])
    return dict(zip(["ATE", "ATT", "ATUT"], np.transpose(rows), strict=True))
