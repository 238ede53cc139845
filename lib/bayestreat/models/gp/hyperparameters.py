"""Integrate over the scale and the length, or maximise over them.

Both work in ``z``, the log of a hyperparameter standardised by its hyperprior, so that a change
of units changes nothing. The trapezoid rule converges exponentially on a smooth bump, provided
that the grid covers the bump; ``full_bayes`` moves the grid until it does.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs.cells import Cells, mean_covariance
from bayestreat.mcmc.evidence import Evidence
from bayestreat.models.gp import effects
from bayestreat.models.gp.posterior import Posterior
from bayestreat.models.gp.priors import Hyper, HyperPrior
from bayestreat.models.gp.process import Conditioned, Kernel, OneArm, Process

_NODES = 41  # the least number along each axis
_STEP = 0.2  # the longest step, in the log of a hyperparameter
_DEPTH = 20.0  # the grid covers everything within this many log points of the peak


class Hierarchy:
    """A kernel, a hyperprior whose every field is filled in, and data to condition on."""

    kernel: Kernel
    prior: HyperPrior

    def condition(self, lengths: Array) -> Conditioned:
        raise NotImplementedError

    @property
    def propensity(self) -> Array:
        """The propensities that the targets need: (1, groups)."""
        return np.empty((1, 0))

    @property
    def spreads(self) -> Array:
        """Of the log length and the log scale: the order of the grid's axes."""
        prior = self.prior
        return np.array([prior.length_spread * self.kernel.has_length, prior.scale_spread])

    def lengths(self, z: Array) -> Array:
        return self.prior.length * np.exp(self.spreads[0] * z)

    def scales(self, z: Array) -> Array:
        return self.prior.stated("scale") * np.exp(self.spreads[1] * z)

    def log_posterior(self, z_length: Array, z_scale: Array) -> Array:
        """Equation (19) on a grid, up to a constant."""
        likelihood = self.condition(self.lengths(z_length)).log_likelihood(self.scales(z_scale))
        return likelihood - (z_length[:, None] ** 2 + z_scale**2) / 2

    def prior_sample(self, wanted: effects.AnyTargets, n: int, rng: np.random.Generator) -> Array:
        """Joint prior draws of the targets, a row for each.

        Log lengths are rounded to a fine grid, so that many draws share one factorisation.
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
        cells, levels = self.cells, map(self.prior.stated, ("level", "level_sd", "covariate_sd"))
        propensity = self.propensity if propensity is None else propensity
        observed = effects.cell_means(cells, propensity)
        process = OneArm.around(Process(self.kernel, *levels), cells.known)
        return Conditioned(process, observed, cells.mean, self.noise, lengths)


def solve(model: Hierarchy, empirical: bool) -> Posterior:
    """By `full_bayes`; or at the `posterior_mode`, if the fit is to be empirical Bayes."""
    posterior = full_bayes(model)
    if not empirical:
        return posterior
    at_mode = replace(model, prior=posterior_mode(model))  # type: ignore[type-var]
    # The likelihood at a fitted mode flatters the model, so keep the integrated evidence.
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
    axes, log_posterior = _covering_grid(model)
    log_cell = sum(np.log((z[1] - z[0]) / np.sqrt(2 * np.pi)) for z in axes if len(z) > 1)
    total = logsumexp(log_posterior)
    return Posterior(
        model.condition(model.lengths(axes[0])),
        model.propensity,
        model.scales(axes[1]),
        np.exp(log_posterior - total),
        Evidence(float(total + log_cell)),
    )


def posterior_mode(model: Hierarchy) -> HyperPrior:
    """Empirical Bayes: the hyperprior collapsed on the mode of (log scale, log length)."""
    axes, log_posterior = _covering_grid(model)
    peak = np.unravel_index(log_posterior.argmax(), log_posterior.shape)
    z = np.array([axis[i] for axis, i in zip(axes, peak, strict=True)])
    reach = max(np.diff(axis).max(initial=0) for axis in axes)
    for _ in range(50):
        step = _newton_step(model, z).clip(-reach, reach)
        z += step
        if np.abs(step).max() < 1e-7:
            break
    length, scale = float(model.lengths(z[0])), float(model.scales(z[1]))
    return model.prior.replace(scale=scale, scale_spread=0, length=length, length_spread=0)


def _covering_grid(model: Hierarchy) -> tuple[list[Array], Array]:
    """Start from the hyperprior's range, then widen or narrow each axis to fit the posterior."""
    spans = [(-8.0, 8.0), (-8.0, 8.0)]
    for _ in range(20):
        axes = [_axis(span, spread) for span, spread in zip(spans, model.spreads, strict=True)]
        if max(np.abs(z).max() * s for z, s in zip(axes, model.spreads, strict=True)) > 100:
            break
        log_posterior = model.log_posterior(*axes)
        high = log_posterior > log_posterior.max() - _DEPTH
        better = [_better_span(axes[i], high.any(axis=1 - i)) for i in (0, 1)]
        if not any(better):
            return axes, log_posterior
        spans = [new or old for new, old in zip(better, spans, strict=True)]
    raise InputError(
        "The hyperprior is too wide, or too far from the data, to integrate over. Its scale and "
        "level are in the outcome's units; leave `prior` out for one that follows the data."
    )


def _axis(span: tuple[float, float], spread: float) -> Array:
    if spread == 0:
        return np.zeros(1)
    return np.linspace(*span, max(_NODES, round((span[1] - span[0]) * spread / _STEP) + 1))


def _better_span(z: Array, high: Array) -> tuple[float, float] | None:
    """A new range if the bump touches an edge of this one or covers too few nodes."""
    first, last = np.flatnonzero(high)[[0, -1]]
    if len(z) == 1 or (first > 0 and last < len(z) - 1 and last - first >= _NODES // 2):
        return None
    growth = (z[-1] - z[0]) / 2
    low = z[first - 1] if first > 0 else z[0] - growth
    top = z[last + 1] if last < len(z) - 1 else z[-1] + growth
    margin = (top - low) / 10
    return low - margin, top + margin


def _newton_step(model: Hierarchy, z: Array, h: float = 2e-3) -> Array:
    """Newton's step from central differences, made uphill wherever the surface is not concave."""
    offsets = np.array([-h, 0, h])
    f = model.log_posterior(z[0] + offsets, z[1] + offsets)
    gradient = np.array([f[2, 1] - f[0, 1], f[1, 2] - f[1, 0]]) / (2 * h)
    cross = (f[2, 2] - f[2, 0] - f[0, 2] + f[0, 0]) / 4
    hessian = np.array([[np.diff(f[:, 1], 2)[0], cross], [cross, np.diff(f[1], 2)[0]]]) / h**2
    curvatures, directions = np.linalg.eigh(hessian)
    return directions @ (gradient @ directions / np.abs(curvatures))
