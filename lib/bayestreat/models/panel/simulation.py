"""Draw treatments and potential outcomes from the model, at the sample's covariates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array
from bayestreat.inputs.panels import Units
from bayestreat.models.law import Law
from bayestreat.models.panel.model import Model, Parameters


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
    (beta, theta), (log_sigma, rho) = model.split(psi.coefficients), model.expand(psi.zeta)
    scale = Law(model.nu).draw_scales(rng, n)
    b = np.linalg.cholesky(psi.G) @ rng.standard_normal((len(psi.G), n))
    v = rng.standard_normal(n)
    root = np.linalg.cholesky(np.eye(len(units.y)) - rho[:, :, None] * rho[:, None, :])
    errors = rho[..., None] * v + root @ rng.standard_normal((2, *units.y.shape))
    means = np.einsum("jk,tkn->jtn", beta, units.x) + np.einsum("tqn,qn->tn", units.r, b)
    potential = means + np.exp(log_sigma)[..., None] * errors / np.sqrt(scale)
    return World(potential, theta @ units.w + v / np.sqrt(scale), b, scale)
