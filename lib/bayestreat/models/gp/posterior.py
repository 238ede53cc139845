"""The posterior as a weighted grid of hyperparameters, with a Gaussian process at each node."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from bayestreat.arrays import Array
from bayestreat.mcmc.evidence import Evidence
from bayestreat.models.gp.effects import AnyTargets
from bayestreat.models.gp.process import Conditioned, correlated

_MIN_WEIGHT = 1e-13  # a node with less changes no result
_MIN_SD = 1e-100  # stands for a standard deviation of zero
_MIN_P_VALUE = 1e-4  # below it, the model is said not to suit the data

# The search for a quantile, in units of the mixture's standard deviation.
_MAX_NEWTON_STEPS = 100
_CONVERGED_STEP = 1e-10
_MIN_DENSITY = 1e-12  # keeps a step finite between two distant components


@dataclass(frozen=True)
class Mixture:
    """A mixture of normals for each target. ``means`` and ``variances`` are (nodes, targets)."""

    weights: Array
    means: Array
    variances: Array

    @property
    def mean(self) -> Array:
        return self.weights @ self.means

    @property
    def between(self) -> Array:
        """The variance of the components' means."""
        return self.weights @ (self.means - self.mean) ** 2

    @property
    def sd(self) -> Array:
        return np.sqrt(self.weights @ self.variances + self.between)

    def quantile(self, probability: float) -> Array:
        """Solve ``F(x) = probability`` by Newton's method, bisecting when a step leaves the
        bracket. The components' own quantiles give the first bracket."""
        sd = self.sd.clip(min=_MIN_SD)
        component_sds = np.sqrt(self.variances).clip(min=_MIN_SD)
        component_quantiles = self.means + ndtri(probability) * component_sds
        low = component_quantiles.min(axis=0)
        high = component_quantiles.max(axis=0)
        x = self.weights @ component_quantiles
        for _ in range(_MAX_NEWTON_STEPS):
            z = (x - self.means) / component_sds
            excess = self.weights @ ndtr(z) - probability
            density = self.weights @ (np.exp(-z * z / 2) / component_sds) / np.sqrt(2 * np.pi)
            low = np.where(excess < 0, x, low)
            high = np.where(excess < 0, high, x)
            newton = x - excess / np.maximum(density, _MIN_DENSITY / sd)
            is_in_bracket = (low <= newton) & (newton <= high)
            previous = x
            x = np.where(is_in_bracket, newton, (low + high) / 2)
            if (np.abs(x - previous) <= _CONVERGED_STEP * sd).all():
                break
        return x


@dataclass(frozen=True)
class Posterior:
    """Weights on (slices, scales), which sum to one. Fixed hyperparameters make a single node."""

    conditioned: Conditioned
    propensity: Array  # (1 or slices, groups)
    scales: Array
    weights: Array
    evidence: Evidence

    def mixture(self, targets: AnyTargets) -> Mixture:
        kept = self.weights > _MIN_WEIGHT
        mean, variance = self.conditioned.moments(targets, self.scales)
        return Mixture(self.weights[kept] / self.weights[kept].sum(), mean[kept], variance[kept])

    def variance_parts(self, targets: AnyTargets) -> dict[str, Array]:
        """Opper's (15) to (17), each averaged over the grid, and the variance between nodes."""
        mixture = self.mixture(targets)
        given = self.conditioned
        kept = self.weights > _MIN_WEIGHT
        within = mixture.weights @ mixture.variances
        exact = given.extrapolation_variance(targets, self.scales, kept)
        extrapolation = np.minimum(mixture.weights @ exact, within)
        frequentist = given.frequentist_variance(targets, self.scales)[kept]
        return {
            "total": within + mixture.between,
            "statistical": within - extrapolation,
            "extrapolation": extrapolation,
            "hyperparameter": mixture.between,
            "frequentist": mixture.weights @ frequentist,
        }

    def sample(self, targets: AnyTargets, n: int, rng: np.random.Generator) -> "Sample":
        """Independent joint draws. Each lands anywhere in its node's cell, so none are tied."""
        nodes = rng.choice(self.weights.size, size=n, p=self.weights.ravel())
        slices, columns = np.unravel_index(nodes, self.weights.shape)
        lengths = self.conditioned.lengths
        scale = self.scales[columns] * _jitter(self.scales, n, rng)
        length = lengths[slices] * _jitter(lengths, n, rng)
        both = self.conditioned.observed.join(targets)
        values = np.empty((n, self.conditioned.process.mean(targets).shape[1]))
        for i in np.unique(slices):
            values[slices == i] = self._pathwise(i, both.at(i), scale[slices == i], rng)
        return Sample(slices, scale, length, values)

    def free_draws(self, sample: "Sample") -> dict[str, Array]:
        """The draws of the scale and of the length-scale, unless they are fixed."""
        draws = {}
        if len(self.scales) > 1:
            draws["scale"] = sample.scale
        if len(self.conditioned.lengths) > 1:
            draws["length"] = sample.length
        return draws

    def chi_square(self) -> float:
        """The cell means' squared distance from their prior: about chi-square if it suits them."""
        given = self.conditioned
        distance = (given.residual**2 / given.spectrum(self.scales)).sum(axis=-1)
        return float((self.weights * distance).sum())

    def suits_data(self) -> bool:
        """Whether chance could explain the `chi_square`."""
        return bool(chdtrc(len(self.conditioned.values), self.chi_square()) >= _MIN_P_VALUE)

    def _pathwise(self, i: int, both: AnyTargets, scale: Array, rng: np.random.Generator) -> Array:
        """Draw cell means and targets from the prior, then move each draw by the posterior
        mean's response to the gap between the real cell means and the drawn ones."""
        given = self.conditioned
        kernel = given.process.covariance(both, both, given.lengths[i : i + 1])[0]
        levels = given.process.regressors(both)[0]
        drawn = given.process.sample(both, kernel, scale, rng)
        errors = correlated(np.linalg.cholesky(given.noise), len(scale), rng)

        cells = slice(None, len(given.values))
        targets = slice(len(given.values), None)
        gap = given.values - drawn[:, cells] - errors
        s = scale[:, None]
        basis = given.basis[i]
        solved = (gap @ basis / given.spectrum(scale, i)) @ basis.T  # gap @ (s² K + N)⁻¹
        through_kernel = s**2 * (solved @ kernel[cells, targets])
        through_levels = solved @ levels[cells] @ levels[targets].T
        return drawn[:, targets] + through_kernel + through_levels


@dataclass(frozen=True)
class Sample:
    """A row for each draw."""

    slices: Array
    scale: Array
    length: Array
    values: Array


def _jitter(nodes: Array, n: int, rng: np.random.Generator) -> Array:
    """Factors that spread draws evenly over one step of a grid that is even in logs."""
    steps = np.diff(np.log(np.unique(nodes)))
    step = steps.min() if steps.size else 0.0
    return np.exp(rng.uniform(-0.5, 0.5, n) * step)
