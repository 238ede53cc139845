"""A skewed term for the series, a Bayesian bootstrap of bounds, and a linear MTE for Card's men."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import integrate, special

from bayestreat.textbook import mte
from bayestreat.textbook.draws import Array

from ..moments import Moments
from ..questions import Inputs, Mistake, Question

# %%
r"""
# Problems for chapter 9: marginal treatment effects with controls

The chapter let the outcome speak only through its means. These problems add a term to its curves,
put a posterior on its bounds, and fit its simplest special case by hand.
"""

# %%
r"""
## 1. Derivation: a lopsided term

Wealth is often nearly lognormal, so we might add to the series the term $h(u) = e^{kv}$, where
$v = \Phi^{-1}(u)$ and $k$ is a known number. Someone with index $a$ is treated if $U \le \Phi(a)$.
Find the term's average over the resistances of the treated, and over those of the untreated. To
see how an error in the probit would matter, also find the first one's derivative in $a$.

**Hand back** `lognormal_term`, which returns three numbers: the average for the treated, the
average for the untreated, and that derivative.
"""


# %%
def lognormal_term(a: float, k: float) -> list[float]:
    # BEGIN SOLUTION
    # Completing the square, exp(kv) phi(v) is exp(k² / 2) phi(v - k), and the treated have v < a.
    whole, p = np.exp(k**2 / 2), special.ndtr(a)
    treated, untreated = whole * special.ndtr([a - k, k - a]) / [p, 1 - p]
    g = np.exp(-(a**2) / 2) / np.sqrt(2 * np.pi) / p
    return [treated, untreated, g * (np.exp(k * a) - treated)]
    # END SOLUTION


# %%
r"""
## 2. Complete a sampler: a posterior for the bounds

Bounds are estimated, and so are uncertain. The *Bayesian bootstrap* gives them a posterior with no
model for the outcome. For each draw, give every independent unit a weight, from a Dirichlet
distribution whose parameters are all one, and compute the statistic from the weighted data.
Independent standard exponentials will do for the weights, since their total cancels from a mean.

Here 24 villages are numbered from 0 in `village`, and half are offered a programme (`z`). People in
a village are alike, so the village is the unit. Each person also has a sampling `weight`, which
multiplies the village's. The outcome `y` is 0 or 1.

Use Manski's bounds, taking those on $\mathrm{E}[Y_1]$ from the villages with an offer, and those on
$\mathrm{E}[Y_0]$ from the villages without. Some people are treated (`d`) in both.

**Hand back** `sample_bounds`, which returns an array with `draws` rows and two columns: the lower
bound on the ATE, and the upper.
"""


# %%
def simulate_villages(rng: Generator) -> dict[str, Array]:
    village = np.repeat(np.arange(24), rng.integers(8, 20, 24))
    z, (keen, well) = village % 2, rng.normal(0, 0.6, (2, 24))[:, village]
    remote = rng.random(len(z)) < 0.25  # they were harder to reach, and stand for more people
    d = (1.8 * z - 0.7 + keen - remote + rng.standard_normal(len(z)) > 0).astype(int)
    y = (0.5 * d + well - remote + rng.standard_normal(len(z)) > 0).astype(int)
    return {"y": y, "d": d, "z": z, "village": village, "weight": 1.0 + 3 * remote}


# %%
def sample_bounds(
    rng: Generator, y: Array, d: Array, z: Array, village: Array, weight: Array, draws: int
) -> Array:
    # Make the weights, with a row for each draw and a column for each person.
    # BEGIN SOLUTION
    weights = rng.standard_exponential((draws, village.max() + 1))[:, village] * weight
    # END SOLUTION

    def mean(values: Array, offer: int) -> Array:
        """Each draw's weighted mean among the people with this value of z."""
        return weights @ (values * (z == offer)) / (weights @ (z == offer))

    # Bound each mean outcome, and then their difference.
    # BEGIN SOLUTION
    low1, high1 = mean(d * y, 1), mean(d * y + 1 - d, 1)
    low0, high0 = mean((1 - d) * y, 0), mean((1 - d) * y + d, 0)
    return np.column_stack([low1 - high0, high1 - low0])
    # END SOLUTION


# %%
r"""
## 3. Real data: straight lines for Card's men

Fit the separable model to `bt.load("card")`, with $\mu$ and $\tau$ both straight lines in $u$, and
no prior. The outcome is `lwage`, the treatment `college` and the instrument `nearc4`. The controls
are a constant, `age`, `black`, `smsa` and `south`.

First fit the probit of the treatment on the controls and the instrument, by maximum likelihood:
`mte.probit(w, d, np.ones(len(d)))[0]` gives $\hat\theta$. Then, in each arm, regress the outcome on
the controls and on the average of $u$ over each man's own interval of resistance. Add no flexible
terms.

**Hand back** `linear_mte`, which returns three numbers: the slope of the MTE in $u$, the ATE, and
the ATT. For the ATT use the chapter's formula, which weights every man by his propensity score.

**Comment.** Take the instrument out of the probit and fit again. Why is there still an answer? Set
both beside `bt.mte`, and say which you would report.
"""


