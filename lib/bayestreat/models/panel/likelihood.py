"""The likelihood of the observed data, with the latent utility, b and lambda integrated out."""

from collections.abc import Iterator

import numpy as np

from bayestreat.arrays import Array
from bayestreat.models.panel.model import Model
from bayestreat.models.panel.quadrature import rule, unit_log_likelihoods

_UNITS, _VALUES = 256, 256  # a block of units stays in the cache while the values go by


class Likelihood:
    """The log likelihood at a batch of values, with G given by its Cholesky factor."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.grid = rule(model.nu, len(model.units.y))
        self.blocks = [
            (state, arm[start : start + _UNITS])
            for state, arm in enumerate(model.members)
            for start in range(0, len(arm), _UNITS)
        ]
        self.data = [model.units[members] for _, members in self.blocks]

    def __call__(self, coefficients: Array, zeta: Array, root: Array) -> Array:
        total = np.zeros(len(zeta))
        for values, _, terms in self._terms(coefficients, zeta, root):
            total[values] += terms.sum(axis=1)
        return total

    def by_unit(self, coefficients: Array, zeta: Array, root: Array) -> Array:
        """Each unit's term, as an array (value, unit)."""
        table = np.empty((len(zeta), len(self.model.units)))
        for values, members, terms in self._terms(coefficients, zeta, root):
            table[values, members] = terms
        return table

    def _terms(
        self, coefficients: Array, zeta: Array, root: Array
    ) -> Iterator[tuple[slice, Array, Array]]:
        model = self.model
        (beta, theta), (log_sigma, rho) = model.split(coefficients), model.expand(zeta)
        for start in range(0, len(theta), _VALUES):
            at = slice(start, start + _VALUES)
            parts = [(beta[:, j], theta, log_sigma[:, j], rho[:, j], root.mT) for j in (0, 1)]
            by_state = [tuple(part[at].copy() for part in state) for state in parts]
            for (j, members), units in zip(self.blocks, self.data, strict=True):
                data = units.y, units.seen, units.x, units.r, units.w
                terms = unit_log_likelihoods(data, by_state[j], 2.0 * j - 1, model.nu, self.grid)
                yield at, members, terms
