"""Chapter 9: marginal treatment effects with controls, from a few regression coefficients.

With a propensity score p = Φ(w'θ), and r the rank of the controls' part of that index,

    E[Y_0 | x, u] = x'b_0 + mu(u, r),    E[Y_1 | x, u] = x'b_1 + mu(u, r) + tau(u, r).

Each curve is a sum of known terms, and c holds the coefficients of mu and then of tau. This file
reduces the data to moments m ~ N(A c, Σ), and any effect to a linear function of c. Chapter 8's
conditioning does the rest. Nothing is assumed of the outcome but that m is nearly normal.

In the shapes below, n counts rows and k counts controls.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, sparse, special

from bayestreat.textbook.draws import Array

DEGREE = 13  # of the Legendre polynomials, which carry any length-scale above 0.1
TERMS = 2 * (DEGREE + 3)  # with two terms in the normal quantile; then all again, times r
QUANTILE = DEGREE + 1  # the position of the normal quantile among the terms
_J = np.arange(DEGREE + 1)
_NORMS = np.sqrt(2 * _J + 1)
# The integral of P_j(2u - 1) over (0, p) is -p (1 - p) times 2 P_j'(2p - 1) / j (j + 1).
_SLOPES = legendre.legder(np.diag(_NORMS))[:, 1:] * 2 / (_J * (_J + 1))[1:]
_BATCH = 5000  # rows held at once
_RANK_DEGREE = 4  # of the flexible controls' polynomial in r
_SCORE_DEGREE = 5  # of the contrasts' polynomial in the instruments
_LEAST_SIGNAL = 3e-5  # of the outcome's variance; a fainter contrast mostly measures misfit
_BEND = 0.25  # the MTE's curvature, beside the slope of mu; it lets a U shape through
_CRITICAL = 1.96**2  # the squared distance of a 95% interval's ends, in standard errors
_LEAST_F = 0.04  # below which the data say nothing of the effects in any case


def terms(index: Array, r: Array) -> Array:
    """h(u), the terms at u = Φ(index): (n, TERMS). The first is 1, and the rest average 0."""
    polynomials = legendre.legvander(2 * special.ndtr(index) - 1, DEGREE) * _NORMS
    of_u = np.column_stack([polynomials, index, (index**2 - 1) / np.sqrt(2)])
    return np.hstack([of_u, r[:, None] * of_u])


def generalised_residual(index: Array, d: Array | bool) -> Array:
    """g, which is φ/Φ for the treated and -φ/(1 - Φ) for the rest."""
    sign = np.where(d, 1.0, -1.0)
    return sign * np.sqrt(2 / np.pi) / special.erfcx(-sign * index / np.sqrt(2))


def averages(index: Array, r: Array, d: Array | bool) -> Array:
    """H, each term's average over (0, p) for the treated and (p, 1) for the rest: (n, TERMS)."""
    p = special.ndtr(index)
    g = generalised_residual(index, d)
    slopes = legendre.legvander(2 * p - 1, DEGREE - 1) @ _SLOPES
    polynomials = (p - d)[:, None] * slopes
    of_u = np.column_stack([np.ones(len(p)), polynomials, -g, -g * index / np.sqrt(2)])
    return np.hstack([of_u, r[:, None] * of_u])


def integrals(index: Array, r: Array) -> Array:
    """Each term's integral over (0, p): (n, TERMS)."""
    return special.ndtr(index)[:, None] * averages(index, r, True)


def corrected_integrals(index: Array, r: Array, d: Array) -> tuple[Array, Array]:
    """T_0 and T_1, the terms' integrals over (p, 1) and over (0, p): (n, TERMS) each.

    Each is corrected by h(p) (D - p), whose mean undoes any small error in p.
    """
    p = special.ndtr(index)
    below = integrals(index, r) + terms(index, r) * (d - p)[:, None]
    return whole_integrals(r) - below, below


