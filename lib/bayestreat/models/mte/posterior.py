"""The series of `textbook.mte` as a process, so that `gp_mte`'s grid and conditioning serve it."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from bayestreat.arrays import Array
from bayestreat.inputs.cells import Known
from bayestreat.models.gp.hyperparameters import Hierarchy
from bayestreat.models.gp.kernels import Heckit, Kernel
from bayestreat.models.gp.process import Conditioned, OneArm, Process
from bayestreat.models.mte.priors import MTEPrior
from bayestreat.textbook import mte
from bayestreat.textbook.mte import QUANTILE, TERMS, Moments


def given_moments(moments: Moments, wanted: mte.Linear, constant: float = 0.0) -> Array:
    """A row for `Loadings`: the offset, the loadings on c, and those on standard normals."""
    offset, on_c, noise = mte.linear(moments, wanted)
    return np.hstack([constant + offset, on_c, noise])


@dataclass(frozen=True)
class Loadings:
    """Targets, a row each: ``offset + on_c @ c + noise @ (standard normals)``.

    The noise is the error in the controls' slopes and the probit that the moments do not reveal.
    """

    offset: Array
    on_c: Array
    noise: Array

    @classmethod
    def of(cls, rows: Array) -> "Loadings":
        """From a matrix whose rows are as `given_moments` makes them."""
        return cls(rows[:, 0], rows[:, 1 : 1 + 2 * TERMS], rows[:, 1 + 2 * TERMS :])

    @property
    def mu(self) -> Array:
        return self.on_c[:, :TERMS]

    @property
    def tau(self) -> Array:
        return self.on_c[:, TERMS:]

    def with_multiples(self, mu: Array, tau: Array) -> "Loadings":
        return replace(self, on_c=np.hstack([mu, tau]))

    def at(self, i: int) -> "Loadings":
        return self

    def join(self, other: "Loadings") -> "Loadings":
        return Loadings(
            offset=np.concatenate([self.offset, other.offset]),
            on_c=np.vstack([self.on_c, other.on_c]),
            noise=np.vstack([self.noise, other.noise]),
        )

    def without_noise(self) -> "Loadings":
        return replace(self, noise=np.zeros_like(self.noise))


@dataclass(frozen=True)
class Series(Process[Loadings]):
    """A `Process` whose targets are `Loadings`."""

    tails: float = 0.0
    drift: float = 0.0
    selection_sd: float = 0.0
    square: float = 1.0

    def mean(self, targets: Loadings) -> Array:
        return (targets.offset + self.level * targets.on_c[:, 0])[None]

    def regressors(self, targets: Loadings) -> Array:
        levels = self.level_sd * targets.on_c[:, ::TERMS]
        sd = self.selection_sd * mte.floor_sd(self.drift)
        selection = (sd * targets.on_c)[:, sd > 0]
        return np.hstack([levels, selection, targets.noise])[None]

    def covariance(self, rows: Loadings, columns: Loadings, lengths: Array) -> Array:
        return rows.on_c @ self._of_c(lengths) @ columns.on_c.T

    def variance(self, targets: Loadings, lengths: Array) -> Array:
        return (targets.on_c @ self._of_c(lengths) * targets.on_c).sum(axis=-1)

    def _of_c(self, lengths: Array) -> Array:
        """The prior covariance of c at each length-scale."""
        return np.array(
            [_prior(self.kernel, length, self.tails, self.drift, self.square) for length in lengths]
        )


@lru_cache(maxsize=256)
def _prior(kernel: Kernel, length: float, tails: float, drift: float, square: float) -> Array:
    if not isinstance(kernel, Heckit):
        return mte.prior(lambda u, v: kernel((u, u), (v, v), length), tails, drift, square)
    # No polynomial carries the normal quantile, which has its own term.
    quantile = np.eye(TERMS // 2)[QUANTILE]
    curve = np.concatenate([quantile, drift**2 * quantile])
    constant = mte.prior(lambda u, v: np.ones_like(u * v), tails, drift, square)
    return constant + np.diag(np.concatenate([curve, curve]))


@dataclass(frozen=True)
class Curves(Hierarchy):
    """The hierarchy of `mte`, whose data are moments."""

    moments: Moments
    kernel: Kernel
    prior: MTEPrior
    known: Known | None = None

    def condition(self, lengths: Array) -> Conditioned:
        series = Series(
            kernel=self.kernel,
            level=self.prior.stated("level"),
            level_sd=self.prior.stated("level_sd"),
            covariate_sd=0.0,
            tails=self.prior.tails,
            drift=self.prior.drift,
            selection_sd=self.prior.stated("selection_sd"),
            square=self.prior.square,
        )
        m = self.moments.m
        no_noise = np.zeros((len(m), len(self.moments.root)))
        observed = Loadings(np.zeros_like(m), self.moments.A, no_noise)
        process = OneArm.around(series, self.known)
        return Conditioned(process, observed, m, self.moments.Sigma, lengths)
