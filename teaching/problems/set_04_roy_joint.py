"""One person's gain, a selection model by augmentation, and the spread of gains in STAR."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special, stats

import bayestreat as bt
from bayestreat.textbook.draws import Array, normal_from_precision, truncated_normal

from ..moments import Moments, by_long_run, by_quadrature
from ..questions import Inputs, Mistake, Question

# %%
r"""
# Problems for chapter 4: selection and the Roy model

Average effects do not need the correlation $\rho_{10}$ between the two outcomes. These problems ask
two questions that do need it, and build a smaller version of the chapter's sampler.
"""

# %%
r"""
## 1. Derivation: what did it do for her?

In the chapter's Roy model, one woman has the mean outcomes $m_j = x'\beta_j$ and the index
$a = w'\theta$. She took the treatment, and her outcome was $y$. Find her expected gain,

$$\mathrm{E}[Y_1 - Y_0 \mid Y_1 = y,\ D = 1].$$

First condition both $V_0$ and $V_D$ on $V_1$. What remains of them is still bivariate normal, and
her choice truncates the second.

**Hand back** `own_gain`, which returns two numbers: $\mathrm{E}[V_D \mid Y_1 = y, D = 1]$, and the
expected gain. The arrays `m`, `sigma` and `rho` each hold state 0 and then state 1.
"""


# %%
def own_gain(y: float, a: float, m: Array, sigma: Array, rho: Array, rho10: float) -> list[float]:
    # BEGIN SOLUTION
    # Given e = V1 / sigma1, V_D has mean rho1 e and standard deviation `spread`. Its covariance
    # with V0 / sigma0, whose mean is rho10 e, is then rho0 - rho10 rho1.
    e, spread = (y - m[1]) / sigma[1], np.sqrt(1 - rho[1] ** 2)
    c = (a + rho[1] * e) / spread
    mills = stats.norm.pdf(c) / special.ndtr(c)
    untreated = m[0] + sigma[0] * (rho10 * e + (rho[0] - rho10 * rho[1]) / spread * mills)
    return [rho[1] * e + spread * mills, y - untreated]
    # END SOLUTION


# %%
r"""
## 2. Complete a sampler: wages of those who work

Everybody has a wage offer, but we see it only for those who work:

$$Y_i = \beta + V_i, \qquad D_i^* = \theta_0 + \theta_1 z_i + V_{Di}, \qquad D_i = 1\{D_i^* > 0\}.$$

Both errors are standard normal, with a known correlation of 0.7. The three coefficients have
independent $N(0, 1)$ priors. In `y`, the offers of those who do not work are NaN.

Write the three steps: the unseen offers given the utilities, the utilities given the offers, and
the coefficients given both, as seemingly unrelated regressions. You may use
`truncated_normal(rng, mean, sd, positive)` and `normal_from_precision(rng, precision, shift)`.

**Hand back** `sample_wages`, which returns an array with `draws` rows and three columns: $\beta$,
$\theta_0$ and $\theta_1$.
"""


# %%
def simulate_wages(rng: Generator) -> dict[str, Array]:
    z, choice, noise = rng.standard_normal((3, 60))
    d = (0.2 + 0.5 * z + choice > 0).astype(int)
    return {"y": np.where(d, 1 + 0.7 * choice + np.sqrt(0.51) * noise, np.nan), "d": d, "z": z}


# %%
def sample_wages(rng: Generator, y: Array, d: Array, z: Array, draws: int) -> Array:
    rho, w = 0.7, np.column_stack([np.ones(len(z)), z])
    b, utility, kept = np.zeros(3), d - 0.5, []
    for _ in range(200 + draws):
        # Fill in the unseen offers, then draw the utilities, then b = (beta, theta0, theta1).
        # BEGIN SOLUTION
        index, sd = w @ b[1:], np.sqrt(1 - rho**2)
        guess = b[0] + rho * (utility - index) + sd * rng.standard_normal(len(d))
        offer = np.where(d, y, guess)
        utility = truncated_normal(rng, index + rho * (offer - b[0]), sd, d)
        # Two independent regressions: D* on w, and Y - rho D* on (1, -rho w), with variance sd².
        stacked = np.column_stack([w[:, 0], -rho * w]) / sd
        precision = np.eye(3) + stacked.T @ stacked
        shift = (offer - rho * utility) / sd @ stacked
        precision[1:, 1:] += w.T @ w
        shift[1:] += utility @ w
        b = normal_from_precision(rng, precision, shift)
        # END SOLUTION
        kept.append(b)
    return np.array(kept[200:])


# %%
r"""
## 3. Real data: does a small class help everybody?

In `bt.load("star")`, keep the rows of grade 1 in which `math` and `small` are both known. Fit
`bt.roy_joint("math ~ 1", "small ~ assigned_small", ...)` with the default prior. The scores are
skewed, so the call refuses: read why, and then pass `accept="misfit"`. The data bound the
standard deviation of the gain $Y_1 - Y_0$, and do not locate it.

