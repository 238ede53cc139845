"""The arrays that the Roy samplers work on: the data, and batches of parameters."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayestreat.arrays import Array, cross_products
from bayestreat.textbook.roy_marginal import Arm

_REWEIGHTINGS = 12  # after which the scale has settled to within its own sampling error


def regress(arm: Arm, nu: float) -> tuple[Array, float]:
    """Regress y on x as if nobody had chosen: each row's weight, and the squared scale.

    For Student-t errors a few rounds of reweighting keep outliers from setting the scale.
    """
    weight = np.ones(len(arm.y))
    for _ in range(1 if math.isinf(nu) else _REWEIGHTINGS):
        slope = np.linalg.lstsq(cross_products(arm.x, weight), (weight * arm.y) @ arm.x)[0]
        squares = (arm.y - arm.x @ slope) ** 2
        variance = np.average(squares, weights=weight)
        weight = (1 + 1 / nu) / (1 + squares / (nu * variance))
    return weight, float(variance)


SIGNS = (-1, 1)  # of the latent utility, for the untreated and the treated


@dataclass(frozen=True)
class RoyData:
    """Outcome, treatment and the two design matrices, with the untreated first.

    ``order`` gives each row's position in the caller's data.
    """

    y: Array
    d: Array
    x: Array
    w: Array
    order: Array

    @classmethod
    def by_arm(cls, y: Array, d: Array, x: Array, w: Array) -> "RoyData":
        order = np.argsort(d, kind="stable")
        x = np.asfortranarray(x[order])
        w = np.asfortranarray(w[order])
        return cls(y[order], d[order].astype(bool), x, w, order)

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def arms(self) -> tuple[Arm, ...]:
        """The untreated, then the treated."""
        first = len(self) - int(self.d.sum())
        halves = slice(0, first), slice(first, len(self))
        return tuple(Arm(rows, self.y[rows], self.x[rows], self.w[rows]) for rows in halves)

    @cached_property
    def sign(self) -> Array:
        """1 for the treated and -1 for the untreated."""
        return 2.0 * self.d - 1


@dataclass(frozen=True)
class Parameters:
    """One row for each draw. Axes of length two run over the untreated and treated states.

    Each outcome error is written V_j = omega_j V_D + tau_j e_j, where e_j is uncorrelated
    with V_D. ``partial`` is the correlation of e_0 with e_1; it is zero in a model that says
    nothing about the joint distribution of the outcomes.
    """

    beta: Array  # (draws, 2, outcome columns)
    theta: Array  # (draws, treatment columns)
    omega: Array  # (draws, 2)
    tau: Array  # (draws, 2)
    partial: Array  # (draws,)

    @classmethod
    def from_rows(cls, rows: Array, k: int) -> "Parameters":
        """Split rows of (beta0, beta1, theta, omega, tau, partial), with k columns in x."""
        coefficients, omega, tau, partial = np.split(rows, [-5, -3, -1], axis=1)
        beta, theta = np.split(coefficients, [2 * k], axis=1)
        return cls(beta.reshape(len(rows), 2, k), theta, omega, tau, partial[:, 0])

    @classmethod
    def from_covariance(cls, b: Array, Sigma: Array, k: int) -> "Parameters":
        """The inverse of `coefficients` and `covariance`."""
        omega = Sigma[:, :2, 2]
        tau = np.sqrt(Sigma[:, [0, 1], [0, 1]] - omega**2)
        partial = (Sigma[:, 0, 1] - omega.prod(1)) / tau.prod(1)
        return cls.from_rows(np.column_stack([b, omega, tau, partial]), k)

    def __len__(self) -> int:
        return len(self.theta)

    def __getitem__(self, rows: slice | Array) -> "Parameters":
        return Parameters(*(value[rows] for value in vars(self).values()))

    @property
    def coefficients(self) -> Array:
        """(beta0, beta1, theta) side by side."""
        return np.hstack([self.beta[:, 0], self.beta[:, 1], self.theta])

    @property
    def sigma(self) -> Array:
        return np.hypot(self.omega, self.tau)

    @property
    def rho(self) -> Array:
        return self.omega / self.sigma

    @property
    def covariance(self) -> Array:
        """Sigma, the covariance (for Student-t errors, the scale) of (V_0, V_1, V_D)."""
        with_v = np.column_stack([self.omega, np.ones(len(self))])
        Sigma = with_v[:, :, None] * with_v[:, None, :]
        Sigma[:, [0, 1], [0, 1]] += self.tau**2
        Sigma[:, [0, 1], [1, 0]] += (self.partial * self.tau.prod(1))[:, None]
        return Sigma

    @property
    def beta_gap(self) -> Array:
        return self.beta[:, 1] - self.beta[:, 0]

    @property
    def omega_gap(self) -> Array:
        """omega1 - omega0: how the gain from treatment rises with V_D."""
        return self.omega[:, 1] - self.omega[:, 0]

    def rho10(self, partial: float | Array) -> Array:
        """The correlation of the outcomes; ``partial`` = -1 and 1 give its bounds."""
        return (self.omega.prod(1) + partial * self.tau.prod(1)) / self.sigma.prod(1)

    def gain_scale(self, partial: float | Array) -> Array:
        """The scale of V_1 - V_0."""
        gap = self.tau[:, 1] - self.tau[:, 0]
        return np.sqrt(self.omega_gap**2 + gap**2 + 2 * (1 - partial) * self.tau.prod(1))

    def thinned(self, max_draws: int) -> "Parameters":
        """At most this many draws, evenly spaced."""
        return self[:: math.ceil(len(self) / max_draws)]
