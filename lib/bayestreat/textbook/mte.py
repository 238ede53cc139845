"""Chapter 9: marginal treatment effects with controls, from a few regression coefficients.

With a probit propensity p = Φ(w'θ), and r the rank of the controls' part of that index,

    E[Y_0 | x, u] = x'b_0 + mu(u, r),    E[Y_1 | x, u] = x'b_1 + mu(u, r) + tau(u, r).

Each curve is a sum of known terms, and c holds the coefficients of mu and then of tau. This file
reduces the data to moments m ~ N(A c, Σ), and any effect to a linear function of c. Chapter 8's
conditioning does the rest. Nothing is assumed of the outcome but that m is nearly normal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, sparse, special

from bayestreat.textbook.draws import Array

DEGREE = 13  # of the Legendre polynomials, which carry any length above 0.1
TERMS = 2 * (DEGREE + 3)  # with two terms in the normal quantile; then all again, times r
_J = np.arange(DEGREE + 1)
_NORMS = np.sqrt(2 * _J + 1)
# The integral of P_j(2u - 1) over (0, p) is -p (1 - p) times 2 P_j'(2p - 1) / j (j + 1).
_SLOPES = legendre.legder(np.diag(_NORMS))[:, 1:] * 2 / (_J * (_J + 1))[1:]
_BATCH = 20_000  # rows held at once


def terms(index: Array, r: Array) -> Array:
    """The terms at u = Φ(index). Over u, the first is 1, and the rest have mean 0."""
    polynomials = legendre.legvander(2 * special.ndtr(index) - 1, DEGREE) * _NORMS
    of_u = np.column_stack([polynomials, index, (index**2 - 1) / np.sqrt(2)])
    return np.hstack([of_u, r[:, None] * of_u])


def surprise(index: Array, d: Array | bool) -> Array:
    """The probit's generalised residual: φ/Φ for the treated, and -φ/(1 - Φ) for the rest."""
    sign = np.where(d, 1.0, -1.0)
    return sign * np.sqrt(2 / np.pi) / special.erfcx(-sign * index / np.sqrt(2))


def averages(index: Array, r: Array, d: Array | bool) -> Array:
    """Each term's average over (0, p) for the treated, and over (p, 1) for the untreated."""
    p, v = special.ndtr(index), surprise(index, d)
    polynomials = (p - d)[:, None] * (legendre.legvander(2 * p - 1, DEGREE - 1) @ _SLOPES)
    of_u = np.column_stack([np.ones(len(p)), polynomials, -v, -v * index / np.sqrt(2)])
    return np.hstack([of_u, r[:, None] * of_u])


def prior(kernel: Callable[[Array, Array], Array], tails: float, drift: float) -> Array:
    """The covariance of c at unit scale, for a kernel k(u, u')."""
    t, weights = legendre.leggauss(48)
    u, project = (t + 1) / 2, (legendre.legvander(t, DEGREE) * _NORMS).T * weights / 2
    curve = linalg.block_diag(project @ kernel(u[:, None], u) @ project.T, tails**2 * np.eye(2))
    return np.kron(np.diag([1, drift**2, 1, drift**2]), curve)


# A typical prior, in outcome variances. It picks the moments, so they do not depend on yours.
_TYPICAL = prior(lambda u, v: np.exp(-2 * (u - v) ** 2), tails=0.5, drift=0.25)


def probit(w: Array, d: Array, weight: Array) -> tuple[Array, Array]:
    """Weighted maximum likelihood by Newton's method: θ and the inverse of its information.

    If nobody is treated at some value of the instrument, θ has no maximum. A faint ridge stops it
    where that propensity is zero for all purposes. The columns of ``w`` should be of unit size.
    """
    theta, ridge = np.zeros(w.shape[1]), 1e-10 * weight.sum()
    for _ in range(200):
        index = w @ theta
        v = surprise(index, d)
        scaled = w * np.sqrt(weight * v * (v + index))[:, None]
        inverse = np.linalg.inv(scaled.T @ scaled + ridge * np.eye(len(theta)))
        step = inverse @ ((weight * v) @ w - ridge * theta)
        theta = theta + step
        if np.abs(step).max() < 1e-7:
            break
    return theta, inverse


