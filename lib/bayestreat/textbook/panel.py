"""Chapter 7: Chib and Jacobi's (2007) sampler for a treatment at baseline with panel outcomes.

    D*_i = w_i'theta + V_Di,    Y_jit = x_it'beta_j + r_it'b_i + V_jit,    b_i ~ N(0, G).

Given lambda_i ~ Gamma(nu/2, rate nu/2), the errors are normal, with variances divided by
lambda_i. The outcome errors have scales sigma_jt and correlations rho_jt with V_D, and none
with one another. With c = (beta_0, beta_1, theta) and zeta_j = (log sigma_j, rho_j), the prior is

    c ~ N(b0, B0),    G ~ InverseWishart(g0, S0),    zeta_j ~ normal, if rho_j'rho_j < 1.

A period that is not seen must hold zeros in y, x and r. It then drops out of every sum.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special
from scipy.linalg import lapack

from bayestreat.textbook.draws import (
    Array,
    Draws,
    accept,
    inverse_wishart,
    normal_from_precision,
    run,
    t_cdf,
    truncated_t,
)

PROPOSAL_DF = 20


@dataclass(frozen=True)
class Model:
    """The data, the errors' degrees of freedom (``np.inf`` for normal errors) and the prior."""

    y: Array  # (n, T)
    seen: Array  # (n, T): 1 where the outcome is observed, and 0 elsewhere
    d: Array  # (n,): 0 or 1
    x: Array  # (n, T, k)
    r: Array  # (n, T, q)
    w: Array  # (n, p)
    nu: float
    b0: Array  # (2k + p,)
    B0_inverse: Array
    g0: float
    S0: Array  # (q, q)
    tie: Array  # (free, 2T): zeta @ tie is (log sigma, rho); the identity if all are free
    zeta_mean: Array  # (free,)
    zeta_sd: Array

    @cached_property
    def stacked(self) -> Array:
        """Each person's T + 1 equations, as (equation, column, person), with the choice last.

        The columns are the regressors of b_i, those of c, and the response, in which D* is zero.
        """
        treated = (self.d == 1)[:, None, None]
        outcome = np.dstack([self.r, self.x * ~treated, self.x * treated]).transpose(1, 2, 0)
        T, width, n = outcome.shape
        rows = np.zeros((T + 1, width + self.w.shape[1] + 1, n))
        rows[:-1, :width], rows[:-1, -1], rows[-1, width:-1] = outcome, self.y.T, self.w.T
        return rows


class State(NamedTuple):
    coefficients: Array  # c
    zeta: Array  # (2, free)
    G: Array
    b: Array  # (q, n)


class Errors(NamedTuple):
    """Some people's errors given b, and what they imply for the latent utilities."""

    sigma: Array  # (T, people)
    rho: Array  # zero where unseen
    e: Array  # the outcome errors divided by sigma
    squares: Array  # e'e
    m: Array  # w'theta + rho'e
    eta: Array  # sqrt(1 - rho'rho)


def residuals(model: Model, coefficients: Array, b: Array) -> tuple[Array, Array]:
    """The outcome errors y - x'beta_j - r'b, as (T, n), and the index w'theta."""
    rows, q = model.stacked, len(b)
    fitted = coefficients @ rows[:, q:-1] + np.einsum("tan,an->tn", rows[:, :q], b)
    return (rows[:, -1] - fitted)[:-1], fitted[-1]


def standardise(model: Model, errors: Array, index: Array, zeta: Array) -> Errors:
    """Give each person the sigma and rho of their own state."""
    own, T = (zeta @ model.tie).T.take(model.d.astype(int), axis=1), len(errors)
    sigma, rho = np.exp(own[:T]), own[T:] * model.seen.T
    e, eta = errors / sigma, np.sqrt(1 - (rho**2).sum(axis=0))
    return Errors(sigma, rho, e, (e**2).sum(axis=0), index + (rho * e).sum(axis=0), eta)


class Proposal(NamedTuple):
    """A multivariate Student-t distribution whose scale matrix has inverse ``root root'``."""

    centre: Array
    root: Array

    def draw(self, rng: Generator) -> Array:
        """To seven places, or the chain would amplify rounding error when rho'rho nears one."""
        noise = np.linalg.solve(self.root.T, rng.standard_normal(len(self.centre)))
        return (self.centre + noise * np.sqrt(PROPOSAL_DF / rng.chisquare(PROPOSAL_DF))).round(7)

    def log_density(self, zeta: Array) -> float:
        df, size, white = PROPOSAL_DF, len(zeta), (zeta - self.centre) @ self.root
        constant = special.gammaln((df + size) / 2) - special.gammaln(df / 2)
        constant += np.log(self.root.diagonal() / np.sqrt(df * np.pi)).sum()
        return constant - (df + size) / 2 * np.log1p(white @ white / df)


