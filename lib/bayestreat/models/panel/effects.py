"""Effects in each period, one value for each draw, in the data's units.

With u as in `selection`, the expected gain in a period is

    x'(beta_1 - beta_0) + (omega_1 - omega_0) V_D + r'(kappa_1 - kappa_0) E[u | V_D].

The first two terms are those of a cross-section, over the units seen in the period. In Chib and
Jacobi's model kappa is zero.

A new unit's outcome is ``x'beta_j + sqrt(r'G_j r + sigma_j^2 / lambda) z``, with its covariates
drawn from the sample and ``z`` standard normal. Only the margin of each state is identified, so
nothing here pairs the two.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayestreat.arrays import Array, blocks
from bayestreat.models.classical import instrument_weights
from bayestreat.models.law import Law
from bayestreat.models.panel.model import Parameters
from bayestreat.models.panel.problem import Problem
from bayestreat.models.panel.selection import NormalPart
from bayestreat.models.population import Gaps, Population

_POOLED = 512  # outcomes that each draw adds to the predictive distribution
_MIN_COPIES = 8  # of the sample, in each draw's population
_MIN_POPULATION = 8192


class Effects:
    """The effects at a batch of parameter values, given on the samplers' scale."""

    def __init__(self, problem: Problem, psi: Parameters) -> None:
        model = problem.model
        prior = model.prior.zeta
        self.panel = problem.panel
        self.units = model.units
        self.law = Law(problem.nu)
        self.selected = prior.selected
        actual = problem.in_data_units(psi)
        root = prior.by_state(np.linalg.cholesky(psi.G))
        found = prior.correlations(psi.zeta, root)
        # The coefficients, G and kappa are on the orthonormal covariates.
        self.theta = model.split(psi.coefficients)[1]
        self.beta = model.split(actual.coefficients)[0] @ self.panel.x.root.T
        self.G = prior.by_state(psi.G) * problem.scale**2
        self.sigma = np.exp(prior.log_sigma(actual.zeta))
        self.omega = found.rho * self.sigma
        self.kappa = found.kappa(root) * problem.scale

    @property
    def beta_gap(self) -> Array:
        return (self.beta[:, 1] - self.beta[:, 0])[:, None]

    @property
    def omega_gap(self) -> Array:
        return self.omega[:, 1] - self.omega[:, 0]

    @property
    def kappa_gap(self) -> Array:
        return self.kappa[:, 1] - self.kappa[:, 0]

    @cached_property
    def population(self) -> Population:
        if self.selected:
            return _Selecting(self.panel, self.law, self.theta, parameters=self, drawn=self)
        return Population(self.panel, self.law, self.theta, parameters=self)

    def averages(self) -> dict[tuple[str, Hashable], Array]:
        """ATE, ATT, ATUT and, given an instrument, LATE, by (effect, period)."""
        return self._by_period(self.population.effects(self))

    def averages_by(self, by: str) -> dict[Hashable, dict[tuple[str, Hashable], Array]]:
        """The same at each value of a control."""
        found = self.population.effects_by(by, self)
        return {level: self._by_period(effects) for level, effects in found.items()}

    def iv_effects(self) -> dict[tuple[str, Hashable], Array]:
        """What each period's 2SLS estimates if the model is true, by ("Model", period)."""
        panel = self.panel
        weights = np.zeros(len(panel.y))
        for t in range(len(panel.periods)):
            rows = panel.period == t
            who = panel.unit[rows]
            x = panel.x.matrix[rows]
            weights[rows] = instrument_weights(panel.d[who], x, panel.excluded[who])
        return self._by_period({"Model": self.population.iv_effect(weights, self)})

    def mte(self, u: Array) -> Array:
        """The MTE at each period's mean covariates, as (draw, period, resistance)."""
        v = -self.law.quantile(u)
        mean_r = self.units.period_means(self.units.r)
        lasting = (self.kappa_gap @ mean_r.T)[..., None] * NormalPart(self.law.nu).mean_given(v)
        return self.population.group("ATE").mte(self, v) + lasting

    def exponentiated(self) -> dict[tuple[str, Hashable], Array]:
        """ATE, ATT and ATUT on exp(Y), for normal errors.

        E[exp(Y_j) 1{treated}] = exp(mean + variance / 2) Phi(w'theta + omega_j + r'kappa_j).
        """
        gains = {name: np.empty(self.omega[:, 0].shape) for name in ("ATE", "ATT", "ATUT")}
        for t, seen in enumerate(self.units.seen > 0):
            for at in blocks(len(self.theta), seen.sum()):
                index = (self.theta[at] @ self.units.w[:, seen])[:, None]
                means, shared = self.moments(t, at, seen)
                levels = np.exp(means + (shared + self.sigma[at, :, t, None] ** 2) / 2)
                covariance = self.omega[at, :, t, None] + self.kappa[at] @ self.units.r[t][:, seen]
                gains["ATE"][at, t] = levels.mean(axis=2) @ [-1, 1]
                for name, side in (("ATT", 1), ("ATUT", -1)):
                    tilted = self.law.cdf(side * (index + covariance))
                    totals = (levels * tilted).sum(axis=2) @ [-1, 1]
                    gains[name][at, t] = totals / self.law.cdf(side * index).sum(axis=(1, 2))
        return self._by_period(gains)

    def moments(self, t: int, draws: slice, units: Array) -> tuple[Array, Array]:
        """x'beta_j and r'G_j r in period t, each as (draw, state, unit)."""
        x = self.units.x[t][:, units]
        r = self.units.r[t][:, units]
        return self.beta[draws] @ x, (r * (self.G[draws] @ r)).sum(axis=2)

    def _by_period(self, effects: dict[str, Array]) -> dict[tuple[str, Hashable], Array]:
        return {
            (name, period): values[:, t]
            for name, values in effects.items()
            for t, period in enumerate(self.panel.periods)
        }


