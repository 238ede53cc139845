"""Brownian curves, paths by conditioning prior draws, and the next people to enrol in Oregon."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from bayestreat.textbook import gp_mte
from bayestreat.textbook.draws import Array

from ..moments import Moments
from ..questions import Inputs, Mistake, Question

# %%
r"""
# Problems for chapter 8: from LATE to ATE with Gaussian processes

Cell means and effects are averages of two curves, $\mu$ and $\tau$. Everything in these problems
follows from knowing which curves each average holds, and over which interval.
"""

# %%
r"""
## 1. Derivation: curves that wander

Let $\mu$ and $\tau$ be independent Brownian motions, with mean zero and the covariance
$s^2 \min(u_1, u_2)$. Find the prior variances of the cell means $y_0(p)$ and $y_1(r)$, and their
covariance. The covariance has two cases, since the intervals may or may not overlap. Under this
prior, whose effect is known best before any data arrive?

**Hand back** `brownian_cells`, which returns three numbers: $\mathrm{Var}(y_0(p))$,
$\mathrm{Var}(y_1(r))$ and their covariance. It must work for $p < r$ and for $p \ge r$.
"""


# %%
def brownian_cells(p: float, r: float, s: float) -> list[float]:
    # BEGIN SOLUTION
    # Over (p, 1) x (0, r), min(u1, u2) is u2 less the excess of u2 over u1. That excess lives on a
    # triangle of side r - p, where it integrates to (r - p)³ / 6.
    untreated, treated = p + (1 - p) / 3, 2 * r / 3
    shared = r / 2 - max(r - p, 0) ** 3 / (6 * (1 - p) * r)
    return [s**2 * untreated, s**2 * treated, s**2 * shared]
    # END SOLUTION


# %%
r"""
## 2. Repair a sampler: whole curves from the posterior

There is a neat way to draw from a Gaussian posterior. Draw the curves from the *prior*, simulate
the data that they would have produced, and correct the curves by regressing on the gap between the
real data and the simulated ones. Show that this gives the chapter's posterior mean and covariance.

The function below tries it, with each curve known at the midpoints of 50 equal steps. The curves
are independent, with the chapter's kernel, $s = 0.3$ and $\ell = 0.5$. The cell means `y` have
standard errors `se`, and `treated` and `p` say which cell is which. There are **two** faults.

**Hand back** `sample_curves`, repaired. It returns an array with `draws` rows and three columns:
the ATE, the LATE, and $\tau$ at the last midpoint.
"""


# %%
def simulate_cells(rng: Generator) -> dict[str, Array]:
    low, high = rng.integers(5, 15) / 50, rng.integers(22, 35) / 50
    p, treated = np.array([low, high, low, high]), np.array([0, 0, 1, 1])
    u, se = np.where(treated, p / 2, (1 + p) / 2), rng.uniform(0.02, 0.04, 4)
    y = rng.normal(0.4 - 0.2 * u + treated * (0.2 - 0.3 * u), se)
    return {"y": y, "se": se, "treated": treated, "p": p}


# %%
def sample_curves(
    rng: Generator, y: Array, se: Array, treated: Array, p: Array, draws: int
) -> Array:
    u = (np.arange(50) + 0.5) / 50
    one_curve = 0.3**2 * np.exp(-((u[:, None] - u) ** 2) / (2 * 0.5**2))
    prior = np.kron(np.eye(2), one_curve + 1e-10 * np.eye(50))  # mu, and then tau

    inside = np.where(treated[:, None], u < p[:, None], u > p[:, None])
    average = inside / inside.sum(axis=1, keepdims=True)
    A = np.hstack([average, average * treated[:, None]])  # from the curves to the cell means

    curves = rng.standard_normal((draws, 100)) @ np.linalg.cholesky(prior).T
    simulated = curves @ A.T + se * rng.standard_normal((draws, len(y)))
    curves += (y - simulated) @ np.linalg.solve(A @ prior @ A.T + np.diag(se**2), A @ prior)

    tau, compliers = curves[:, 50:], (p.min() < u) & (u < p.max())
    return np.column_stack([tau.mean(axis=1), tau[:, compliers].mean(axis=1), tau[:, -1]])


# %%
r"""
## 3. Real data: the next fifth

`bt.load("oregon_portland")` holds counts: `n` people have each row's values. Keep those who were
listed alone (`household == 1`), in and out of the survey sample. Form the four cells of `lottery`
by `medicaid`, with the mean of `visit` in each. A mean $\bar y$ of $N$ people has the variance
$\bar y(1 - \bar y)/N$. Take the propensity scores $p_0 < p_1$ as known.

A campaign would enrol the next fifth of the population, whose resistance runs from $p_1$ to
$p_1 + 0.2$. Use the paper's zero-mean prior, with $s = 0.2$ and $\ell = 0.4$. The chapter's
textbook file is imported as `gp_mte`.

