"""What a projection does to an average, a restricted regression, and what is pinned in Card."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from bayestreat.textbook.draws import Array, normal_from_precision

from ..moments import Moments
from ..questions import Inputs, Mistake, Question

# %%
r"""
# Problems for chapter 5: restricting the counterfactuals

The restriction moves the imputed outcomes, and takes away some of their spread. These problems
measure how much, in a model small enough to see through.
"""

# %%
r"""
## 1. Derivation: an average after the projection

Step 1 draws $n$ missing outcomes as $\tilde Y \sim N(m, s^2 I)$. They are then moved as little as
possible to satisfy $Z'Y = c$. Here $Z$ holds only those people's rows, and its columns are linearly
independent. Find the mean and the variance of the *average* of the moved outcomes. Write the
variance in terms of the chapter's fixed share.

**Hand back** `projected_average`, which returns two numbers: that mean and that variance.
"""


# %%
def projected_average(m: Array, s: float, z: Array, c: Array) -> list[float]:
    # BEGIN SOLUTION
    # Regress ones on Z, with coefficients a. The sum of the moved outcomes is then
    # (1 - Za)'Y + a'c, and the residual 1 - Za has squared length n (1 - fixed share).
    n = len(m)
    a = np.linalg.lstsq(z, np.ones(n))[0]
    share = (z @ a).mean()
    return [m.mean() + a @ (c - m @ z) / n, s**2 * (1 - share) / n]
    # END SOLUTION


# %%
r"""
## 2. Repair a sampler: one restricted state

Take the untreated state alone, with no confounding: $Y_{0i} = x_i'\beta + V_i$, where
$V_i \sim N(0, 1)$ and $\beta \sim N(0, 4I)$. The matrix `x` holds a constant and one covariate. The
outcomes of the treated are missing, and are NaN in `y`. The instrument `z` is correlated with the
covariate. We have made it invalid too, so that the restriction has plenty to do.

The sampler should impute the missing outcomes, impose the chapter's restriction on the whole
completed vector, and then draw $\beta$. It has **two** faults. Begin by testing whether a
regression of the completed outcomes on `x` and `z` gives `z` a slope of zero.

**Hand back** `sample_restricted`, repaired. It returns an array with `draws` rows and three
columns: the intercept, the slope, and the mean of the imputed outcomes.
"""


# %%
def simulate_untreated(rng: Generator) -> dict[str, Array]:
    covariate, luck, choice, noise = rng.standard_normal((4, 50))
    z, x = 0.6 * covariate + luck, np.column_stack([np.ones(50), covariate])
    d = (0.5 * z + choice > 0).astype(int)
    return {"y": np.where(d, np.nan, x @ [3, 1] - luck + noise), "d": d, "x": x, "z": z}


# %%
def sample_restricted(rng: Generator, y: Array, d: Array, x: Array, z: Array, draws: int) -> Array:
    missing = d == 1
    instrument = z - x @ np.linalg.lstsq(x, z)[0]
    c = -instrument[~missing] @ y[~missing]
    direction, precision = instrument[missing], np.eye(2) / 4 + x.T @ x
    beta, completed, kept = np.zeros(2), y.copy(), []
    for _ in range(200 + draws):
        drawn = x[missing] @ beta + rng.standard_normal(len(direction))
        moved = drawn + direction * (c - direction @ drawn) / (direction @ direction)
        completed[missing] = moved
        beta = normal_from_precision(rng, precision, completed @ x)
        kept.append([*beta, moved.mean()])
    return np.array(kept[200:])


# %%
r"""
## 3. Real data: what would be pinned for Card's men?

In `bt.load("card")`, take `lwage` as the outcome, `college` as the treatment and `nearc4` as the
instrument. The outcome's covariates are a constant, `age`, `black`, `smsa` and `south`. You need no
sampler to foresee what the restriction would do.

**Hand back** `what_is_pinned`, which returns four numbers:

1. the fixed share of the ATT;
2. the fixed share of the ATUT;
3. the value at which $Z'Y_0 = 0$ pins a weighted average of the gains of the treated;
4. the share of the treated whose weight in that average is negative.

