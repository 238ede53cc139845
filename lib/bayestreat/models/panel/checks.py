"""Whether the data reject the panel model's errors: its part of the tests in `models.misfit`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayestreat.arrays import Array, Mask
from bayestreat.inputs.panels import Panel
from bayestreat.mcmc.modes import find_modes
from bayestreat.mcmc.target import differences, stencil
from bayestreat.models import misfit
from bayestreat.models.law import Law
from bayestreat.models.panel.likelihood import Likelihood
from bayestreat.models.panel.model import Model, Parameters, simulate
from bayestreat.models.panel.posterior import Posterior
from bayestreat.models.panel.priors import NEARLY_FLAT, PanelPrior
from bayestreat.models.panel.problem import Problem

# Most goes to the faults that the model most readily takes for selection. They sum to 1.2%, and to
# 1.4% with the intercepts, which only Chib and Jacobi's model needs.
_LEVELS = {
    "skewness": 0.002,
    "skewness by arm": 0.0005,
    "instrument": 0.002,
    "instrument by arm": 0.0005,
    "tails": 0.0005,
    "spread": 0.0005,
    "intercepts": 0.002,
    "periods": 0.005,
    "mean": 0.0005,
    "choice": 0.0005,
}
_SHORT = 1e-5  # a step for a first derivative
_LONG = 1e-3  # and for a second
_EDGE = 0.9  # of the posterior median of the sum of a state's squared correlations


def verdict(panel: Panel, nu: float, restricted: bool, independent: bool) -> misfit.Verdict:
    """Test errors with ``nu`` degrees of freedom, under the default prior and not the caller's.

    ``independent`` tests Chib and Jacobi's model, in which nobody selects on the random effects.
    """
    prior = PanelPrior(rho_sd=NEARLY_FLAT if independent else None)
    problem = Problem(panel, restricted, nu, prior)
    model = problem.model
    posterior = Posterior(model)
    point = find_modes(posterior.target(), posterior.starts())[0].point
    psi = posterior.parameters(point[None]).at(0)
    theta = model.split(psi.coefficients)[1]
    ranks = misfit.Ranks.of(panel, theta, _mean_fitted(problem, psi))
    slopes = _index_slopes(posterior.likelihood, psi)
    observed = _moments(model, psi, slopes, ranks)
    score = _scores(posterior, point, posterior.likelihood, slopes).sum(axis=0)
    mode = misfit.Mode(score, _prior_precision(posterior, point), *_means(problem, psi, len(point)))

    who = misfit.units_to_simulate(panel.d, len(point))
    copies = replace(model, units=model.units[who])
    world = simulate(np.random.default_rng(misfit.SEED), copies, psi)
    likelihood = Likelihood(replace(model, units=world.observed(copies.units)))
    slopes = _index_slopes(likelihood, psi)
    return misfit.verdict(
        observed,
        _moments(likelihood.model, psi, slopes, ranks.among(who)),
        _scores(posterior, point, likelihood, slopes),
        mode,
        _LEVELS,
    )


def near_the_limit(problem: Problem, psi: Parameters) -> list[str]:
    """A warning, if the correlations press on their bound."""
    prior = problem.model.prior.zeta
    if not prior.balls:
        return []
    # The last ball holds ``selection`` if people select on the random effects, and otherwise rho.
    ball = prior.balls[-1]
    squares = np.square(psi.zeta[..., ball.entries] / ball.radius).sum(axis=-1)
    explained = np.median(squares, axis=0)
    if explained.max() < _EDGE:
        return []
    causes = "Skewed outcomes can do this"
    if not prior.selected:
        causes += ", and so can selection on the random effects, which this model rules out"
    return [
        f"The correlations of state {explained.argmax()} are near their limit: the errors in "
        f"{problem.panel.outcome!r} explain {explained.max():.0%} of the treatment equation's "
        f"error, and all but determine the treatment. {causes}. Compare fit.classical()."
    ]


def _mean_fitted(problem: Problem, psi: Parameters) -> Array:
    """Each unit's x'beta, averaged over the two states and over its periods."""
    panel = problem.panel
    beta = problem.model.split(problem.in_data_units(psi).coefficients)[0]
    fitted = panel.x.matrix @ beta.mean(axis=0) / problem.scale
    return np.bincount(panel.unit, fitted) / np.bincount(panel.unit)


def _index_slopes(likelihood: Likelihood, psi: Parameters) -> Array:
    """Each unit's derivatives in x'beta for each period, and then in w'theta: (index, unit)."""
    units = likelihood.model.units
    indices = len(units.y) + 1
    shifts = _SHORT * np.vstack([np.zeros(indices), np.eye(indices)])
    same = psi.at(None).at(np.zeros(len(shifts), dtype=int))
    slopes = np.empty((indices, len(units)))
    for group, terms in likelihood.by_group(*same.factored(), shifts):
        slopes[:, group.members] = (terms[1:] - terms[0]) / _SHORT
    return slopes


def _scores(posterior: Posterior, point: Array, likelihood: Likelihood, slopes: Array) -> Array:
    """The derivatives of ``likelihood``, as (unit, coordinate), given its `_index_slopes`."""
    units = likelihood.model.units
    by_beta = np.einsum("tn,tkn->kn", slopes[:-1], units.x)
    by_theta = slopes[-1] * units.w
    first = len(posterior.model.prior.coefficients.mean)
    points = np.vstack([point, point + _SHORT * np.eye(len(point))[first:]])
    coefficients, zeta, root, _ = posterior.constrain(points)
    terms = likelihood.by_unit(coefficients, zeta, root)
    by_others = (terms[1:] - terms[0]) / _SHORT
    by_beta_0 = np.where(units.d, 0, by_beta)
    by_beta_1 = np.where(units.d, by_beta, 0)
    return np.vstack([by_beta_0, by_beta_1, by_theta, by_others]).T