**Hand back** `spread_of_gains`, which returns `draws` rows of posterior draws in two columns: the
least standard deviation of the gain that each draw's $\sigma_0$, $\sigma_1$, $\rho_0$ and $\rho_1$
allow, and the greatest. A fit has four chains, so pass `draws=draws // 4` and `seed=rng`. Its
`draws` attribute is a dictionary, with an array of chains by draws for each parameter.

**Comment.** Set both bounds beside the ATE. Roughly what share of children gain, at each? What
would a head teacher have to believe about children to prefer one end of the range? Given the
refusal, which would you trust less, the ATE or these bounds?
"""


# %%
def spread_of_gains(rng: Generator, frame: pd.DataFrame, draws: int) -> Array:
    # BEGIN SOLUTION
    first = frame[frame["grade"] == 1].dropna(subset=["math", "small"])
    formulas = "math ~ 1", "small ~ assigned_small"
    fit = bt.roy_joint(*formulas, data=first, accept="misfit", draws=draws // 4, seed=rng)
    s0, s1, r0, r1 = (fit.draws[name].ravel() for name in ("sigma0", "sigma1", "rho0", "rho1"))
    rho10 = r0 * r1 + np.outer([1, -1], np.sqrt((1 - r0**2) * (1 - r1**2)))
    return np.sqrt(s0**2 + s1**2 - 2 * rho10 * s0 * s1).T
    # END SOLUTION


# %% marking
def women(rng: Generator) -> Inputs:
    return {
        "y": rng.uniform(0, 3),
        "a": rng.uniform(-1, 1),
        "m": rng.uniform(0, 2, 2),
        "sigma": rng.uniform(0.7, 2, 2),
        "rho": rng.uniform(-0.6, 0.6, 2),
        "rho10": rng.uniform(-0.25, 0.25),
    }


def exact_wages(y: Array, d: Array, z: Array) -> Moments:
    """From the likelihood of what was seen, with nothing filled in."""

    def log_density(b: Array) -> Array:
        index, error = b[:, 1:2] + b[:, 2:] * z, y[d == 1] - b[:, :1]
        working = special.log_ndtr((index[:, d == 1] + 0.7 * error) / np.sqrt(0.51)) - error**2 / 2
        terms = [working, special.log_ndtr(-index[:, d == 0]), -(b**2) / 2]
        return np.hstack(terms).sum(axis=1)

    return by_quadrature(log_density, 3, lambda b: b)


QUESTIONS = (
    Question(
        own_gain,
        women,
        ("the mean of V_D", "the gain"),
        (
            Mistake(
                "(a + rho[1] * e) / spread",
                "a",
                "Her outcome is news about V_D, so it changes the argument of the Mills ratio.",
            ),
            Mistake(
                "(rho[0] - rho10 * rho[1]) / spread * mills",
                "rho[0] * mills",
                "Use the covariance of V_0 with V_D that is left once V_1 is known.",
            ),
            Mistake(
                " + (rho[0] - rho10 * rho[1]) / spread * mills",
                "",
                "Her choice says something about V_0, beyond what her outcome says.",
            ),
        ),
    ),
    Question(
        sample_wages,
        simulate_wages,
        ("beta", "theta0", "theta1"),
        (
            Mistake(
                "b[0] + rho * (utility - index) + sd * rng",
                "b[0] + rng",
                "An unseen offer depends on the person's utility. Without that nobody is selected.",
            ),
            Mistake(
                "index + rho * (offer - b[0]), sd, d",
                "index, 1.0, d",
                "That is the plain probit's step. The offer shifts the utility, and narrows it.",
            ),
            Mistake(
                " + sd * rng.standard_normal(len(d))",
                "",
                "Draw the unseen offers. Filling in their means hides some of the uncertainty.",
            ),
        ),
        draws=20_000,
        reference=exact_wages,
    ),
    Question(
        spread_of_gains,
        "star",
        ("the least spread", "the greatest spread"),
        (
            Mistake(
                "r0 * r1 + np.outer([1, -1], np.sqrt((1 - r0**2) * (1 - r1**2)))",
                "np.array([[1], [-1]])",
                "The two outcomes cannot be perfectly correlated unless rho0 and rho1 allow it.",
            ),
            Mistake(
                "np.outer([1, -1],",
                "np.outer([-1, 1],",
                "The columns are swapped: the greatest rho10 gives the least spread.",
            ),
            Mistake(
                "np.sqrt(s0**2 + s1**2 - 2 * rho10 * s0 * s1)",
                "(s0**2 + s1**2 - 2 * rho10 * s0 * s1)",
                "These are variances. Take their square roots.",
            ),
        ),
        draws=4000,
        reference=by_long_run(spread_of_gains),
    ),
)

# A good comment on question 3: the ATE is about 11.5, and the bounds about 6 and 88. At the first
# nearly every child gains, and at the second about 55% do. The first says that children keep their
# ranks in either class, and the second that they reverse them.
