"""The log posterior's gradient and Hessian, at a cost that does not grow with the covariates.

A unit's likelihood depends on a point only through a few *local* numbers. First come its indices,
x'beta in each period and then w'theta. The rest are the coordinates of its state's zeta and G.
Moving one of these for every unit at once takes one pass over the data. So we difference in them,
and the chain rule gives the derivatives in the coefficients.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bayestreat.arrays import Array, blocks
from bayestreat.mcmc.target import differences, stencil
from bayestreat.models.panel.likelihood import Group, Likelihood
from bayestreat.models.panel.model import Constrained

_SHORT = 1e-6  # a step for the gradient
_LONG = 2e-3  # and for the Hessian
_BATCH = 512  # values of the parameters in one pass


class Derivatives:
    """``constrain`` is the posterior's."""

    def __init__(self, likelihood: Likelihood, constrain: Callable[[Array], Constrained]) -> None:
        self.likelihood = likelihood
        self.constrain = constrain
        prior = likelihood.model.prior
        self.coefficients_prior = prior.coefficients
        self.periods, k, _ = likelihood.model.units.x.shape
        self.indices = self.periods + 1

        # Where each part lies in a point.
        q = len(prior.G.scale)
        matrices = 2 if prior.zeta.selected else 1
        free = len(prior.zeta.mean)
        ends = np.cumsum([k, k, len(likelihood.model.units.w), free, free])
        positions = np.arange(ends[-1] + matrices * q * (q + 1) // 2)
        beta_0, beta_1, theta, zeta_0, zeta_1, G = np.split(positions, ends)
        G_0, G_1 = np.split(G, 2) if prior.zeta.selected else (G, G)
        self.of_errors = [np.append(zeta_0, G_0), np.append(zeta_1, G_1)]
        self.of_state = [
            np.concatenate([beta_0, theta, self.of_errors[0]]),
            np.concatenate([beta_1, theta, self.of_errors[1]]),
        ]
        self.local_size = self.indices + len(self.of_errors[0])

    def gradient(self, points: Array) -> Array:
        """One for each point, by forward differences."""
        count = len(self.coefficients_prior.mean)
        total = np.zeros(points.shape)
        total[:, :count] = self.coefficients_prior.gradient(points[:, :count])
        offsets = _SHORT * stencil(self.local_size)[: 1 + self.local_size]
        for batch in blocks(len(points), len(offsets), cells=_BATCH):
            for j, group, terms in self._around(points[batch], offsets):
                slopes = (terms[:, 1:] - terms[:, :1]) / _SHORT
                if group is None:
                    total[batch, self.of_errors[j]] += slopes[:, self.indices :, 0]
                else:
                    total[batch, self.of_state[j]] += self._summed(group, slopes)
        return total

    def hessian(self, point: Array) -> Array:
        count = len(self.coefficients_prior.mean)
        total = np.zeros((len(point), len(point)))
        total[:count, :count] = -self.coefficients_prior.precision
        for j, group, terms in self._around(point[None], _LONG * stencil(self.local_size)):
            _, local = differences(terms[0], self.local_size, _LONG)
            if group is None:
                at = np.ix_(self.of_errors[j], self.of_errors[j])
                total[at] += local[self.indices :, self.indices :, 0]
            else:
                at = np.ix_(self.of_state[j], self.of_state[j])
                total[at] += self._summed(group, self._by_coordinate(group, local))
        return total

    def _around(self, points: Array, offsets: Array) -> Iterator[tuple[int, Group | None, Array]]:
        """A state, a group and its terms as (point, offset, unit). The prior has no group."""
        moves = np.zeros((len(offsets), points.shape[1]))
        for positions in self.of_errors:
            moves[:, positions] = offsets[:, self.indices :]
        moved = np.concatenate(points[:, None] + moves)
        coefficients, zeta, root, log_priors = self.constrain(moved)
        shape = len(points), len(offsets), -1
        for j in (0, 1):
            yield j, None, log_priors[:, j].reshape(shape)
        shifts = np.tile(offsets[:, : self.indices], (len(points), 1))
        for group, terms in self.likelihood.by_group(coefficients, zeta, root, shifts):
            yield group.state, group, terms.reshape(shape)

    def _by_coordinate(self, group: Group, local: Array) -> Array:
        """The chain rule on the first axis of (local, local, unit), for each unit alone."""
        x, w = group.covariates
        by_beta = np.einsum("tcn,tan->can", x, local[: self.periods])
        by_theta = w[:, None] * local[self.periods]
        return np.vstack([by_beta, by_theta, local[self.indices :]])

    def _summed(self, group: Group, slopes: Array) -> Array:
        """From derivatives (row, local number, unit) to (row, coordinate of the group's state)."""
        x, w = group.covariates
        by_beta = (slopes[:, : self.periods].swapaxes(0, 1) @ x.mT).sum(axis=0)
        by_theta = slopes[:, self.periods] @ w.T
        return np.hstack([by_beta, by_theta, slopes[:, self.indices :].sum(axis=2)])
