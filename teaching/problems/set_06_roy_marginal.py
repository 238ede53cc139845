"""Selection on the scale, a Student-t regression, and always-takers and never-takers in STAR."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special, stats

import bayestreat as bt
from bayestreat.textbook.draws import Array, normal_from_precision

from ..moments import Moments, by_long_run, by_quadrature
from ..questions import Inputs, Mistake, Question

# %%
r"""
# Problems for chapter 6: effects without the joint distribution

Student-t errors come from giving each person a scale $\lambda_i$, which is gamma with shape and
rate $\nu/2$. These problems follow that scale through a choice, a sampler and an effect.
"""

# %%
r"""
## 1. Derivation: selection on the spread

Given $\lambda$, the choice error is $V_D \sim N(0, 1/\lambda)$, and someone with index $a$ is
treated if $a + V_D > 0$. Find $\mathrm{E}[\lambda \mid D = 1]$ and
$\mathrm{E}[1/\lambda \mid D = 1]$, for $\nu > 2$, in terms of Student-t distribution functions.
A gamma density times a power of $\lambda$ is a multiple of another gamma density. The second mean
multiplies the variance of the treated outcomes, even with no confounding. When are the treated
more variable than everybody?

**Hand back** `scales_of_treated`, which returns those two means, in that order.
`special.stdtr(nu, a)` is $F_\nu(a)$.
"""


# %%
def scales_of_treated(a: float, nu: float) -> list[float]:
    # BEGIN SOLUTION
    # Tilting by lambda^k gives the shape nu/2 + k with the old rate: a t with nu + 2k degrees of
    # freedom and squared scale nu / (nu + 2k). The multiple is E[lambda^k].
    tilted = np.array([nu + 2, nu - 2])
    chances = special.stdtr(tilted, a * np.sqrt(tilted / nu))
    return list(np.array([1, nu / (nu - 2)]) * chances / special.stdtr(nu, a))
    # END SOLUTION


# %%
r"""
## 2. Repair a sampler: an experiment with outliers

Here treatment is random, so there is no choice equation:

$$Y_i = \beta_0 + \beta_1 D_i + V_i, \qquad V_i \mid \lambda_i \sim N(0, \tau^2/\lambda_i),$$

with $\nu = 4$. The prior is $\beta \sim N(0, 25 I)$ and, independently, an inverse gamma for
$\tau^2$ with shape 2 and scale 1. A colleague has cut the chapter's sampler down to fit this model,
and left **two** faults in it. Derive the three conditionals, and find them.

**Hand back** `sample_outliers`, repaired. It returns an array with `draws` rows and two columns:
the effect $\beta_1$, and $\log\tau^2$.
"""


# %%
def simulate_outliers(rng: Generator) -> dict[str, Array]:
    d = np.arange(40) % 2
    y = 1 + 2 * d + 2 * rng.standard_t(4, 40)
    y[1] += 20  # a slip of the pen
    return {"y": y, "d": d}


# %%
def sample_outliers(rng: Generator, y: Array, d: Array, draws: int) -> Array:
    nu, x = 4, np.column_stack([np.ones(len(d)), d])
    lam, tau2, kept = np.ones(len(y)), 1.0, []
    for _ in range(200 + draws):
        weighted = x.T * (lam / tau2)
        beta = normal_from_precision(rng, np.eye(2) / 25 + weighted @ x, weighted @ y)
        squares = (y - x @ beta) ** 2
        tau2 = (1 + np.sum(lam * squares) / 2) / rng.gamma(2 + len(y) / 2)
        lam = rng.gamma((nu + 1) / 2, 2 / (nu + squares / tau2))
        kept.append([beta[1], np.log(tau2)])
    return np.array(kept[200:])


# %%
r"""
## 3. Real data: the children whom the lottery did not move

In `bt.load("star")`, keep the rows of grade 1 in which `math` and `small` are both known. Fit
`bt.roy_marginal("math ~ 1", "small ~ assigned_small", ...)` with `nu=4` and the default prior. The
data reject that model, so the call refuses: read why, and then pass `accept="misfit"`. The
*always-takers* would be in a small class whatever they were assigned, and the *never-takers* would
not. Each group is a tail of $V_D$.

**Hand back** `unmoved_effects`, which returns `draws` rows of posterior draws in two columns: the
always-takers' average effect, and the never-takers'. A fit has four chains, so pass
`draws=draws // 4` and `seed=rng`. Its `draws` attribute is a dictionary, with an array of chains by
draws for each parameter.

