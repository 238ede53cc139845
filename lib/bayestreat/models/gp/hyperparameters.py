"""Integrate over the scale and the length-scale, or maximise over them.

Both work in ``z``, the log of a hyperparameter standardised by its hyperprior, so that a change
of units changes nothing. The trapezoid rule converges exponentially on a smooth density, provided
that the grid covers its mass; ``full_bayes`` moves the grid until it does.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs.cells import Cells, mean_covariance
from bayestreat.mcmc.evidence import Evidence
from bayestreat.models.gp import effects
from bayestreat.models.gp.kernels import Kernel
from bayestreat.models.gp.posterior import Posterior
from bayestreat.models.gp.priors import Hyper, HyperPrior
from bayestreat.models.gp.process import Conditioned, OneArm, OverIntervals

_MIN_NODES = 41  # along each axis
_MAX_STEP = 0.2  # between nodes, in the log of a hyperparameter
_DEPTH = 20.0  # the grid covers every point whose log density is within this of the mode's
_FIRST_SPAN = (-8.0, 8.0)  # of z, which holds all of the hyperprior's mass
_MAX_GRIDS = 20  # tried before giving up
_MAX_LOG_RATIO = 100  # of a hyperparameter to its prior median; beyond it, its powers overflow

# Newton's method for the mode, in z.
_MAX_NEWTON_STEPS = 50
_CONVERGED_STEP = 1e-7
_DIFFERENCE_STEP = 2e-3


class Hierarchy:
    """A kernel, a hyperprior whose every field is filled in, and data to condition on."""

    kernel: Kernel
    prior: HyperPrior

    def condition(self, lengths: Array) -> Conditioned:
        raise NotImplementedError

    @property
    def propensity(self) -> Array:
        """The propensity scores that the targets need: (1, groups)."""
        return np.empty((1, 0))

    @property
    def length_spread(self) -> float:
        """The prior standard deviation of the log length-scale; zero if the kernel has none."""
        return self.prior.length_spread if self.kernel.has_length else 0.0

    def lengths(self, z: Array) -> Array:
        return self.prior.length * np.exp(self.length_spread * z)

    def scales(self, z: Array) -> Array:
        return self.prior.stated("scale") * np.exp(self.prior.scale_spread * z)

    def log_posterior(self, z_length: Array, z_scale: Array) -> Array:
        """Equation (19) on a grid, up to a constant."""
        likelihood = self.condition(self.lengths(z_length)).log_likelihood(self.scales(z_scale))
        return likelihood - (z_length[:, None] ** 2 + z_scale**2) / 2

    def prior_sample(self, wanted: effects.AnyTargets, n: int, rng: np.random.Generator) -> Array:
        """Joint prior draws of the targets, a row for each.

        Log length-scales are rounded to a fine grid, so that many draws share one factorisation.
        """
        z_length, z_scale = rng.standard_normal((2, n))
        lengths, slices = np.unique(self.lengths(z_length.round(1)), return_inverse=True)
        process = self.condition(lengths).process
        draws = []
        for i, length in enumerate(lengths):
            kernel = process.covariance(wanted, wanted, np.array([length]))[0]
            draws.append(process.sample(wanted, kernel, self.scales(z_scale[slices == i]), rng))
        return rng.permutation(np.concatenate(draws))


@dataclass(frozen=True)
class Model(Hierarchy):
    """The hierarchy of `gp_mte`, whose data are cell means."""

    cells: Cells
    kernel: Kernel
    prior: HyperPrior

    @cached_property
    def noise(self) -> Array:
        return mean_covariance(self.cells)

    @property
    def propensity(self) -> Array:
        return self.cells.propensity[None]

    def condition(self, lengths: Array, propensity: Array | None = None) -> Conditioned:
        cells = self.cells
        if propensity is None:
            propensity = self.propensity
        observed = effects.cell_means(cells, propensity)
        both_arms = OverIntervals(
            self.kernel,
            level=self.prior.stated("level"),
            level_sd=self.prior.stated("level_sd"),
            covariate_sd=self.prior.stated("covariate_sd"),
        )
        process = OneArm.around(both_arms, cells.known)
        return Conditioned(process, observed, cells.mean, self.noise, lengths)


class _Grid(NamedTuple):
    """The nodes along each axis, and the log posterior at each pair: (length-scales, scales)."""

    z_length: Array
    z_scale: Array
    log_posterior: Array


def solve(model: Hierarchy, empirical: bool) -> Posterior:
    """By `full_bayes`; or at the `posterior_mode`, if the fit is to be empirical Bayes."""
    posterior = full_bayes(model)
    if not empirical:
        return posterior
    at_mode = replace(model, prior=posterior_mode(model))  # type: ignore[type-var]
    # The likelihood at a fitted mode overstates the evidence, so keep the integrated one.
    return replace(full_bayes(at_mode), evidence=posterior.evidence)


def fixed_values(posterior: Posterior, prior: HyperPrior) -> Hyper | None:
    """The hyperparameters, if the grid has a single node."""
    if posterior.weights.size > 1:
        return None
    scale = float(posterior.scales[0])
    length = float(posterior.conditioned.lengths[0])
    return Hyper(scale, length, prior.stated("level"), prior.stated("level_sd"))


def full_bayes(model: Hierarchy) -> Posterior:
    """Weight each node of the grid by its posterior density."""
    z_length, z_scale, log_posterior = _covering_grid(model)
    steps = [z[1] - z[0] for z in (z_length, z_scale) if len(z) > 1]
    log_cell = sum(np.log(step / np.sqrt(2 * np.pi)) for step in steps)
    log_total = logsumexp(log_posterior)
    return Posterior(
        conditioned=model.condition(model.lengths(z_length)),
        propensity=model.propensity,
        scales=model.scales(z_scale),
        weights=np.exp(log_posterior - log_total),
        evidence=Evidence(float(log_total + log_cell)),
    )


def posterior_mode(model: Hierarchy) -> HyperPrior:
    """Empirical Bayes: the hyperprior collapsed on the mode of the two hyperparameters' logs."""
    z_length, z_scale, log_posterior = _covering_grid(model)
    i, j = np.unravel_index(log_posterior.argmax(), log_posterior.shape)
    z = np.array([z_length[i], z_scale[j]])
    max_step = max(np.diff(axis).max(initial=0) for axis in (z_length, z_scale))
    for _ in range(_MAX_NEWTON_STEPS):
        step = _newton_step(model, z).clip(-max_step, max_step)
        z += step
        if np.abs(step).max() < _CONVERGED_STEP:
            break
    length = float(model.lengths(z[0]))
    scale = float(model.scales(z[1]))
    return model.prior.replace(scale=scale, scale_spread=0, length=length, length_spread=0)


