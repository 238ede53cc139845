"""True effects in a selection model, written without the library's own formulas."""

import math

import numpy as np
from scipy import stats

from bayestreat.arrays import Array


def true_effects(
    gain: Array, omega_gap: float, z: Array, indices: Array, nu: float = math.inf
) -> dict[str, float]:
    """Average ``gain + omega_gap * V_D`` over some people, with V_D integrated out.

    ``gain`` is each person's x'(beta1 - beta0). The two rows of ``indices`` are their w'theta
    with the binary instrument at 0 and at 1, and ``z`` is its actual value.
    """
    share, tail = _above(-indices, nu)
    total = share * gain + omega_gap * tail
    actual = z, np.arange(len(z))
    treated, on_treated = share[actual].mean(), total[actual].mean()
    return {
        "ATE": gain.mean(),
        "ATT": on_treated / treated,
        "ATUT": (gain.mean() - on_treated) / (1 - treated),
        "LATE": (total[1] - total[0]).sum() / (share[1] - share[0]).sum(),
    }


def gain_from_intercept(kappa_gap: float, index: Array, nu: float) -> float:
    """What selection on a random intercept adds to the ATT, for Student-t errors.

    With V = u / sqrt(lambda), the intercepts' gap has mean ``kappa_gap * u`` given u. And
    E[u 1{V > -index}] is the mean over lambda of phi(index sqrt(lambda)).
    """
    law = stats.gamma(nu / 2, scale=2 / nu)
    moment = law.expect(lambda lam: stats.norm.pdf(index * math.sqrt(lam)).mean())
    return float(kappa_gap * moment / stats.t.cdf(index, nu).mean())


def _above(cut: Array, nu: float) -> tuple[Array, Array]:
    """Pr(V > cut) and E[V 1{V > cut}], for a standard normal or Student-t V."""
    if math.isinf(nu):
        return stats.norm.sf(cut), stats.norm.pdf(cut)
    return stats.t.sf(cut, nu), stats.t.pdf(cut, nu) * (nu + cut**2) / (nu - 1)
