"""The joint prior of any targets, and conditioning it on the cell means.

By Opper's equation (8), with levels and covariate shifts added, two targets have covariance
``s² K + R R'``. ``K`` comes from a kernel, averaged over their two intervals of resistance. The
columns of ``R`` are the regressors of the levels and the shifts, times their prior deviations.

The cell means have covariance ``s² K + N``, where ``N`` adds their sampling covariance to
``R R'``. For each length-scale, one change of basis makes ``K`` and ``N`` diagonal, and every scale
then costs only a division. A slice is one length-scale and one set of propensity scores.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bayestreat.arrays import Array, Mask, blocks, distinct
from bayestreat.inputs.cells import Known
from bayestreat.models.gp.effects import AnyTargets, Targets
from bayestreat.models.gp.kernels import Kernel
from bayestreat.textbook.gp_mte import JITTER

# Many cell means are collinear to rounding error, so "exact" ones keep this share of variance.
_EXACT = 1e-12
_KNOWN_SLACK = 1e-6  # the known arm's sd, as a share of the other's
_ROUNDING = 1e-16  # a share of a prior variance that subtraction cannot resolve

Kind = TypeVar("Kind", bound=AnyTargets)


@dataclass(frozen=True)
class Process(Generic[Kind]):
    """Independent Gaussian processes for ``mu`` and ``tau`` that share one kernel."""

    kernel: Kernel
    level: float = 0.0
    level_sd: float = 0.0
    covariate_sd: float = 0.0

    def mean(self, targets: Kind) -> Array:
        """The prior mean: (slices, targets)."""
        raise NotImplementedError

    def regressors(self, targets: Kind) -> Array:
        """``R``: (slices, targets, columns)."""
        raise NotImplementedError

    def covariance(self, rows: Kind, columns: Kind, lengths: Array) -> Array:
        """``K`` between two sets of targets, for each slice: (slices, rows, columns)."""
        raise NotImplementedError

    def variance(self, targets: Kind, lengths: Array) -> Array:
        """The diagonal of ``K``: (slices, targets)."""
        raise NotImplementedError

    def sample(
        self, targets: Kind, kernel: Array, scales: Array, rng: np.random.Generator
    ) -> Array:
        """A row of prior draws for each scale, given ``K`` for one slice of the targets."""
        shapes = scales[:, None] * correlated(kernel_root(kernel), len(scales), rng)
        levels = correlated(self.regressors(targets)[0], len(scales), rng)
        return self.mean(targets) + shapes + levels


@dataclass(frozen=True)
class OverIntervals(Process[Targets]):
    """Opper's process, whose targets average the curves over intervals."""

    def mean(self, targets: Targets) -> Array:
        return self.level * targets.design()[..., 0]

    def regressors(self, targets: Targets) -> Array:
        sd = [self.level_sd] + [self.covariate_sd] * targets.covariates.shape[1]
        return targets.design() * np.tile(sd, 2)

    def covariance(self, rows: Targets, columns: Targets, lengths: Array) -> Array:
        shared = np.outer(rows.mu, columns.mu) + np.outer(rows.tau, columns.tau)
        a, b, down = _intervals(rows, len(lengths))
        c, d, across = _intervals(columns, len(lengths))
        pieces = np.empty((len(lengths), *shared.shape))
        for i in blocks(len(lengths), shared.size):
            first = a[i, :, None], b[i, :, None]
            second = c[i, None], d[i, None]
            averages = self.kernel(first, second, lengths[i, None, None])
            pieces[i] = shared * averages.take(down, axis=1).take(across, axis=2)
        return columns.combine(rows.combine(pieces).mT).mT

    def variance(self, targets: Targets, lengths: Array) -> Array:
        if targets.weights is not None:
            return np.diagonal(self.covariance(targets, targets, lengths), axis1=1, axis2=2)
        interval = targets.lower, targets.upper
        return (targets.mu**2 + targets.tau**2) * self.kernel(interval, interval, lengths[:, None])


@dataclass(frozen=True)
class OneArm(Process[Kind]):
    """The prior when one arm's outcome is `Known`, so that only the other's curve is unknown.

    The ``inner`` process's ``mu`` is that curve. Its ``tau``, scaled to nothing, is the known arm's
    departure from its value, which keeps every covariance invertible.
    """

    inner: Process[Kind] = field(kw_only=True)
    known: Known = field(kw_only=True)

    @classmethod
    def around(cls, inner: Process[Kind], known: Known | None) -> Process[Kind]:
        return inner if known is None else cls(inner.kernel, inner=inner, known=known)

    def _moved(self, targets: Kind, slack: float = _KNOWN_SLACK) -> Kind:
        """A target ``a mu + b tau`` is ``(a - b) Y_0 + b Y_1``."""
        arms = targets.mu - targets.tau, targets.tau
        return targets.with_multiples(arms[1 - self.known.arm], slack * arms[self.known.arm])

    def mean(self, targets: Kind) -> Array:
        fixed = targets.with_multiples(self._moved(targets, 1).tau, np.zeros_like(targets.tau))
        at_value = replace(self.inner, level=self.known.value).mean(fixed)
        at_zero = replace(self.inner, level=0).mean(fixed)
        return self.inner.mean(self._moved(targets)) + at_value - at_zero

    def regressors(self, targets: Kind) -> Array:
        return self.inner.regressors(self._moved(targets))

    def covariance(self, rows: Kind, columns: Kind, lengths: Array) -> Array:
        return self.inner.covariance(self._moved(rows), self._moved(columns), lengths)

    def variance(self, targets: Kind, lengths: Array) -> Array:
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
    return np.linalg.cholesky(covariance + JITTER * size * np.eye(covariance.shape[-1]))


