"""Chapter 4: Li, Poirier and Tobias's (2004) Gibbs sampler for the generalised Roy model.

    Y_0 = x'β_0 + V_0,   Y_1 = x'β_1 + V_1,   D* = w'θ + V_D,   D = 1 if D* > 0.

Person i's complete data are r_i = (Y_0i, Y_1i, D*_i) ~ N(H_i b, Σ), where
H_i = diag(x_i', x_i', w_i'), b = (β_0, β_1, θ) and Var(V_D) = 1. Given the complete data this is a
seemingly unrelated regression, so the sampler fills them in. The prior is

    b ~ N(b₀, B₀),   Σ ~ InverseWishart(n₀, S₀), given that Σ_DD = 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import special

from bayestreat.textbook.draws import (
    Array,
    Draws,
    Sweep,
    inverse_wishart,
    normal_from_precision,
    normal_pdf,
    run,
    truncated_normal,
)

CHOICE = 2  # the position of the choice among the three equations, after Y_0 and Y_1


@dataclass(frozen=True)
class Model:
    """The data and the prior."""

    y: Array  # (n,): the outcome that was seen
    d: Array  # (n,): 0 or 1
    x: Array  # (n, k)
    w: Array  # (n, p)
    b0: Array  # (2k + p,)
    B0_inverse: Array  # (2k + p, 2k + p)
    df: float  # n₀
    scale: Array  # (3, 3): S₀
    confounded: bool = True  # if not, V_D is independent of V_0 and V_1

    @cached_property
    def people_in_state(self) -> list[Array]:
        """The rows of the untreated, and those of the treated."""
        return [np.flatnonzero(self.d == j) for j in (0, 1)]

    @cached_property
    def equation(self) -> Array:
        """The equation, 0, 1 or CHOICE, to which each coefficient belongs, (2k + p,)."""
        k = self.x.shape[1]
        p = self.w.shape[1]
        return np.array([0] * k + [1] * k + [CHOICE] * p)

    @cached_property
    def cross_products(self) -> Array:
        """[X X W]'[X X W], (2k + p, 2k + p), which is the same in every sweep."""
        regressors = np.hstack([self.x, self.x, self.w])
        return regressors.T @ regressors

    def means(self, b: Array) -> Array:
        """H_i b for everybody: x'β_0, x'β_1 and w'θ. ``b`` is (2k + p,), and the result (3, n)."""
        k = self.x.shape[1]
        beta_0 = b[:k]
        beta_1 = b[k : 2 * k]
        theta = b[2 * k :]
        return np.array([self.x @ beta_0, self.x @ beta_1, self.w @ theta])


class State(NamedTuple):
    """The latest draws."""

    outcomes: Array  # (2, n): Y_0 and Y_1, observed or imputed
    latent: Array  # (n,): D*
    b: Array  # (2k + p,)
    Sigma: Array  # (3, 3)


def draw_counterfactuals(
    rng: Generator, model: Model, latent: Array, means: Array, P: Array
) -> Array:
    """For someone seen in state j, draw the outcome in the other state, k:

        Y_k | Y_j, D* ~ N(x'β_k - (P_kj V_j + P_kD V_D) / P_kk,  1 / P_kk).

    latent, means, P: D*, (n,); H_i b, (3, n); and Σ⁻¹, (3, 3).
    Returns Y_0 and Y_1, (2, n).
    """
    outcomes = np.array([model.y, model.y], dtype=float)
    noise = rng.standard_normal(len(model.y))
    V_D = latent - means[CHOICE]
    for seen, unseen in [(0, 1), (1, 0)]:  # j and k
        V_seen = model.y - means[seen]
        pull = P[unseen, seen] * V_seen + P[unseen, CHOICE] * V_D
        mean = means[unseen] - pull / P[unseen, unseen]
        sd = 1 / np.sqrt(P[unseen, unseen])
        people = model.people_in_state[seen]
        outcomes[unseen, people] = mean[people] + sd * noise[people]
    return outcomes


def draw_latent_utility(
    rng: Generator, model: Model, outcomes: Array, means: Array, P: Array
) -> Array:
    """D* | Y_0, Y_1 ~ N(w'θ - (P_D0 V_0 + P_D1 V_1) / P_DD,  1 / P_DD), on the side that D shows.

    outcomes, means, P: Y_0 and Y_1, (2, n); H_i b, (3, n); and Σ⁻¹, (3, 3).
    Returns (n,).
    """
    V_0 = outcomes[0] - means[0]
    V_1 = outcomes[1] - means[1]
    mean = means[CHOICE] - (P[CHOICE, 0] * V_0 + P[CHOICE, 1] * V_1) / P[CHOICE, CHOICE]
    return truncated_normal(rng, mean, 1 / np.sqrt(P[CHOICE, CHOICE]), positive=model.d)


def draw_coefficients(rng: Generator, model: Model, r: Array, P: Array) -> Array:
    """b | r, Σ ~ N(b₁, B₁), the seemingly unrelated regression:

        B₁⁻¹ = B₀⁻¹ + sum_i H_i'P H_i,    b₁ = B₁ (B₀⁻¹ b₀ + sum_i H_i'P r_i).

    r, P: the complete data, (3, n); and Σ⁻¹, (3, 3).
    Returns (2k + p,).
    """
    P_by_coefficient = P[model.equation][:, model.equation]
    HPH = P_by_coefficient * model.cross_products
    Pr = P @ r
    HPr = np.concatenate([Pr[0] @ model.x, Pr[1] @ model.x, Pr[CHOICE] @ model.w])
    return normal_from_precision(rng, model.B0_inverse + HPH, model.B0_inverse @ model.b0 + HPr)


