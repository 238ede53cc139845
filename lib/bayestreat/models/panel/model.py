"""The model of chapter 7 on the samplers' scale: its prior, its parameters and data drawn from it.

`bayestreat.textbook.panel` states its equations.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bayestreat.arrays import Array
from bayestreat.inputs.panels import Units
from bayestreat.models.law import Law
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


@dataclass(frozen=True)
class ZetaPrior:
    """Independent normals for one state's ``zeta``, cut off unless ``sum_t rho_t^2 < 1``.

    The restricted model has one free ``log sigma`` and one free ``rho`` for all periods. A
    ``rho_sd`` of zero leaves no free ``rho``: there is no confounding.
    """

    periods: int
    restricted: bool
    log_sigma_mean: float
    log_sigma_sd: float
    rho_sd: float

    @property
    def sigmas(self) -> int:
        """The number of free standard deviations."""
        return 1 if self.restricted else self.periods

    @property
    def rhos(self) -> int:
        """The number of free correlations."""
        return self.sigmas if self.rho_sd else 0

    @property
    def radius(self) -> float:
        """The free correlations lie in a ball of this radius."""
        return math.sqrt(self.sigmas / self.periods)

    @cached_property
    def tie(self) -> Array:
        """The matrix that copies the free values to all 2T of them."""
        block = np.ones((1, self.periods)) if self.restricted else np.eye(self.periods)
        return np.kron(np.eye(2), block)[: self.sigmas + self.rhos]

    @cached_property
    def mean(self) -> Array:
        return np.repeat([self.log_sigma_mean, 0.0], [self.sigmas, self.rhos])

    @cached_property
    def sd(self) -> Array:
        return np.repeat([self.log_sigma_sd, self.rho_sd], [self.sigmas, self.rhos])

    @cached_property
    def mass(self) -> float:
        """The probability that the normal gives to the ball: a chi-square probability."""
        if not self.rhos:
            return 1.0
        return float(special.gammainc(self.rhos / 2, (self.radius / self.rho_sd) ** 2 / 2))

    def expand(self, zeta: Array) -> tuple[Array, Array]:
        """``log sigma`` and ``rho`` in every period, from the free values."""
        full = zeta @ self.tie
        return full[..., : self.periods], full[..., self.periods :]

    def log_density(self, zeta: Array) -> Array:
        squares = np.square((zeta - self.mean) / self.sd).sum(-1)
        height = -np.log(math.sqrt(2 * math.pi) * self.sd).sum() - math.log(self.mass)
        inside = np.square(zeta[..., self.sigmas :]).sum(-1) < self.radius**2
        return np.where(inside, height - squares / 2, -np.inf)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> Array:
        """Draw the correlations as a direction and a truncated length, which never rejects."""
        noise = rng.standard_normal((*size, len(self.mean)))
        if self.rhos:
            squares = 2 * special.gammaincinv(self.rhos / 2, self.mass * rng.random((*size, 1)))
            direction = noise[..., self.sigmas :]
            direction *= np.sqrt(squares / np.square(direction).sum(-1, keepdims=True))
        return self.mean + self.sd * noise


@dataclass(frozen=True)
class JointPrior:
    """The prior of the coefficients, of each state's ``zeta`` and of ``G``."""

    coefficients: Gaussian
    zeta: ZetaPrior
    G: InverseWishart

    def log_density(self, coefficients: Array, zeta: Array, root: Array) -> Array:
        """The joint density, with G given by its Cholesky factor."""
        normal = self.coefficients.log_density(coefficients) + self.zeta.log_density(zeta).sum(-1)
        return normal + self.G.log_density(root)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
        """The parts of ``count`` independent values of the parameters."""
        coefficients = self.coefficients.draw(rng, count)
        G = np.array([inverse_wishart(rng, self.G.df, self.G.scale) for _ in range(count)])
        return coefficients, self.zeta.draw(rng, (count, 2)), G


class Parameters(NamedTuple):
    """One value of the parameters or, with leading axes, many."""

    coefficients: Array  # beta_0, beta_1 and theta, end to end
    zeta: Array  # (2, free): each state's free log sigmas, then its free rhos
    G: Array  # (effects, effects)

    def factored(self) -> tuple[Array, Array, Array]:
        """The parts as the prior and the likelihood take them, with G's Cholesky factor."""
        return self.coefficients, self.zeta, np.linalg.cholesky(self.G)

    def at(self, index: int | slice | Array | None) -> "Parameters":
        """Index the leading axis of every part."""
        return Parameters(*(part[index] for part in self))


@dataclass(frozen=True)
class Model:
    """The data, the degrees of freedom of the errors and the prior."""

    units: Units
    nu: float
    prior: JointPrior

    def as_arrays(self) -> panel.Model:
        """The same model, as chapter 7's sampler takes it."""
        c, zeta, G = self.prior.coefficients, self.prior.zeta, self.prior.G
        data = {name: np.moveaxis(values, -1, 0) for name, values in vars(self.units).items()}
        prior = {"b0": c.mean, "B0_inverse": c.precision, "S0": G.scale}
        prior |= {"tie": zeta.tie, "zeta_mean": zeta.mean, "zeta_sd": zeta.sd}
        return panel.Model(**data, **prior, nu=self.nu, g0=G.df)

    def split(self, coefficients: Array, zeta: Array) -> tuple[Array, ...]:
        """``beta`` with axes (..., state, column), ``theta``, ``log sigma`` and ``rho``."""
        k = self.units.x.shape[1]
        beta = coefficients[..., : 2 * k].reshape(*coefficients.shape[:-1], 2, k)
        return beta, coefficients[..., 2 * k :], *self.prior.zeta.expand(zeta)


class World(NamedTuple):
    """Everything about every unit, seen or not."""

    potential: Array  # (state, period, unit)
    latent: Array  # (unit,)
    b: Array  # (effect, unit)
    scale: Array  # (unit,)

    def observed(self, units: Units) -> Units:
        """What an analyst would see of these units."""
        d, (untreated, treated) = self.latent > 0, self.potential
        return replace(units, d=d, y=np.where(d, treated, untreated) * units.seen)


def simulate(rng: np.random.Generator, model: Model, psi: Parameters) -> World:
    """Draw one sample. Given V_D, the outcome errors have covariance ``I - rho rho'``.

    The model leaves the joint distribution of the two states' errors open. Here they are
    independent given V_D and lambda, a choice that no observable and no reported effect reflects.
    """
    units, n = model.units, len(model.units)
    beta, theta, log_sigma, rho = model.split(psi.coefficients, psi.zeta)
    scale = Law(model.nu).draw_scales(rng, n)
    b = np.linalg.cholesky(psi.G) @ rng.standard_normal((len(psi.G), n))
    v = rng.standard_normal(n)
    root = np.linalg.cholesky(np.eye(len(units.y)) - rho[:, :, None] * rho[:, None, :])
    errors = rho[..., None] * v + root @ rng.standard_normal((2, *units.y.shape))
    means = np.einsum("jk,tkn->jtn", beta, units.x) + np.einsum("tqn,qn->tn", units.r, b)
    potential = means + np.exp(log_sigma)[..., None] * errors / np.sqrt(scale)
    return World(potential, theta @ units.w + v / np.sqrt(scale), b, scale)