class _Gaps(NamedTuple):
    """`Gaps` of our own making."""

    beta_gap: Array
    omega_gap: Array


@dataclass(frozen=True, eq=False)
class _Selecting(Population):
    """People who select on their random effects, at the parameters that were ``drawn``."""

    drawn: Effects = field(kw_only=True)

    def effect(self, name: str, parameters: Gaps) -> Array:
        """Random effect k adds its gap in kappa times the group's mean of r_k u."""
        group = self.group(name)
        total = group.total_gain(parameters)
        for weighted, gaps in self._by_random_effect:
            total = total + weighted.group(name).total_gain(gaps)
        return group.per_member(total)

    @cached_property
    def _by_random_effect(self) -> list[tuple[Population, Gaps]]:
        """For each, the rows weighted by r_k, with u for V_D and kappa_k for omega."""
        effects = self.drawn
        law = NormalPart(self.law.nu)
        among = 1.0 if self.among is None else self.among
        assert effects.panel.r is not None
        populations: list[tuple[Population, Gaps]] = []
        for r, kappa_gap in zip(effects.panel.r.basis.T, effects.kappa_gap.T, strict=True):
            gaps = _Gaps(np.zeros_like(effects.beta_gap), kappa_gap[:, None])
            weighted = Population(self.selection, law, self.theta, among * r, gaps)
            populations.append((weighted, gaps))
        return populations


def new_outcomes(rng: np.random.Generator, effects: Effects, t: int, count: int) -> Array:
    """Draws (state, count) in period t by composition, each at a random value of the parameters."""
    units = effects.units
    at = rng.integers(len(effects.theta), size=count)
    who = rng.choice(np.flatnonzero(units.seen[t]), count)
    means = np.einsum("njk,kn->jn", effects.beta[at], units.x[t][:, who])
    shared = np.einsum("kn,njkl,ln->jn", units.r[t][:, who], effects.G[at], units.r[t][:, who])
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
    copies = max(_MIN_COPIES, math.ceil(_MIN_POPULATION / len(seen)))
    z, scale = _errors(rng, effects.law.nu, len(seen), copies)
    by_draw = []
    pooled = []
    for draw in range(len(effects.theta)):
        means, shared = effects.moments(t, slice(draw, draw + 1), rng.permutation(seen))
        spread = np.sqrt(shared[0, :, None] + effects.sigma[draw, :, t, None, None] ** 2 / scale)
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
