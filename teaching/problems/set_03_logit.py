"""A lopsided link by a tailored chain, and a risk ratio from a logit."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import optimize, special, stats

import bayestreat as bt
from bayestreat.textbook.draws import Array

from ..moments import Moments, by_quadrature
from ..questions import Inputs, Mistake, Question

# %%
r"""
# Problems for chapter 3: the logit, by Metropolis–Hastings

Metropolis–Hastings needs only the density of the posterior, so it serves any link. Suppose that
person $i$ has attacks at the rate $e^{a_i}$, with index $a_i = w_i'\theta$, and that we record only
whether there was at least one. That gives the *complementary log-log* model,

$$\Pr(D_i = 1 \mid w_i) = 1 - \exp(-e^{a_i}).$$

Unlike the logit, it does not treat yes and no alike.
"""

# %%
r"""
## 1. Derivation: what a tailored proposal needs

Give $\theta$ the prior $N(0, v I)$, and write $h$ for likelihood times prior. Find the gradient
$g(\theta)$ of $\log h$, and $H(\theta)$, which is minus its matrix of second derivatives. Treat the
people with $D_i = 0$ and $D_i = 1$ in turn. Does $H$ depend on the choices? Did the logit's?

**Hand back** `slope_and_curvature`, for two coefficients. It returns five numbers: $g_1$, $g_2$,
$H_{11}$, $H_{12}$ and $H_{22}$. The matrix `w` has a row for each person.
"""


# %%
def slope_and_curvature(theta: Array, d: Array, w: Array, v: float) -> list[float]:
    # BEGIN SOLUTION
    # With r = exp(a), a no has log likelihood -r, and a yes log(1 - exp(-r)).
    r = np.exp(w @ theta)
    yes = r / np.expm1(r)
    slopes = np.where(d, yes, -r)
    curvatures = np.where(d, yes * (yes + r - 1), r)
    g = slopes @ w - theta / v
    H = (w.T * curvatures) @ w + np.eye(2) / v
    return [*g, H[0, 0], H[0, 1], H[1, 1]]
    # END SOLUTION


# %%
r"""
## 2. Repair a sampler: an independence chain

The function below fits that model to 40 people, with $v = 4$. Its proposal is a Student-$t$ at the
mode, made wider than the posterior for safety. The model and the proposal are right, but the chain
has **two** faults. Its trace plots look perfectly healthy.

**Hand back** `sample_attacks`, repaired. It returns an array with `draws` rows and two columns: the
intercept and the slope.
"""


# %%
def simulate_attacks(rng: Generator) -> dict[str, Array]:
    w = np.column_stack([np.ones(40), rng.standard_normal(40)])
    return {"d": (rng.poisson(np.exp(w @ [-0.5, 0.6])) > 0).astype(int), "w": w}


# %%
def sample_attacks(rng: Generator, d: Array, w: Array, draws: int) -> Array:
    def log_h(theta: Array) -> Array:
        rate = np.exp(np.clip(theta @ w.T, -50, 50))
        likelihood = np.where(d, np.log(-np.expm1(-rate)), -rate).sum(axis=-1)
        return likelihood - (theta**2).sum(axis=-1) / 8

    mode = optimize.minimize(lambda theta: -log_h(theta), np.zeros(2))
    q = stats.multivariate_t(mode.x, 2.5 * mode.hess_inv, df=5)
    proposals = q.rvs(10 * draws, random_state=rng)
    log_weights = log_h(proposals) - q.logpdf(proposals)

    current, kept = 0, []
    for proposed in range(1, len(proposals)):
        accepted = np.log(rng.random()) < log_weights[proposed] - log_weights[current]
        if accepted:
            current = proposed
        kept.append(current)
        if len(kept) == 100 + draws:
            break
    return proposals[kept[100:]]


# %%
r"""
## 3. Real data: odds are not risks

Fit the logit `inlf ~ kidslt6 + educ` to `bt.load("mroz")`, with the library's default prior. Let
$P_k$ be the women's average probability of working if every one of them had $k$ children under six,
and kept her own schooling.

**Hand back** `child_ratios`, which returns `draws` rows of posterior draws in two columns: the
factor by which one such child multiplies a woman's *odds* of working, and the *risk ratio*
$P_1 / P_0$. A fit has four chains, so pass `draws=draws // 4` and `seed=rng`. Its `draws` attribute
is a dictionary, with an array of chains by draws for each coefficient.