def controls(x: Array, part: Array, d: Array, weight: Array) -> tuple[Array, Array]:
    """The controls with flexible terms in their ``part`` of the index, centred; and its rank r.

    A term is left out if, in either arm, the columns before it explain it. Tied rows share a
    rank, which has mean 0 and, without ties, variance 1.
    """
    position = np.unique(part.round(9), return_inverse=True)[1]
    mass = np.bincount(position, weight) / weight.sum()
    rank = (2 * np.cumsum(mass) - mass - 1)[position]
    square = ((part - np.average(part, weights=weight)) / max(part.std(), 1e-6)) ** 2
    x = np.column_stack([np.ones(len(d)), x, legendre.legvander(rank, 4)[:, 1:], square])
    x[:, 1:] -= weight @ x[:, 1:] / weight.sum()
    grams, kept = [arm.T @ arm / len(arm) for arm in (x[d == j] for j in (0, 1))], [0]
    for k in range(1, x.shape[1]):
        left = [g[k, k] - g[k, kept] @ np.linalg.solve(g[kept][:, kept], g[kept, k]) for g in grams]
        if min(left) > (1e-6 if k >= x.shape[1] - 5 else 1e-12):
            kept.append(k)
    return x[:, kept[1:]], np.sqrt(3) * rank


@dataclass(frozen=True, eq=False)
class Model:
    """The rows, with what `probit` and `controls` made of them."""

    y: Array
    d: Array
    w: Array
    weight: Array
    cluster: Array  # whole numbers; a different one for each row if rows are independent
    theta: Array
    inverse: Array
    x: Array
    r: Array
    most: tuple[int, int] = (8, 8)  # contrasts an arm; 0 if the instrument is constant there

    @cached_property
    def index(self) -> Array:
        return self.w @ self.theta

    def batches(self, used: Array) -> list[Array]:
        """The rows where ``used`` is not zero, a few whole clusters at a time."""
        rows = np.flatnonzero(used)
        rows = rows[np.argsort(self.cluster[rows], kind="stable")]
        starts = np.searchsorted(self.cluster[rows], self.cluster[rows[::_BATCH]])
        return np.split(rows, np.unique(starts)[1:])

    def columns(self, rows: Array) -> Array:
        """The controls, then the averaged terms, of which the first is the constant."""
        return np.hstack([self.x[rows], averages(self.index[rows], self.r[rows], self.d[rows])])


class Arm(NamedTuple):
    """A regression on the controls, the constant and the contrasts: ``columns @ mix``."""

    mix: Array
    bread: Array  # the inverse of the regressors' weighted products
    gamma: Array  # the outcome's coefficients
    Pi: Array  # each averaged term's coefficients, in a column


def regress(model: Model, j: int) -> Arm:
    """Find the contrasts that a typical curve would move most in arm j, and regress on them."""
    k, weight = model.x.shape[1] + 1, model.weight * (model.d == j)
    gram, with_y = np.zeros((k - 1 + TERMS, k - 1 + TERMS)), np.zeros(k - 1 + TERMS)
    for rows in model.batches(weight):
        columns = model.columns(rows)
        gram += (columns.T * weight[rows]) @ columns
        with_y += (weight[rows] * model.y[rows]) @ columns
    partial = np.eye(len(gram))[:, k - 1 :]  # gives the terms' residuals on the controls
    partial[:k] -= np.linalg.solve(gram[:k, :k], gram[:k, k - 1 :])
    partial = partial @ np.linalg.cholesky(_TYPICAL[:TERMS, :TERMS] + 1e-12 * np.eye(TERMS))
    signal, directions = np.linalg.eigh(partial.T @ gram @ partial / weight.sum())
    noise = max(weight @ weight / weight.sum() ** 2, 1e-4)
    count = min(model.most[j], max((signal > noise).sum(), int(signal[-1] > 1e-10)))
    leading = directions[:, ::-1][:, :count] / np.sqrt(signal[::-1][:count])
    leading *= np.sign(leading[np.abs(leading).argmax(axis=0), range(count)])
    mix = np.hstack([np.eye(len(gram), k), partial @ leading])
    bread = np.linalg.inv(mix.T @ gram @ mix)
    return Arm(mix, bread, bread @ mix.T @ with_y, bread @ mix.T @ gram[:, k - 1 :])


