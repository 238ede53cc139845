"""The log posterior's gradient and Hessian, at a cost that does not grow with the covariates.

A unit's likelihood depends on a point only through a few numbers of its own: x'beta in each
period, w'theta, and the coordinates of its state's zeta and G. Moving one of these for every
unit at once takes one pass over the data. So we difference in them, and the chain rule gives the
derivatives in the coefficients.
"""

from collections.abc import Callable, Iterator

import numpy as np

from bayestreat.arrays import Array, blocks
from bayestreat.mcmc.target import differences, stencil
from bayestreat.models.panel.likelihood import Group, Likelihood

_SHORT, _LONG = 1e-6, 2e-3  # steps for the gradient and for the Hessian


class Derivatives:
    """``constrain`` is the posterior's: from points to parameters and each state's log prior."""

    def __init__(self, likelihood: Likelihood, constrain: Callable[[Array], tuple]) -> None:
        self.likelihood, self.constrain = likelihood, constrain
        (periods, k, _), prior = likelihood.model.units.x.shape, likelihood.model.prior
        q, free, self.prior = len(prior.G.scale), len(prior.zeta.mean), prior.coefficients
        matrices = 2 if prior.zeta.selected else 1
        entries = matrices * q * (q + 1) // 2
        sizes = [k, k, len(likelihood.model.units.w), free, free, entries]
        *lines, theta, first, second, G = np.split(np.arange(sum(sizes)), np.cumsum(sizes[:-1]))
        G_by_state = np.split(G, 2) if prior.zeta.selected else [G, G]
        self.shared = [np.r_[first, G_by_state[0]], np.r_[second, G_by_state[1]]]
        self.own = [np.r_[line, theta, at] for line, at in zip(lines, self.shared, strict=True)]
        self.indices, self.size = periods + 1, periods + 1 + len(self.shared[0])

    def gradient(self, points: Array) -> Array:
        """One for each point, by forward differences."""
        total, p = np.zeros(points.shape), len(self.prior.mean)
        total[:, :p] = self.prior.gradient(points[:, :p])
        offsets = _SHORT * stencil(self.size)[: 1 + self.size]
        for batch in blocks(len(points), len(offsets), cells=512):
            for j, group, terms in self._around(points[batch], offsets):
                slopes = (terms[:, 1:] - terms[:, :1]) / _SHORT
                if group:
                    total[batch, self.own[j]] += self._summed(group, slopes)
                else:
                    total[batch, self.shared[j]] += slopes[:, self.indices :, 0]
        return total

    def hessian(self, point: Array) -> Array:
        total, p, i = np.zeros((len(point), len(point))), len(self.prior.mean), self.indices
        total[:p, :p] = -self.prior.precision
        for j, group, terms in self._around(point[None], _LONG * stencil(self.size)):
            local = differences(terms[0], self.size, _LONG)[1]
            if group:
                x, w = _covariates(group)
                by_beta = np.einsum("tcn,tan->can", x, local[: i - 1])
                half = np.vstack([by_beta, w[:, None] * local[i - 1], local[i:]])
                total[np.ix_(self.own[j], self.own[j])] += self._summed(group, half)
            else:
                total[np.ix_(self.shared[j], self.shared[j])] += local[i:, i:, 0]
        return total

    def _around(self, points: Array, offsets: Array) -> Iterator[tuple[int, Group | None, Array]]:
        """A state, a group and its terms as (point, offset, unit). The prior has no group."""
        moves, shape = np.zeros((len(offsets), points.shape[1])), (len(points), len(offsets), -1)
        for at in self.shared:
            moves[:, at] = offsets[:, self.indices :]
        moved = (points[:, None] + moves).reshape(-1, points.shape[1])
        coefficients, zeta, root, priors = self.constrain(moved)
        yield from ((j, None, priors[:, j].reshape(shape)) for j in (0, 1))
        shifts = np.tile(offsets[:, : self.indices], (len(points), 1))
        for group, terms in self.likelihood.by_group(coefficients, zeta, root, shifts):
            yield group.state, group, terms.reshape(shape)

    def _summed(self, group: Group, slopes: Array) -> Array:
        """From derivatives (row, local number, unit) to (row, coordinate of the group's state)."""
        (x, w), i = _covariates(group), self.indices
        by_beta = (slopes[:, : i - 1].swapaxes(0, 1) @ x.mT).sum(axis=0)
        return np.hstack([by_beta, slopes[:, i - 1] @ w.T, slopes[:, i:].sum(axis=2)])


def _covariates(group: Group) -> tuple[Array, Array]:
    n = len(group.members)
    return group.data[:, 2:, :n], group.w[1:, :n]
