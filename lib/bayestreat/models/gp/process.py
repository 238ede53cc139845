"""The joint prior of any targets, and conditioning it on the cell means.

By Opper's equation (8), with levels and covariate shifts added, two targets have covariance
``s² K + R R'``. ``K`` comes from a kernel, averaged over their two intervals of resistance. The
columns of ``R`` are the regressors of the levels and the shifts, times their prior deviations.

The cell means have covariance ``s² K + N``, where ``N`` adds their sampling covariance to
``R R'``. For each length, one change of basis makes ``K`` and ``N`` diagonal, and every scale then
costs only a division. A slice is one length and one set of propensities.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from bayestreat.arrays import Array, Mask, blocks, distinct
from bayestreat.errors import InputError
from bayestreat.inputs import options
from bayestreat.inputs.cells import Known
from bayestreat.models.gp.effects import AnyTargets, Targets
from bayestreat.textbook.gp_mte import Interval, condition, decorrelate, kappa, log_likelihood

# Many cell means are collinear to rounding error, so "exact" ones keep this share of variance.
_EXACT = 1e-12


@dataclass(frozen=True)
class SquaredExponential:
    """``k(u, u') = exp(-(u - u')² / 2ℓ²)``: smooth curves of any shape."""

    has_length: ClassVar[bool] = True
    name: ClassVar[str] = "squared-exponential"

    def __call__(self, first: Interval, second: Interval, length: Array | float) -> Array:
        return kappa(first, second, length)


class FiniteKernel:
    """``k(u, u') = f(u)·f(u')``: a regression on a few features, with no length scale."""

    has_length: ClassVar[bool] = False

    def features(self, lower: Array, upper: Array) -> Array:
        """Average each feature over each interval; the features run along a new last axis."""
        raise NotImplementedError

    def __call__(self, first: Interval, second: Interval, length: Array | float) -> Array:
        product = np.einsum("...j,...j->...", self.features(*first), self.features(*second))
        return product * np.ones_like(length)


@dataclass(frozen=True)
class Polynomial(FiniteKernel):
    """Features ``1, u, ..., u^degree``. Degree 1 is the linear kernel ``1 + uu'``."""

    degree: int

    @property
    def name(self) -> str:
        return "linear" if self.degree == 1 else f"degree-{self.degree} polynomial"

    def features(self, lower: Array, upper: Array) -> Array:
        # (b^(j+1) - a^(j+1)) / (b - a), divided out so that a point needs no special case.
        means = [
            sum(lower**i * upper ** (j - i) for i in range(j + 1)) / (j + 1)
            for j in range(self.degree + 1)
        ]
        return np.stack(means, axis=-1)


@dataclass(frozen=True)
class Heckit(FiniteKernel):
    """Features ``1`` and ``Φ⁻¹(u)``: the curves that jointly normal errors imply."""

    name: ClassVar[str] = "Heckit"

    def features(self, lower: Array, upper: Array) -> Array:
        middle, width = (lower + upper) / 2, upper - lower
        short = width <= 1e-5 * np.minimum(middle, 1 - middle)
        drop = (np.exp(-(ndtri(lower) ** 2) / 2) - np.exp(-(ndtri(upper) ** 2) / 2)) / np.sqrt(
            2 * np.pi
        )
        # An empty group sits at 0 or 1, where the quantile is infinite and its weight is zero.
        centre = ndtri(np.clip(middle, 1e-15, 1 - 1e-15))
        quantile = np.where(short, centre, drop / np.where(short, 1.0, width))
        return np.stack([np.ones_like(quantile), quantile], axis=-1)


Kernel = SquaredExponential | Polynomial | Heckit


def named_kernel(name: str, degree: int | None, most: int) -> Kernel:
    if degree is not None and name != "polynomial":
        raise InputError("degree applies only with kernel='polynomial'.")
    degree = 3 if degree is None else options.whole("degree", degree, 0)
    if degree > most:
        raise InputError(f"degree must be at most {most}, not {degree}.")
    known: dict[str, Kernel] = {
        "squared_exponential": SquaredExponential(),
        "linear": Polynomial(1),
        "polynomial": Polynomial(degree),
        "heckit": Heckit(),
    }
    return known[options.one_of("kernel", name, list(known))]