def _covering_grid(model: Hierarchy) -> _Grid:
    """Start from the hyperprior's range, then widen or narrow each axis to fit the posterior."""
    length_span = _FIRST_SPAN
    scale_span = _FIRST_SPAN
    for _ in range(_MAX_GRIDS):
        z_length = _axis(length_span, model.length_spread)
        z_scale = _axis(scale_span, model.prior.scale_spread)
        log_ratios = np.append(z_length * model.length_spread, z_scale * model.prior.scale_spread)
        if np.abs(log_ratios).max() > _MAX_LOG_RATIO:
            break
        log_posterior = model.log_posterior(z_length, z_scale)
        has_mass = log_posterior > log_posterior.max() - _DEPTH
        better_length_span = _better_span(z_length, has_mass.any(axis=1))
        better_scale_span = _better_span(z_scale, has_mass.any(axis=0))
        if better_length_span is None and better_scale_span is None:
            return _Grid(z_length, z_scale, log_posterior)
        length_span = better_length_span or length_span
        scale_span = better_scale_span or scale_span
    raise InputError(
        "The hyperprior is too wide, or too far from the data, to integrate over. Its scale and "
        "level are in the outcome's units; leave `prior` out for one that follows the data."
    )


def _axis(span: tuple[float, float], spread: float) -> Array:
    if spread == 0:
        return np.zeros(1)
    low, high = span
    nodes = round((high - low) * spread / _MAX_STEP) + 1
    return np.linspace(low, high, max(_MIN_NODES, nodes))


def _better_span(z: Array, has_mass: Array) -> tuple[float, float] | None:
    """A new range, if the posterior's mass touches an edge of this one or covers too few nodes."""
    first, last = np.flatnonzero(has_mass)[[0, -1]]
    touches_low_edge = first == 0
    touches_high_edge = last == len(z) - 1
    is_too_coarse = last - first < _MIN_NODES // 2
    if len(z) == 1 or not (touches_low_edge or touches_high_edge or is_too_coarse):
        return None
    growth = (z[-1] - z[0]) / 2
    low = z[0] - growth if touches_low_edge else z[first - 1]
    high = z[-1] + growth if touches_high_edge else z[last + 1]
    margin = (high - low) / 10
    return low - margin, high + margin


def _newton_step(model: Hierarchy, z: Array) -> Array:
    """Newton's step from central differences, made uphill wherever the surface is not concave."""
    h = _DIFFERENCE_STEP
    offsets = np.array([-h, 0, h])
    f = model.log_posterior(z[0] + offsets, z[1] + offsets)
    gradient = np.array([f[2, 1] - f[0, 1], f[1, 2] - f[1, 0]]) / (2 * h)
    cross = (f[2, 2] - f[2, 0] - f[0, 2] + f[0, 0]) / 4
    [along_length] = np.diff(f[:, 1], 2)
    [along_scale] = np.diff(f[1, :], 2)
    hessian = np.array([[along_length, cross], [cross, along_scale]]) / h**2
    curvatures, directions = np.linalg.eigh(hessian)
    return directions @ (gradient @ directions / np.abs(curvatures))
