"""The posterior on the samplers' scale, the two routes to it, and their evidence.

For the default route, a point holds the coefficients, each state's ``zeta`` with its
correlations stretched from their balls to the whole space, and the Cholesky factor of each G,
whose diagonal is kept positive.
"""

import itertools
import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import special

from bayestreat.arrays import Array
from bayestreat.mcmc import engine
from bayestreat.mcmc.chains import Settings, run_chains, run_sweeps
from bayestreat.mcmc.evidence import Evidence, log_mean
from bayestreat.mcmc.target import Target
from bayestreat.models.panel.derivatives import Derivatives
from bayestreat.models.panel.likelihood import Likelihood
from bayestreat.models.panel.model import InverseWishart, Model, Parameters
from bayestreat.textbook import panel
from bayestreat.textbook.draws import accept
from bayestreat.textbook.probit import log_normal

# A length a shrinks to the integral of exp(-(a / _UNIT)^_POWER), which tends to 1. That leaves
# the inside of the ball nearly as it is, where the posterior is closest to normal, and turns
# mass against the boundary into a light tail that a Student-t proposal covers.
_POWER = 8
_UNIT = 1 / math.gamma(1 + 1 / _POWER)
_EDGE = 1 - 1e-12
# A coordinate a gives the diagonal entry _KNEE log(1 + exp(a / _KNEE)): a itself, except near zero.
# The entry's logarithm would have a long lower tail, which a proposal seldom reaches.
_KNEE = 0.02
# `Derivatives` suits many covariates, but its gradient's cost grows as the square of the periods,
# and its Hessian's as their cube.
_FEW_PERIODS = 8


