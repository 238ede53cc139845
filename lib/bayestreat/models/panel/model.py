"""The model of chapter 7 on the samplers' scale: its prior, its parameters and data drawn from it.

`bayestreat.textbook.panel` states its equations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayestreat.arrays import Array, Mask
from bayestreat.inputs.panels import Units
from bayestreat.models.law import Law
from bayestreat.models.panel import selection
from bayestreat.models.panel.selection import Correlations
from bayestreat.models.priors import Gaussian
from bayestreat.textbook import panel
from bayestreat.textbook.draws import inverse_wishart


@dataclass(frozen=True)
class InverseWishart:
    """The distribution of G when ``G^-1 ~ Wishart(df, scale^-1)``."""

    df: float
    scale: Array  # may have leading axes, for the density

    def log_density(self, root: Array) -> Array:
        """The density of G at ``root root'``, where ``root`` is lower triangular."""
        q = root.shape[-1]
        halves = (self.df - np.arange(q)) / 2
        log_gamma = special.gammaln(halves).sum() + q * (q - 1) / 4 * math.log(math.pi)
        constant = self.df / 2 * np.linalg.slogdet(self.scale / 2)[1] - log_gamma
        trace = np.square(np.linalg.solve(root, np.linalg.cholesky(self.scale))).sum((-2, -1))
        log_size = np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(-1)
        return constant - (self.df + q + 1) * log_size - trace / 2


class Ball(NamedTuple):
    """Some entries of ``zeta``: independent normals about zero, cut off at a radius."""

    entries: slice
    sd: float
    radius: float

    @property
    def size(self) -> int:
        return self.entries.stop - self.entries.start

    @property
    def mass(self) -> float:
        """The probability that the normal gives to the ball: a chi-square probability."""
        return float(special.gammainc(self.size / 2, (self.radius / self.sd) ** 2 / 2))

    def holds(self, zeta: Array) -> Mask:
        return np.square(zeta[..., self.entries]).sum(-1) < self.radius**2