def restricted_inverse_wishart(rng: Generator, df: float, scale: Array) -> Array:
    """Σ ~ InverseWishart(df, scale), given that its last variance is one (Nobile, 2000).

    Bartlett's decomposition is Σ⁻¹ = (L A)(L A)', where L L' = scale⁻¹. The last variance
    is 1 / (l a)², for the last entries l of L and a of A. To condition on it, fix a = 1 / l.

    df, scale: the degrees of freedom, and a (size, size) matrix.
    Returns (size, size).
    """
    size = len(scale)
    L = np.linalg.cholesky(np.linalg.inv(scale))
    A = np.tril(rng.standard_normal((size, size)), -1)  # zero on and above the diagonal
    for i in range(size - 1):
        A[i, i] = np.sqrt(rng.chisquare(df - i))
    A[-1, -1] = 1 / L[-1, -1]
    LA_inverse = np.linalg.inv(L @ A)
    return LA_inverse.T @ LA_inverse


def draw_covariance(rng: Generator, model: Model, V: Array) -> Array:
    """Σ | r, b ~ InverseWishart(n₀ + n, S₀ + sum_i V_i V_i'), given that Σ_DD = 1.

    In a model without confounding, only the outcomes' 2 × 2 block is unknown. It has the same
    conditional, with no restriction.

    V: the errors r_i - H_i b, (3, n).
    Returns (3, 3).
    """
    n1 = model.df + len(model.y)
    S1 = model.scale + V @ V.T
    if model.confounded:
        return restricted_inverse_wishart(rng, n1, S1)
    Sigma = np.eye(3)
    Sigma[:2, :2] = inverse_wishart(rng, n1, S1[:2, :2])
    return Sigma


def impute(rng: Generator, state: State, model: Model) -> Array:
    """Step 1, which gives both outcomes of every person, (2, n)."""
    P = np.linalg.inv(state.Sigma)
    return draw_counterfactuals(rng, model, state.latent, model.means(state.b), P)


def update(rng: Generator, outcomes: Array, state: State, model: Model) -> State:
    """Steps 2 to 4, which treat both ``outcomes``, (2, n), as data."""
    P = np.linalg.inv(state.Sigma)
    latent = draw_latent_utility(rng, model, outcomes, model.means(state.b), P)
    r = np.array([outcomes[0], outcomes[1], latent])
    b = draw_coefficients(rng, model, r, P)
    Sigma = draw_covariance(rng, model, r - model.means(b))
    return State(outcomes, latent, b, Sigma)


def sweep(rng: Generator, state: State, model: Model) -> State:
    """One pass through the four conditionals."""
    outcomes = impute(rng, state, model)
    return update(rng, outcomes, state, model)


def start(rng: Generator, model: Model) -> State:
    """Least squares in each state, with θ = 0 and uncorrelated errors."""
    betas = []
    variances = []
    for people in model.people_in_state:
        beta = np.linalg.lstsq(model.x[people], model.y[people])[0]
        betas.append(beta)
        variances.append(np.var(model.y[people] - model.x[people] @ beta))
    theta = np.zeros(model.w.shape[1])
    return State(
        outcomes=np.array([model.y, model.y]),  # step 1 will replace the unseen ones
        latent=truncated_normal(rng, model.w @ theta, 1.0, positive=model.d),
        b=np.concatenate([*betas, theta]),
        Sigma=np.diag([*variances, 1.0]),
    )


def imputed_effects(model: Model, outcomes: Array) -> list[float]:
    """The ATE, ATT and ATUT of a completed sample: means of Y_1 - Y_0. ``outcomes`` is (2, n)."""
    gain = outcomes[1] - outcomes[0]
    untreated, treated = model.people_in_state
    groups = [gain, gain[treated], gain[untreated]]
    return [group.sum() / len(group) for group in groups]


def record(state: State, model: Model) -> dict[str, ArrayLike]:
    """What to keep of each sweep."""
    return {"b": state.b, "Sigma": state.Sigma, "imputed": imputed_effects(model, state.outcomes)}


def sample(
    rng: Generator, model: Model, draws: int, burn: int = 0, sweep: Sweep[State, Model] = sweep
) -> Draws:
    """One chain, which discards ``burn`` sweeps and keeps ``draws``.

    sweep: one of your own, if you like.
    Returns ``b``, (draws, 2k + p); ``Sigma``, (draws, 3, 3); and ``imputed``, (draws, 3).
    """
    return run(rng, sweep, start(rng, model), model, record, draws, burn)


def effects(chain: Draws, model: Model) -> Draws:
    """The expected gains of people with the sample's covariates, at each draw of the ``chain``.

    With a = w'θ, gain = x'(β_1 - β_0), and ω_j = Σ_jD,

        ATT = sum_i [Φ(a) gain + (ω_1 - ω_0) φ(a)] / sum_i Φ(a),
        ATUT = sum_i [(1 - Φ(a)) gain - (ω_1 - ω_0) φ(a)] / sum_i (1 - Φ(a)).

    Returns ``ATE``, ``ATT`` and ``ATUT``, each (draws,).
    """
    ate = []
    att = []
    atut = []
    for b, Sigma in zip(chain["b"], chain["Sigma"], strict=True):
        mean_0, mean_1, index = model.means(b)
        gain = mean_1 - mean_0
        treated = special.ndtr(index)  # the propensity score
        untreated = 1 - treated
        selection = (Sigma[1, CHOICE] - Sigma[0, CHOICE]) * normal_pdf(index)
        ate.append(gain.mean())
        att.append(np.sum(treated * gain + selection) / treated.sum())
        atut.append(np.sum(untreated * gain - selection) / untreated.sum())
    return {"ATE": np.array(ate), "ATT": np.array(att), "ATUT": np.array(atut)}
