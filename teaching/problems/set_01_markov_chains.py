"""Poisson counts: a conjugate posterior, a hierarchical Gibbs sampler and a ratio of rates."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special, stats

from bayestreat.textbook.draws import Array

from ..moments import Moments, of_mixture
from ..questions import Inputs, Mistake, Question

# %%
r"""
# Problems for chapter 1: posteriors and Markov chains

The chapter found the posterior of a share and of a regression. These problems do the same for
counts, such as a clinic's emergencies or a woman's pregnancies.
"""

# %%
r"""
## 1. Derivation: a rate

Unit $i$ is watched for a time $t_i$, its *exposure*, and has $y_i$ events. The counts are
independent, with $y_i \sim \text{Poisson}(\lambda t_i)$. The prior is a gamma distribution with
shape $a$ and *rate* $b$:

$$p(\lambda) = \frac{b^a}{\Gamma(a)}\,\lambda^{a - 1} e^{-b\lambda}.$$

Find the posterior of $\lambda$. Then find the evidence $m(y)$, the probability of these very
counts, with all its constants.

**Hand back** `rate_posterior`, which returns three numbers: the posterior mean of $\lambda$, its
posterior variance, and $\log m(y)$. `special.gammaln` is $\log\Gamma$.
"""


# %%
def rate_posterior(y: Array, t: Array, a: float, b: float) -> list[float]:
    # BEGIN SOLUTION
    # Likelihood times prior is a gamma kernel, whose integral is Gamma(shape) / rate^shape.
    shape, rate = a + y.sum(), b + t.sum()
    constants = (y * np.log(t) - special.gammaln(y + 1)).sum()
    prior = a * np.log(b) - special.gammaln(a)
    integral = special.gammaln(shape) - shape * np.log(rate)
    return [shape / rate, shape / rate**2, constants + prior + integral]
    # END SOLUTION


# %%
r"""
## 2. Repair a sampler: four clinics

Each of four clinics now has a rate of its own, and the rates share a prior whose level is unknown:

$$y_i \sim \text{Poisson}(\lambda_i t_i), \qquad
\lambda_i \mid \beta \sim \text{gamma}(\text{shape } 2, \text{rate } \beta), \qquad
\beta \sim \text{gamma}(\text{shape } 2, \text{rate } 1).$$

Derive the full conditionals of $\lambda_i$ and of $\beta$. The Gibbs sampler below runs, and mixes
well, but it has **two** faults. One of them, left alone, would give every parameter its right
marginal distribution.

**Hand back** `sample_clinics`, repaired. It returns an array with `draws` rows and two columns:
$\log\beta$, and $\log\lambda_1$ for the first clinic, which is the newest.
"""


# %%
def simulate_clinics(rng: Generator) -> dict[str, Array]:
    t = np.append(0.2, rng.uniform(0.5, 2, 3))
    return {"y": rng.poisson(rng.gamma(4, 0.5, 4) * t), "t": t}


# %%
def sample_clinics(rng: Generator, y: Array, t: Array, draws: int) -> Array:
    rates, beta, kept = np.ones(len(y)), 1.0, []
    for _ in range(200 + draws):
        new_rates = rng.gamma(2 + y, 1 / (beta + t))
        beta = rng.gamma(2 + 2 * len(y), 1 / (1 + new_rates.sum()))
        rates = new_rates
        kept.append([beta, rates[0]])
    return np.log(kept[200:])


# %%
r"""
## 3. Real data: pregnancies and diabetes

In `bt.load("pima")`, `npreg` counts each woman's pregnancies. Take her exposure to be her years
since the age of 15, up to a limit of 30 years. Let the women with `diabetes` share one rate, and
the others another. Give the two rates independent gamma priors, with shape 2 and rate 10.

**Hand back** `compare_rates`, which returns `draws` rows of posterior draws in two columns: the
yearly rate of the women with diabetes, and its ratio to the rate of the others.