class _Diagonal(NamedTuple):
    """A ``basis`` B with ``B'NB = I``, in which ``B'KB`` is diagonal and holds the ``signal``."""

    signal: Array
    basis: Array


@dataclass(frozen=True)
class Conditioned:
    """The process given ``values`` of the ``observed`` targets, measured with ``noise``.

    It is `textbook.gp_mte.condition` for a whole grid. In the basis the values are independent,
    with variances ``s² signal + 1``, so that ``(s² K + N)⁻¹ = B diag(1 / variances) B'``.
    """

    process: Process
    observed: AnyTargets
    values: Array
    noise: Array
    lengths: Array

    @cached_property
    def _diagonalised(self) -> _Diagonal:
        kernel = self.process.covariance(self.observed, self.observed, self.lengths)
        whiten = np.linalg.inv(np.linalg.cholesky(self.noise + self._levels)).T
        signal, rotation = np.linalg.eigh(whiten.T @ kernel @ whiten)
        return _Diagonal(signal.clip(min=0), whiten @ rotation)

    @cached_property
    def _regressors(self) -> Array:
        return self.process.regressors(self.observed)[0]

    @property
    def _levels(self) -> Array:
        return self._regressors @ self._regressors.T

    @property
    def basis(self) -> Array:
        return self._diagonalised.basis

    @property
    def residual(self) -> Array:
        """The observed values less their prior mean, in the basis: (slices, 1, cells)."""
        return (self.values - self.process.mean(self.observed)[:1]) @ self.basis

    def spectrum(self, scales: Array, slices: int | slice = slice(None)) -> Array:
        """The diagonal of ``B'(s² K + N)B``: (slices, scales, cells)."""
        return scales[:, None] ** 2 * self._diagonalised.signal[slices, None] + 1

    def log_likelihood(self, scales: Array) -> Array:
        """Equation (11): the log density of the cell means, with the curves integrated out."""
        variances = self.spectrum(scales)
        terms = np.log(2 * np.pi * variances) + self.residual**2 / variances
        log_jacobian = np.linalg.slogdet(self.noise + self._levels).logabsdet
        return -(terms.sum(axis=-1) + log_jacobian) / 2

    def leave_one_out(self, scales: Array, i: int) -> Array:
        """The log density of each cell mean given the others, in slice ``i``: (scales, cells)."""
        inverse = 1 / self.spectrum(scales, i)
        precision = inverse @ self.basis[i].T ** 2
        pull = (inverse * self.residual[i]) @ self.basis[i].T
        return (np.log(precision / (2 * np.pi)) - pull**2 / precision) / 2

    def moments(self, targets: AnyTargets, scales: Array) -> tuple[Array, Array]:
        """Equations (13) and (14): posterior means and variances, as (slices, scales, targets)."""
        shifts = []
        explained = []
        residual = self.residual
        for at, R in self._roots(targets, scales):
            standard = residual[at] / np.sqrt(self.spectrum(scales, at))
            shifts.append((standard[..., None, :] @ R)[..., 0, :])
            explained.append((R**2).sum(axis=-2))
        mean = self.process.mean(targets)[:, None] + np.concatenate(shifts)
        prior = self._prior_variance(targets, scales)
        # Where the data leave nothing to learn, the difference is rounding error of either sign.
        return mean, np.maximum(prior - np.concatenate(explained), _ROUNDING * prior)

    def extrapolation_variance(self, targets: AnyTargets, scales: Array, wanted: Mask) -> Array:
        """Equation (15) at the ``wanted`` (slice, scale) nodes: a row for each of them."""
        own = self.process.covariance(self.observed, self.observed, self.lengths)
        kernel, levels = self._cross(targets)
        levels = np.broadcast_to(levels, kernel.shape)
        base = self._levels
        explained = []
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
        for at, R in self._roots(targets, scales):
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

    def _roots(self, targets: AnyTargets, scales: Array) -> Iterator[tuple[slice, Array]]:
        """A block of slices at a time, the matrices with ``R'R = C'(s² K + N)⁻¹ C``."""
        kernel, levels = self._cross(targets)
        kernel = (self.basis.mT @ kernel)[:, None]
        levels = (self.basis.mT @ levels)[:, None]
        for at in blocks(len(kernel), len(scales) * kernel[0].size):
            cross = scales[:, None, None] ** 2 * kernel[at] + levels[at]
            yield at, cross / np.sqrt(self.spectrum(scales, at))[..., None]