def whole_integrals(r: Array) -> Array:
    """Each term's integral over (0, 1), which is zero but for the constant and r itself."""
    whole = np.zeros((len(r), TERMS))
    whole[:, 0] = 1
    whole[:, TERMS // 2] = r
    return whole


def prior(
    kernel: Callable[[Array, Array], Array], tails: float, drift: float, square: float = 1.0
) -> Array:
    """The covariance of c at unit scale, for a kernel k(u, u'): (2 TERMS, 2 TERMS).

    The normal quantile's term has sd ``tails``, and its square's has ``square`` times that.
    """
    nodes, weights = legendre.leggauss(48)
    u = (nodes + 1) / 2
    project = (legendre.legvander(nodes, DEGREE) * _NORMS).T * weights / 2
    polynomials = project @ kernel(u[:, None], u) @ project.T
    curve = linalg.block_diag(polynomials, tails**2, (square * tails) ** 2)
    return np.kron(np.diag([1, drift**2, 1, drift**2]), curve)


def selection_prior(drift: float) -> Array:
    """Standard deviations for a further part of c, which no scale shrinks: (2 TERMS,).

    It holds the slope of mu in the normal quantile, the curvature of tau, and the drift of both
    curves' tails.
    """
    sd = np.zeros((2, 2, TERMS // 2))  # mu and tau; each alone, and times r
    sd[0, 0, QUANTILE] = 1
    sd[1, 0, 2] = _BEND
    sd[:, 1, QUANTILE:] = drift
    return sd.ravel()


# A typical prior, in outcome variances. It picks the moments, so they do not depend on yours.
TYPICAL = prior(lambda u, v: np.exp(-2 * (u - v) ** 2), tails=0.5, drift=0.25)
TYPICAL += np.diag(selection_prior(drift=0.25) ** 2)


def probit(
    w: Array, d: Array, weight: Array, penalty: Array | None = None, start: Array | None = None
) -> tuple[Array, Array]:
    """The mode of θ by Newton's method, and the inverse of its information J.

    ``penalty`` is the precision of a normal prior about zero. If nobody is treated at some
    value of the instrument, θ has no maximum, and a faint ridge stops it where that propensity
    score is zero for all purposes. The columns of ``w`` should be of unit size.
    """
    theta = np.zeros(w.shape[1]) if start is None else start
    precision = 1e-10 * weight.sum() * np.eye(len(theta))
    if penalty is not None:
        precision += penalty
    for _ in range(200):
        index = w @ theta
        g = generalised_residual(index, d)
        information = products(w, weight * g * (g + index)) + precision
        inverse = np.linalg.inv(information)
        step = inverse @ ((weight * g) @ w - precision @ theta)
        theta = theta + step
        if np.abs(step).max() < 1e-7:
            break
    return theta, inverse


def products(columns: Array, weight: Array) -> Array:
    """The weighted sum of each row's outer product with itself."""
    total = np.zeros((columns.shape[1], columns.shape[1]))
    for start in range(0, len(columns), _BATCH):
        rows = slice(start, start + _BATCH)
        scaled = columns[rows] * np.sqrt(weight[rows, None])
        total += scaled.T @ scaled
    return total


def independent_columns(grams: list[Array], least: Array) -> list[int]:
    """The columns that keep a ``least`` variance, given those before them, in every sample."""
    left = np.array(grams)
    kept = []
    for j in range(len(least)):
        if left[:, j, j].min() > least[j]:
            kept.append(j)
            left = left - left[:, :, [j]] * left[:, [j], :] / left[:, [j]][:, :, [j]]
    return kept


def controls(x: Array, part: Array, d: Array, weight: Array) -> tuple[Array, Array]:
    """The controls with flexible terms in their ``part`` of the index, centred; and its rank r."""
    flexible, r = flexible_terms(part, weight)
    return independent_controls(np.hstack([x, flexible]), x.shape[1], d, weight), r


def flexible_terms(values: Array, weight: Array) -> tuple[Array, Array]:
    """The values, their square and a polynomial in their rank; and that rank.

    Tied rows share a rank, which has mean 0 and, without ties, variance 1.
    """
    position = np.unique(values.round(9), return_inverse=True)[1]
    mass = np.bincount(position, weight) / weight.sum()
    rank = (2 * np.cumsum(mass) - mass - 1)[position]
    polynomials = legendre.legvander(rank, _RANK_DEGREE)[:, 1:]
    standard = standardised(values, weight)
    return np.column_stack([standard, polynomials, standard**2]), np.sqrt(3) * rank


def independent_controls(x: Array, stated: int, d: Array, weight: Array) -> Array:
    """The columns, centred, but for any that those before it explain in either arm.

    The first ``stated`` are dropped only if they are explained exactly.
    """
    least = np.repeat([1e-12, 1e-6], [1 + stated, x.shape[1] - stated])
    means = weight @ x / weight.sum()
    x = np.column_stack([np.ones(len(d)), x])
    x[:, 1:] -= means
    grams = [products(x, weight * (d == j)) / (weight @ (d == j)) for j in (0, 1)]
    return x[:, independent_columns(grams, least)[1:]]


def standardised(values: Array, weight: Array) -> Array:
    """With mean 0 and variance 1; or near 0, if the values are constant."""
    centred = values - np.average(values, weights=weight)
    spread = np.sqrt(np.average(centred**2, weights=weight))
    return centred / max(spread, 1e-6)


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
    count: Array | None = None  # how many people each row stands for, if not one
    independent: bool = False  # whether those people are independent, or share a cluster
    shrinkage: Array | None = None  # the variance that a prior on θ adds to the probit's score
    own_pull: Array | None = None  # how far each row's own treatment moved its index
    score: Array | None = None  # the instruments' part of the index, alike at all controls

    @cached_property
    def index(self) -> Array:
        return self.w @ self.theta

    @cached_property
    def others_index(self) -> Array:
        """Each row's index, as the other rows predict it."""
        return self.index if self.own_pull is None else self.index - self.own_pull

    @cached_property
    def people(self) -> Array:
        return np.ones(len(self.y)) if self.count is None else self.count

    @cached_property
    def units(self) -> Array:
        """How many independent units each row stands for."""
        return self.people if self.independent else np.ones(len(self.y))

    def batches(self, used: Array) -> list[Array]:
        """The rows where ``used`` is not zero, a few whole clusters at a time."""
        rows = np.flatnonzero(used)
        rows = rows[np.argsort(self.cluster[rows], kind="stable")]
        starts = np.searchsorted(self.cluster[rows], self.cluster[rows[::_BATCH]])
        return np.split(rows, np.unique(starts)[1:])

    def net_of_controls(self, columns: Array) -> Array:
        """What weighted least squares on the controls and a constant leaves of each column."""
        centred = columns - self.weight @ columns / self.weight.sum()
        with_controls = self.x.T @ (self.weight[:, None] * centred)
        return centred - self.x @ np.linalg.solve(products(self.x, self.weight), with_controls)


def candidates(model: Model) -> Array:
    """Functions of the instruments, net of the controls, times polynomials in r.

    If the instruments are independent of the controls, each has mean zero at any controls.
    """
    push = model.net_of_controls(model.others_index[:, None])[:, 0]
    score = push if model.score is None else model.score
    bounded = 2 * special.ndtr(standardised(score, model.weight)) - 1
    polynomials = legendre.legvander(bounded, _SCORE_DEGREE)[:, 1:]
    of_z = np.column_stack([standardised(push, model.weight), model.net_of_controls(polynomials)])
    r = model.r[:, None]
    return np.hstack([of_z, model.net_of_controls(of_z * r), model.net_of_controls(of_z * r**2)])


def contrasts(model: Model) -> Array:
    """The combinations of `candidates` that a typical curve would move most: (n, count)."""
    z = candidates(model)
    share = model.weight / model.weight.sum()
    variances, axes = np.linalg.eigh(products(z, share))
    varies = variances > 1e-8 * variances.max()
    whiten = axes[:, varies] / np.sqrt(variances[varies])

    moved = np.zeros((whiten.shape[1], TERMS))
    for rows in model.batches(share):
        below = integrals(model.others_index[rows], model.r[rows])
        moved += whiten.T @ (z[rows].T * share[rows]) @ below
    signal, directions = np.linalg.eigh(moved @ TYPICAL[:TERMS, :TERMS] @ moved.T)

    noise = max((share**2 / model.units).sum(), _LEAST_SIGNAL)
    count = np.clip((signal > noise).sum(), 1, max(model.most))
    leading = directions[:, ::-1][:, :count]
    signs = np.where(leading.T @ moved[:, 0] < 0, -1, 1)
    return z @ (whiten @ leading * signs)


class Arm(NamedTuple):
    """One arm's regression on q: the controls, the constant and some contrasts."""

    used: list[int]  # the contrasts in q
    B: Array  # the inverse of q's weighted products in the arm
    gamma: Array  # the outcome's coefficients
    Pi: Array  # each corrected integral's coefficients, in a column


def regressors(model: Model, z: Array, rows: Array) -> Array:
    """q for some rows, where ``z`` holds those rows' contrasts."""
    return np.column_stack([model.x[rows], np.ones(len(rows)), z])


def regress(model: Model, z: Array) -> list[Arm]:
    """For each arm j, γ = B Σ q 1(D = j) Y and Π = B Σ q T_j', given the contrasts ``z``."""
    k = model.x.shape[1]
    width = k + 1 + z.shape[1]
    gram = np.zeros((2, width, width))
    with_y = np.zeros((2, width))
    with_terms = np.zeros((2, width, TERMS))
    for rows in model.batches(model.weight):
        q = regressors(model, z[rows], rows)
        weight = model.weight[rows]
        T = corrected_integrals(model.others_index[rows], model.r[rows], model.d[rows])
        for j in (0, 1):
            in_arm = weight * (model.d[rows] == j)
            gram[j] += products(q, in_arm)
            with_y[j] += (in_arm * model.y[rows]) @ q
            with_terms[j] += (q.T * weight) @ T[j]

    arms = []
    for j in (0, 1):
        least = np.repeat([0, 1e-6], [k + 1, z.shape[1]]) * gram[j, k, k]
        kept = independent_columns([gram[j]], least)[: k + 1 + model.most[j]]
        B = np.linalg.inv(gram[j][np.ix_(kept, kept)])
        used = [column - k - 1 for column in kept[k + 1 :]]
        arms.append(Arm(used, B, B @ with_y[j, kept], B @ with_terms[j, kept]))
    return arms


def sandwich(model: Model, z: Array, arms: list[Arm], c: Array) -> Array:
    """The sampling covariance of (γ_0, γ_1, θ), if the curves' coefficients are ``c``.

    It is the sum of the outer products of the clusters' contributions to their errors.
    """
    k = model.x.shape[1]
    curves = [c[:TERMS], c[:TERMS] + c[TERMS:]]
    slopes = [(arm.gamma - arm.Pi @ curve)[:k] for arm, curve in zip(arms, curves, strict=True)]
    width = len(arms[0].gamma) + len(arms[1].gamma) + len(model.theta)
    covariance = np.zeros((width, width))
    for rows in model.batches(model.weight):
        d = model.d[rows]
        T = corrected_integrals(model.others_index[rows], model.r[rows], d)
        contributions = []
        for j, arm in enumerate(arms):
            e = (d == j) * (model.y[rows] - model.x[rows] @ slopes[j]) - T[j] @ curves[j]
            q = regressors(model, z[rows][:, arm.used], rows)
            contributions.append(e[:, None] * q @ arm.B)
        g = generalised_residual(model.index[rows], d)
        contributions.append(g[:, None] * model.w[rows] @ model.inverse)
        weight = model.weight[rows] / np.sqrt(model.units[rows])
        totals = by_cluster(model.cluster[rows], weight) @ np.hstack(contributions)
        covariance += totals.T @ totals
    return covariance


def by_cluster(cluster: Array, weight: Array) -> sparse.csr_array:
    """The matrix that takes weighted sums of rows within each cluster."""
    number = np.unique(cluster, return_inverse=True)[1]
    return sparse.csr_array((weight, (number, np.arange(len(cluster)))))


def leverage_correction(model: Model, z: Array, arms: list[Arm]) -> Array:
    """What `sandwich` misses, since a cluster with leverage is fitted too well.

    Such a cluster borrows variance from all the others. The probit's shrinkage adds its part.
    """
    is_binary = np.isin(model.y, [model.y.min(), model.y.max()]).all()
    least = np.ptp(model.y) ** 2 / 4 if is_binary else 0.0  # or a cell with no event looks exact
    blocks = []
    for j, arm in enumerate(arms):
        weight = model.weight * (model.d == j)
        fitted = np.empty(len(weight))
        for rows in model.batches(model.weight):
            fitted[rows] = regressors(model, z[rows][:, arm.used], rows) @ arm.gamma
        variance = variance_of_means(model, weight, model.y - fitted, least)
        block = np.zeros_like(arm.B)
        for rows in model.batches(weight):
            q = regressors(model, z[rows][:, arm.used], rows)
            block += borrowed(model, rows, weight, q, arm.B, variance)
        blocks.append(block)

    g = generalised_residual(model.index, model.d)
    weight = model.weight * g * (g + model.index)
    variance = variance_of_means(model, weight, 1 / (g + model.index))
    block = np.zeros_like(model.inverse)
    if model.shrinkage is not None:
        block += model.inverse @ model.shrinkage @ model.inverse
    for rows in model.batches(weight):
        block += borrowed(model, rows, weight, model.w[rows], model.inverse, variance)
    return linalg.block_diag(*blocks, block)


def variance_of_means(model: Model, weight: Array, residual: Array, least: float = 0.0) -> Array:
    """The variance of each cluster's mean residual, if all share one correlation.

    A single residual's variance is taken to be ``least`` or more.
    """
    size = np.bincount(model.cluster, weight)
    squares = np.bincount(model.cluster, weight**2 / model.people)
    variance = max(np.average(residual**2, weights=weight), least)
    pairs = (size**2 - squares).sum()
    shared = 0.0
    if pairs > 1e-9 * squares.sum() and not model.independent:
        totals = np.bincount(model.cluster, weight * residual)
        cross_products = totals @ totals - ((weight * residual) ** 2 / model.people).sum()
        shared = np.clip(cross_products / pairs, 0, variance)
    return shared + (variance - shared) * squares / np.maximum(size**2, 1e-300)


def borrowed(
    model: Model, rows: Array, weight: Array, q: Array, B: Array, variance: Array
) -> Array:
    """The part of a regression's covariance that some clusters lose by their leverage."""
    clusters, first = np.unique(model.cluster[rows], return_index=True)
    add = by_cluster(model.cluster[rows], weight[rows])
    totals = add @ q
    influence = totals @ B
    size = add.sum(axis=1) * model.units[rows][first]
    leverage = (influence * totals).sum(axis=1) / np.maximum(size, 1e-300)
    share = 1 - (1 - leverage.clip(0, 1)) ** 2
    return products(influence, share * variance[clusters])


def index_f(model: Model) -> float:
    """The robust F of treatment on the instruments' part of the index, as one instrument."""
    push = model.net_of_controls(model.others_index[:, None])[:, 0]
    signal = max((model.weight * push) @ model.d, 0.0)
    errors = push * (model.d - special.ndtr(model.index))
    totals = by_cluster(model.cluster, model.weight / np.sqrt(model.units)) @ errors
    return float(signal**2 / max(totals @ totals, 1e-100))


def weakness(model: Model) -> float:
    """1 + 1.96² / F, by which the moments' covariance is multiplied.

    That covariance is found at one rough c, and grows as the truth lies further from it. This is
    how much larger it is, on average, at the two ends of a 95% interval.
    """
    return 1 + _CRITICAL / max(index_f(model), _LEAST_F)


class Moments(NamedTuple):
    """m ~ N(A c, Σ). Given c and m, (b_0, b_1, θ's error) ~ N(offset + slope c, root root')."""

    m: Array
    A: Array
    Sigma: Array
    offset: Array
    slope: Array
    root: Array
    pilot: Array  # a rough c, at which the sandwich is found and effects are made linear in θ


def moments(model: Model, z: Array | None = None) -> Moments:
    """Keep each arm's constant and contrasts, and integrate out the rest under a flat prior."""
    z = contrasts(model) if z is None else z
    untreated, treated = arms = regress(model, z)
    k = model.x.shape[1]
    gamma = np.concatenate([untreated.gamma, treated.gamma, np.zeros_like(model.theta)])
    on_mu = np.vstack([untreated.Pi, treated.Pi])
    on_tau = np.vstack([np.zeros_like(untreated.Pi), treated.Pi])
    on_theta = np.zeros((len(model.theta), 2 * TERMS))
    Pi = np.vstack([np.hstack([on_mu, on_tau]), on_theta])

    ends = np.cumsum([len(untreated.gamma), len(treated.gamma)])
    kept = np.r_[k : ends[0], ends[0] + k : ends[1]]
    rest = np.setdiff1d(np.arange(len(gamma)), kept)
    m = gamma[kept]
    A = Pi[kept]

    level = np.zeros(2 * TERMS)
    level[0] = np.average(model.y, weights=model.weight)
    rough_noise = linalg.block_diag(untreated.B[k:, k:], treated.B[k:, k:])
    pilot = level + TYPICAL @ A.T @ np.linalg.solve(A @ TYPICAL @ A.T + rough_noise, m - A @ level)

    V = sandwich(model, z, arms, pilot) + leverage_correction(model, z, arms)
    clusters = model.units[np.unique(model.cluster, return_index=True)[1]].sum()
    V *= clusters / max(clusters - len(m) - 1, 1)
    widening = np.ones(len(V))
    widening[kept] = np.sqrt(weakness(model))
    V *= np.outer(widening, widening)
    floor = 1e-9 * V.diagonal() + 1e-300  # keeps V invertible when the fit is exact
    floor[kept] += 1e-10 * np.average((model.y - level[0]) ** 2, weights=model.weight)
    V += np.diag(floor)

    order = np.concatenate([kept, rest])
    L = np.linalg.cholesky(V[np.ix_(order, order)])
    count = len(kept)
    G = np.linalg.solve(L[:count, :count].T, L[count:, :count].T).T  # the rest's errors on m's
    offset = gamma[rest] - G @ m
    slope = G @ A - Pi[rest]
    return Moments(m, A, V[np.ix_(kept, kept)], offset, slope, L[count:, count:], pilot)


def row(
    model: Model,
    constant: float = 0.0,
    mu: Array | float = 0.0,
    tau: Array | float = 0.0,
    b_0: Array | float = 0.0,
    b_1: Array | float = 0.0,
    theta: Array | float = 0.0,
) -> Array:
    """A linear function of (1, c, b_0, b_1, θ's error), from its loadings on each part."""
    k = model.x.shape[1]
    parts = [constant, mu, tau, b_0, b_1, theta]
    sizes = [1, TERMS, TERMS, k, k, len(model.theta)]
    return np.concatenate([np.full(size, part) for part, size in zip(parts, sizes, strict=True)])


def everybody(model: Model, weight: Array) -> Array:
    """A group is two of `row`: its total gain, and its size. Groups add and subtract.

    This one is all the rows, in proportion to ``weight``.
    """
    x = weight @ model.x
    tau = weight.sum() * whole_integrals(np.array([weight @ model.r / weight.sum()]))[0]
    return np.array([row(model, tau=tau, b_0=-x, b_1=x), row(model, weight.sum())])


class Columns(Protocol):
    """The probit's columns, or anything that gives them for some rows."""

    def __getitem__(self, rows: Array, /) -> Array: ...


def takers(model: Model, found: Moments, weight: Array, index: Array, w: Columns) -> Array:
    """The group that is treated at this ``index``, whose derivative in θ is ``w``."""
    k = model.x.shape[1]
    b = found.offset + found.slope @ found.pilot
    gain_slopes = b[k : 2 * k] - b[:k]
    gain = row(model)
    size = row(model)
    for rows in model.batches(weight):
        a = index[rows]
        r = model.r[rows]
        mass = weight[rows] * special.ndtr(a)
        x = mass @ model.x[rows]
        at_margin = weight[rows] * np.exp(-a * a / 2) / np.sqrt(2 * np.pi)
        marginal_gain = model.x[rows] @ gain_slopes + terms(a, r) @ found.pilot[TERMS:]
        design = w[rows]
        tau = mass @ averages(a, r, True)
        gain += row(model, tau=tau, b_0=-x, b_1=x, theta=(at_margin * marginal_gain) @ design)
        size += row(model, mass.sum(), theta=at_margin @ design)
    return np.array([gain, size])


def linear(found: Moments, row: Array) -> tuple[float, Array, Array]:
    """Given c and m, a `row` is a + l'c + e'(standard normals). Returns a, l and e."""
    on_c = row[1 : 1 + 2 * TERMS]
    on_rest = row[1 + 2 * TERMS :]
    offset = row[0] + on_rest @ found.offset
    return offset, on_c + on_rest @ found.slope, on_rest @ found.root


def effect(found: Moments, group: Array) -> Array:
    """A group's gain over its size, as one `row`: to first order in θ's error."""
    gain, size = group
    offset, loadings, _ = linear(found, gain)
    rough_effect = (offset + loadings @ found.pilot) / size[0]
    size_error = np.append(0, size[1:])
    return (gain - rough_effect * size_error) / size[0]
