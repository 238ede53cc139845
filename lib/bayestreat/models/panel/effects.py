"""Average effects in each period, one value for each draw.

The random effects are the same in both states and independent of V_D, so

    E[Y1t - Y0t | x, V_D] = x_t'(beta_1 - beta_0) + (omega_1t - omega_0t) V_D.

A group's effect therefore needs only its members' covariates and their mean V_D. A period's
averages are over the units seen in it. Everything here is in the data's units.
"""

from collections.abc import Hashable, Iterator
from functools import cached_property

import numpy as np

from bayestreat.arrays import Array, blocks
from bayestreat.inputs import instruments
from bayestreat.models.law import Law
from bayestreat.models.panel.model import Parameters
from bayestreat.models.panel.problem import Problem


class Effects:
    """The effects at a batch of parameter values, given on the samplers' scale."""

    def __init__(self, problem: Problem, psi: Parameters) -> None:
        model, actual = problem.model, problem.in_data_units(psi)
        self.panel, self.units, self.law = problem.panel, model.units, Law(problem.nu)
        self.theta = model.split(psi.coefficients)[1]  # on the orthonormal covariates
        self.beta = model.split(actual.coefficients)[0] @ self.panel.x.root.T  # likewise
        self.G = psi.G * problem.scale**2  # likewise
        log_sigma, rho = model.expand(actual.zeta)
        self.sigma, self.omega = np.exp(log_sigma), rho * np.exp(log_sigma)

    def averages(self) -> dict[tuple[str, Hashable], Array]:
        """ATE, ATT, ATUT and, given an instrument, LATE, by (effect, period)."""
        everybody = np.append(self._features.sum(axis=0), np.zeros(len(self.units.y)))
        treated = self._takers(self.units.w)
        groups = {"ATE": everybody[None], "ATT": treated, "ATUT": everybody - treated}
        if instruments.names(self.panel):
            before, after = instruments.contrast(self.panel).designs(self.panel)
            groups["LATE"] = self._takers(after.T, unless=before.T)
        return self._by_period({name: self._gain(sums) for name, sums in groups.items()})

    def mte(self, u: Array) -> Array:
        """The MTE at each period's mean covariates, as (draw, period, resistance)."""
        mean_x = self.units.x.sum(axis=2) / self.units.seen.sum(axis=1, keepdims=True)
        level = (self.beta[:, 1] - self.beta[:, 0]) @ mean_x.T
        slope = self.omega[:, 1] - self.omega[:, 0]
        return level[..., None] - slope[..., None] * self.law.quantile(u)

    def exponentiated(self) -> dict[tuple[str, Hashable], Array]:
        """ATE, ATT and ATUT on exp(Y), for normal errors.

        E[exp(Y_j) 1{treated}] = exp(mean + variance / 2) Phi(w'theta + omega_j).
        """
        gains = {name: np.empty(self.omega[:, 0].shape) for name in ("ATE", "ATT", "ATUT")}
        for t, seen in enumerate(self.units.seen > 0):
            for at in blocks(len(self.theta), seen.sum()):
                index = (self.theta[at] @ self.units.w[:, seen])[:, None]
                means, shared = self.moments(t, at, seen)
                levels = np.exp(means + (shared + self.sigma[at, :, t, None] ** 2) / 2)
                gains["ATE"][at, t] = levels.mean(axis=2) @ [-1, 1]
                for name, side in (("ATT", 1), ("ATUT", -1)):
                    tilted = self.law.cdf(side * (index + self.omega[at, :, t, None]))
                    totals = (levels * tilted).sum(axis=2) @ [-1, 1]
                    gains[name][at, t] = totals / self.law.cdf(side * index).sum(axis=(1, 2))
        return self._by_period(gains)

    def moments(self, t: int, draws: slice, units: Array) -> tuple[Array, Array]:
        """x'beta_j as (draw, state, unit), and r'Gr as (draw, 1, unit), in period t."""
        x, r = self.units.x[t][:, units], self.units.r[t][:, units]
        return self.beta[draws] @ x, (r * (self.G[draws] @ r)).sum(axis=1, keepdims=True)

    @cached_property
    def _features(self) -> Array:
        """For each unit, whether it is seen in each period, and then its covariates in each."""
        return np.vstack([self.units.seen, *self.units.x]).T

    def _takers(self, w: Array, unless: Array | None = None) -> Array:
        """Expected sums of `_features` and of V_D by period, over those treated at ``w``.

        With ``unless``, the sums are over those whose choice differs between the two.
        """
        width, above = self._features.shape[1], self.law.cdf_and_tail_moment
        sums = np.zeros((len(self.theta), width + len(self.units.y)))
        for at, part in self._tiles():
            chance, moment = above(self.theta[at] @ w[:, part])
            if unless is not None:
                other_chance, other_moment = above(self.theta[at] @ unless[:, part])
                side = np.sign(chance - other_chance)
                chance, moment = side * (chance - other_chance), side * (moment - other_moment)
            sums[at, :width] += chance @ self._features[part]
            sums[at, width:] += moment @ self.units.seen[:, part].T
        return sums

    def _tiles(self) -> Iterator[tuple[slice, slice]]:
        for part in blocks(len(self.units), 1, cells=1024):
            for at in blocks(len(self.theta), 1, cells=32):
                yield at, part

    def _gain(self, sums: Array) -> Array:
        """A group's effect in each period, from its sums."""
        periods = len(self.units.y)
        size, x, v = np.split(sums, [periods, -periods], axis=1)
        beta_gap = (self.beta[:, 1] - self.beta[:, 0])[:, None]
        total = (x.reshape(len(x), periods, -1) * beta_gap).sum(axis=2)
        total += (self.omega[:, 1] - self.omega[:, 0]) * v
        return total / np.where(size > 0, size, np.nan)

    def _by_period(self, effects: dict[str, Array]) -> dict[tuple[str, Hashable], Array]:
        return {
            (name, period): values[:, t]
            for name, values in effects.items()
            for t, period in enumerate(self.panel.periods)
        }
