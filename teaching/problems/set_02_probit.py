"""Data augmentation for an ordered choice, and the effect of a finite change in a probit."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special, stats

import bayestreat as bt
from bayestreat.textbook.draws import Array

from ..moments import Moments, by_quadrature
from ..questions import Inputs, Mistake, Question

# %%
r"""
# Problems for chapter 2: the probit, by data augmentation

A yes or a no tells us on which side of zero a utility lies. An answer on a scale (poor, fair, good)
tells us in which *interval* it lies, and the chapter's idea works just as well.
"""

# %%
r"""
## 1. Derivation: a utility between two limits

A utility is $N(m, s^2)$, and we learn that it lies between two finite limits. Find its mean and its
variance given that news, in terms of $\phi$ and $\Phi$. Start from $\phi'(v) = -v\phi(v)$, and
integrate by parts for the second moment.

**Hand back** `between_limits`, which returns two numbers: that mean and that variance. Code your
formulas, and use `stats.truncnorm` only to check them.
"""


# %%
def between_limits(m: float, s: float, lower: float, upper: float) -> list[float]:
    # BEGIN SOLUTION
    # On (a, b), v phi(v) integrates to phi(a) - phi(b), and (v² - 1) phi(v) to a phi(a) - b phi(b).
    a, b = (lower - m) / s, (upper - m) / s
    mass = special.ndtr(b) - special.ndtr(a)
    first = (stats.norm.pdf(a) - stats.norm.pdf(b)) / mass
    second = 1 + (a * stats.norm.pdf(a) - b * stats.norm.pdf(b)) / mass
    return [m + s * first, s**2 * (second - first**2)]
    # END SOLUTION


# %%
r"""
## 2. Complete a sampler: three answers

Forty patients rate their health. Patient $i$ has the utility $D_i^* = w_i'\theta + V_i$, with
$V_i \sim N(0, 1)$. The rating is 0 if $D_i^* \le 0$, it is 1 if $0 < D_i^* \le 1$, and otherwise
it is 2. An earlier study gives the prior $\theta \sim N(b_0, B_0)$, with $b_0 = (1, -0.5)'$ and
$B_0 = I/4$.

Write the two steps of the Gibbs sampler. The library's `truncated_normal` cuts off only one side,
so draw the utilities yourself, by inversion: `special.ndtr` is $\Phi$ and `special.ndtri` its
inverse.

**Hand back** `sample_ratings`, which returns an array with `draws` rows and two columns: the
intercept and the slope.
"""


# %%
def simulate_ratings(rng: Generator) -> dict[str, Array]:
    w = np.column_stack([np.ones(40), rng.normal(0.5, 1, 40)])
    utility = w @ [0.2, 0.6] + rng.standard_normal(40)
    return {"rating": np.digitize(utility, [0, 1]), "w": w}


# %%
def sample_ratings(rng: Generator, rating: Array, w: Array, draws: int) -> Array:
    b0, B0_inverse = np.array([1, -0.5]), 4 * np.eye(2)
    limits = np.array([-np.inf, 0, 1, np.inf])
    lower, upper = limits[rating], limits[rating + 1]
    B1 = np.linalg.inv(B0_inverse + w.T @ w)
    theta, kept = np.zeros(2), []
    for _ in range(200 + draws):
        # Draw each utility, between its lower and its upper limit.
        # BEGIN SOLUTION
        index = w @ theta
        below, above = special.ndtr(lower - index), special.ndtr(upper - index)
        utility = index + special.ndtri(below + (above - below) * rng.random(len(w)))
        # END SOLUTION
        # Draw theta, given the utilities.
        # BEGIN SOLUTION
        b1 = B1 @ (B0_inverse @ b0 + utility @ w)
        theta = b1 + np.linalg.cholesky(B1) @ rng.standard_normal(2)
        # END SOLUTION
        kept.append(theta)
    return np.array(kept[200:])


# %%
r"""
## 3. Real data: a fall in glucose

Fit the probit `diabetes ~ glu + bmi` to `bt.load("pima")`, with the library's default prior. Now
lower every woman's `glu` by 30, and leave her `bmi` as it is.

**Hand back** `lower_glucose`, which returns `draws` rows of posterior draws in two columns: the
women's average probability of diabetes as they are, and the change in that average (after, less
before). A fit has four chains, so pass `draws=draws // 4` and `seed=rng`. Its `draws` attribute is
a dictionary, with an array of chains by draws for each coefficient.

