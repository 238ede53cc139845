"""The one parameter that the likelihood does not contain, integrated out and drawn exactly.

Let r be the correlation of V_0 and V_1 given V_D, so that

    rho10 = rho0 rho1 + r sqrt((1 - rho0^2) (1 - rho1^2)).

The data never show both outcomes, so given the other parameters r keeps its prior. Under
the inverse Wishart, t = atanh(r) has the kernel

    cosh(t)^m exp{-(a cosh(t)^2 - 2 b sinh(t) cosh(t)) / 2}.

Put s = 2 t - phi, with tanh(phi) = 2 b / a, and c = sqrt(a^2 - 4 b^2) / 4. The binomial
theorem turns the kernel into a mixture, over p = m/2, m/2 - 1, ..., -m/2, of the
log-concave densities exp(p s - c cosh s) / (2 K_p(c)), where K is a Bessel function.
"""

import numpy as np
from scipy import special

from bayestreat.arrays import Array


class PartialCorrelation:
    """The distribution of r for a batch of values of ``a - 2b`` and ``a + 2b``."""

    def __init__(self, m: int, minus: Array, plus: Array) -> None:
        self.c = np.sqrt(minus) * np.sqrt(plus) / 4
        self.phi = (np.log(plus) - np.log(minus)) / 2
        k = np.arange(m + 1)
        self.orders = m / 2 - k
        self.log_bessel = _log_scaled_bessel(m, self.c)[np.abs(self.orders).astype(int)]
        log_binomial = -np.log(m + 1) - special.betaln(k + 1, m - k + 1) - m * np.log(2)
        self.log_weights = (
            log_binomial[:, None]
            + self.orders[:, None] * self.phi
            + self.log_bessel
            - (self.c + (minus + plus) / 8)
        )

    def log_integral(self) -> Array:
        """The logarithm of the kernel's integral."""
        top = self.log_weights.max(axis=0)
        return top + np.log(np.exp(self.log_weights - top).sum(axis=0))

    def draw(self, rng: np.random.Generator) -> Array:
        """One r for each member of the batch."""
        component = np.argmax(self.log_weights + rng.gumbel(size=self.log_weights.shape), axis=0)
        log_bessel = self.log_bessel[component, np.arange(len(component))]
        s = _draw_component(rng, self.orders[component], self.c, log_bessel)
        return np.tanh((s + self.phi) / 2)


def _log_scaled_bessel(m: int, c: Array) -> Array:
    """log(K_p(c) e^c) for p rising by ones, from 0 or 1/2, to m/2.

    The recurrence K_{p+1} = K_{p-1} + (2p / c) K_p runs on ratios, which cannot overflow.
    """
    if m % 2:
        first = np.sqrt(np.pi / (2 * c))
        ratio = 1 + 1 / c
    else:
        first = special.k0e(c)
        ratio = special.k1e(c) / first
    factors = [first]
    for p in np.arange(1 + m % 2 / 2, m / 2 + 1):
        factors.append(ratio)
        ratio = 1 / ratio + 2 * p / c
    return np.cumsum(np.log(factors), axis=0)


def _draw_component(rng: np.random.Generator, p: Array, c: Array, log_bessel: Array) -> Array:
    """Draw from exp(p s - c cosh s) by Devroye's rejection method for log-concave densities.

    Such a density, of height h at its mode, lies under h min(1, exp(1 - h |s - mode|)).
    """

    def log_density(s: Array, i: Array) -> Array:
        half = np.minimum(np.abs(s) / 2, 250)  # beyond which the density is zero anyway
        return p[i] * s - 2 * c[i] * np.sinh(half) ** 2 - np.log(2) - log_bessel[i]

    waiting = np.arange(len(c))
    mode = np.arcsinh(p / c)
    log_at_mode = log_density(mode, waiting)
    s = mode.copy()
    while len(waiting):
        n = len(waiting)
        flat = rng.uniform(-2, 2, n)
        tail = np.where(np.abs(flat) > 1, rng.exponential(size=n), 0)
        step = np.clip(flat, -1, 1) + np.sign(flat) * tail
        s[waiting] = mode[waiting] + step * np.exp(-log_at_mode[waiting])
        log_ratio = log_density(s[waiting], waiting) - log_at_mode[waiting] + tail
        waiting = waiting[log_ratio < -rng.exponential(size=n)]
    return s