**Comment.** Set the two beside the LATE. Why are they so much less certain? Which of each group's
two mean outcomes is observed, and what supplies the other? Why does the refusal matter more for
these two effects than for the LATE?
"""


# %%
def unmoved_effects(rng: Generator, frame: pd.DataFrame, draws: int) -> Array:
    # BEGIN SOLUTION
    nu, first = 4, frame[frame["grade"] == 1].dropna(subset=["math", "small"])
    formulas = "math ~ 1", "small ~ assigned_small"
    fit = bt.roy_marginal(*formulas, data=first, nu=nu, accept="misfit", draws=draws // 4, seed=rng)
    p = {name: values.ravel() for name, values in fit.draws.items()}
    low = p["treatment:Intercept"]
    high = low + p["treatment:assigned_small"]
    a = np.array([low, -high])  # always-takers have V_D > -low, and never-takers -V_D > high
    tails = (nu + a**2) / (nu - 1) * stats.t.pdf(a, nu) / special.stdtr(nu, a)
    slope = p["rho1"] * p["sigma1"] - p["rho0"] * p["sigma0"]
    return (p["y1:Intercept"] - p["y0:Intercept"] + slope * tails * [[1], [-1]]).T
    # END SOLUTION


# %% marking
def indices(rng: Generator) -> Inputs:
    return {"a": rng.uniform(-2.5, 2), "nu": rng.uniform(3, 12)}


def exact_outliers(y: Array, d: Array) -> Moments:
    """From the Student-t likelihood, over the two coefficients and log tau²."""

    def log_density(point: Array) -> Array:
        beta, log_tau2 = point[:, :2], point[:, 2]
        squares = (y - beta[:, :1] - beta[:, 1:] * d) ** 2 / np.exp(log_tau2)[:, None]
        likelihood = -2.5 * np.log1p(squares / 4).sum(axis=1) - len(y) * log_tau2 / 2
        return likelihood - (beta**2).sum(axis=1) / 50 - 2 * log_tau2 - np.exp(-log_tau2)

    return by_quadrature(log_density, 3, lambda point: point[:, 1:])


QUESTIONS = (
    Question(
        scales_of_treated,
        indices,
        ("the mean of lambda", "the mean of its reciprocal"),
        (
            Mistake(
                "a * np.sqrt(tilted / nu)",
                "a",
                "The new gamma has a new shape and the old rate, so its t is not a standard one.",
            ),
            Mistake(
                " / special.stdtr(nu, a)",
                "",
                "These are means times the chance of treatment. Divide by that chance.",
            ),
            Mistake(
                "np.array([1, nu / (nu - 2)]) * ",
                "",
                "The reciprocal of lambda does not have mean one, even before selection.",
            ),
        ),
    ),
    Question(
        sample_outliers,
        simulate_outliers,
        ("the effect", "the log of tau squared"),
        (
            Mistake(
                "(nu + 1) / 2",
                "(nu + 2) / 2",
                "Lambda's shape gains a half for each error that it scales. Count them here.",
                planted=True,
            ),
            Mistake(
                "nu + squares / tau2",
                "nu + squares",
                "Whether an error is an outlier depends on its size relative to tau.",
                planted=True,
            ),
            Mistake(
                "np.sum(lam * squares)",
                "np.sum(squares)",
                "The conditional of tau squared weights each squared error by its lambda.",
            ),
        ),
        draws=6000,
        reference=exact_outliers,
    ),
    Question(
        unmoved_effects,
        "star",
        ("the always-takers' effect", "the never-takers' effect"),
        (
            Mistake(
                "(nu + a**2) / (nu - 1) * stats.t.pdf(a, nu) / special.stdtr(nu, a)",
                "stats.t.pdf(a, nu) / special.stdtr(nu, a)",
                "Density over probability is the mean of a normal tail. A t's has another factor.",
            ),
            Mistake(
                'p["rho1"] * p["sigma1"] - p["rho0"] * p["sigma0"]',
                'p["rho1"] - p["rho0"]',
                "The slope on V_D is a difference of the omegas, and not of the correlations.",
            ),
            Mistake(
                " * [[1], [-1]]",
                "",
                "The never-takers are in the lower tail, so their mean V_D is negative.",
            ),
        ),
        draws=4000,
        reference=by_long_run(unmoved_effects),
    ),
)

# A good comment on question 3: both are near the LATE, with standard deviations of about 9 against
# its 1.7. Always-takers are seen only in small classes, and never-takers only in regular ones. The
# other mean comes from the line in V_D, carried far into a Student-t tail.