def sandwich(model: Model, arms: list[Arm], c: Array) -> Array:
    """The sampling covariance of both arms' coefficients and of θ.

    An error in θ moves the averaged terms, and so the coefficients, by an amount that depends on
    the curves c. A cluster with leverage has residuals that are too small, so it borrows the
    missing share of its variance from the whole arm.
    """
    ends = np.cumsum([0, len(arms[0].gamma), len(arms[1].gamma), len(model.theta)])
    own, theta = [slice(*ends[j : j + 2]) for j in (0, 1)], slice(ends[2], None)
    meat, borrowed, carried, squares = *np.zeros((3, ends[3], ends[3])), np.zeros(2)
    for rows in model.batches(model.weight):
        index, d, w = model.index[rows], model.d[rows], model.w[rows]
        columns, v = model.columns(rows), surprise(index, d)
        moves = v[:, None] * (terms(index, model.r[rows]) - columns[:, -TERMS:])  # per unit index
        cluster = np.unique(model.cluster[rows], return_inverse=True)[1]
        total = sparse.csr_array((model.weight[rows], (cluster, np.arange(len(rows)))))
        scores = np.zeros((total.shape[0], ends[3]))
        scores[:, theta] = total @ (v[:, None] * w) @ model.inverse
        information = sparse.csr_array(total * (v * (v + index)))
        borrowed[theta, theta] += _absorbed(information, w, model.inverse, model.weight[rows])
        for j, arm in enumerate(arms):
            q, add = columns[d == j] @ arm.mix, total[:, d == j]  # add sums within each cluster
            e, weight = model.y[rows[d == j]] - q @ arm.gamma, model.weight[rows[d == j]]
            scores[:, own[j]] = add @ (q * e[:, None]) @ arm.bread
            pull = weight * (moves[d == j] @ (c[:TERMS] + j * c[TERMS:]))
            carried[own[j], theta] -= arm.bread @ (q.T * pull) @ w[d == j]
            borrowed[own[j], own[j]] += _absorbed(add, q, arm.bread, weight)
            squares[j] += weight @ e**2
        meat += scores.T @ scores
    variances = squares / np.bincount(model.d, model.weight)
    carried += np.eye(ends[3])
    return carried @ (meat + borrowed * np.repeat([*variances, 1], np.diff(ends))) @ carried.T


def _absorbed(add: sparse.csr_array, q: Array, bread: Array, weight: Array) -> Array:
    """The covariance that is lost, at unit error variance, as each cluster fits its own mean."""
    sums, size = add @ q, np.maximum(add.sum(axis=1), 1e-30)
    gain = sums @ bread
    leverage = (gain * sums).sum(axis=1) / size
    return (gain.T * leverage * (add @ weight) / size**2) @ gain


class Moments(NamedTuple):
    """m ~ N(A c, Σ). Given c and m, (b_0, b_1, θ's error) ~ N(offset + slope c, root root')."""

    m: Array
    A: Array
    Sigma: Array
    offset: Array
    slope: Array
    root: Array
    pilot: Array  # a rough c, about which θ's influence is made linear