**Comment.** The women with diabetes have had about 60% more pregnancies each. Why is your ratio
so different? Simulate counts from the fit, and compare their variance with that of the real ones.
Do you believe your interval?
"""


# %%
def compare_rates(rng: Generator, frame: pd.DataFrame, draws: int) -> Array:
    # BEGIN SOLUTION
    years = np.minimum(frame["age"] - 15, 30)
    others, ill = (
        rng.gamma(2 + frame["npreg"][group].sum(), 1 / (10 + years[group].sum()), draws)
        for group in (frame["diabetes"] == 0, frame["diabetes"] == 1)
    )
    return np.column_stack([ill, ill / others])
    # END SOLUTION


# %% marking
def counts(rng: Generator) -> Inputs:
    t = rng.uniform(0.5, 4, 5)
    return {"y": rng.poisson(2 * t), "t": t, "a": rng.uniform(0.5, 4), "b": rng.uniform(0.2, 3)}


def exact_clinics(y: Array, t: Array) -> Moments:
    """With the rates integrated out the counts are negative binomial, which leaves only beta."""
    log_beta = np.linspace(-8, 5, 800)
    beta = np.exp(log_beta)
    likelihood = stats.nbinom.logpmf(y[:, None], 2, beta / (beta + t[:, None])).sum(axis=0)
    means = np.column_stack([log_beta, special.digamma(2 + y[0]) - np.log(beta + t[0])])
    variances = np.array([0, special.polygamma(1, 2 + y[0])])
    return of_mixture(likelihood + 2 * log_beta - beta, means, variances)


def exact_rates(frame: pd.DataFrame) -> Moments:
    """From the moments of one gamma and of the reciprocal of the other."""
    totals = frame.assign(years=frame["age"].clip(upper=45) - 15).groupby("diabetes").sum()
    shape, rate = 2 + totals["npreg"].to_numpy(), 10 + totals["years"].to_numpy()
    ill, inverse = stats.gamma(shape[1], scale=1 / rate[1]), stats.invgamma(shape[0], scale=rate[0])
    factor = np.array([[1, inverse.mean()], [inverse.mean(), inverse.moment(2)]])
    mean = ill.mean() * factor[0]
    return Moments(mean, ill.moment(2) * factor - np.outer(mean, mean))


QUESTIONS = (
    Question(
        rate_posterior,
        counts,
        ("the mean", "the variance", "the log evidence"),
        (
            Mistake(
                "b + t.sum()",
                "b + len(t)",
                "The rate gains the total exposure, and not the number of units.",
            ),
            Mistake(
                "constants + prior + integral",
                "prior + integral",
                "The evidence needs the factors of the likelihood that are free of the rate.",
            ),
            Mistake(
                "constants + prior + integral",
                "constants + integral",
                "The evidence needs the constant that makes the prior integrate to one.",
            ),
        ),
    ),
    Question(
        sample_clinics,
        simulate_clinics,
        ("log beta", "the first log rate"),
        (
            Mistake(
                "2 + 2 * len(y)",
                "2 + len(y)",
                "Count the powers of beta again: each clinic's prior brings more than one.",
                planted=True,
            ),
            Mistake(
                "1 + new_rates.sum()",
                "1 + rates.sum()",
                "Each block must be drawn given the latest values of the others.",
                planted=True,
            ),
            Mistake(
                "1 / (beta + t)",
                "beta + t",
                "NumPy's gamma takes a scale, which is one over the rate.",
            ),
        ),
        draws=8000,
        reference=exact_clinics,
    ),
    Question(
        compare_rates,
        "pima",
        ("the rate", "the ratio"),
        (
            Mistake(
                "years[group].sum()",
                "group.sum()",
                "The women differ in age, so count their years of exposure and not their heads.",
            ),
            Mistake(
                'np.minimum(frame["age"] - 15, 30)',
                'frame["age"] - 15',
                "Exposure stops growing after 30 years.",
            ),
            Mistake(
                "ill / others",
                "ill / others.mean()",
                "Both rates are uncertain, so divide draw by draw.",
            ),
        ),
        draws=4000,
        reference=exact_rates,
    ),
)

# A good comment on question 3: the women with diabetes are seven years older on average, so most of
# their extra pregnancies are extra exposure, and the ratio of rates is about 1.09. The counts vary
# about 1.4 times as much as Poisson counts would, so the interval is too narrow.