**Hand back** `next_fifth`, which returns four numbers: the posterior mean and standard deviation of
that group's effect, and then those of its effect *less the LATE*.

**Comment.** Can these data tell the next fifth from the compliers? Try $\ell = 0.1$ and $\ell = 2$
before you answer.
"""


# %%
def next_fifth(frame: pd.DataFrame) -> list[float]:
    # BEGIN SOLUTION
    alone = frame[frame["household"] == 1]
    counts = alone.groupby(["medicaid", "lottery", "visit"])["n"].sum().to_numpy().reshape(2, 2, 2)
    n = counts.sum(axis=2)
    y, p = counts[..., 1] / n, n[1] / n.sum(axis=0)
    Sigma = np.diag((y * (1 - y) / n).ravel())
    model = gp_mte.Model(y.ravel(), Sigma, np.array([0, 0, 1, 1]), np.tile(p, 2))
    wanted = np.array([p[1], p[0]]), np.array([p[1] + 0.2, p[1]])
    mean, V = gp_mte.posterior(model, wanted, scale=0.2, length=0.4)
    return [mean[0], np.sqrt(V[0, 0]), mean[0] - mean[1], np.sqrt(V[0, 0] + V[1, 1] - 2 * V[0, 1])]
    # END SOLUTION


# %% marking
def propensities(rng: Generator) -> Inputs:
    p, r = rng.uniform(0.05, 0.95, 2)
    return {"p": p, "r": r, "s": rng.uniform(0.5, 2)}


def exact_curves(y: Array, se: Array, treated: Array, p: Array) -> Moments:
    """The chapter's closed form, given the kernel's average over the midpoints in each interval."""
    u = (np.arange(50) + 0.5) / 50

    def averaging(lower: Array, upper: Array) -> Array:
        inside = (lower.reshape(-1, 1) < u) & (u < upper.reshape(-1, 1))
        return inside / inside.sum(axis=1, keepdims=True)

    def on_grid(first: gp_mte.Interval, second: gp_mte.Interval, length: float) -> Array:
        kernel = np.exp(-(np.subtract.outer(u, u) ** 2) / (2 * length**2))
        return averaging(*first) @ kernel @ averaging(*second).T

    wanted = np.array([0, p.min(), 0.98]), np.array([1, p.max(), 1])
    model = gp_mte.Model(y, np.diag(se**2), treated, p, on_grid)
    return Moments(*gp_mte.posterior(model, wanted, 0.3, 0.5))


QUESTIONS = (
    Question(
        brownian_cells,
        propensities,
        ("the variance of y0", "the variance of y1", "their covariance"),
        (
            Mistake(
                "2 * r / 3",
                "r / 3",
                "A treated cell holds both curves, and each adds to its variance.",
            ),
            Mistake(
                " - max(r - p, 0) ** 3 / (6 * (1 - p) * r)",
                "",
                "When p < r the intervals overlap, and the treated point is not always the lesser.",
            ),
            Mistake(
                "max(r - p, 0)",
                "(r - p)",
                "When p > r the intervals do not overlap, and the covariance is simpler.",
            ),
            Mistake(
                "p + (1 - p) / 3",
                "(1 - p) / 3",
                "The curve has already wandered by the time that it reaches p.",
            ),
        ),
    ),
    Question(
        sample_curves,
        simulate_cells,
        ("the ATE", "the LATE", "the last tau"),
        (
            Mistake(
                "[average, average * treated[:, None]]",
                "[average * (1 - treated[:, None]), average * treated[:, None]]",
                "A treated cell shows the average of mu plus tau, and not of tau alone.",
                planted=True,
            ),
            Mistake(
                " + se * rng.standard_normal((draws, len(y)))",
                "",
                "The simulated data need sampling errors, as the real data have.",
                planted=True,
            ),
            Mistake(
                "np.diag(se**2)",
                "np.diag(se)",
                "Sigma holds the variances of the cell means, and not their standard errors.",
            ),
        ),
        draws=10_000,
        reference=exact_curves,
    ),
    Question(
        next_fifth,
        "oregon_portland",
        ("the effect", "its s.d.", "the gap from the LATE", "the gap's s.d."),
        (
            Mistake(
                'frame[frame["household"] == 1]',
                "frame",
                "Keep only those listed alone: the lottery is random only given household size.",
            ),
            Mistake(
                "y * (1 - y) / n",
                "y * (1 - y)",
                "Sigma holds the variances of means, so divide by the size of each cell.",
            ),
            Mistake(
                " - 2 * V[0, 1]",
                "",
                "Neighbouring effects are correlated, which narrows their difference.",
            ),
        ),
        tolerance=1e-3,
    ),
)

# A good comment on question 3: no: at each length-scale the gap is one sd or less.
# Its standard deviation runs from 0.17 at the shortest to 0.02 at the longest, so the prior sets
# it.