def moments(model: Model) -> Moments:
    """Keep each arm's constant and contrasts, and integrate out the rest under a flat prior."""
    k, arms = model.x.shape[1], [regress(model, j) for j in (0, 1)]
    gamma = np.concatenate([arms[0].gamma, arms[1].gamma, 0 * model.theta])
    Pi = np.zeros((len(gamma), 2 * TERMS))
    Pi[: -len(model.theta)] = np.block([[arms[0].Pi, 0 * arms[0].Pi], [arms[1].Pi, arms[1].Pi]])
    kept = np.concatenate([*(np.arange(len(a.gamma)) >= k for a in arms), 0 * model.theta > 0])
    m, A, count = gamma[kept], Pi[kept], kept.sum()

    level = np.eye(2 * TERMS)[0] * model.y.mean()
    rough = A @ _TYPICAL @ A.T + linalg.block_diag(*(arm.bread[k:, k:] for arm in arms))
    pilot = level + _TYPICAL @ A.T @ np.linalg.solve(rough, m - A @ level)

    order, clusters = np.argsort(~kept, kind="stable"), len(np.unique(model.cluster))
    V = sandwich(model, arms, pilot)[order][:, order] * clusters / max(clusters - count - 1, 1)
    V += np.diag(1e-9 * V.diagonal() + 1e-10 * model.y.var() * kept[order])  # for an exact fit
    L = np.linalg.cholesky(V + 1e-300 * np.eye(len(V)))
    G = np.linalg.solve(L[:count, :count].T, L[count:, :count].T).T  # the rest's errors on m's
    offset, slope = gamma[~kept] - G @ m, G @ A - Pi[~kept]
    return Moments(m, A, V[:count, :count], offset, slope, L[count:, count:], pilot)


def everybody(model: Model, weight: Array) -> Array:
    """A group as two rows, its total gain and its size, each linear in (1, c, b_0, b_1, θ's error).

    Groups add and subtract. This one is all the rows, in proportion to ``weight``.
    """
    tau, x = np.zeros(TERMS), weight @ model.x
    tau[[0, TERMS // 2]] = weight.sum(), weight @ model.r
    gain = np.concatenate([[0], 0 * tau, tau, -x, x, 0 * model.theta])
    return np.array([gain, weight.sum() * np.eye(1, len(gain))[0]])


def takers(model: Model, found: Moments, weight: Array, index: Array, w: Array) -> Array:
    """The group that is treated at this ``index``, whose derivative in θ is ``w``."""
    k, group = model.x.shape[1], np.zeros((2, 1 + 2 * TERMS + len(found.offset)))
    b = found.offset + found.slope @ found.pilot
    for rows in model.batches(weight):
        a, r, x = index[rows], model.r[rows], model.x[rows]
        mass, margin = weight[rows] * special.ndtr(a), weight[rows] * np.exp(-a * a / 2)
        marginal_gain = x @ (b[k : 2 * k] - b[:k]) + terms(a, r) @ found.pilot[TERMS:]
        moved = np.array([margin * marginal_gain, margin]) @ w[rows] / np.sqrt(2 * np.pi)
        group[0, 1 + TERMS :] += np.r_[mass @ averages(a, r, True), -mass @ x, mass @ x, moved[0]]
        group[1, 0] += mass.sum()
        group[1, -len(model.theta) :] += moved[1]
    return group


def linear(found: Moments, row: Array) -> tuple[float, Array, Array]:
    """Given c and m, one row of a group is a + l'c + e'(standard normals). Returns a, l and e."""
    on_c, on_rest = row[1 : 1 + 2 * TERMS], row[1 + 2 * TERMS :]
    return row[0] + on_rest @ found.offset, on_c + on_rest @ found.slope, on_rest @ found.root


def effect(found: Moments, group: Array) -> Array:
    """A group's gain over its size, as one row: to first order in θ's error."""
    gain, size = group
    a, loadings, _ = linear(found, gain)
    error = np.append(0, size[1:])
    return (gain - (a + loadings @ found.pilot) / size[0] * error) / size[0]
