"""The distribution of each potential outcome in each period.

Given the parameters, a new unit's outcome is ``x'beta_j + sqrt(r'Gr + sigma_j^2 / lambda) z``,
with its covariates drawn from the sample and ``z`` standard normal. Only the margin of each
state is identified, so nothing here pairs the two.
"""

import numpy as np
from scipy import special

from bayestreat.arrays import Array
from bayestreat.models.panel.effects import Effects

_POOLED = 512  # outcomes that each draw adds to the predictive distribution


def new_outcomes(rng: np.random.Generator, effects: Effects, t: int, count: int) -> Array:
    """Draws (state, count) in period t by composition, each at a random value of the parameters."""
    units = effects.units
    at = rng.integers(len(effects.theta), size=count)
    who = rng.choice(np.flatnonzero(units.seen[t]), count)
    means = np.einsum("njk,kn->jn", effects.beta[at], units.x[t][:, who])
    shared = np.einsum("kn,nkl,ln->n", units.r[t][:, who], effects.G[at], units.r[t][:, who])
    own = effects.sigma[at, :, t].T ** 2 / effects.law.draw_scales(rng, count)
    return means + np.sqrt(shared + own) * rng.standard_normal(count)


def quantiles(
    rng: np.random.Generator, effects: Effects, t: int, probabilities: Array
) -> tuple[Array, Array]:
    """Quantiles in period t: (draw, probability, state) at each draw, and the predictive ones.

    Each draw has its own population, at least eight times the size of the sample, so that the
    populations' noise is small beside the posterior's spread. It is stratified (a Latin
    hypercube in the unit, z and lambda), and the two states share it.
    """
    seen = np.flatnonzero(effects.units.seen[t])
    copies = max(8, -(-8192 // len(seen)))
    z, scale = _errors(rng, effects.law.nu, len(seen), copies)
    by_draw, pooled = [], []
    for draw in range(len(effects.theta)):
        means, shared = effects.moments(t, slice(draw, draw + 1), rng.permutation(seen))
        spread = np.sqrt(shared[0] + effects.sigma[draw, :, t, None, None] ** 2 / scale)
        outcomes = (means[0, :, None] + spread * z).reshape(2, -1)
        outcomes.sort()
        by_draw.append(_read_off(outcomes, probabilities))
        pooled.append(_read_off(outcomes, (np.arange(_POOLED) + rng.random()) / _POOLED))
    return np.array(by_draw), np.quantile(np.vstack(pooled), probabilities, axis=0)


def _errors(rng: np.random.Generator, nu: float, units: int, copies: int) -> tuple[Array, Array]:
    """Evenly spaced quantiles of z and of lambda, as (copy, unit); every unit spans the range."""
    grid = (np.arange(copies * units) + 0.5) / (copies * units)
    z = rng.permuted(special.ndtri(grid).reshape(copies, units), axis=1)
    if np.isinf(nu):
        return z, np.ones_like(z)
    return z, rng.permutation(special.gammaincinv(nu / 2, grid) / (nu / 2)).reshape(z.shape)


def _read_off(ordered: Array, probabilities: Array) -> Array:
    """The quantiles of each sorted row, as (probability, row)."""
    return ordered[:, (probabilities * ordered.shape[1]).astype(int)].T