**Comment.** Compare the change with $-30$ times the average marginal effect, and explain the gap.
What would you have to believe to call it the effect of a drug that lowers glucose?
"""


# %%
def lower_glucose(rng: Generator, frame: pd.DataFrame, draws: int) -> Array:
    # BEGIN SOLUTION
    fit = bt.probit("diabetes ~ glu + bmi", data=frame, draws=draws // 4, seed=rng)
    theta = np.array([fit.draws[name].ravel() for name in ("Intercept", "glu", "bmi")])
    w = np.column_stack([np.ones(len(frame)), frame[["glu", "bmi"]]])
    index, shift = w @ theta, -30 * theta[1]
    change = special.ndtr(index + shift) - special.ndtr(index)
    return np.column_stack([special.ndtr(index).mean(axis=0), change.mean(axis=0)])
    # END SOLUTION


# %% marking
def intervals(rng: Generator) -> Inputs:
    m, s, lower = rng.uniform(-1, 1), rng.uniform(0.6, 2), rng.uniform(-1.5, 0.5)
    return {"m": m, "s": s, "lower": lower, "upper": lower + rng.uniform(0.5, 3)}


def exact_ratings(rating: Array, w: Array) -> Moments:
    def log_density(theta: Array) -> Array:
        index = theta @ w.T
        middle = np.abs(index - 0.5)  # by symmetry, which keeps the difference in the lower tail
        fair = np.log(special.ndtr(0.5 - middle) - special.ndtr(-0.5 - middle))
        chances = np.choose(rating, [special.log_ndtr(-index), fair, special.log_ndtr(index - 1)])
        return chances.sum(axis=1) - 2 * ((theta - [1, -0.5]) ** 2).sum(axis=1)

    return by_quadrature(log_density, 2, lambda theta: theta)


def exact_glucose(frame: pd.DataFrame) -> Moments:
    """In covariates with W'W = nI, the default prior makes the coefficients independent."""
    w = np.column_stack([np.ones(len(frame)), frame[["glu", "bmi"]]])
    whiten = np.linalg.inv(np.linalg.cholesky(w.T @ w / len(w)))
    signed = whiten @ w.T * (2 * frame["diabetes"].to_numpy() - 1)

    def quantities(theta: Array) -> Array:
        before, after = (
            special.ndtr(theta @ whiten @ rows.T).mean(axis=1) for rows in (w, w - [0, 30, 0])
        )
        return np.column_stack([before, after - before])

    return by_quadrature(
        lambda theta: special.log_ndtr(theta @ signed).sum(axis=1) - (theta**2).sum(axis=1) / 12.5,
        3,
        quantities,
    )


QUESTIONS = (
    Question(
        between_limits,
        intervals,
        ("the mean", "the variance"),
        (
            Mistake(
                "(second - first**2)",
                "second",
                "Truncation moves the mean, so take its square from the second moment.",
            ),
            Mistake(
                "m + s * first, s**2 *",
                "m + first, 1 *",
                "These are in standard units. Put the scale s back.",
            ),
            Mistake(
                "special.ndtr(b) - special.ndtr(a)",
                "1",
                "Divide each integral by the probability of the interval.",
            ),
        ),
    ),
    Question(
        sample_ratings,
        simulate_ratings,
        ("the intercept", "the slope"),
        (
            Mistake(
                "index + special.ndtri(below + (above - below) * rng.random(len(w)))",
                "np.clip(rng.normal(index), lower, upper)",
                "Clipping piles the utilities on the limits. Truncation spreads them between.",
            ),
            Mistake(
                "B0_inverse @ b0 + utility @ w",
                "utility @ w",
                "The prior's mean is not zero, and belongs in the conditional mean of theta.",
            ),
            Mistake(
                "np.linalg.cholesky(B1) @",
                "B1 @",
                "Multiply the noise by a square root of B1, and not by B1 itself.",
            ),
        ),
        draws=5000,
        reference=exact_ratings,
    ),
    Question(
        lower_glucose,
        "pima",
        ("the average probability", "its change"),
        (
            Mistake(
                "special.ndtr(index + shift) - special.ndtr(index)",
                "stats.norm.pdf(index) * shift",
                "A fall of 30 is not small. Subtract two probabilities, in place of a derivative.",
            ),
            Mistake(
                "w @ theta,",
                "w.mean(axis=0, keepdims=True) @ theta,",
                "Average the women's probabilities. The average woman's is a different number.",
            ),
            Mistake(
                "-30 * theta[1]",
                "-30 * theta[1].mean()",
                "The coefficient of glucose is uncertain too, so use each draw's own.",
            ),
        ),
        draws=4000,
        reference=exact_glucose,
    ),
)

# A good comment on question 3: the change is about -0.153, and the derivative gives -0.179: most
# women's probabilities are below one half, where the curve flattens as they fall. A causal reading
# needs glucose to be unrelated to the error, given body mass, and the drug to act through nothing
# else.
