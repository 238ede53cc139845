"""The compiled loops of `panel.likelihood`, whose docstring has the formulas.

The innermost loops run over units and call no library function, which lets the compiler use vector
instructions. For the same reason a long loop is often several short ones.

``gram`` is (value, row, column, unit). It holds the sums over periods of the products of each pair
of (rho, e, F), in its lower triangle. A last row holds the loadings, under the columns of F.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from bayestreat.arrays import Array
from bayestreat.mcmc.jit import REORDER, compiled, inlined
from bayestreat.mcmc.logcdf import DECAYED, decay, normal_cdf

# The rows and columns of ``gram``.
RHO = 0
E = 1
FIRST_F = 2

SPARE_ROWS = 5  # that `integrate` works in
NORMAL = 1e7  # degrees of freedom beyond which the errors count as normal
# Of one unit's likelihood. The errors alternate in sign across units. They can be ten times as
# large where the outcomes all but determine the choice.
_TOLERANCE = 2e-4
_NEGLIGIBLE = 1e-6  # a node that can add no more than this share ends the rule
_WORTH_CHECKING = -18.0  # few groups are done while the log of a node's bound is above this


class Rule(NamedTuple):
    """The trapezoid rule in log lambda. Normal errors have one node, and a step of zero."""

    top: float  # its highest node
    step: float
    log_weight: float  # at lambda = 1


@cache
def rule(nu: float, periods: int) -> Rule:
    """The rule that integrates a gamma density to the tolerance.

    The integrand is never narrower, nor further right, than one with shape ``(nu + periods) / 2``
    and rate ``nu / 2``. The rule's error is its Fourier transform at 2 pi / step.
    """
    if nu > NORMAL:
        return Rule(0.0, 0.0, 0.0)
    rate = nu / 2
    shape = (nu + periods) / 2
    steps = np.geomspace(1e-5, 10, 2000)
    log_errors = special.loggamma(shape + 2j * math.pi / steps).real - math.lgamma(shape)
    step = float(np.interp(math.log(_TOLERANCE / 2), log_errors, steps))
    top = math.log(special.gammainccinv(shape, _TOLERANCE / 10) / rate) - step / 2
    return Rule(top, step, math.log(step) + rate * math.log(rate) - math.lgamma(rate) - rate)


@inlined
def _fill_entries(
    rho: Array, seen: Array, e: Array, F: Array, r: Array, v: int, t: int, entries: Array
) -> None:
    """Write each unit's (rho, e, F r) for value ``v`` and period ``t``, as rows of ``entries``."""
    _, effects, n = r.shape
    weight = rho[v, t]
    for i in range(n):
        entries[RHO, i] = weight * seen[t, i]
        entries[E, i] = e[t, v, i]
    for a in range(effects):
        for c in range(a, effects):
            weight = F[v, t, a, c]
            for i in range(n):
                before = entries[FIRST_F + a, i] if c > a else 0.0
                entries[FIRST_F + a, i] = before + weight * r[t, c, i]


@compiled(fastmath=REORDER)
def products(
    rho: Array, seen: Array, e: Array, F: Array, r: Array, entries: Array, gram: Array
) -> None:
    """Fill ``gram``'s lower triangle."""
    count, _, size, n = gram.shape
    for v in range(count):
        for t in range(len(seen)):
            _fill_entries(rho, seen, e, F, r, v, t, entries)
            for a in range(size):
                for b in range(a + 1):
                    for i in range(n):
                        before = gram[v, a, b, i] if t else 0.0
                        gram[v, a, b, i] = before + entries[a, i] * entries[b, i]


@compiled(fastmath=REORDER)
def pull_back(
    rho: Array,
    seen: Array,
    e: Array,
    F: Array,
    r: Array,
    entries: Array,
    by_gram: Array,
    by_rho: Array,
    by_F: Array,
) -> None:
    """The chain rule through `products`. The derivatives in ``e`` replace it.

    ``by_gram`` is symmetric, with its diagonal doubled.
    """
    count, _, size, n = by_gram.shape
    slope = entries[size]
    for v in range(count):
        for t in range(len(seen)):
            _fill_entries(rho, seen, e, F, r, v, t, entries)
            for a in range(size):
                for b in range(size):
                    for i in range(n):
                        before = slope[i] if b else 0.0
                        slope[i] = before + by_gram[v, a, b, i] * entries[b, i]
                if a == RHO:
                    total = 0.0
                    for i in range(n):
                        total += slope[i] * seen[t, i]
                    by_rho[v, t] = total
                elif a == E:
                    for i in range(n):
                        e[t, v, i] = slope[i]
                else:
                    for c in range(a - FIRST_F, size - FIRST_F):
                        total = 0.0
                        for i in range(n):
                            total += slope[i] * r[t, c, i]
                        by_F[v, t, a - FIRST_F, c] = total


