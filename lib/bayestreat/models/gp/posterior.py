"""The posterior as a weighted grid of hyperparameters, with a Gaussian process at each node."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from bayestreat.arrays import Array
from bayestreat.mcmc.evidence import Evidence
from bayestreat.models.gp.effects import AnyTargets
from bayestreat.models.gp.process import Conditioned, correlated

_NEGLIGIBLE = 1e-13
_CERTAIN = 1e-100  # stands for a standard deviation of zero
_CONFLICT = 1e-4  # the tail probability below which the model is said not to suit the data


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
        sds, sd = np.sqrt(self.variances).clip(min=_CERTAIN), self.sd.clip(min=_CERTAIN)
        own = self.means + ndtri(probability) * sds
        low, high, x = own.min(axis=0), own.max(axis=0), self.weights @ own
        for _ in range(100):
            z = (x - self.means) / sds
            excess = self.weights @ ndtr(z) - probability
            density = self.weights @ (np.exp(-z * z / 2) / sds) / np.sqrt(2 * np.pi)
            low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
            newton = x - excess / np.maximum(density, 1e-12 / sd)
            previous, x = x, np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
            if (np.abs(x - previous) <= 1e-10 * sd).all():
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
        kept = self.weights > _NEGLIGIBLE
        mean, variance = self.conditioned.moments(targets, self.scales)
        return Mixture(self.weights[kept] / self.weights[kept].sum(), mean[kept], variance[kept])

    def variance_parts(self, targets: AnyTargets) -> dict[str, Array]:
        """Opper's (15) to (17), each averaged over the grid, and the variance between nodes."""
        mixture, given, kept = self.mixture(targets), self.conditioned, self.weights > _NEGLIGIBLE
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
        """The draws of the scale and of the length, of those that are not fixed."""
        draws = {}
        if len(self.scales) > 1:
            draws["scale"] = sample.scale
        if len(self.conditioned.lengths) > 1:
            draws["length"] = sample.length
        return draws

    def misfit(self) -> float:
        """The cell means' squared distance from their prior: about chi-square if it suits them."""
        given = self.conditioned
        distance = (given.residual**2 / given.spectrum(self.scales)).sum(axis=-1)
        return float((self.weights * distance).sum())

    def suits_data(self) -> bool:
        """Whether chance could explain the `misfit`."""
        return bool(chdtrc(len(self.conditioned.values), self.misfit()) >= _CONFLICT)

    def _pathwise(self, i: int, both: AnyTargets, scale: Array, rng: np.random.Generator) -> Array:
        """Draw cell means and targets from the prior, then move each draw by the posterior
        mean's response to the gap between the real cell means and the drawn ones."""
        given, process = self.conditioned, self.conditioned.process
        n, s, basis = len(given.values), scale[:, None], given.basis[i]
        kernel = process.covariance(both, both, given.lengths[i : i + 1])[0]
        levels = process.regressors(both)[0]
        drawn = process.sample(both, kernel, scale, rng)
        errors = correlated(np.linalg.cholesky(given.noise), len(s), rng)
        pull = ((given.values - drawn[:, :n] - errors) @ basis / given.spectrum(scale, i)) @ basis.T
        return drawn[:, n:] + s**2 * (pull @ kernel[:n, n:]) + pull @ levels[:n] @ levels[n:].T


@dataclass(frozen=True)
class Sample:
    """A row for each draw."""

    slices: Array
    scale: Array
    length: Array
    values: Array


def _jitter(nodes: Array, n: int, rng: np.random.Generator) -> Array:
    steps = np.diff(np.log(np.unique(nodes)))
    return np.exp(rng.uniform(-0.5, 0.5, n) * (steps.min() if steps.size else 0.0))