# %%
def linear_mte(frame: pd.DataFrame) -> list[float]:
    # BEGIN SOLUTION
    x = np.column_stack([np.ones(len(frame)), frame[["age", "black", "smsa", "south"]]])
    y, d, z = frame[["lwage", "college", "nearc4"]].to_numpy(float).T
    w = np.column_stack([x, z])
    p = special.ndtr(w @ mte.probit(w, d, np.ones(len(d)))[0])
    q = np.column_stack([x, np.where(d, p / 2, (1 + p) / 2)])
    untreated, treated = (np.linalg.lstsq(q[d == j], y[d == j])[0] for j in (0, 1))
    level, slope = x @ (treated - untreated)[:-1], (treated - untreated)[-1]
    return [slope, level.mean() + slope / 2, np.average(level + slope * p / 2, weights=p)]
    # END SOLUTION


# %% marking
def indices(rng: Generator) -> Inputs:
    return {"a": rng.uniform(-1.5, 1.5), "k": rng.uniform(0.3, 1.5)}


def exact_bounds(y: Array, d: Array, z: Array, village: Array, weight: Array) -> Moments:
    """The two arms are independent. In each, an unseen outcome is set to its worst or its best."""
    arms = []
    for offer, cases in enumerate([[-np.maximum(y, d), -y * (1 - d)], [y * d, y | (1 - d)]]):
        totals = pd.DataFrame(np.array([*cases, np.ones(len(y))]).T * weight[:, None])
        sums = totals[z == offer].groupby(village[z == offer]).sum().to_numpy()
        arms.append(_ratios(sums[:, :2].T, sums[:, 2]))
    return Moments(arms[0].mean + arms[1].mean, arms[0].covariance + arms[1].covariance)


def _ratios(a: Array, b: Array) -> Moments:
    """Of a'g / b'g for exponential g, by writing 1/B and 1/B² as integrals of exp(-tB)."""

    def integrand(t: float) -> Array:
        tilted = a / (b.sum() + t * b)
        first = tilted.sum(axis=1)
        second = t * (np.outer(first, first) + tilted @ tilted.T)
        return np.vstack([first, second]) * np.exp(-np.log1p(t * b / b.sum()).sum())

    raw = integrate.quad_vec(integrand, 0, np.inf)[0]
    return Moments(raw[0], raw[1:] - np.outer(raw[0], raw[0]))


QUESTIONS = (
    Question(
        lognormal_term,
        indices,
        ("the treated average", "the untreated average", "the derivative"),
        (
            Mistake(
                "[a - k, k - a]",
                "[a + k, -k - a]",
                "The treated have low resistance, so v is below a. It is minus V_D.",
            ),
            Mistake(
                "np.exp(k**2 / 2)",
                "1.0",
                "Completing the square leaves a constant outside the integral.",
            ),
            Mistake(
                "(np.exp(k * a) - treated)",
                "np.exp(k * a)",
                "The index is in the average's denominator too. Differentiate both parts.",
            ),
        ),
    ),
    Question(
        sample_bounds,
        simulate_villages,
        ("the lower bound", "the upper bound"),
        (
            Mistake(
                "village.max() + 1))[:, village]",
                "len(y)))",
                "Draw one weight for each village, and give it to all its people.",
            ),
            Mistake(
                "rng.standard_exponential(",
                "rng.random(",
                "Uniform weights are too even. Dirichlet weights come from exponentials.",
            ),
            Mistake(
                " * weight\n",
                "\n",
                "Multiply by the sampling weights, or remote people count for too little.",
            ),
            Mistake(
                "[low1 - high0, high1 - low0]",
                "[low1 - low0, high1 - high0]",
                "The least difference takes the least treated mean and the greatest untreated one.",
            ),
        ),
        draws=10_000,
        reference=exact_bounds,
    ),
    Question(
        linear_mte,
        "card",
        ("the slope", "the ATE", "the ATT"),
        (
            Mistake(
                "np.where(d, p / 2, (1 + p) / 2)",
                "p",
                "The regressor is the average of u below or above the propensity, and not p.",
            ),
            Mistake(
                "level + slope * p / 2",
                "level.mean() + slope * p / 2",
                "The treated differ in their controls as well as in their resistance.",
            ),
            Mistake(
                "np.average(level + slope * p / 2, weights=p)",
                "np.mean(level + slope * p / 2)",
                "For the ATT, weight each man by his chance of being treated.",
            ),
        ),
        tolerance=1e-3,
    ),
)

# A good comment on question 3: without the instrument the probit's curvature still identifies the
# lines, and gives an absurd ATE of about -3.3, against 0.39 with it. bt.mte finds about 0.39 too,
# with a standard deviation of 0.34, and warns that the instrument is weak. Report that, with its
# warning.
