"""The conditional density of one state's ``zeta``, and a proposal tailored to it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bayestreat.arrays import Array
from bayestreat.models.panel.curvature import Arm, log_conditional
from bayestreat.models.panel.densities import ZetaPrior

_PROPOSAL_DF = 20
# Newton's method stops with a step shorter than this many standard deviations. Stopping sooner
# leaves a centre that swings with the conditioning variables, and the chain amplifies rounding.
_NEAR = 0.01
_MOST_STEPS = 30


@dataclass(frozen=True)
class Proposal:
    """A multivariate Student-t distribution whose scale matrix has inverse ``root root'``."""

    centre: Array
    root: Array

    def draw(self, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal(len(self.centre))
        spread = math.sqrt(_PROPOSAL_DF / rng.chisquare(_PROPOSAL_DF))
        return self.centre + spread * lapack.dtrtrs(self.root, noise, lower=1, trans=1)[0]

    def log_density(self, zeta: Array) -> float:
        df, size, white = _PROPOSAL_DF, len(zeta), (zeta - self.centre).dot(self.root)
        constant = math.lgamma((df + size) / 2) - math.lgamma(df / 2)
        constant += sum(map(math.log, self.root.diagonal())) - size / 2 * math.log(df * math.pi)
        return constant - (df + size) / 2 * math.log1p(white.dot(white) / df)


@dataclass(frozen=True)
class ZetaConditional:
    """The density of one state's ``zeta`` given its errors and its ``index``, w'theta."""

    arm: Arm
    prior: ZetaPrior
    errors: Array
    index: Array

    def log_density(self, zeta: Array) -> float:
        """Up to a constant; minus infinity unless ``rho'rho < 1``."""
        return self.expansion(zeta, derivatives=False)[0]

    def expansion(self, zeta: Array, derivatives: bool = True) -> tuple[float, Array, Array]:
        """The log density, its gradient and minus its Hessian."""
        fixed = self.errors, self.index, self.prior.tie, self.prior.mean, self.prior.sd, *self.arm
        return log_conditional(zeta, *fixed, derivatives)

    def tailor(self, anchor: Array) -> Proposal:
        """Centre a proposal at the mode, with the curvature there, by Newton's method.

        The search starts at the fixed ``anchor``, not at the chain's current ``zeta``. So the
        proposal depends on the conditioning variables alone, and however early the search
        stops, the Metropolis-Hastings step is exact.
        """
        zeta, (value, gradient, curvature) = anchor, self.expansion(anchor)
        root, shrink = _root(curvature), 1.0
        for _ in range(_MOST_STEPS):
            step = lapack.dpotrs(root, gradient, lower=1)[0]
            if step.dot(gradient) < _NEAR**2:
                return Proposal(zeta + step, root)
            trial = zeta + step * (shrink / max(1.0, math.sqrt(step.dot(step))))
            higher, slope, curvature = self.expansion(trial)
            if higher > value:
                zeta, value, gradient, root, shrink = trial, higher, slope, _root(curvature), 1.0
            else:
                shrink /= 2
        return Proposal(zeta, root)


def _root(curvature: Array) -> Array:
    """The Cholesky factor, after reflecting any negative eigenvalues."""
    root, failed = lapack.dpotrf(curvature, lower=1)
    if not failed:
        return root
    values, vectors = np.linalg.eigh(curvature)
    sizes = np.maximum(np.abs(values), 1e-10 * np.abs(values).max())
    return np.linalg.cholesky((vectors * sizes) @ vectors.T)
