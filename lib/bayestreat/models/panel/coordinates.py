"""The posterior on an unconstrained scale, for the default route.

A point holds the coefficients, each state's ``zeta`` with its correlations stretched from
their ball to the whole space, and the Cholesky factor of G, whose diagonal is kept positive.
"""

import math

import numpy as np
from scipy import special

from bayestreat.arrays import Array
from bayestreat.models.panel.likelihood import Likelihood
from bayestreat.models.panel.model import Model, Parameters

# A length a shrinks to the integral of exp(-(a / _UNIT)^_POWER), which tends to 1. That leaves
# the inside of the ball nearly as it is, where the posterior is closest to normal, and turns
# mass against the boundary into a light tail that a Student-t proposal covers.
_POWER = 8
_UNIT = 1 / math.gamma(1 + 1 / _POWER)
_EDGE = 1 - 1e-12
# A coordinate a gives the diagonal entry _KNEE log(1 + exp(a / _KNEE)): a itself, except near zero.
# The entry's logarithm would have a long lower tail, in which independence chains stick.
_KNEE = 0.02


class Posterior:
    """Log prior + log likelihood + log Jacobian at a batch of unconstrained points."""

    def __init__(self, model: Model) -> None:
        self.model, self.likelihood = model, Likelihood(model)
        self.lower = np.tril_indices(model.units.r.shape[1])

    def __call__(self, points: Array) -> Array:
        values = np.full(len(points), -np.inf)
        usable = np.flatnonzero(np.abs(points[:, slice(*self._zeta_ends)]).max(axis=1) < 30)
        *parts, log_jacobian = self._constrain(points[usable])
        log_prior = self.model.prior.log_density(*parts)
        values[usable] = log_prior + self.likelihood(*parts) + log_jacobian
        return np.where(np.isnan(values), -np.inf, values)

    def parameters(self, points: Array) -> Parameters:
        """The parameters at each row of ``points``."""
        coefficients, zeta, root, _ = self._constrain(points)
        return Parameters(coefficients, zeta, root @ root.mT)

    def points(self, psi: Parameters) -> Array:
        """The inverse of `parameters`."""
        prior, zeta, root = self.model.prior.zeta, psi.zeta.copy(), np.linalg.cholesky(psi.G)
        rho = zeta[..., prior.sigmas :]
        length = np.linalg.norm(rho, axis=-1, keepdims=True).clip(1e-30)
        stretched = special.gammaincinv(1 / _POWER, length / prior.radius) ** (1 / _POWER)
        rho *= _UNIT * stretched / length
        diagonal = np.arange(root.shape[-1])
        root[:, diagonal, diagonal] += _KNEE * np.log(
            -np.expm1(-root[:, diagonal, diagonal] / _KNEE)
        )
        return np.hstack([psi.coefficients, zeta.reshape(len(zeta), -1), root[:, *self.lower]])

    @property
    def _zeta_ends(self) -> tuple[int, int]:
        start = len(self.model.prior.coefficients.mean)
        return start, start + 2 * len(self.model.prior.zeta.mean)

    def _constrain(self, points: Array) -> tuple[Array, Array, Array, Array]:
        prior, q = self.model.prior.zeta, self.model.units.r.shape[1]
        coefficients, free, entries = np.split(points, self._zeta_ends, axis=1)
        zeta = free.reshape(len(points), 2, len(prior.mean)).copy()
        zeta[..., prior.sigmas :], ball = _into_ball(zeta[..., prior.sigmas :], prior.radius)
        root, diagonal = np.zeros((len(points), q, q)), np.arange(q)
        root[:, *self.lower] = entries
        steep = root[:, diagonal, diagonal] / _KNEE
        root[:, diagonal, diagonal] = positive = _KNEE * np.logaddexp(0, steep.clip(-60))
        to_G = math.log(2) + special.log_expit(steep) + (q - diagonal) * np.log(positive)
        return coefficients, zeta, root, ball.sum(1) + to_G.sum(1)


def _into_ball(free: Array, radius: float) -> tuple[Array, Array]:
    """Shrink vectors along their own direction; also return the log Jacobian."""
    size = free.shape[-1]
    length = np.linalg.norm(free, axis=-1).clip(1e-30)
    power = (length / _UNIT) ** _POWER
    ratio = radius * np.minimum(special.gammainc(1 / _POWER, power), _EDGE) / length
    log_jacobian = math.log(radius) - power + (size - 1) * np.log(ratio)
    return free * ratio[..., None], log_jacobian * (size > 0)
