"""The posterior on the samplers' scale, as a density of unconstrained points.

A point holds the coefficients, each state's ``zeta`` with its correlations stretched from their
balls to the whole space, and the Cholesky factor of each G, whose diagonal is kept positive.
"""

import itertools
import math

import numpy as np

from bayestreat.arrays import Array
from bayestreat.mcmc.target import Target
from bayestreat.models.panel import coordinates
from bayestreat.models.panel.derivatives import Derivatives
from bayestreat.models.panel.likelihood import Likelihood
from bayestreat.models.panel.model import Constrained, Model, Parameters

# `Derivatives` suits many covariates, but its gradient's cost grows as the square of the periods,
# and its Hessian's as their cube.
_FEW_PERIODS = 8
_MAX_ZETA = 30  # a coordinate beyond which the density is zero, and exp(log sigma) could overflow
STRONG = 0.7  # confounding, as a share of the most that is possible
_HALF_THE_VARIANCE = -0.35  # log sqrt(1/2), for a log sigma
_PROBIT_OVER_LINEAR = 2.5  # a probit's slopes, over a linear probability model's, near a half


class Posterior:
    """Log prior + log likelihood + log Jacobian at a batch of unconstrained points."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.likelihood = Likelihood(model)
        start = len(model.prior.coefficients.mean)
        self._zeta_ends = start, start + 2 * len(model.prior.zeta.mean)
        self._lower = np.tril_indices(model.units.r.shape[1])
        self._diagonal = np.arange(model.units.r.shape[1])

    def __call__(self, points: Array) -> Array:
        _, free_zeta, _ = np.split(points, self._zeta_ends, axis=1)
        usable = np.flatnonzero(np.abs(free_zeta).max(axis=1) < _MAX_ZETA)
        coefficients, zeta, root, by_state = self.constrain(points[usable])
        log_prior = self.model.prior.coefficients.log_density(coefficients) + by_state.sum(axis=1)
        values = np.full(len(points), -np.inf)
        values[usable] = log_prior + self.likelihood(coefficients, zeta, root)
        return np.where(np.isnan(values), -np.inf, values)

    def gradient(self, points: Array) -> Array:
        """One for each point, at a cost in proportion to the periods."""
        prior = self.model.prior
        coefficients, zeta, root, _ = self.constrain(points)
        by_coefficients, by_zeta, by_root = self.likelihood.gradient(coefficients, zeta, root)
        by_coefficients += prior.coefficients.gradient(coefficients)

        _, free_zeta, entries = np.split(points, self._zeta_ends, axis=1)
        free_zeta = free_zeta.reshape(zeta.shape)
        by_zeta -= (zeta - prior.zeta.mean) / prior.zeta.sd**2
        for ball in prior.zeta.balls:
            at = np.s_[..., ball.entries]
            by_zeta[at] = coordinates.ball_gradient(free_zeta[at], ball.radius, by_zeta[at])

        # The inverse Wishart's trace; then its determinant and the Jacobians, on the diagonal.
        i = self._diagonal
        inverse = np.linalg.inv(root)
        by_root += inverse.mT @ inverse @ prior.G.scale @ inverse.mT
        by_diagonal = by_root[..., i, i] - (prior.G.df + 1 + i) / root[..., i, i]
        free_diagonal = self._as_triangles(entries)[..., i, i]
        by_root[..., i, i] = coordinates.positive_gradient(free_diagonal, by_diagonal)
        return _end_to_end(by_coefficients, by_zeta, by_root[..., *self._lower])

    def target(self) -> Target:
        """This density, with whichever derivatives are quicker for its number of periods."""
        if self.model.prior.zeta.periods > _FEW_PERIODS:
            return Target(self, self.gradient)
        derivatives = Derivatives(self.likelihood, self.constrain)
        return Target(self, derivatives.gradient, derivatives.hessian)

    def starts(self) -> Array:
        """Where to search for modes: no confounding, and strong confounding of each sign."""
        confounding = [(0.0, 0.0)]
        if self.model.prior.zeta.rho_sd:
            confounding += itertools.product((-STRONG, STRONG), (-STRONG, STRONG))
        starts = [rough_fit(self.model, np.array(by_state)) for by_state in confounding]
        return self.points(Parameters.stack(starts))

    def parameters(self, points: Array) -> Parameters:
        """The parameters at each row of ``points``."""
        coefficients, zeta, root, _ = self.constrain(points)
        return Parameters(coefficients, zeta, root @ root.mT)

    def points(self, psi: Parameters) -> Array:
        """The inverse of `parameters`."""
        zeta = psi.zeta.copy()
        for ball in self.model.prior.zeta.balls:
            zeta[..., ball.entries] = coordinates.out_of_ball(zeta[..., ball.entries], ball.radius)
        i = self._diagonal
        root = np.linalg.cholesky(psi.G)
        root[..., i, i] = coordinates.out_of_positive(root[..., i, i])
        return _end_to_end(psi.coefficients, zeta, root[..., *self._lower])

    def constrain(self, points: Array) -> Constrained:
        prior = self.model.prior
        coefficients, free_zeta, entries = np.split(points, self._zeta_ends, axis=1)

        zeta = free_zeta.reshape(len(points), 2, len(prior.zeta.mean)).copy()
        log_jacobians = np.zeros((len(points), 2))
        for ball in prior.zeta.balls:
            inside, log_jacobian = coordinates.into_ball(zeta[..., ball.entries], ball.radius)
            zeta[..., ball.entries] = inside
            log_jacobians += log_jacobian
        of_zeta = prior.zeta.log_density(zeta) + log_jacobians

        i = self._diagonal
        root = self._as_triangles(entries)
        diagonal, log_slopes = coordinates.into_positive(root[..., i, i])
        root[..., i, i] = diagonal
        to_G = math.log(2) + log_slopes + (len(i) - i) * np.log(diagonal)  # G = root root'
        of_G = prior.G.log_density(root) + to_G.sum(axis=-1)
        if not prior.zeta.selected:
            of_G = of_G[:, None] / 2
        return Constrained(coefficients, zeta, root, of_zeta + of_G)

    def _as_triangles(self, entries: Array) -> Array:
        triangles = np.zeros((len(entries), *self.model.prior.G_shape))
        triangles[..., *self._lower] = entries.reshape(triangles[..., *self._lower].shape)
        return triangles


def _end_to_end(*parts: Array) -> Array:
    """A row for each point."""
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def rough_fit(model: Model, confounding: Array) -> Parameters:
    """The problem's rough fit, with half the variance in b, and each state's ``confounding``."""
    prior = model.prior.zeta
    units = model.units
    q = units.r.shape[1]
    zeta = np.zeros((2, len(prior.mean)))
    zeta[:, : prior.sigmas] = _HALF_THE_VARIANCE if q else 0.0
    if prior.selected:
        prior.selection(zeta)[:, 0] = confounding
    else:
        zeta[:, prior.sigmas :] = confounding[:, None] / math.sqrt(prior.periods)
    beta = np.zeros(2 * units.x.shape[1])
    theta = _PROBIT_OVER_LINEAR * units.w @ (units.d - 0.5) / len(units)
    G = np.broadcast_to(np.eye(q) / (2 * max(q, 1)), model.prior.G_shape)
    return Parameters(np.append(beta, theta), zeta, G.copy())