@compiled(fastmath=REORDER)
def rotate(grams: Array, a: int, b: int, spare: Array) -> None:
    """Make columns ``a > b`` orthogonal in every unit, by one Jacobi rotation."""
    cos = spare[0]
    sin = spare[1]
    shift = spare[2]
    for v in range(len(grams)):
        gram = grams[v]
        aa = gram[a, a]
        bb = gram[b, b]
        ab = gram[a, b]
        for i in range(len(ab)):
            gap = (aa[i] - bb[i]) / 2
            cross = ab[i]
            radius = math.sqrt(gap * gap + cross * cross) + 1e-150  # never zero
            tan = cross / (gap + math.copysign(radius, gap))
            cos[i] = 1 / math.sqrt(1 + tan * tan)
            sin[i] = tan * cos[i]
            shift[i] = tan * cross
        for i in range(len(ab)):  # one row at a time, or the loops would not vectorise
            aa[i] += shift[i]
        for i in range(len(ab)):
            bb[i] -= shift[i]
        for i in range(len(ab)):
            ab[i] = 0.0
        for c in range(len(gram)):
            if c != a and c != b:
                one = gram[max(a, c), min(a, c)]
                other = gram[max(b, c), min(b, c)]
                for i in range(len(ab)):
                    first = one[i]
                    second = other[i]
                    one[i] = cos[i] * first + sin[i] * second
                    other[i] = cos[i] * second - sin[i] * first


@compiled(fastmath=REORDER)
def integrate(
    gram: Array,
    effects: tuple[int, ...],
    sign: float,
    nu: float,
    periods: float,
    rule: Rule,
    spare: Array,
    log_scales: Array,
    totals: Array,
) -> None:
    """Write each likelihood as ``exp(log_scales) * totals``, which are both (value, unit).

    A group walks down the nodes until the integrand's bound is negligible for all its units. Each
    stops adding at its own node: their jumps would together spoil the finite differences. Only
    the length of ``effects`` is used, which the compiler then knows.
    """
    z = spare[0]  # the latent utility's mean, and then that mean in standard deviations
    rise = spare[1]  # the outcomes' sum of squares, and then a node's exponent less the log scale
    factor = spare[2]  # the product of the d_k, and then all of a node's term but its exponent
    variances = spare[3]
    active = spare[4]
    n = len(z)
    loadings = FIRST_F + len(effects)
    for v in range(len(gram)):
        log_scale = log_scales[v]
        total = totals[v]
        for i in range(n):
            log_scale[i] = -1e300
            total[i] = 0.0
            active[i] = 1.0
        node = rule.top
        while True:
            lam = math.exp(node)
            spread = math.exp(-node / 2)
            log_bound = 0.0
            if rule.step:
                log_bound = rule.log_weight + (nu * (node - math.expm1(node)) + periods * node) / 2
            if node < 0 and log_bound < _WORTH_CHECKING:
                left = 0
                for i in range(n):
                    gap = log_scale[i] - log_bound if log_scale[i] > log_bound else 0.0
                    matters = (decay(gap, True) > _NEGLIGIBLE * total[i]) & (gap < DECAYED)
                    active[i] = matters
                    left += matters
                if not left:
                    break

            for i in range(n):  # the moments of the outcomes, and of the utility given them
                squares = gram[v, E, E, i]
                mean = gram[v, E, RHO, i]
                variance = (1 - gram[v, RHO, RHO, i]) * (1 / lam)
                product = active[i]
                for k in range(FIRST_F, loadings):
                    d = 1 / (1 + lam * gram[v, k, k, i])
                    fe = gram[v, k, E, i]
                    p = gram[v, k, RHO, i] - spread * gram[v, loadings, k, i]
                    squares -= lam * d * fe * fe
                    mean -= lam * d * fe * p
                    variance += d * p * p
                    product *= d
                z[i] = mean
                rise[i] = squares
                factor[i] = product
                variances[i] = variance
            for i in range(n):  # the term's exponent, which takes in the lower tail of Phi
                index = sign * z[i] / math.sqrt(variances[i])
                before = log_scale[i]
                exponent = log_bound - (lam * rise[i] + (index * index if index < 0 else 0.0)) / 2
                z[i] = index
                rise[i] = exponent - before
                log_scale[i] = exponent if exponent > before else before
            for i in range(n):
                factor[i] = normal_cdf(z[i], True)[0] * math.sqrt(factor[i])
            for i in range(n):  # add the term, on the scale of whichever is the larger
                ratio = decay(abs(rise[i]), True)
                rose = rise[i] > 0
                total[i] = total[i] * (ratio if rose else 1.0) + factor[i] * (
                    1.0 if rose else ratio
                )

            if not rule.step:
                break
            node -= rule.step