class Posterior:
    """Log prior + log likelihood + log Jacobian at a batch of unconstrained points."""

    def __init__(self, model: Model) -> None:
        self.model, self.likelihood = model, Likelihood(model)
        start = len(model.prior.coefficients.mean)
        self._zeta_ends = start, start + 2 * len(model.prior.zeta.mean)
        self.lower = np.tril_indices(model.units.r.shape[1])

    def __call__(self, points: Array) -> Array:
        values = np.full(len(points), -np.inf)
        usable = np.flatnonzero(np.abs(points[:, slice(*self._zeta_ends)]).max(axis=1) < 30)
        coefficients, zeta, root, by_state = self.constrain(points[usable])
        log_prior = self.model.prior.coefficients.log_density(coefficients) + by_state.sum(1)
        values[usable] = log_prior + self.likelihood(coefficients, zeta, root)
        return np.where(np.isnan(values), -np.inf, values)

    def gradient(self, points: Array) -> Array:
        """One for each point, at a cost in proportion to the periods."""
        prior = self.model.prior
        coefficients, zeta, root, _ = self.constrain(points)
        by_coefficients, by_zeta, by_root = self.likelihood.gradient(coefficients, zeta, root)
        by_coefficients += prior.coefficients.gradient(coefficients)

        _, free, entries = np.split(points, self._zeta_ends, axis=1)
        by_zeta -= (zeta - prior.zeta.mean) / prior.zeta.sd**2
        for ball in prior.zeta.balls:
            at = np.s_[..., ball.entries]
            by_zeta[at] = _out_of_ball(free.reshape(zeta.shape)[at], ball.radius, by_zeta[at])

        # The inverse Wishart's trace; then its determinant and the Jacobians, on the diagonal.
        inverse = np.linalg.inv(root)
        by_root += inverse.mT @ inverse @ prior.G.scale @ inverse.mT
        by_entries = by_root[..., *self.lower]
        on_diagonal = self.lower[0] == self.lower[1]
        i = np.arange(root.shape[-1])
        steep = entries.reshape(by_entries.shape)[..., on_diagonal] / _KNEE
        by_entries[..., on_diagonal] -= (prior.G.df + 1 + i) / root[..., i, i]
        by_entries[..., on_diagonal] *= special.expit(steep)
        by_entries[..., on_diagonal] += special.expit(-steep) / _KNEE
        return _end_to_end(by_coefficients, by_zeta, by_entries)

    def target(self) -> Target:
        """This density, with whichever derivatives are quicker for its number of periods."""
        if self.model.prior.zeta.periods > _FEW_PERIODS:
            return Target(self, self.gradient)
        by = Derivatives(self.likelihood, self.constrain)
        return Target(self, by.gradient, by.hessian)

    def starts(self) -> Array:
        """The points from which to search for modes."""
        return self.points(_starts(self.model))

    def parameters(self, points: Array) -> Parameters:
        """The parameters at each row of ``points``."""
        coefficients, zeta, root, _ = self.constrain(points)
        return Parameters(coefficients, zeta, root @ root.mT)

    def points(self, psi: Parameters) -> Array:
        """The inverse of `parameters`."""
        prior, zeta, root = self.model.prior.zeta, psi.zeta.copy(), np.linalg.cholesky(psi.G)
        for ball in prior.balls:
            length = np.linalg.norm(zeta[..., ball.entries], axis=-1, keepdims=True).clip(1e-30)
            stretched = special.gammaincinv(1 / _POWER, length / ball.radius) ** (1 / _POWER)
            zeta[..., ball.entries] *= _UNIT * stretched / length
        i = np.arange(root.shape[-1])
        root[..., i, i] += _KNEE * np.log(-np.expm1(-root[..., i, i] / _KNEE))
        return _end_to_end(psi.coefficients, zeta, root[..., *self.lower])

    def constrain(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """The coefficients, zeta and G's factor, and each state's log prior with its Jacobian.

        A state's is that of its own zeta and G. States that share G take half each.
        """
        prior, q = self.model.prior.zeta, self.model.units.r.shape[1]
        coefficients, free, entries = np.split(points, self._zeta_ends, axis=1)
        zeta = free.reshape(len(points), 2, len(prior.mean)).copy()
        to_zeta = np.zeros((len(points), 2))
        for ball in prior.balls:
            zeta[..., ball.entries], log_jacobian = _into_ball(zeta[..., ball.entries], ball.radius)
            to_zeta += log_jacobian
        root = np.zeros((len(points), *self.model.prior.G_shape))
        triangles = root[..., *self.lower].shape
        root[..., *self.lower] = entries.reshape(triangles)
        diagonal = np.arange(q)
        steep = root[..., diagonal, diagonal] / _KNEE
        root[..., diagonal, diagonal] = positive = _KNEE * np.logaddexp(0, steep.clip(-60))
        to_G = math.log(2) + special.log_expit(steep) + (q - diagonal) * np.log(positive)
        of_G = self.model.prior.G.log_density(root) + to_G.sum(-1)
        if not prior.selected:
            of_G = of_G[:, None] / 2
        return coefficients, zeta, root, prior.log_density(zeta) + to_zeta + of_G


def _end_to_end(*parts: Array) -> Array:
    """A row for each point."""
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def _into_ball(free: Array, radius: float) -> tuple[Array, Array]:
    """Shrink vectors along their own direction; also return the log Jacobian."""
    size = free.shape[-1]
    length = np.linalg.norm(free, axis=-1).clip(1e-30)
    power = (length / _UNIT) ** _POWER
    ratio = radius * np.minimum(special.gammainc(1 / _POWER, power), _EDGE) / length
    log_jacobian = math.log(radius) - power + (size - 1) * np.log(ratio)
    return free * ratio[..., None], log_jacobian


def _out_of_ball(free: Array, radius: float, slopes: Array) -> Array:
    """The chain rule through `_into_ball`, plus the gradient of its log Jacobian."""
    length = np.linalg.norm(free, axis=-1, keepdims=True).clip(1e-30)
    direction = free / length
    power = (length / _UNIT) ** _POWER
    # How much the map stretches a step across the radius, and one along it.
    across = radius * special.gammainc(1 / _POWER, power) / length
    along = radius * np.exp(-power)
    outward = (slopes * direction).sum(axis=-1, keepdims=True)
    by_length = ((free.shape[-1] - 1) * (along / across - 1) - _POWER * power) / length
    return across * slopes + ((along - across) * outward + by_length) * direction


@dataclass(frozen=True, eq=False)
class Run:
    """Draws ``psi`` with leading axes (chain, draw), and what else the route found."""

    psi: Parameters
    method: str
    diagnostics: dict[str, float]
    notes: list[str] = field(default_factory=list)
    evidence: Evidence | None = None  # from the default route
    scatter: Array | None = None  # from the Gibbs sampler: each draw's sum of b_i b_i'

    @property
    def pooled(self) -> Parameters:
        """The draws with one leading axis."""
        count = math.prod(self.psi.zeta.shape[:2])
        return Parameters(*(part.reshape(count, *part.shape[2:]) for part in self.psi))


def default_route(model: Model, settings: Settings) -> Run:
    """Hand the posterior, with every latent variable integrated out, to the shared engine."""
    posterior = Posterior(model)
    target = posterior.target()
    sampled = engine.sample(
        posterior, posterior.starts(), settings, gradient=target.gradient, hessian=target.hessian
    )
    chains, draws, size = sampled.points.shape
    flat = posterior.parameters(sampled.points.reshape(-1, size))
    psi = Parameters(*(part.reshape(chains, draws, *part.shape[1:]) for part in flat))
    return Run(psi, sampled.method, sampled.diagnostics, sampled.notes, sampled.evidence)


def gibbs_route(model: Model, settings: Settings) -> Run:
    """Run chapter 7's sampler from dispersed starts, with an anchor that no chain has seen."""
    arrays, centre = model.as_arrays(), _at_rest(model, _rough(model, np.zeros(2)))
    sweep = partial(panel.sweep, anchor=panel.pilot(settings.rng("anchor"), centre, arrays)[1])
    kept = run_sweeps(partial(_dispersed, model=model), sweep, arrays, panel.record, settings)
    scatter, moved = kept.pop("scatter"), np.diff(kept["zeta"][..., 0], axis=1) != 0
    diagnostics = {"acceptance": float(moved.mean()) if moved.size else math.nan}
    return Run(Parameters(**kept), "Chib and Jacobi's Gibbs sampler", diagnostics, scatter=scatter)


def _at_rest(model: Model, psi: Parameters) -> panel.State:
    """A state whose random effects are all zero."""
    return panel.State(*psi, np.zeros((len(psi.G), len(model.units))))


def _rough(model: Model, lengths: Array) -> Parameters:
    """The rough fit, with half the variance in b, and this much confounding in each state."""
    prior, q = model.prior.zeta, model.units.r.shape[1]
    zeta = np.zeros((2, len(prior.mean)))
    zeta[:, : prior.sigmas] = -0.35 if q else 0.0
    if prior.selected:
        prior.selection(zeta)[:, 0] = lengths
    else:
        zeta[:, prior.sigmas :] = lengths[:, None] / math.sqrt(prior.periods)
    theta = 2.5 * model.units.w @ (model.units.d - 0.5) / len(model.units)
    beta = np.zeros(2 * model.units.x.shape[1])
    G = np.broadcast_to(np.eye(q) / (2 * q or 1), model.prior.G_shape)
    return Parameters(np.append(beta, theta), zeta, G.copy())


def _starts(model: Model) -> Parameters:
    """No confounding, and strong confounding of each sign in each state."""
    signs = list(itertools.product((-0.7, 0.7), repeat=2)) if model.prior.zeta.rho_sd else []
    starts = [_rough(model, np.array(lengths)) for lengths in [(0.0, 0.0), *signs]]
    return Parameters(*map(np.array, zip(*starts, strict=True)))


def _dispersed(rng: np.random.Generator, model: Model) -> panel.State:
    coefficients, zeta, G = _rough(model, rng.uniform(-0.7, 0.7, 2))
    zeta[:, : model.prior.zeta.sigmas] += rng.normal(0, 0.3, (2, 1))
    coefficients += rng.normal(0, 0.3, len(coefficients))
    return _at_rest(model, Parameters(coefficients, zeta, G * rng.lognormal(0, 0.5)))


Carried = tuple[panel.State, Array]  # a reduced run's state, and the log terms of its last sweep


def gibbs_evidence(model: Model, run: Run, settings: Settings) -> Evidence:
    """At any psi*, m(y) = likelihood * prior / posterior, and the posterior's ordinate is

        pi(G* | y) pi(zeta* | G*, y) pi(coefficients* | G*, zeta*, y).

    The main run gives the first factor, and two reduced runs the others (Chib and Jacobi, 2007,
    section 4). The second is Chib and Jeliazkov's (2001) ratio. The states' zetas are independent
    only given the coefficients and b, so their terms are multiplied before they are averaged.
    """
    assert run.scatter is not None
    (star, height), arrays = _high_point(model, run.pooled), model.as_arrays()

    def start(rng: Generator) -> Carried:
        psi = run.pooled.at(int(rng.integers(len(run.pooled.G))))
        return _at_rest(model, psi._replace(G=star.G)), np.zeros(2)

    def reduced_run(name: str, zeta_moves: bool) -> Array:
        sweep = partial(_reduced_sweep, arrays, star, zeta_moves)
        return run_chains(start, sweep, lambda now: now[1], settings.derive(name))

    first, second = reduced_run("G fixed", True), reduced_run("zeta fixed", False)
    given_b = InverseWishart(arrays.g0 + len(arrays.d), arrays.S0 + run.scatter)
    G = log_mean(given_b.log_density(np.linalg.cholesky(star.G)))
    zeta = log_mean(first[..., 0]) - log_mean(second[..., 0])
    return Evidence(height) - G - zeta - log_mean(second[..., 1])


def _high_point(model: Model, draws: Parameters) -> tuple[Parameters, float]:
    """The posterior mean, unless one of a few draws is higher, as with two modes."""
    some = draws.at(slice(None, None, len(draws.G) // 200 + 1))
    points = Parameters(*(np.r_[[a.mean(0)], b] for a, b in zip(draws, some, strict=True)))
    heights = Likelihood(model)(*points.factored()) + model.prior.log_density(*points.factored())
    return points.at(int(heights.argmax())), float(heights.max())


def _reduced_sweep(
    model: panel.Model, star: Parameters, zeta_moves: bool, rng: Generator, now: Carried
) -> Carried:
    """A sweep that keeps G*, and perhaps zeta*. Its terms use the proposals that it tailors.

    They are for the move to zeta* if zeta moves; otherwise for a move away from zeta*, and for
    the coefficients.
    """
    state, terms = now[0], np.zeros(2)
    v, index = panel.residuals(model, state.coefficients, state.b)
    zeta = (state if zeta_moves else star).zeta.copy()
    for j, target in enumerate(panel.zeta_conditionals(model, v, index)):
        q = target.tailor(star.zeta[j])
        proposal = q.draw(rng)
        points = (zeta[j], proposal, star.zeta[j]) if zeta_moves else (zeta[j], proposal)
        old, new, *starred = (target.log_density(at) - q.log_density(at) for at in points)
        if zeta_moves:
            terms[0] += min(0.0, starred[0] - old) + q.log_density(star.zeta[j])
            zeta[j] = proposal if accept(rng, new - old) else zeta[j]
        else:
            terms[0] += min(0.0, new - old)
    errors = panel.standardise(model, v, index, zeta)
    latent = panel.draw_latent(rng, model, errors)
    scale = panel.draw_lambda(rng, model, errors, latent)
    regression = panel.whiten(model.stacked, errors.sigma, errors.rho, latent, scale, star.G)
    c = panel.draw_coefficients(rng, model, regression)
    b = panel.draw_b(rng, regression, c)
    if zeta_moves:
        panel.draw_G(rng, model, b)  # unused, but it keeps the generator in step with `sweep`'s
    else:
        precision, shift = panel.coefficients_conditional(model, regression)
        terms[1] = log_normal(star.coefficients - np.linalg.solve(precision, shift), precision)
    return panel.State(c, zeta, star.G, b), terms