def _means(problem: Problem, psi: Parameters, coordinates: int) -> tuple[Array, Array]:
    """The mean potential outcomes by (state, period), and their slopes in the coordinates."""
    units = problem.model.units
    mean_x = units.period_means(units.x)
    periods, k = mean_x.shape
    slopes = np.zeros((2, periods, coordinates))
    slopes[0, :, :k] = problem.scale * mean_x
    slopes[1, :, k : 2 * k] = problem.scale * mean_x
    beta = problem.model.split(problem.in_data_units(psi).coefficients)[0]
    return beta @ problem.panel.x.root.T @ mean_x.T, slopes


def _prior_precision(posterior: Posterior, point: Array) -> Array:
    """Minus the log prior's Hessian. It is large where the correlations near their bound."""
    coefficients = posterior.model.prior.coefficients
    first = len(coefficients.mean)
    size = len(point) - first
    points = point + np.pad(_LONG * stencil(size), [(0, 0), (first, 0)])
    log_prior = posterior.constrain(points).log_priors.sum(axis=1)
    curvatures, axes = np.linalg.eigh(-differences(log_prior, size, _LONG)[1])
    return block_diag(coefficients.precision, axes * np.abs(curvatures) @ axes.T)


class _Errors(NamedTuple):
    """The units' errors e, less their mean given the choice, as (unit, period).

    By Woodbury's identity their precision is P = D - L L', for a diagonal D.
    """

    D: Array
    L: Array  # (unit, period, effect)
    Pe: Array
    slope: Array  # the log likelihood's derivative in each


def _moments(model: Model, psi: Parameters, slopes: Array, ranks: misfit.Ranks) -> dict[str, Array]:
    """Those of a cross-section, and those that test the random effects.

    Chib and Jacobi's states share G. If lasting gains make it differ, their model reads that as
    selection. So for that model we compare the spread of the two arms' levels.
    """
    units = model.units
    index = model.split(psi.coefficients)[1] @ units.w
    errors = _errors(model, psi, index, slopes)
    level, periods = _residuals(errors, units.seen.T, units.d)
    moments = misfit.moments(misfit.Sample(units.d, index, slopes[-1], [level, periods]), ranks)
    if not model.prior.zeta.selected:
        spread = level.moment(level.value, 1) * np.where(units.d, 1, -1)
        moments["intercepts"] = spread[:, None]
    return moments | {"periods": _between_periods(errors)}


def _errors(model: Model, psi: Parameters, index: Array, slopes: Array) -> _Errors:
    units = model.units
    arm = units.d.astype(int)
    beta = model.split(psi.coefficients)[0]
    G = model.prior.zeta.by_state(psi.G)
    root = np.linalg.cholesky(G)
    found = model.prior.zeta.correlations(psi.zeta, root)
    sigma = np.exp(model.prior.zeta.log_sigma(psi.zeta))[arm]
    covariance = sigma * found.rho[arm] + np.einsum("tqn,nq->nt", units.r, found.kappa(root)[arm])
    selection = covariance * misfit.mills_ratio(Law(model.nu), units.d, index)[:, None]
    e = units.y.T - np.einsum("nk,tkn->nt", beta[arm], units.x) - selection

    D = units.seen.T / sigma**2
    r = units.r.transpose(2, 0, 1)
    weighted = D[..., None] * r
    L = weighted @ np.linalg.cholesky(np.linalg.inv(np.linalg.inv(G)[arm] + r.mT @ weighted))
    Pe = D * e - np.einsum("ntq,nq->nt", L, np.einsum("ntq,nt->nq", L, e))
    return _Errors(D, L, Pe, -slopes[:-1].T)


def _residuals(errors: _Errors, seen: Array, d: Mask) -> tuple[misfit.Residual, misfit.Residual]:
    """That of a unit's level, and that of each period given the others.

    A direction a has the residual a'Pe / sqrt(a'Pa). The level's direction is all ones.

    Who stays in a panel may depend on their earlier outcomes. The likelihood's slope in the level
    still has mean zero, but not once it is divided by a root that grows with the periods seen. So
    each level counts in proportion to its root.
    """
    D, L, Pe, slope = errors
    root = np.sqrt(np.where(seen > 0, D - (L**2).sum(axis=2), 1))
    periods = misfit.Residual(Pe / root, slope / root, seen)

    root = np.sqrt(D.sum(axis=1) - (L.sum(axis=1) ** 2).sum(axis=1))[:, None]
    total = Pe.sum(axis=1, keepdims=True)
    by_level = slope.sum(axis=1, keepdims=True)
    mean_in_arm = np.where(d, root[d].mean(), root[~d].mean())
    weight = root / mean_in_arm[:, None]
    return misfit.Residual(total / root, by_level / root, weight), periods


def _between_periods(errors: _Errors) -> Array:
    """The moments of h = A P e, which adds a multiple of A to the errors' covariance.

    The three A are neighbouring periods, an intercept whose weight drifts, and a random trend.
    Without their diagonals, the trace of A P is minus that of L'A L.
    """
    periods = errors.D.shape[1]
    time = np.linspace(-1, 1, periods)
    neighbours = np.eye(periods, k=1) + np.eye(periods, k=-1)
    moments = []
    for pattern in (neighbours, np.add.outer(time, time), np.outer(time, time)):
        A = pattern * (1 - np.eye(periods))
        trace = -(errors.L * (A @ errors.L)).sum(axis=(1, 2))
        moments.append(trace + (errors.Pe @ A * errors.slope).sum(axis=1))
    return np.column_stack(moments)