@dataclass(frozen=True)
class Process:
    """Independent Gaussian processes for ``mu`` and ``tau`` that share one kernel."""

    kernel: Kernel
    level: float = 0.0
    level_sd: float = 0.0
    covariate_sd: float = 0.0

    def mean(self, targets: Targets) -> Array:
        return self.level * targets.design()[..., 0]

    def regressors(self, targets: Targets) -> Array:
        sd = [self.level_sd] + [self.covariate_sd] * targets.covariates.shape[1]
        return targets.design() * np.tile(sd, 2)

    def covariance(self, rows: Targets, columns: Targets, lengths: Array) -> Array:
        """``K`` between two sets of targets, for each slice: (slices, rows, columns)."""
        shared = np.outer(rows.mu, columns.mu) + np.outer(rows.tau, columns.tau)
        (a, b, down), (c, d, across) = (_intervals(t, len(lengths)) for t in (rows, columns))
        pieces = np.empty((len(lengths), *shared.shape))
        for i in blocks(len(lengths), shared.size):
            first, second = (a[i, :, None], b[i, :, None]), (c[i, None], d[i, None])
            averages = self.kernel(first, second, lengths[i, None, None])
            pieces[i] = shared * averages.take(down, axis=1).take(across, axis=2)
        return columns.combine(rows.combine(pieces).mT).mT

    def variance(self, targets: Targets, lengths: Array) -> Array:
        """The diagonal of ``K``: (slices, targets)."""
        if targets.weights is not None:
            return np.diagonal(self.covariance(targets, targets, lengths), axis1=1, axis2=2)
        interval = targets.lower, targets.upper
        return (targets.mu**2 + targets.tau**2) * self.kernel(interval, interval, lengths[:, None])

    def sample(
        self, targets: Targets, kernel: Array, scales: Array, rng: np.random.Generator
    ) -> Array:
        """A row of prior draws for each scale, given ``K`` for one slice of the targets."""
        shapes = scales[:, None] * correlated(kernel_root(kernel), len(scales), rng)
        levels = correlated(self.regressors(targets)[0], len(scales), rng)
        return self.mean(targets) + shapes + levels


@dataclass(frozen=True)
class OneArm(Process):
    """The prior when one arm's outcome is `Known`, so that only the other's curve is unknown.

    The ``inner`` process's ``mu`` is that curve. Its ``tau``, scaled to nothing, is the known arm's
    departure from its value, which keeps every covariance invertible.
    """

    inner: Process = field(kw_only=True)
    known: Known = field(kw_only=True)

    @classmethod
    def around(cls, inner: Process, known: Known | None) -> Process:
        return inner if known is None else cls(inner.kernel, inner=inner, known=known)

    def _moved(self, targets: AnyTargets, slack: float = 1e-6) -> AnyTargets:
        """A target ``a mu + b tau`` is ``(a - b) Y_0 + b Y_1``."""
        arms = targets.mu - targets.tau, targets.tau
        return targets.weighing(arms[1 - self.known.arm], slack * arms[self.known.arm])

    def mean(self, targets: AnyTargets) -> Array:
        fixed = targets.weighing(self._moved(targets, 1).tau, 0 * targets.tau)
        at = [replace(self.inner, level=level).mean(fixed) for level in (self.known.value, 0)]
        return self.inner.mean(self._moved(targets)) + at[0] - at[1]

    def regressors(self, targets: AnyTargets) -> Array:
        return self.inner.regressors(self._moved(targets))

    def covariance(self, rows: AnyTargets, columns: AnyTargets, lengths: Array) -> Array:
        return self.inner.covariance(self._moved(rows), self._moved(columns), lengths)

    def variance(self, targets: AnyTargets, lengths: Array) -> Array:
        return self.inner.variance(self._moved(targets), lengths)


def _intervals(targets: Targets, slices: int) -> tuple[Array, Array, Array]:
    """The ends of the distinct intervals in each slice, and each piece's position among them."""
    ends, position = distinct(np.vstack([targets.lower, targets.upper]).T)
    lower, upper = (np.broadcast_to(end, (slices, len(ends))) for end in np.split(ends.T, 2))
    return lower, upper, position


def correlated(root: Array, n: int, rng: np.random.Generator) -> Array:
    """``n`` rows from a normal with mean zero and covariance ``root root'``."""
    return rng.standard_normal((n, root.shape[1])) @ root.T


def kernel_root(covariance: Array) -> Array:
    """A Cholesky factor of ``K``, which smooth kernels leave singular to rounding error."""
    size = np.diagonal(covariance, axis1=-2, axis2=-1).max(axis=-1)[..., None, None]
    return np.linalg.cholesky(covariance + 1e-10 * size * np.eye(covariance.shape[-1]))