class ZetaConditional:
    """The density of zeta_j given c and b, with D* and lambda integrated out.

    It is the prior, times a term for each person in state j. With S = nu + e'e,

        S^(-(nu + T)/2) F(z) / prod(sigma),    z = a m,    a = ±sqrt((nu + T) / S) / eta,

    where F is the cdf of Student's t with nu + T degrees of freedom.
    """

    def __init__(self, model: Model, j: int, errors: Array, index: Array) -> None:
        own, T = np.flatnonzero(model.d == j), len(errors)
        self.model, self.sign = model, 2 * j - 1
        self.v, self.index, self.seen = errors.take(own, 1), index[own], model.seen.T.take(own, 1)
        self.nu = min(model.nu, 1e15)  # with which the formulas give the normal's
        self.df, self.precision = self.nu + self.seen.sum(axis=0), np.diag(model.zeta_sd**-2.0)
        self.of_sigma, self.of_rho = model.tie[:, :T].copy(), model.tie[:, T:].copy()
        self.v2, self.counts = self.v**2, self.of_sigma @ self.seen.sum(axis=1)
        self.common_df = self.df[0] if len(own) and (self.df == self.df[0]).all() else self.df

    def log_density(self, zeta: Array) -> float:
        """Up to a constant; minus infinity unless rho'rho < 1."""
        return self.expansion(zeta, derivatives=False)[0]

    def expansion(self, zeta: Array, derivatives: bool = True) -> tuple[float, Array, Array]:
        """The log density, its gradient and minus its Hessian. ``dot`` is quicker than ``@``."""
        of_sigma, of_rho, df = self.of_sigma, self.of_rho, self.df
        v, v2, seen, rho = self.v, self.v2, self.seen, zeta.dot(of_rho)
        if not rho.dot(rho) < 1:
            return -np.inf, np.empty(0), np.empty(0)
        scale, gap = np.exp(-zeta.dot(of_sigma)), zeta - self.model.zeta_mean  # e is scale * v
        slope, scale2, prior = rho * scale, scale**2, self.precision.dot(gap)
        squares, eta2 = scale2.dot(v2), 1.0 - (rho**2).dot(seen)
        S = self.nu + squares
        a = self.sign * np.sqrt(df / (S * eta2))
        z = a * (self.index + slope.dot(v))
        log_F, log_f = _log_cdf_and_pdf(z, self.common_df)
        value = log_F.sum() - zeta.dot(self.counts)
        value -= (df.dot(np.log1p(squares / self.nu)) + prior.dot(gap)) / 2
        if not derivatives:
            return value, np.empty(0), np.empty(0)
        # The chain rule. The gradient of log |a| has a part from S and a part from eta.
        by_S, by_eta = (of_sigma * scale2).dot(v2) / S, (of_rho * rho).dot(seen) / eta2
        da, apart, h = by_S + by_eta, by_S - by_eta, np.exp(log_f - log_F)
        dz, hz = a * (of_rho * scale - of_sigma * slope).dot(v) + z * da, h * z
        gradient = dz.dot(h) + by_S.dot(df) - self.counts - prior
        bend = h + z * (df + 1) / (df + z**2)  # the second derivative of log F is -h * bend
        H = ((2 * da - bend * dz) * h).dot(dz.T) + (apart * hz).dot(apart.T)
        H += 2 * (by_S * df).dot(by_S.T)
        # The second derivatives of m, S and eta^2 do not mix periods.
        pull = scale * v.dot(h * a)
        in_sigma, in_rho = rho * pull - 2 * scale2 * v2.dot((hz + df) / S), seen.dot(hz / eta2)
        H += (of_sigma * in_sigma - of_rho * (2 * pull)) @ of_sigma.T + (of_rho * in_rho) @ of_rho.T
        return value, gradient, self.precision - (H + H.T) / 2

    def tailor(self, anchor: Array) -> Proposal:
        """Centre a proposal at the mode, with the curvature there, by Newton's method.

        The search starts at a fixed ``anchor``, not at the chain's zeta, so the step is exact
        however early it stops. It goes on to a hundredth of a standard deviation, since a
        rougher centre would make the chain amplify rounding error.
        """
        zeta, (value, gradient, curvature), shrink = anchor, self.expansion(anchor), 1.0
        for _ in range(30):
            root, step = _newton_step(gradient, curvature)
            if step @ gradient < 0.01**2:
                return Proposal(zeta + step, root)
            trial = zeta + step * shrink / max(1.0, np.sqrt(step @ step))
            if (there := self.expansion(trial))[0] > value:
                zeta, (value, gradient, curvature), shrink = trial, there, 1.0
            else:
                shrink /= 2
        return Proposal(zeta, root)


