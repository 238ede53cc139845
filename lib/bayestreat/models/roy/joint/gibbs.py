"""Li, Poirier and Tobias's (2004) Gibbs sampler.

Person i's complete data are r_i = (Y_0i, Y_1i, D*_i) ~ N(H_i b, Sigma), where
H_i = diag(x_i', x_i', w_i'), b = (beta0, beta1, theta) and Var(V_D) = 1. Given the
complete data this is a seemingly unrelated regression, so the sampler fills them in.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import stats

from bayestreat.arrays import Array
from bayestreat.mcmc.draws import normal_from_precision, truncated_normal
from bayestreat.models.roy.data import RoyData
from bayestreat.models.roy.joint.nobile import restricted_inverse_wishart
from bayestreat.models.roy.restriction import Restriction


class State(NamedTuple):
    outcomes: Array  # (2, n): Y0 and Y1, observed or imputed
    latent: Array  # (n,): D*
    b: Array
    Sigma: Array


@dataclass(frozen=True)
class Model:
    """The data, and the prior b ~ N(b0, B0), Sigma ~ InverseWishart(df, scale)."""

    data: RoyData
    b0: Array
    B0_inverse: Array
    df: int
    scale: Array
    confounded: bool = True
    restriction: Restriction | None = None

    @cached_property
    def columns(self) -> Array:
        """The three equations' regressors, one to a row."""
        return np.vstack([self.data.x.T, self.data.x.T, self.data.w.T])

    @cached_property
    def equation(self) -> Array:
        """The equation, 0, 1 or 2, to which each coefficient belongs."""
        k, p = self.data.x.shape[1], self.data.w.shape[1]
        return np.repeat([0, 1, 2], [k, k, p])

    @cached_property
    def gram(self) -> Array:
        return self.columns @ self.columns.T

    def means(self, b: Array) -> Array:
        """H_i b for everybody, as (3, n)."""
        return (b * (self.equation == [[0], [1], [2]])) @ self.columns


def draw_counterfactuals(
    rng: Generator, data: RoyData, latent: Array, means: Array, P: Array
) -> Array:
    """Fill in the outcome that each person did not get. With P = Sigma^-1,

        Y_k | Y_j, D* ~ N(x'beta_k - (P_kj V_j + P_kD V_D) / P_kk,  1 / P_kk)

    for someone seen in state j, where k = 1 - j.
    """
    outcomes = np.array([data.y, data.y])
    for j, arm in enumerate(data.arms):
        k, i = 1 - j, arm.rows
        v_j, v_d = arm.y - means[j, i], latent[i] - means[2, i]
        mean = means[k, i] - (P[k, j] * v_j + P[k, 2] * v_d) / P[k, k]
        outcomes[k, i] = mean + rng.standard_normal(len(mean)) / np.sqrt(P[k, k])
    return outcomes


def draw_latent_utility(rng: Generator, d: Array, outcomes: Array, means: Array, P: Array) -> Array:
    """Draw D* given both outcomes. With P = Sigma^-1,

        D* | Y_0, Y_1 ~ N(w'theta - (P_D0 V_0 + P_D1 V_1) / P_DD,  1 / P_DD),

    truncated to be positive for the treated and negative for the untreated.
    """
    mean = means[2] - P[2, :2] / P[2, 2] @ (outcomes - means[:2])
    return truncated_normal(rng, mean, 1 / np.sqrt(P[2, 2]), d)


def draw_coefficients(rng: Generator, model: Model, r: Array, P: Array) -> Array:
    """Draw b from the seemingly unrelated regression. With P = Sigma^-1,

    b | r, Sigma ~ N(B (B0^-1 b0 + sum H_i' P r_i), B),  B^-1 = B0^-1 + sum H_i' P H_i.
    """
    weights = P[model.equation]  # the row of P that goes with each coefficient
    precision = model.B0_inverse + weights[:, model.equation] * model.gram
    shift = model.B0_inverse @ model.b0 + (weights * (model.columns @ r.T)).sum(1)
    return normal_from_precision(rng, precision, shift)


def draw_covariance(rng: Generator, model: Model, errors: Array) -> Array:
    """Draw Sigma by Nobile's algorithm. With V_i = r_i - H_i b,

        Sigma | r, b ~ InverseWishart(df + n, scale + sum V_i V_i'),  Sigma_DD = 1.

    Without confounding only the outcomes' block is unknown, and it is unrestricted.
    """
    df, scale = model.df + errors.shape[1], model.scale + errors @ errors.T
    if model.confounded:
        return restricted_inverse_wishart(rng, df, scale)
    Sigma = np.eye(3)
    Sigma[:2, :2] = stats.invwishart.rvs(df, scale[:2, :2], random_state=rng)
    return Sigma


def sweep(model: Model, rng: Generator, state: State) -> State:
    """One pass through the four conditionals."""
    means, P = model.means(state.b), np.linalg.inv(state.Sigma)
    outcomes = draw_counterfactuals(rng, model.data, state.latent, means, P)
    if model.restriction is not None:
        outcomes = model.restriction.project(outcomes)
    latent = draw_latent_utility(rng, model.data.d, outcomes, means, P)
    r = np.vstack([outcomes, latent])
    b = draw_coefficients(rng, model, r, P)
    Sigma = draw_covariance(rng, model, r - model.means(b))
    return State(outcomes, latent, b, Sigma)
