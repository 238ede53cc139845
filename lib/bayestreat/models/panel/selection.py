"""Selection on the random effects, which Chib and Jacobi's model rules out.

Write V_D = u / sqrt(lambda), so that u is standard normal. In their model u has a correlation
rho_t with each period's error. Here it also has a covariance kappa with the random effects, and the
bound becomes ``rho'rho + kappa' G^-1 kappa < 1``. A lasting gain makes the random effects differ
between the states, so each state has its own G as well as its own kappa.

More selection on the intercept and less on every error all but cancel, so the data say little about
either. The prior and the sampler therefore work with other correlations of u:

- ``selection``, that with a unit's level. The level is the part of its intercept that its slopes do
  not predict, plus the mean of its errors at lambda = 1, weighted by their precisions. If there are
  random slopes, a correlation follows for each, given the later ones. The data measure all these.
- ``partial``, the T correlations that remain given those.

Each of the two vectors lies in the unit ball. If there is no random intercept, the first random
effect stands in for it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing
from bayestreat.inputs.panels import Panel
from bayestreat.models.law import Law

_ROUNDING = 1e-9  # a singular value, beside the largest, that counts as zero


class Correlations(NamedTuple):
    """Those of u in each state. Any leading axes are the parameters'."""

    rho: Array  # (state, period): with the errors
    loadings: Array  # (state, effect): with the standard normals a, where b = root a

    def kappa(self, root: Array) -> Array:
        """The covariances of u with the random effects, given each state's root of G."""
        return np.einsum("...kl,...l->...k", root, self.loadings)


def correlations(selection: Array, partial: Array, log_sigma: Array, root: Array) -> Correlations:
    """Rotate ``selection`` and ``partial`` into the model's terms; G_j is ``root_j root_j'``.

    The standardised level is ``cos * mean_error + sin * intercept``, for the standardised mean
    error and intercept. The contrast at right angles to it is ``sin * mean_error - cos *
    intercept``. The part of ``partial`` that is common to the periods goes to that contrast, and
    the rest of it stays with the differences between periods.
    """
    axes, intercept_sd = _each_given_the_later(root)
    inverse_sigma = np.exp(-log_sigma)
    mean_error_sd = 1 / np.linalg.norm(inverse_sigma, axis=-1, keepdims=True)
    weights = inverse_sigma * mean_error_sd
    level_sd = np.hypot(intercept_sd, mean_error_sd)
    cos = mean_error_sd / level_sd
    sin = intercept_sd / level_sd

    with_level, with_slopes = np.split(selection, [1], axis=-1)
    remaining = np.sqrt(1 - np.square(selection).sum(axis=-1, keepdims=True)) * partial
    with_contrast = (weights * remaining).sum(axis=-1, keepdims=True)
    with_differences = remaining - with_contrast * weights
    with_mean_error = cos * with_level + sin * with_contrast
    with_intercept = sin * with_level - cos * with_contrast

    rho = with_differences + with_mean_error * weights
    with_effects = np.concatenate([with_intercept, with_slopes], axis=-1)
    loadings = np.einsum("...kl,...l->...k", axes, with_effects)
    return Correlations(rho, loadings)


def _each_given_the_later(root: Array) -> tuple[Array, Array]:
    """Standardise each effect given those after it, which centring a covariate does not alter.

    Returns the results as orthonormal columns of weights on a, and the intercept's sd.
    """
    axes, triangle = np.linalg.qr(np.linalg.inv(root))
    diagonal = np.diagonal(triangle, axis1=-2, axis2=-1)
    return axes * np.sign(diagonal)[..., None, :], 1 / np.abs(diagonal[..., :1])


def check_identified(panel: Panel) -> None:
    """Refuse random effects whose covariance no amount of such data could reveal.

    A unit shows G only through R G R'. A symmetric change H goes unseen if every R H R' is zero,
    which is when the sum over units of A H A is zero, for A = R'R. The ball ties the correlations
    to that unseen part of G, and the samplers cannot follow the resulting ridge.
    """
    assert panel.r is not None
    r = panel.spread(panel.r.basis)
    q = r.shape[1]
    A = np.einsum("tan,tbn->nab", r, r)
    # The sum of A H A is linear in H. This is its matrix, and then its matrix for H + H'.
    on_any = np.einsum("nac,nbd->abcd", A, A)
    on_symmetric = (on_any + on_any.swapaxes(2, 3)).reshape(q * q, q * q)
    free_entries = q * (q + 1) // 2
    if np.linalg.matrix_rank(on_symmetric, rtol=_ROUNDING) < free_entries:
        raise InputError(
            f"The data cannot tell the random effects {listing(panel.r.names)} apart, as happens "
            "when one is for a group that a unit never leaves. So they cannot show which of them "
            "people select on. Use random='1', or fit each group on its own."
        )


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