def _newton_step(gradient: Array, curvature: Array) -> tuple[Array, Array]:
    """The curvature's Cholesky factor and the step, after reflecting any axis that bends up."""
    root, failed = lapack.dpotrf(curvature, lower=True)
    if failed:
        values, vectors = np.linalg.eigh(curvature)
        sizes = np.maximum(np.abs(values), 1e-10 * np.abs(values).max())
        root = np.linalg.cholesky((vectors * sizes) @ vectors.T)
    return root, lapack.dpotrs(root, gradient, lower=True)[0]


def _log_cdf_and_pdf(z: Array, df: Array) -> tuple[Array, Array]:
    """log F(z) and log f(z) for Student's t. Where F underflows, its leading term serves."""
    log_f = -special.betaln(df / 2, 0.5) - np.log(df) / 2 - (df + 1) / 2 * np.log1p(z**2 / df)
    F = special.stdtr(df, z) if df.ndim else t_cdf(float(df), z)
    if F.min(initial=1) > 1e-3:
        return np.log(F), log_f
    if not df.ndim:
        F[F <= 1e-3] = special.stdtr(df, z[F <= 1e-3])  # where `t_cdf` loses digits
    log_F = np.log(np.maximum(F, 1e-300))
    if (far := F < 1e-300).any():
        log_F[far] = log_f[far] + np.log(-1 / z[far] - (z / df)[far])
    return log_F, log_f


def zeta_conditionals(model: Model, errors: Array, index: Array) -> list[ZetaConditional]:
    return [ZetaConditional(model, j, errors, index) for j in (0, 1)]


def draw_zeta(rng: Generator, target: ZetaConditional, zeta: Array, anchor: Array) -> Array:
    """zeta_j | c, b: a Metropolis-Hastings step, with a Student-t proposal q at the mode."""
    q = target.tailor(anchor)
    proposal = q.draw(rng)
    return proposal if accept(rng, log_ratio(target, q, zeta, proposal)) else zeta


def log_ratio(target: ZetaConditional, q: Proposal, old: Array, new: Array) -> float:
    """The log of pi(new) q(old) / (pi(old) q(new)), where pi is the target."""
    gain = target.log_density(new) - target.log_density(old)
    return gain + q.log_density(old) - q.log_density(new)


def draw_latent(rng: Generator, model: Model, errors: Errors) -> Array:
    """D*_i | c, zeta, b_i, with lambda_i integrated out.

    It is t(nu + T, m, h eta^2), with h = (nu + e'e) / (nu + T), on the side of zero that D_i shows.
    """
    T = model.seen.sum(axis=1)
    h = 1 + (errors.squares - T) / (model.nu + T)  # in a form that allows nu = inf
    return truncated_t(rng, errors.m, np.sqrt(h) * errors.eta, model.d, model.nu + T)


def draw_lambda(rng: Generator, model: Model, errors: Errors, latent: Array) -> Array:
    """lambda_i | the rest: Gamma((nu + T + 1)/2, rate (nu + e'e + (D* - m)^2 / eta^2)/2)."""
    if np.isinf(model.nu):
        return np.ones_like(latent)
    rate = (model.nu + errors.squares + ((latent - errors.m) / errors.eta) ** 2) / 2
    return rng.standard_gamma((model.nu + model.seen.sum(axis=1) + 1) / 2) / rate


class Regression(NamedTuple):
    """What the conditionals of c and b need of the regression y_i = X_i c + R_i b_i + N(0, I)."""

    gram: Array  # the sum over people of [X_i y_i]' K_i [X_i y_i]
    root: Array  # (n, q, q): L_i^-1, where L_i L_i' = G^-1 + R_i'R_i
    cross: Array  # (q, column, n): L_i^-1 R_i' [X_i y_i]

    def back_solve(self, right: Array) -> Array:
        """L_i'^-1 times each person's column of ``right``."""
        return np.einsum("nab,an->bn", self.root, right)


