"""Selection on the random intercept, which Chib and Jacobi's model rules out.

Write V_D = u / sqrt(lambda), so that u is standard normal. In their model u has a correlation
rho_t with each period's error. Here it also has a correlation gamma with the random intercept, or,
beside random slopes, with the part of the intercept that they do not predict. The outcomes keep
their distribution, and the bound becomes ``rho'rho + gamma^2 < 1``.

A rise in gamma and a fall in every rho_t all but cancel, so the data say little about either. The
prior and the sampler therefore work with two other things:

- ``selection``, the correlation of u with a unit's level: its intercept plus the mean of its
  errors, weighted by their precisions. The data measure this, and its prior is nearly flat.
- ``partial``, the T correlations that remain given the level, which lie in the unit ball.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayestreat.arrays import Array
from bayestreat.models.law import Law


class Correlations(NamedTuple):
    """Those of u in each state. Any leading axes are the parameters'."""

    rho: Array  # (state, period): with the errors
    gamma: Array  # (state,): with the intercept
    loadings: Array  # (state, effect): with the standard normals a, where b = chol(G) a
    kappa: Array  # (state,): the covariance that gamma adds to every period's outcome

    @classmethod
    def of_errors_alone(cls, rho: Array, effects: int) -> "Correlations":
        zero = np.zeros(rho.shape[:-1])
        return cls(rho, zero, np.zeros((*zero.shape, effects)), zero)


def correlations(selection: Array, partial: Array, log_sigma: Array, root: Array) -> Correlations:
    """Rotate ``selection`` and ``partial`` into rho and gamma. ``root`` is chol(G).

    The standardised level is ``cos * mean_error + sin * intercept``, for the standardised mean
    error and intercept. The contrast at right angles to it is ``sin * mean_error - cos *
    intercept``. The part of ``partial`` that is common to the periods goes to that contrast, and
    the rest of it stays with the differences between periods.
    """
    direction = np.linalg.inv(root)[..., None, :, 0]  # the a that moves the intercept alone
    intercept_sd = 1 / np.linalg.norm(direction, axis=-1)
    inverse_sigma = np.exp(-log_sigma)
    mean_error_sd = 1 / np.linalg.norm(inverse_sigma, axis=-1)
    weights = inverse_sigma * mean_error_sd[..., None]
    level_sd = np.hypot(intercept_sd, mean_error_sd)
    cos = mean_error_sd / level_sd
    sin = intercept_sd / level_sd

    remaining = np.sqrt(1 - selection**2)[..., None] * partial
    with_contrast = (weights * remaining).sum(axis=-1)
    with_differences = remaining - with_contrast[..., None] * weights
    with_mean_error = cos * selection + sin * with_contrast
    gamma = sin * selection - cos * with_contrast

    rho = with_differences + with_mean_error[..., None] * weights
    kappa = gamma * intercept_sd
    return Correlations(rho, gamma, kappa[..., None] * direction, kappa)


@dataclass(frozen=True)
class NormalPart(Law):
    """The law of V_D, but with the moments of u, for the part of an effect that kappa carries."""

    def tail_moment(self, index: Array) -> Array:
        """E[u 1{V_D > -index}], which is the mean over lambda of phi(index sqrt(lambda))."""
        if self.is_normal:
            return super().tail_moment(index)
        return (1 + index**2 / self.nu) ** (-self.nu / 2) / math.sqrt(2 * math.pi)

    def mean_given(self, v: Array) -> Array:
        """E[u | V_D = v]. Given v, lambda is gamma with shape (nu + 1)/2, rate (nu + v^2)/2."""
        if self.is_normal:
            return v
        return v * special.poch((self.nu + 1) / 2, 0.5) / np.sqrt((self.nu + v**2) / 2)
