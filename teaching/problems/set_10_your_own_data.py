"""An instrument that may leak, a sampler for kinds of people, and STAR within its schools."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special, stats

from bayestreat.textbook.draws import Array

from ..moments import Moments, of_mixture
from ..questions import Inputs, Mistake, Question

# %%
r"""
# Problems for chapter 10: your own data

Three jobs that come with any new study: to allow for doubt about the instrument, to check somebody
else's code, and to get from an untidy frame to an estimate that needs no model.
"""

# %%
r"""
## 1. Derivation: an instrument that may leak

The chapter tried one size of direct effect at a time. Give it a prior instead. An offer changes the
mean outcome by an estimated $\hat\Delta$, with

$$\hat\Delta \sim N(p\,\delta + \gamma,\ \mathrm{se}^2).$$

Here $p$ is the known share of compliers, $\delta$ the LATE, and $\gamma$ the offer's direct effect.
The priors are independent: $\delta \sim N(0, t^2)$ and $\gamma \sim N(m, s^2)$. Find the joint
posterior. What happens to the standard deviation of $\delta$ as the sample grows without limit?

**Hand back** `leaky_late`, which returns three numbers: the posterior mean of $\delta$, its
posterior standard deviation, and its posterior correlation with $\gamma$.
"""


# %%
def leaky_late(estimate: float, se: float, p: float, t: float, m: float, s: float) -> list[float]:
    # BEGIN SOLUTION
    # The estimate has prior mean m and variance `total`. Its covariances with delta and gamma are
    # p t² and s², and normal conditioning does the rest.
    total = p**2 * t**2 + s**2 + se**2
    with_estimate = np.array([p * t**2, s**2])
    V = np.diag([t**2, s**2]) - np.outer(with_estimate, with_estimate) / total
    mean = with_estimate[0] * (estimate - m) / total
    return [mean, np.sqrt(V[0, 0]), V[0, 1] / np.sqrt(V[0, 0] * V[1, 1])]
    # END SOLUTION


# %%
r"""
## 2. Repair a sampler: who would have accepted?

A plan is offered at random (`z`), and nobody can join (`d`) without an offer. The outcome `y` is 0
or 1. A share $\pi$ of people are compliers, and the rest never-takers. The chance that $Y = 1$ is
$q_n$ for a never-taker, $q_0$ for an untreated complier and $q_1$ for a treated one, so the LATE is
$q_1 - q_0$. All four parameters have independent uniform priors.

An offer reveals a person's kind. The Gibbs sampler below fills in the kinds of those who had none,
and then draws each parameter from a beta distribution. It has **two** faults. One is a slip in
Bayes' rule, and the other learns a parameter from the wrong people.

**Hand back** `sample_kinds`, repaired. It returns an array with `draws` rows and three columns:
$\pi$, $q_n$ and the LATE.
"""


# %%
def simulate_offers(rng: Generator) -> dict[str, Array]:
    z, complier = np.arange(200) % 2, rng.random(200) < 0.6
    d = z * complier
    return {"y": rng.binomial(1, np.where(complier, 0.6 + 0.2 * d, 0.15)), "d": d, "z": z}


# %%
def sample_kinds(rng: Generator, y: Array, d: Array, z: Array, draws: int) -> Array:
    def tally(who: Array) -> Array:
        """How many of these people have y = 1, and how many y = 0."""
        return np.array([y[who].sum(), (1 - y[who]).sum()])

    joined, declined, unasked = tally(d == 1), tally((z == 1) & (d == 0)), tally(z == 0)
    share, q_n, q_0, kept = 0.5, 0.5, 0.5, []
    for _ in range(200 + draws):
        if_complier, if_never = np.array([q_0, 1 - q_0]), np.array([q_n, 1 - q_n])
        chance = share * if_complier / (share * if_complier + (1 - share) * if_never)
        compliers = rng.binomial(unasked, chance)
        never = unasked - compliers
        share = rng.beta(1 + sum(joined + compliers), 1 + sum(declined + never))
        q_n = rng.beta(*(1 + declined + never))
        q_0, q_1 = rng.beta(*(1 + compliers)), rng.beta(*(1 + joined))
        kept.append([share, q_n, q_1 - q_0])
    return np.array(kept[200:])


# %%
r"""
## 3. Real data: one lottery in each school

STAR's lottery was held within schools. In `bt.load("star")`, take `math` in grade 2 as the outcome,
`small` as the treatment and `assigned_small` as the instrument. Keep every pupil for whom those
three are known. Then drop any `school` that is left without both values of the instrument.

**Hand back** `within_schools`, which returns three numbers:

1. the number of pupils that remain;
2. the share of compliers: each school's difference in take-up, averaged over those pupils;
3. the LATE: the schools' Wald ratios, each weighted by the school's number of compliers.

**Comment.** How many of the original pupils have you lost, and did the two arms lose alike? Fit
`bt.mte` with `cluster="school"`, and write the two sentences that you would put in a paper.
"""


# %%
def within_schools(frame: pd.DataFrame) -> list[float]:
    # BEGIN SOLUTION
    rows = frame[frame["grade"] == 2].dropna(subset=["math", "small"])
    means = rows.groupby(["assigned_small", "school"])[["math", "small"]].mean()
    gaps = (means.loc[1] - means.loc[0]).dropna()
    pupils = rows.groupby("school").size()[gaps.index]
    compliers = pupils * gaps["small"]
    late = (pupils * gaps["math"]).sum() / compliers.sum()
    return [pupils.sum(), compliers.sum() / pupils.sum(), late]
    # END SOLUTION


# %% marking
def studies(rng: Generator) -> Inputs:
    low, high = [2, 0.5, 0.2, 5, 0.5, 0.5], [10, 2, 0.8, 15, 1.5, 3]
    return dict(zip(["estimate", "se", "p", "t", "m", "s"], rng.uniform(low, high), strict=True))


def exact_kinds(y: Array, d: Array, z: Array) -> Moments:
    """Sum over the numbers of compliers among the unasked. Given those, the rest are betas."""
    cells = [d == 1, (z == 1) & (d == 0), z == 0]
    joined, declined, unasked = (np.bincount(1 - y[who], minlength=2)[:, None] for who in cells)
    compliers = np.indices(tuple(unasked[:, 0] + 1)).reshape(2, -1)
    never = declined + unasked - compliers
    kinds = np.array([(joined + compliers).sum(axis=0), never.sum(axis=0)])
    treated = np.broadcast_to(joined, never.shape)
    a, b = 1 + np.stack([kinds, never, compliers, treated], axis=-1)
    log_weights = np.log(special.comb(unasked, compliers)).sum(0) + special.betaln(a, b).sum(1)
    combine = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -1, 1]]).T
    betas = stats.beta(a, b)
    return of_mixture(log_weights, betas.mean() @ combine, betas.var() @ combine**2)


QUESTIONS = (
    Question(
        leaky_late,
        studies,
        ("the mean", "the standard deviation", "the correlation"),
        (
            Mistake(
                "(estimate - m)",
                "estimate",
                "Take the direct effect that you expect from the estimate before scaling it up.",
            ),
            Mistake(
                "np.sqrt(V[0, 0]), ",
                "V[0, 0], ",
                "The second number is a standard deviation, and not a variance.",
            ),
            Mistake(
                " V[0, 1] / ",
                " -V[0, 1] / ",
                "The more of the estimate is a direct effect, the less is left for the LATE.",
            ),
        ),
    ),
    Question(
        sample_kinds,
        simulate_offers,
        ("the share of compliers", "q_n", "the LATE"),
        (
            Mistake(
                "share * if_complier / (share * if_complier + (1 - share) * if_never)",
                "if_complier / (if_complier + if_never)",
                "The chance of being a complier needs its prior, as well as the likelihood.",
                planted=True,
            ),
            Mistake(
                "rng.beta(*(1 + compliers))",
                "rng.beta(*(1 + unasked))",
                "Those without an offer include never-takers, who say nothing about q_0.",
                planted=True,
            ),
            Mistake(
                "rng.binomial(unasked, chance)",
                "rng.binomial(unasked, share)",
                "A person's outcome is evidence of their kind.",
            ),
        ),
        draws=10_000,
        reference=exact_kinds,
    ),
    Question(
        within_schools,
        "star",
        ("the number of pupils", "the share of compliers", "the LATE"),
        (
            Mistake(
                'dropna(subset=["math", "small"])',
                "dropna()",
                "Drop a pupil only for a gap in a column that you use.",
            ),
            Mistake(
                'frame[frame["grade"] == 2]',
                "frame",
                "The frame has a row for each pupil and grade. Keep grade 2.",
            ),
            Mistake(
                '(pupils * gaps["math"]).sum() / compliers.sum()',
                'np.average(gaps["math"] / gaps["small"], weights=pupils)',
                "Weight each school's ratio by its compliers, and not by all its pupils.",
            ),
        ),
    ),
)

# A good comment on question 3: only 3,369 of the 6,325 pupils remain: about 56% of those assigned a
# small class, and 52% of the others. The LATE of about 6 points is for pupils who stayed, and is
# unbiased only if assignment did not change who left.