def whiten(
    stacked: Array, sigma: Array, rho: Array, latent: Array, lam: Array, G: Array
) -> Regression:
    """Make each person's T + 1 errors independent and standard.

    Divide outcome t by sigma_t, take rho_t times each result from the choice equation, divide
    what is left of that by eta, and multiply everything by sqrt(lambda).
    """
    q, weight = len(G), np.sqrt(lam)
    rows = stacked * np.vstack([weight / sigma, weight])[:, None]
    rows[-1, -1] = latent * weight
    rows[-1] -= np.einsum("tn,tcn->cn", rho, rows[:-1])
    rows[-1] /= np.sqrt(1 - (rho**2).sum(axis=0))
    R, Xy, identity = rows[:, :q], rows[:, q:], np.eye(q)[..., None].repeat(len(lam), axis=2)
    table = np.hstack([np.einsum("tan,tcn->acn", R, rows), identity])
    table[:, :q] += np.linalg.inv(G)[..., None]
    for a in range(q):  # elimination multiplies each person's [L L', R'[X y], I] by L^-1
        table[a] /= np.sqrt(table[a, a])
        table[a + 1 :] -= table[a, a + 1 : q, None] * table[a]
    cross, root = table[:, q : rows.shape[1]], table[:, rows.shape[1] :].transpose(2, 0, 1)
    return Regression((Xy @ Xy.mT).sum(axis=0) - (cross @ cross.mT).sum(axis=0), root, cross)


def coefficients_conditional(model: Model, regression: Regression) -> tuple[Array, Array]:
    """c | zeta, G, D*, lambda, with b integrated out, is N(b1, B1). Returns B1^-1 and B1^-1 b1.

    B1^-1 = B0^-1 + sum X_i' K_i X_i and b1 = B1 (B0^-1 b0 + sum X_i' K_i y_i), where
    K_i = (I + R_i G R_i')^-1 = I - R_i (L_i L_i')^-1 R_i'.
    """
    XKX, XKy = regression.gram[:-1, :-1], regression.gram[:-1, -1]
    return model.B0_inverse + XKX, model.B0_inverse @ model.b0 + XKy


def draw_coefficients(rng: Generator, model: Model, regression: Regression) -> Array:
    return normal_from_precision(rng, *coefficients_conditional(model, regression))


def draw_b(rng: Generator, regression: Regression, coefficients: Array) -> Array:
    """b_i | the rest: N(C_i R_i'(y_i - X_i c), C_i), with C_i = (L_i L_i')^-1."""
    shift = np.append(-coefficients, 1.0) @ regression.cross
    return regression.back_solve(shift + rng.standard_normal(shift.shape))


def draw_G(rng: Generator, model: Model, b: Array) -> Array:
    """G | b: InverseWishart(g0 + n, S0 + sum b_i b_i')."""
    return inverse_wishart(rng, model.g0 + len(model.d), model.S0 + b @ b.T)


def sweep(rng: Generator, state: State, model: Model, anchor: Array) -> State:
    """Draw (zeta, D*, lambda) given b, then (c, b), then G."""
    v, index = residuals(model, state.coefficients, state.b)
    targets = zeta_conditionals(model, v, index)
    zeta = np.array([draw_zeta(rng, targets[j], state.zeta[j], anchor[j]) for j in (0, 1)])
    errors = standardise(model, v, index, zeta)
    latent = draw_latent(rng, model, errors)
    lam = draw_lambda(rng, model, errors, latent)
    regression = whiten(model.stacked, errors.sigma, errors.rho, latent, lam, state.G)
    coefficients = draw_coefficients(rng, model, regression)
    b = draw_b(rng, regression, coefficients)
    return State(coefficients, zeta, draw_G(rng, model, b), b)


def pilot(rng: Generator, state: State, model: Model) -> tuple[State, Array]:
    """A hundred sweeps to be discarded: where they end, and a typical zeta for the anchor."""
    visited = []
    for _ in range(100):
        state = sweep(rng, state, model, anchor=state.zeta)
        visited.append(state.zeta)
    return state, np.mean(visited[50:], axis=0)


def record(state: State, model: Model) -> dict[str, Any]:
    c, zeta, G, b = state
    return {"coefficients": c, "zeta": zeta, "G": G, "scatter": b @ b.T}


def sample(rng: Generator, model: Model, draws: int, burn: int = 0, sweep: Any = sweep) -> Draws:
    """Draws of the ``coefficients``, ``zeta`` and ``G``, by one chain that follows a `pilot`."""
    q, zeta = len(model.S0), np.array([model.zeta_mean] * 2, dtype=float)
    X, y = model.stacked[:-1, q:-1].transpose(0, 2, 1), model.stacked[:-1, -1]
    rough = np.linalg.lstsq(np.concatenate(X), y.ravel())[0]
    state, anchor = pilot(rng, State(rough, zeta, np.eye(q), np.zeros((q, len(model.d)))), model)
    return run(rng, partial(sweep, anchor=anchor), state, model, record, draws, burn)


def average_effects(draws: Draws, model: Model) -> Array:
    """The ATE, x'(beta_1 - beta_0) at the mean x of those seen in each period, as (draw, T)."""
    k, c = model.x.shape[2], draws["coefficients"]
    return (c[:, k : 2 * k] - c[:, :k]) @ (model.x.sum(axis=0).T / model.seen.sum(axis=0))
