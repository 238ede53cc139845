"""What the sources report of the joint Roy model, for any sample of their design."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from scipy.stats import norm

from bayestreat.models.roy import RoyFit, heckman
from bayestreat.textbook import roy_joint
from bayestreat.textbook.draws import Array, Draws, Sweep, run

MODEL = "y ~ x", "d ~ x + z"
EFFECTS = ["ATE", "ATT", "ATUT"]
RANGE = ["mean", "median", "sd", "minimum", "maximum"]
_COEFFICIENTS = [f"{e}:{v}" for e in ("y0", "y1", "treatment") for v in ("Intercept", "x")]
_CORRELATIONS = {"rho0": (0, 2), "rho1": (1, 2), "rho10": (0, 1)}


def with_imputed(fit: RoyFit) -> dict[str, Array]:
    """A fit's parameters together with the effects that the sources report, the imputed ones."""
    return fit.draws | fit.imputed_draws


def gibbs(
    rng: np.random.Generator, people: pd.DataFrame, variance: float, scale: list[int], draws: int
) -> Draws:
    """One chain for the design, with this prior variance of b and this diagonal of S0."""
    x = np.column_stack([np.ones(len(people)), people["x"]])
    data = people["y"].to_numpy(), people["d"].to_numpy(), x, np.column_stack([x, people["z"]])
    model = roy_joint.Model(*data, np.zeros(7), np.eye(7) / variance, 12, np.diag(scale))
    return named_chain(rng, model, roy_joint.sweep, [*_COEFFICIENTS, "treatment:z"], draws, 1000)


def named_chain(
    rng: np.random.Generator,
    model: roy_joint.Model,
    sweep: Sweep,
    coefficients: list[str],
    draws: int,
    burn: int,
) -> Draws:
    """Draws of all that the sources report: coefficients, correlations and two kinds of effect."""
    chain = run(rng, sweep, roy_joint.start(rng, model), model, _record, draws, burn)
    names = [*coefficients, *EFFECTS, *(f"weighted {e}" for e in EFFECTS)]
    values = np.hstack([chain["b"], chain["imputed"], chain["weighted"]])
    Sigma = chain["Sigma"].T
    return dict(zip(names, values.T, strict=True)) | {
        name: Sigma[i, j] / np.sqrt(Sigma[i, i] * Sigma[j, j])
        for name, (i, j) in _CORRELATIONS.items()
    }


def _record(state: roy_joint.State, model: roy_joint.Model) -> dict[str, ArrayLike]:
    """Adds the notes' averages of the MTE: the mean gain in each hundredth of resistance."""
    bins = (100 * special.ndtr(model.means(state.b)[2] - state.latent)).astype(int)
    mte = np.bincount(bins, state.outcomes[1] - state.outcomes[0])[bins] / np.bincount(bins)[bins]
    weighted = roy_joint.imputed_effects(model, np.array([np.zeros_like(mte), mte]))
    return roy_joint.record(state, model) | {"weighted": weighted}


def two_step(people: pd.DataFrame) -> pd.Series:
    """Heckman's estimates, arranged as on the slides."""
    fit = heckman(*MODEL, people)
    b = fit.summary()["mean"]
    explained = pseudo_r2(index(people, b), people["d"].to_numpy())
    more = pd.Series({"pseudo-R2": explained, "slope gap": b["y1:x"] - b["y0:x"]})
    return pd.concat([b, more, fit.effects()["mean"][EFFECTS]])


def index(people: pd.DataFrame, b: pd.Series) -> Array:
    """The treatment equation's w'theta."""
    slopes = b["treatment:x"] * people["x"] + b["treatment:z"] * people["z"]
    return (b["treatment:Intercept"] + slopes).to_numpy()


def controls(index: Array, d: Array) -> Array:
    """E[V_D | D] for each person: the inverse Mills ratio, with its sign."""
    sign = 2 * d - 1
    return sign * norm.pdf(index) / norm.cdf(sign * index)


def pseudo_r2(index: Array, d: Array) -> float:
    """One minus the ratio of a probit's log likelihood to that of a constant alone."""
    constant = np.log(np.where(d, d.mean(), 1 - d.mean())).sum()
    return float(1 - norm.logcdf((2 * d - 1) * index).sum() / constant)
