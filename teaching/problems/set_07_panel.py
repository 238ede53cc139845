"""A random intercept given the choice, an unbalanced panel, and the fading of STAR's lottery."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from bayestreat.textbook.draws import Array, normal_from_precision

from ..moments import Moments, by_quadrature
from ..questions import Inputs, Mistake, Question

# %%
r"""
# Problems for chapter 7: outcomes over time

All three problems have normal errors and one random effect, an intercept $b_i \sim N(0, G)$. That
is enough to show what a person's other periods are worth.
"""

# %%
r"""
## 1. Derivation: what the choice says about an intercept

Take one person in the chapter's model, and drop the subscripts $i$ and $j$. We know the residuals
$\epsilon_t = b + V_t$ for $t = 1, \dots, T$, and the choice error $V_D = v$. The $V_t$ are
independent of each other and of $b$, with standard deviations $\sigma_t$, and have correlations
$\rho_t$ with $V_D$.

Find the distribution of $b$ given $\epsilon$ and $v$, as sums over $t$ with no matrices. The model
says that $b$ is independent of $V_D$. Why, then, does $v$ appear in your answer?

**Hand back** `intercept_given_choice`, which returns two numbers: the mean and the variance.
"""


# %%
def intercept_given_choice(
    residuals: Array, v: float, sigma: Array, rho: Array, G: float
) -> list[float]:
    # BEGIN SOLUTION
    # With e_t = (residual_t - b) / sigma_t, the choice error is N(rho'e, eta²). So it is one more
    # observation: rho'(residuals / sigma) - v is `loading` times b, plus noise of variance eta².
    loading, eta2 = (rho / sigma).sum(), 1 - rho @ rho
    precision = 1 / G + (sigma**-2).sum() + loading**2 / eta2
    shift = residuals @ sigma**-2 + loading * (rho @ (residuals / sigma) - v) / eta2
    return [shift / precision, 1 / precision]
    # END SOLUTION


# %%
r"""
## 2. Complete a sampler: people who leave early

Thirty people are treated at random, and person $i$ is then seen for $T_i$ periods:

$$Y_{it} = c_0 + c_1 D_i + b_i + V_{it}, \qquad V_{it} \sim N(0, 1).$$

A person's mean outcome holds all that their rows say, so the data are `means`, `periods` and `d`.
The prior is $c \sim N(0, 25 I)$ and, independently, an inverse gamma for $G$ with shape 3 and
scale 2.

Write the chapter's blocks 2 and 3 for this model: $c$ with the intercepts integrated out, then the
intercepts, then $G$. You may use `normal_from_precision(rng, precision, shift)`.

**Hand back** `sample_leavers`, which returns an array with `draws` rows and three columns: the
effect $c_1$, $\log G$, and the first person's intercept $b_1$.
"""


# %%
def simulate_leavers(rng: Generator) -> dict[str, Array]:
    d, periods = np.arange(1, 31) % 2, rng.integers(1, 6, 30)
    means = 1 + 2 * d + rng.standard_normal(30) + rng.normal(0, periods**-0.5)
    return {"means": means, "periods": periods, "d": d}


# %%
def sample_leavers(rng: Generator, means: Array, periods: Array, d: Array, draws: int) -> Array:
    x = np.column_stack([np.ones(len(d)), d])
    G, kept = 1.0, []
    for _ in range(200 + draws):
        # Draw c given G, then the array b of intercepts, then G.
        # BEGIN SOLUTION
        weighted = x.T / (G + 1 / periods)
        c = normal_from_precision(rng, np.eye(2) / 25 + weighted @ x, weighted @ means)
        C = 1 / (1 / G + periods)
        b = C * periods * (means - x @ c) + np.sqrt(C) * rng.standard_normal(len(d))
        G = (2 + b @ b / 2) / rng.gamma(3 + len(d) / 2)
        # END SOLUTION
        kept.append([c[1], np.log(G), b[0]])
    return np.array(kept[200:])


# %%
r"""
## 3. Real data: does the lottery's effect fade?

The chapter studied the class that a child was in. Study instead the *assignment*, which needs no
choice equation. In `bt.load("star")`, keep every row in which `math` is known. Give each grade $t$
an intercept and an effect of its own:

$$\text{math}_{it} = \alpha_t + \delta_t z_i + b_i + V_{it}.$$

Here $z_i$ is `assigned_small`. Take $G = 1200$ and $\mathrm{Var}(V_{it}) = 600$ as known, and give
the six coefficients a flat prior. With the pupils' intercepts integrated out their posterior is
normal, so you need no sampler.

**Hand back** `fading_effect`, which returns four numbers: the posterior mean and standard deviation
of $\delta_1$, and then those of $\delta_3 - \delta_1$.

