"""The logit chapter's experiments: step sizes, the slides' acceptance rate, and a hard target."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, softmax
from scipy.stats import norm

from bayestreat.arrays import Array, LogDensity
from bayestreat.inputs.options import check_settings
from bayestreat.mcmc import engine, tempering
from bayestreat.mcmc.evidence import Evidence, log_mean, pareto_k
from bayestreat.mcmc.mixture import Mixture
from bayestreat.results.tables import mixing
from bayestreat.textbook import logit
from bayestreat.textbook.draws import run

LEFT_MASS = 0.7


def simulate(theta: pd.Series, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Logit choices ``d``, with an independent standard normal covariate for each coefficient."""
    w = pd.DataFrame(rng.standard_normal((n, len(theta))), columns=theta.index)
    return w.assign(d=rng.random(n) < expit(w @ theta))


def beside(ours: pd.DataFrame, reported: pd.DataFrame) -> pd.DataFrame:
    """Each published row under ours."""
    both = pd.concat({"ours": ours, "published": reported}).swaplevel()
    return both.loc[list(reported.index)]


def walks(model: logit.Model, start: Array, step: float, rng: np.random.Generator) -> Array:
    """Four random walks of 5,000 steps from ``start``, with this standard deviation of the step."""
    model = replace(model, step=step * np.eye(len(start)))
    state = logit.start(start, model)
    chains = [run(rng, logit.sweep, state, model, logit.record, 5000, 0) for _ in range(4)]
    return np.array([chain["theta"] for chain in chains])


def performance(paths: Array) -> dict[str, float]:
    """The acceptance rate, and the least ESS in 1,000 steps, of (chain, draw, k) paths."""
    ess = mixing(dict(enumerate(np.moveaxis(paths, -1, 0))))["ess"].min()
    moved = np.diff(paths[..., 0], axis=1) != 0
    return {"acceptance": moved.mean(), "ess": 1000 * ess / paths[..., 0].size}


def weights_figures(log_weights: Array) -> dict[str, float]:
    """Pareto k of some importance weights, and the evidence that they give."""
    evidence = log_mean(log_weights)
    return {"k": pareto_k(log_weights), "log evidence": evidence.value, "se": evidence.se}


def acceptance_given(sds: Array, steps: Sequence[float], rng: np.random.Generator) -> pd.DataFrame:
    """A random walk's acceptance rate on normal targets with these standard deviations.

    A step e is accepted with probability 2 Φ(-δ / 2) on average, where δ² = e' Σ⁻¹ e. Whatever
    the correlations, δ is at least the largest |e_j| / sd_j.
    """
    z = rng.standard_normal((100_000, len(sds))) / sds
    distances = {
        "Uncorrelated": np.linalg.norm(z, axis=1),
        "All correlations 0.5": np.sqrt(2 * ((z**2).sum(1) - z.sum(1) ** 2 / (len(sds) + 1))),
        "Upper bound": np.abs(z).max(axis=1),
    }
    rates = {k: [2 * ndtr(-step * d / 2).mean() for step in steps] for k, d in distances.items()}
    return pd.DataFrame(rates, index=pd.Index(steps, name="Step s.d."))


def two_islands(gap: float) -> LogDensity:
    """A normalised density: a crescent holding `LEFT_MASS`, and a small mode ``gap`` away."""

    def log_density(points: Array) -> Array:
        x, y = points.T
        crescent = norm.logpdf(x, -gap / 2) + norm.logpdf(y, (x + gap / 2) ** 2 / 2 - 1, 0.5)
        mode = norm.logpdf(x, gap / 2, 0.4) + norm.logpdf(y, 1, 0.4)
        return np.logaddexp(np.log(LEFT_MASS) + crescent, np.log1p(-LEFT_MASS) + mode)

    return log_density


def by_default_sampler(target: LogDensity, starts: Array, seed: int) -> tuple[Array, Evidence]:
    """Draws and evidence from adaptive importance resampling, with its default settings."""
    found = engine.sample(target, starts, check_settings("auto", 1000, None, 4, seed, False))
    return found.points, found.evidence


def by_tempering(target: LogDensity, sd: float, seed: int) -> tuple[Array, Evidence]:
    """The same from one tempered run, which starts from a round density of scale ``sd``."""
    start = Mixture(np.ones(1), np.zeros((1, 2)), sd * np.eye(2)[None])
    points, evidence = tempering.run(
        np.random.default_rng(seed), tempering.Bridge(start, target), 4000
    )
    return points[None], evidence


def bridge_densities(grid: Array, heats: Sequence[float]) -> dict[float, Array]:
    """Densities on the way from a wide normal to the first chapter's two modes."""
    start = norm.logpdf(grid, 0, 7)
    end = np.logaddexp(np.log(0.7) + norm.logpdf(grid, -6), np.log(0.3) + norm.logpdf(grid, 6))
    return {g: softmax((1 - g) * start + g * end) / (grid[1] - grid[0]) for g in heats}
