"""From the user's data and prior to a model of unit scale, and back.

The samplers see the outcome less a rough fit in each arm, divided by the residuals' scale, and
orthonormal covariates. So they do the same arithmetic whatever the data's units.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayestreat.arrays import Array, Mask, cross_products
from bayestreat.errors import InputError
from bayestreat.inputs.panels import Panel, Units
from bayestreat.models.panel.model import (
    InverseWishart,
    JointPrior,
    Model,
    Parameters,
    simulate,
)
from bayestreat.models.panel.priors import Layout, PanelPrior
from bayestreat.models.priors import NormalPrior, side_by_side

# The default sds of coefficients on orthonormal covariates, which leave the data in charge.
_OUTCOME_SD = 2.5  # in the outcome's spread
_TREATMENT_SD = 2.5
_G_SHARE = 0.1  # of the residual variance, in G's prior scale, so that a small G is not ruled out

_ROBUST_NU = 10  # the degrees of freedom of the rough fit's weights
_REWEIGHTINGS = 15  # after which its scale has settled
_EXACT = 1e-9  # a residual scale, beside the outcome's, that is only rounding error


class RoughFit(NamedTuple):
    slopes: Array  # (state, column), on the orthonormal covariates
    scale: float


@dataclass(frozen=True, eq=False)
class Problem:
    """One specification on one data set. ``stated`` is the prior as the user gave it."""

    panel: Panel
    restricted: bool
    nu: float
    stated: PanelPrior

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.panel, self.restricted)

    @cached_property
    def prior(self) -> PanelPrior:
        """The stated prior, with defaults for whatever it leaves out."""
        panel = self.panel
        q = len(self._r_back)
        outcome = NormalPrior.following(panel.x, _OUTCOME_SD * self._spread, panel.y.mean())
        joint = side_by_side(outcome, outcome, NormalPrior.following(panel.w, _TREATMENT_SD))
        defaults = PanelPrior(
            NormalPrior.from_gaussian(joint, self.layout.coefficients),
            log_sigma_mean=math.log(self.scale),
            g_df=q + 1,
            g_scale=_G_SHARE * self._r_back @ self._r_back.T,
            layout=self.layout,
        )
        return self.stated.filled(defaults)

    @cached_property
    def model(self) -> Model:
        """The data and the prior on the samplers' scale."""
        panel = self.panel
        given = self.prior.joint()
        units = Units(
            y=panel.spread((panel.y - self._fitted(panel.d)) / self.scale),
            seen=panel.spread(np.ones(len(panel.y))),
            x=panel.spread(panel.x.basis),
            r=panel.spread(panel.r.basis if panel.r else np.empty((len(panel.y), 0))),
            w=panel.w.basis.T.copy(),
            d=panel.d,
        )
        forth = np.linalg.inv(self._back)
        r_forth = np.linalg.inv(self._r_back)
        prior = JointPrior(
            given.coefficients.transformed(forth, -forth @ self._origin),
            replace(given.zeta, log_sigma_mean=given.zeta.log_sigma_mean - math.log(self.scale)),
            InverseWishart(given.G.df, r_forth @ given.G.scale @ r_forth.T),
        )
        return Model(units, self.nu, prior)

    @property
    def scale(self) -> float:
        """The scale of the residuals, in the outcome's units."""
        return self._rough_fit.scale

    @property
    def log_jacobians(self) -> Array:
        """What to add to each unit's log likelihood to put it in the data's units."""
        return -math.log(self.scale) * self.model.units.seen.sum(axis=0)

    def in_data_units(self, psi: Parameters) -> Parameters:
        """Undo the scaling of the parameters."""
        zeta = psi.zeta.copy()
        zeta[..., : self.model.prior.zeta.sigmas] += math.log(self.scale)
        G = self._r_back @ psi.G @ self._r_back.T
        return Parameters(self._origin + psi.coefficients @ self._back.T, zeta, G)

    def named(self, psi: Parameters) -> dict[str, Array]:
        """The rows of ``fit.summary()``, from parameters on the samplers' scale."""
        return self.layout.named(self.model.prior.zeta, *self.in_data_units(psi))

    def simulate(self, rng: np.random.Generator, psi: Parameters) -> tuple[Array, Mask]:
        """New values of ``panel.y`` and ``panel.d``, at one value on the samplers' scale."""
        units = simulate(rng, self.model, psi).observed(self.model.units)
        residuals = units.y[self.panel.period, self.panel.unit]
        return self._fitted(units.d) + self.scale * residuals, units.d

    def _fitted(self, d: Mask) -> Array:
        by_state = self._rough_fit.slopes @ self.panel.x.basis.T
        return np.where(d[self.panel.unit], by_state[1], by_state[0])

    @cached_property
    def _spread(self) -> float:
        """The outcome's spread about the default prior's centre."""
        y = self.panel.y
        x = self.panel.x.basis
        return float(np.sqrt(np.mean((y - y.mean() * (x @ x.mean(axis=0))) ** 2)))

    @cached_property
    def _rough_fit(self) -> RoughFit:
        """Regress in each arm, with the weights of Student's t to keep outliers in check."""
        panel = self.panel
        x = panel.x.basis
        is_treated = panel.d[panel.unit]
        arms = [(rows, x[rows]) for rows in (~is_treated, is_treated)]
        slopes = np.zeros((2, x.shape[1]))
        weight = np.ones(len(x))
        residuals = panel.y.copy()
        for _ in range(1 if math.isinf(self.nu) else _REWEIGHTINGS):
            for slope, (rows, own) in zip(slopes, arms, strict=True):
                products = cross_products(own, weight[rows])
                step = np.linalg.solve(products, (weight * residuals)[rows] @ own)
                slope += step
                residuals[rows] -= own @ step
            scale = math.sqrt(np.average(residuals**2, weights=weight))
            if scale < _EXACT * panel.y.std():
                raise InputError(
                    f"The covariates fit {panel.outcome!r} exactly, in all or most rows. Drop "
                    "those that it was computed from."
                )
            weight = 1 / (_ROBUST_NU + (residuals / scale) ** 2)
        return RoughFit(slopes, scale)

    @cached_property
    def _origin(self) -> Array:
        beta = self._rough_fit.slopes @ self.panel.x.inverse_root.T
        return np.append(beta, np.zeros(len(self.panel.w.names)))

    @cached_property
    def _back(self) -> Array:
        """Takes the coefficients, less their `_origin`, back to the data's units."""
        outcome = self.scale * self.panel.x.inverse_root
        return block_diag(outcome, outcome, self.panel.w.inverse_root)

    @cached_property
    def _r_back(self) -> Array:
        """Takes the random effects back to the data's units."""
        return self.scale * self.panel.r.inverse_root if self.panel.r else np.empty((0, 0))