@dataclass(frozen=True)
class Conditioned:
    """The process given ``values`` of the ``observed`` targets, measured with ``noise``."""

    process: Process
    observed: AnyTargets
    values: Array
    noise: Array
    lengths: Array

    @cached_property
    def _diagonalised(self) -> tuple[Array, Array]:
        """The diagonal of ``B'KB``, and the basis ``B``, for which ``B'NB = I``."""
        kernel = self.process.covariance(self.observed, self.observed, self.lengths)
        return decorrelate(kernel, self.noise + self._levels)

    @cached_property
    def _regressors(self) -> Array:
        return self.process.regressors(self.observed)[0]

    @property
    def _levels(self) -> Array:
        return self._regressors @ self._regressors.T

    @property
    def basis(self) -> Array:
        return self._diagonalised[1]

    @property
    def residual(self) -> Array:
        """The observed values less their prior mean, in the basis: (slices, 1, cells)."""
        return (self.values - self.process.mean(self.observed)[:1]) @ self.basis

    def spectrum(self, scales: Array, slices: int | slice = slice(None)) -> Array:
        """The diagonal of ``B'(s² K + N)B``: (slices, scales, cells)."""
        return scales[:, None] ** 2 * self._diagonalised[0][slices, None] + 1

    def log_likelihood(self, scales: Array) -> Array:
        """Equation (11): the log density of the cell means, with the curves integrated out."""
        return log_likelihood(self.residual, self.spectrum(scales), self.noise + self._levels)

    def leave_one_out(self, scales: Array, i: int) -> Array:
        """The log density of each cell mean given the others, in slice ``i``: (scales, cells)."""
        inverse, basis = 1 / self.spectrum(scales, i), self.basis[i]
        precision, pull = inverse @ basis.T**2, (inverse * self.residual[i]) @ basis.T
        return (np.log(precision / (2 * np.pi)) - pull**2 / precision) / 2

    def moments(self, targets: AnyTargets, scales: Array) -> tuple[Array, Array]:
        """Equations (13) and (14): posterior means and variances, as (slices, scales, targets)."""
        parts = [(shift, (R**2).sum(axis=-2)) for _, shift, R in self._conditioned(targets, scales)]
        shift, explained = map(np.concatenate, zip(*parts, strict=True))
        mean, prior = self.process.mean(targets)[:, None], self._prior_variance(targets, scales)
        # Where the data leave nothing to learn, the difference is rounding error of either sign.
        return mean + shift, np.maximum(prior - explained, 1e-16 * prior)

    def extrapolation_variance(self, targets: AnyTargets, scales: Array, wanted: Mask) -> Array:
        """Equation (15) at the ``wanted`` (slice, scale) nodes: a row for each of them."""
        own = self.process.covariance(self.observed, self.observed, self.lengths)
        kernel, levels, explained = *self._cross(targets), []
        levels, base = np.broadcast_to(levels, kernel.shape), self._levels
        slices, columns = np.nonzero(wanted)
        for nodes in blocks(len(slices), base.size + kernel[0].size):
            i = slices[nodes]
            variance = scales[columns[nodes], None, None] ** 2
            cells = (variance * own[i] + base) * (1 + _EXACT * np.eye(len(base)))
            cross = variance * kernel[i] + levels[i]
            explained.append((cross * np.linalg.solve(cells, cross)).sum(axis=1))
        prior = self._prior_variance(targets, scales)[wanted]
        return (prior - np.concatenate(explained)).clip(min=0)

    def frequentist_variance(self, targets: AnyTargets, scales: Array) -> Array:
        """Equation (17). In the basis, the sampling covariance is ``I - B'RR'B``."""
        parts = []
        for at, _, R in self._conditioned(targets, scales):
            gain = R / np.sqrt(self.spectrum(scales, at))[..., None]
            levels = (self._regressors.T @ self.basis[at])[:, None] @ gain
            parts.append((gain**2).sum(axis=-2) - (levels**2).sum(axis=-2))
        return np.concatenate(parts).clip(min=0)

    def _prior_variance(self, targets: AnyTargets, scales: Array) -> Array:
        levels = (self.process.regressors(targets) ** 2).sum(axis=-1)
        kernel = self.process.variance(targets, self.lengths)
        return scales[:, None] ** 2 * kernel[:, None] + levels[:, None]

    def _cross(self, targets: AnyTargets) -> tuple[Array, Array]:
        kernel = self.process.covariance(self.observed, targets, self.lengths)
        return kernel, self._regressors @ self.process.regressors(targets).mT

    def _conditioned(
        self, targets: AnyTargets, scales: Array
    ) -> Iterator[tuple[slice, Array, Array]]:
        """Chapter 8's `condition` at every node, a block of slices at a time."""
        kernel, levels = ((self.basis.mT @ part)[:, None] for part in self._cross(targets))
        residual = self.residual
        for at in blocks(len(kernel), len(scales) * kernel[0].size):
            cross = scales[:, None, None] ** 2 * kernel[at] + levels[at]
            yield at, *condition(residual[at], self.spectrum(scales, at), cross)