**Comment.** A newspaper reads the first column as "a young child cuts a woman's chance of working
by two thirds". Correct it. For what kind of outcome would the two columns nearly agree?
"""


# %%
def child_ratios(rng: Generator, frame: pd.DataFrame, draws: int) -> Array:
    # BEGIN SOLUTION
    fit = bt.logit("inlf ~ kidslt6 + educ", data=frame, draws=draws // 4, seed=rng)
    constant, child, school = (fit.draws[name].ravel() for name in ("Intercept", "kidslt6", "educ"))
    index = constant + np.outer(frame["educ"], school)
    none, one = (special.expit(index + k * child).mean(axis=0) for k in (0, 1))
    return np.column_stack([np.exp(child), one / none])
    # END SOLUTION


# %% marking
def choices(rng: Generator) -> Inputs:
    d, w = np.array([0, 1, 1, 0, 1]), np.column_stack([np.ones(5), rng.uniform(-1, 2, 5)])
    return {"theta": rng.uniform(-0.7, 0.7, 2), "d": d, "w": w, "v": rng.uniform(0.5, 4)}


def exact_attacks(d: Array, w: Array) -> Moments:
    """The model is a latent utility whose error has Gumbel's distribution."""

    def log_density(theta: Array) -> Array:
        index = np.clip(theta @ w.T, -200, 200)
        chances = np.where(d, stats.gumbel_l.logcdf(index), stats.gumbel_l.logsf(index))
        return chances.sum(axis=1) + stats.norm.logpdf(theta, scale=2).sum(axis=1)

    return by_quadrature(log_density, 2, lambda theta: theta)


def exact_ratios(frame: pd.DataFrame) -> Moments:
    """The women fall into few kinds. The default prior is N(0, 16 (W'W / n)^-1)."""
    kinds = frame.groupby(["kidslt6", "educ", "inlf"]).size().reset_index(name="n")
    w, n = np.column_stack([np.ones(len(kinds)), kinds[["kidslt6", "educ"]]]), kinds["n"].to_numpy()

    def log_density(theta: Array) -> Array:
        index = theta @ w.T
        signed = index * (2 * kinds["inlf"].to_numpy() - 1)
        return (special.log_expit(signed) - index**2 / (32 * n.sum())) @ n

    def quantities(theta: Array) -> Array:
        none, one = (special.expit(theta @ (w * [1, 0, 1] + [0, k, 0]).T) @ n for k in (0, 1))
        return np.column_stack([np.exp(theta[:, 1]), one / none])

    return by_quadrature(log_density, 3, quantities)


QUESTIONS = (
    Question(
        slope_and_curvature,
        choices,
        ("g1", "g2", "H11", "H12", "H22"),
        (
            Mistake(
                "np.where(d, yes * (yes + r - 1), r)",
                "r * yes",
                "That is the expected information. With this link H depends on the choices.",
            ),
            Mistake(
                "- theta / v\n    H = (w.T * curvatures) @ w + np.eye(2) / v",
                "\n    H = (w.T * curvatures) @ w",
                "h includes the prior, which adds a term to both g and H.",
            ),
            Mistake(
                "H[0, 0], H[0, 1], H[1, 1]",
                "-H[0, 0], -H[0, 1], -H[1, 1]",
                "H is minus the matrix of second derivatives, so its diagonal is positive.",
            ),
        ),
    ),
    Question(
        sample_attacks,
        simulate_attacks,
        ("the intercept", "the slope"),
        (
            Mistake(
                "log_h(proposals) - q.logpdf(proposals)",
                "log_h(proposals)",
                "The proposal is not symmetric, so its density does not cancel from the ratio.",
                planted=True,
            ),
            Mistake(
                "        kept.append(current)",
                "            kept.append(current)",
                "A rejection is a draw too: record the old point again.",
                planted=True,
            ),
            Mistake(
                "- q.logpdf(proposals)",
                "+ q.logpdf(proposals)",
                "The ratio of proposal densities is upside down. The weight is h over q.",
            ),
        ),
        draws=20_000,
        reference=exact_attacks,
    ),
    Question(
        child_ratios,
        "mroz",
        ("the odds ratio", "the risk ratio"),
        (
            Mistake(
                "one / none",
                "one * (1 - none) / (none * (1 - one))",
                "The second column is a ratio of probabilities, and not of odds.",
            ),
            Mistake(
                "index + k * child",
                'index + np.outer(frame["kidslt6"] + k, child)',
                "Set each woman's number of young children to 0 and to 1. Do not add one to it.",
            ),
            Mistake(
                "np.exp(child)",
                "child",
                "The coefficient is the logarithm of the odds ratio.",
            ),
        ),
        draws=4000,
        reference=exact_ratios,
    ),
)

# A good comment on question 3: the odds are multiplied by about 0.37, but the chance of working by
# about 0.62. The two agree only when the outcome is rare.