**Comment.** Repeat the calculation with $G = 0$ and a variance of 1800, which treats the grades as
separate cross-sections. Which of the four numbers move, and why?
"""


# %%
def fading_effect(frame: pd.DataFrame) -> list[float]:
    # BEGIN SOLUTION
    G, variance = 1200, 600
    rows = frame.dropna(subset="math")
    grades = pd.get_dummies(rows["grade"], dtype=float)
    table = pd.concat([grades, grades.mul(rows["assigned_small"], axis=0), rows["math"]], axis=1)
    # By Woodbury's identity, K is (I - 11' G / (variance + T G)) / variance for each pupil.
    pupils = table.groupby(rows["pupil"])
    sums, shrink = pupils.sum().to_numpy(), G / (variance + G * pupils.size().to_numpy())
    gram = (table.to_numpy().T @ table.to_numpy() - (sums.T * shrink) @ sums) / variance
    B = np.linalg.inv(gram[:6, :6])
    delta = (B @ gram[:6, 6])[3:]
    change = B[3, 3] + B[5, 5] - 2 * B[3, 5]
    return [delta[0], np.sqrt(B[3, 3]), delta[2] - delta[0], np.sqrt(change)]
    # END SOLUTION


# %% marking
def people(rng: Generator) -> Inputs:
    return {
        "residuals": rng.normal(0, 2, 3),
        "v": rng.normal(),
        "sigma": rng.uniform(0.5, 2, 3),
        "rho": rng.uniform(-0.1, 0.55, 3),
        "G": rng.uniform(0.5, 3),
    }


def exact_leavers(means: Array, periods: Array, d: Array) -> Moments:
    """Over c and log G, with the first intercept's conditional variance added afterwards."""

    def log_density(point: Array) -> Array:
        c, log_G = point[:, :2], point[:, 2]
        variance = np.exp(log_G)[:, None] + 1 / periods
        terms = np.log(variance) + (means - c[:, :1] - c[:, 1:] * d) ** 2 / variance
        return -terms.sum(axis=1) / 2 - (c**2).sum(axis=1) / 50 - 3 * log_G - 2 * np.exp(-log_G)

    def quantities(point: Array) -> Array:
        reliability = 1 / (1 + np.exp(-point[:, 2]) / periods[0])
        first = reliability * (means[0] - point[:, 0] - point[:, 1] * d[0])
        return np.column_stack([point[:, 1:], first, reliability / periods[0]])

    found = by_quadrature(log_density, 3, quantities)
    return Moments(found.mean[:3], found.covariance[:3, :3] + np.diag([0, 0, found.mean[3]]))


QUESTIONS = (
    Question(
        intercept_given_choice,
        people,
        ("the mean", "the variance"),
        (
            Mistake(
                "(rho / sigma).sum(),",
                "0,",
                "V_D says how much of the residuals is V, and so how much is b. Do not drop it.",
            ),
            Mistake(
                "1 - rho @ rho",
                "1",
                "Given the outcome errors, the variance of V_D is less than one.",
            ),
            Mistake(
                "1 / G + ",
                "",
                "The intercept's own distribution is its prior, and adds to the precision.",
            ),
        ),
    ),
    Question(
        sample_leavers,
        simulate_leavers,
        ("the effect", "log G", "the first intercept"),
        (
            Mistake(
                "x.T / (G + 1 / periods)",
                "x.T * periods",
                "An intercept that is integrated out adds G to the variance of a person's mean.",
            ),
            Mistake(
                " + np.sqrt(C) * rng.standard_normal(len(d))",
                "",
                "Draw the intercepts. Their conditional means are too alike, and make G too small.",
            ),
            Mistake(
                "3 + len(d) / 2",
                "3 + periods.sum() / 2",
                "G is learnt from one intercept for each person, and not one for each row.",
            ),
        ),
        draws=5000,
        reference=exact_leavers,
    ),
    Question(
        fading_effect,
        "star",
        ("the first effect", "its s.d.", "the change", "the change's s.d."),
        (
            Mistake(
                "1200, 600",
                "0, 1800",
                "A pupil's scores share an intercept, so they are not independent rows.",
            ),
            Mistake(
                'frame.dropna(subset="math")',
                'frame[frame.groupby("pupil")["math"].transform("count") == 3]',
                "Keep the pupils who missed a test. Their other scores count.",
            ),
            Mistake(
                " - 2 * B[3, 5]",
                "",
                "The two effects are correlated, which matters for the spread of their difference.",
            ),
        ),
    ),
)

# A good comment on question 3: the first effect and its spread hardly move. The change's standard
# deviation rises from 1.3 to 2.2, because a pupil's intercept no longer cancels. Its mean moves a
# little, since separate cross-sections make no allowance for who left.