@dataclass(frozen=True)
class ZetaPrior:
    """Independent normals for one state's ``zeta``, cut off unless ``sum_t rho_t^2 < 1``.

    ``zeta`` holds the free ``log sigma``, and then the free ``rho``. The restricted model has one
    of each for all periods. A ``rho_sd`` of zero leaves no free ``rho``: there is no confounding.

    If people select on the random effects, the free correlations are the ``partial`` ones of
    `panel.selection`, and its ``selection`` follows them, with an entry for each effect.
    """

    periods: int
    restricted: bool
    log_sigma_mean: float
    log_sigma_sd: float
    rho_sd: float
    selection_sd: float = 0.0
    selected: int = 0  # the number of random effects, or zero in Chib and Jacobi's model

    @property
    def sigmas(self) -> int:
        """The number of free standard deviations."""
        return 1 if self.restricted else self.periods

    @cached_property
    def balls(self) -> list[Ball]:
        """That of the free ``rho``, if there are any, and that of ``selection``, if it is free."""
        if not self.rho_sd:
            return []
        end = 2 * self.sigmas
        rho = Ball(slice(self.sigmas, end), self.rho_sd, math.sqrt(self.sigmas / self.periods))
        if not self.selected:
            return [rho]
        return [rho, Ball(slice(end, end + self.selected), self.selection_sd, 1.0)]

    @cached_property
    def sd(self) -> Array:
        correlations = [ball.sd for ball in self.balls for _ in range(ball.size)]
        return np.array([self.log_sigma_sd] * self.sigmas + correlations, dtype=float)

    @cached_property
    def mean(self) -> Array:
        return np.where(np.arange(len(self.sd)) < self.sigmas, self.log_sigma_mean, 0.0)

    @cached_property
    def tie(self) -> Array:
        """The matrix that copies the free values to all 2T of them. It leaves out ``selection``."""
        block = np.ones((1, self.periods)) if self.restricted else np.eye(self.periods)
        return np.eye(len(self.sd), 2 * self.sigmas) @ np.kron(np.eye(2), block)

    def log_sigma(self, zeta: Array) -> Array:
        """Its value in every period, from the free values."""
        return zeta @ self.tie[:, : self.periods]

    def selection(self, zeta: Array) -> Array:
        return zeta[..., 2 * self.sigmas :]

    def by_state(self, G: Array) -> Array:
        """G, or a root of it, with an axis for the state. Chib and Jacobi's states share one."""
        return G if self.selected else np.stack([G, G], axis=-3)

    def correlations(self, zeta: Array, root: Array) -> Correlations:
        """Those with the choice's error, from each state's free values and square root of G."""
        by_period = zeta @ self.tie[:, self.periods :]
        if not self.selected:
            return Correlations(by_period, np.zeros((*zeta.shape[:-1], root.shape[-1])))
        return selection.correlations(self.selection(zeta), by_period, self.log_sigma(zeta), root)

    def log_density(self, zeta: Array) -> Array:
        squares = np.square((zeta - self.mean) / self.sd).sum(-1)
        density = -np.log(math.sqrt(2 * math.pi) * self.sd).sum() - squares / 2
        for ball in self.balls:
            density = np.where(ball.holds(zeta), density - math.log(ball.mass), -np.inf)
        return density

    def draw(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        """Draw the correlations as a direction and a truncated length, which never rejects."""
        noise = rng.standard_normal((*size, len(self.mean)))
        for ball in self.balls:
            squares = 2 * special.gammaincinv(ball.size / 2, ball.mass * rng.random((*size, 1)))
            direction = noise[..., ball.entries]
            direction *= np.sqrt(squares / np.square(direction).sum(-1, keepdims=True))
        return self.mean + self.sd * noise


@dataclass(frozen=True)
class JointPrior:
    """The prior of the coefficients, of each state's ``zeta`` and of ``G``."""

    coefficients: Gaussian
    zeta: ZetaPrior
    G: InverseWishart

    @property
    def G_shape(self) -> tuple[int, ...]:
        """If people select on the random effects, each state has a G, with the same prior."""
        shape = self.G.scale.shape
        return (2, *shape) if self.zeta.selected else shape

    def log_density(self, coefficients: Array, zeta: Array, root: Array) -> Array:
        """The joint density, with G given by its Cholesky factor."""
        normal = self.coefficients.log_density(coefficients) + self.zeta.log_density(zeta).sum(-1)
        of_G = self.G.log_density(root)
        return normal + (of_G.sum(-1) if self.zeta.selected else of_G)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
        """The parts of ``count`` independent values of the parameters."""
        coefficients = self.coefficients.draw(rng, count)
        G = np.empty((count, *self.G_shape))
        for index in np.ndindex(G.shape[:-2]):
            G[index] = inverse_wishart(rng, self.G.df, self.G.scale)
        return coefficients, self.zeta.draw(rng, (count, 2)), G


class Parameters(NamedTuple):
    """One value of the parameters or, with leading axes, many."""

    coefficients: Array  # beta_0, beta_1 and theta, end to end
    zeta: Array  # (2, free): each state's free values, as in `ZetaPrior`
    G: Array  # (effects, effects), or one for each state: see `JointPrior.G_shape`

    @classmethod
    def stack(cls, values: Sequence["Parameters"]) -> "Parameters":
        """Several, along a new first axis."""
        return cls(*map(np.array, zip(*values, strict=True)))

    def factored(self) -> tuple[Array, Array, Array]:
        """The parts as the prior and the likelihood take them, with G's Cholesky factor."""
        return self.coefficients, self.zeta, np.linalg.cholesky(self.G)

    def at(self, index: int | slice | Array | None) -> "Parameters":
        """Index the leading axis of every part."""
        return Parameters(*(part[index] for part in self))


class Constrained(NamedTuple):
    """What a batch of the default sampler's points stand for.

    A state's log prior is that of its own zeta and G, with their Jacobians. States that share G
    take half of its part each.
    """

    coefficients: Array
    zeta: Array
    root: Array  # the Cholesky factor of G
    log_priors: Array  # (point, state)


@dataclass(frozen=True)
class Model:
    """The data, the degrees of freedom of the errors and the prior."""

    units: Units
    nu: float
    prior: JointPrior

    def as_arrays(self) -> panel.Model:
        """The same model, as chapter 7's sampler takes it."""
        units = self.units
        prior = self.prior
        return panel.Model(
            y=_by_person(units.y),
            seen=_by_person(units.seen),
            d=units.d,
            x=_by_person(units.x),
            r=_by_person(units.r),
            w=_by_person(units.w),
            nu=self.nu,
            b0=prior.coefficients.mean,
            B0_inverse=prior.coefficients.precision,
            g0=prior.G.df,
            S0=prior.G.scale,
            tie=prior.zeta.tie,
            zeta_mean=prior.zeta.mean,
            zeta_sd=prior.zeta.sd,
        )

    def split(self, coefficients: Array) -> tuple[Array, Array]:
        """``beta`` with axes (..., state, column), and ``theta``."""
        k = self.units.x.shape[1]
        beta = coefficients[..., : 2 * k].reshape(*coefficients.shape[:-1], 2, k)
        return beta, coefficients[..., 2 * k :]


def _by_person(values: Array) -> Array:
    """With the units on the first axis, in place of the last."""
    return np.ascontiguousarray(np.moveaxis(values, -1, 0))


class World(NamedTuple):
    """Everything about every unit, seen or not."""

    potential: Array  # (state, period, unit)
    latent: Array  # (unit,)
    b: Array  # (effect, unit), in the state that each unit chose
    scale: Array  # (unit,)

    def observed(self, units: Units) -> Units:
        """What an analyst would see of these units."""
        d = self.latent > 0
        untreated, treated = self.potential
        return replace(units, d=d, y=np.where(d, treated, untreated) * units.seen)


def simulate(rng: np.random.Generator, model: Model, psi: Parameters) -> World:
    """Draw one sample, starting from u = V_D sqrt(lambda).

    Independent standard normals that have correlations c with u have covariance ``I - c c'``
    given it.

    The model leaves the joint distribution of the two states open. Here they share the noise in
    their random effects and no other, a choice that no observable and no reported effect reflects.
    """
    units = model.units
    periods, effects, n = units.r.shape
    beta, theta = model.split(psi.coefficients)
    root = model.prior.zeta.by_state(np.linalg.cholesky(psi.G))
    found = model.prior.zeta.correlations(psi.zeta, root)
    scale = Law(model.nu).draw_scales(rng, n)
    shared = rng.standard_normal((effects, n))
    u = rng.standard_normal(n)
    own = rng.standard_normal((2, periods, n))

    noise = np.hstack([[shared, shared], own])
    c = np.hstack([found.loadings, found.rho])
    given_u = np.eye(effects + periods) - c[:, :, None] * c[:, None, :]
    normals = c[..., None] * u + np.linalg.cholesky(given_u) @ noise
    b = root @ normals[:, :effects]
    sigma = np.exp(model.prior.zeta.log_sigma(psi.zeta))
    errors = sigma[..., None] * normals[:, effects:] / np.sqrt(scale)

    means = np.einsum("jk,tkn->jtn", beta, units.x) + np.einsum("tqn,jqn->jtn", units.r, b)
    latent = theta @ units.w + u / np.sqrt(scale)
    return World(means + errors, latent, np.where(latent > 0, b[1], b[0]), scale)