**Comment.** Would the restriction do much to the ATT here? Could the pinned average lie outside the
range of everybody's gains?
"""


# %%
def what_is_pinned(frame: pd.DataFrame) -> list[float]:
    # BEGIN SOLUTION
    x = np.column_stack([np.ones(len(frame)), frame[["age", "black", "smsa", "south"]]])
    near, y, d = frame[["nearc4", "lwage", "college"]].to_numpy(float).T
    z = near - x @ np.linalg.lstsq(x, near)[0]
    shares = [group.mean() ** 2 / (group**2).mean() for group in (z[d == 1], z[d == 0])]
    return [*shares, z @ y / (z @ d), np.mean(z[d == 1] / (z @ d) < 0)]
    # END SOLUTION


# %% marking
def projections(rng: Generator) -> Inputs:
    m, z = rng.uniform(0, 3, 5), rng.normal(0.5, 1, (5, 2))
    return {"m": m, "s": rng.uniform(0.5, 2), "z": z, "c": rng.normal(0, 2, 2)}


def exact_restricted(y: Array, d: Array, x: Array, z: Array) -> Moments:
    """Beta and the errors are jointly normal. Condition them on the data and the restriction."""
    n = len(y)
    outcomes, prior = np.hstack([x, np.eye(n)]), np.diag([4, 4, *np.ones(n)])
    slope_on_z = np.linalg.pinv(np.column_stack([x, z]))[-1]
    known = np.vstack([outcomes[d == 0], slope_on_z @ outcomes])
    wanted = np.vstack([np.eye(2, n + 2), outcomes[d == 1].mean(axis=0)])
    gain = np.linalg.solve(known @ prior @ known.T, known @ prior @ wanted.T).T
    return Moments(gain @ np.append(y[d == 0], 0), (wanted - gain @ known) @ prior @ wanted.T)


QUESTIONS = (
    Question(
        projected_average,
        projections,
        ("the mean", "the variance"),
        (
            Mistake(
                "(c - m @ z)",
                "c",
                "The move makes up only the gap between c and what the draw already gives.",
            ),
            Mistake(
                "s**2 * (1 - share)",
                "s**2",
                "The move depends on the draw, and cancels part of its variance.",
            ),
            Mistake(
                "(1 - share) / n",
                "(1 - share)",
                "The variance of an average falls with the number of outcomes in it.",
            ),
        ),
    ),
    Question(
        sample_restricted,
        simulate_untreated,
        ("the intercept", "the slope", "the imputed mean"),
        (
            Mistake(
                "z - x @ np.linalg.lstsq(x, z)[0]",
                "z - z.mean()",
                "Centring is not enough. Take out of the instrument all that x explains.",
                planted=True,
            ),
            Mistake(
                "-instrument[~missing] @ y[~missing]",
                "0.0",
                "The restriction is on everybody: the imputed outcomes must cancel the seen ones.",
                planted=True,
            ),
            Mistake(
                "completed[missing] = moved",
                "completed[missing] = drawn",
                "Beta must be drawn from the moved outcomes, or the restriction never reaches it.",
            ),
        ),
        draws=10_000,
        reference=exact_restricted,
    ),
    Question(
        what_is_pinned,
        "card",
        ("the ATT's share", "the ATUT's share", "the pinned value", "the negative weights"),
        (
            Mistake(
                "near - x @ np.linalg.lstsq(x, near)[0]",
                "near - near.mean()",
                "Replace the instrument by its residual on all the covariates.",
            ),
            Mistake(
                "(group**2).mean()",
                "group.var()",
                "The fixed share is an uncentred R squared, so it divides by a mean square.",
            ),
            Mistake(
                "(z[d == 1], z[d == 0])",
                "(z[d == 0], z[d == 1])",
                "The shares are swapped. The ATT needs the missing outcomes of the treated.",
            ),
        ),
    ),
)

# A good comment on question 3: the fixed shares are under 0.003, so the projection alone hardly
# moves the ATT. The pinned value is the 2SLS estimate. A quarter of the treated have negative
# weights, so it need not lie among anybody's gains.
