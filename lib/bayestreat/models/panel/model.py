"""The model of Chib and Jacobi (2007), as both routes see it.

Unit i takes treatment when its latent utility is positive, and then shows the outcomes of
its state j:

    D*_i  = w_i'theta + V_Di
    Y_jit = x_it'beta_j + r_it'b_i + V_jit,        b_i ~ N(0, G)

Given ``lambda_i ~ Gamma(nu/2, nu/2)``, the errors are normal with covariance
``Omega_j / lambda_i``. The outcome errors have scales ``sigma_jt``, are uncorrelated with one
another, and have correlations ``rho_jt`` with ``V_D``, whose squares must sum to less than one.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array
from bayestreat.inputs.panels import Units
from bayestreat.models.panel.curvature import Arm
from bayestreat.models.panel.densities import JointPrior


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

    @cached_property
    def members(self) -> tuple[Array, Array]:
        """The positions of the untreated units, and of the treated."""
        return np.flatnonzero(~self.units.d), np.flatnonzero(self.units.d)

    @cached_property
    def in_state(self) -> Array:
        """Indicators (state, unit)."""
        return np.array([~self.units.d, self.units.d], dtype=float)

    @cached_property
    def periods_seen(self) -> Array:
        return self.units.seen.sum(axis=0)

    @cached_property
    def arms(self) -> list[Arm]:
        return [
            Arm.of(self.units.seen.take(members, axis=1), bool(j), self.nu)
            for j, members in enumerate(self.members)
        ]

    @cached_property
    def stacked(self) -> Array:
        """Each unit's T + 1 equations, as an array (column, equation, unit).

        The columns are those of b_i, those of the coefficients and the outcome. The last
        equation is the treatment's, whose outcome, the latent utility, is left at zero.
        """
        units = self.units
        (periods, effects, n), k = units.r.shape, units.x.shape[1]
        columns = np.zeros((effects + 2 * k + len(units.w) + 1, periods + 1, n))
        outcome = np.hstack([units.r, units.x * ~units.d, units.x * units.d])
        columns[: effects + 2 * k, :-1] = outcome.swapaxes(0, 1)
        columns[effects + 2 * k : -1, -1] = units.w
        columns[-1, :-1] = units.y
        return columns

    @property
    def normal(self) -> bool:
        return math.isinf(self.nu)

    def split(self, coefficients: Array) -> tuple[Array, Array]:
        """Separate ``beta``, with axes (..., state, column), from ``theta``."""
        k = self.units.x.shape[1]
        beta = coefficients[..., : 2 * k].reshape(*coefficients.shape[:-1], 2, k)
        return beta, coefficients[..., 2 * k :]

    def expand(self, zeta: Array) -> tuple[Array, Array]:
        """``log sigma`` and ``rho`` in every period, from the free values."""
        return self.prior.zeta.expand(zeta)
