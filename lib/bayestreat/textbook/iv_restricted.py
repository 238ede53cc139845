"""Chapter 5: a sweep whose imputed outcomes are made orthogonal to the instruments.

Each draw of the counterfactuals is moved as little as possible, so that

    Z'Y_0 = 0   and   Z'Y_1 = 0.

What should be orthogonal to an outcome is the part of an instrument that the outcome's
covariates do not explain, so Z is the residual of w on x. The chain then draws not from the
posterior, but from the posterior given that the restriction holds, if the errors are normal.

The other steps are those of any sampler that imputes counterfactuals. With chapter 4's file:

    restriction = Restriction(model)
    restricted = RestrictedSweep(roy_joint.impute, restriction.project, roy_joint.update)
    draws = roy_joint.sample(rng, model, 1000, sweep=restricted)
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg

from bayestreat.textbook.draws import Array

TOLERANCE = 1e-7  # a direction shorter than this counts as absent


class Constraint(NamedTuple):
    """Q'Y_mis = t, for the outcomes of one state that are ``missing``. Q is orthonormal."""

    missing: Array
    Q: Array
    t: Array


def residual_instruments(x: Array, w: Array) -> Array:
    """Z: an orthonormal basis of the part of w that x does not explain."""
    w = linalg.orth(w)
    residual = w - x @ np.linalg.lstsq(x, w)[0]
    basis, lengths, _ = np.linalg.svd(residual, full_matrices=False)
    if lengths[0] <= TOLERANCE:
        raise ValueError(
            "The restriction needs an instrument, but every term of the treatment equation is "
            "also in the outcome equation. Add an excluded instrument."
        )
    return basis[:, lengths > TOLERANCE]


def constraint(z: Array, y: Array, x: Array, d: Array, j: int) -> Constraint:
    """Z'Y_j = 0 asks the imputed outcomes to cancel the observed ones:

        Z_mis' Y_mis = c,    c = -Z_obs' Y_obs.

    With the singular value decomposition Z_mis = Q S V', that is Q'Y_mis = t = S^-1 V'c.
    There is no solution if c has a part that lies outside the span of V.
    """
    seen, missing = d == j, np.flatnonzero(d != j)
    Q, S, V_transposed = np.linalg.svd(z[missing], full_matrices=False)
    free = S > TOLERANCE
    Q, S, V = Q[:, free], S[free], V_transposed[free].T
    unexplained = y - x @ np.linalg.lstsq(x, y)[0]  # so that the test ignores the origin of y
    owed = z[seen].T @ unexplained[seen]
    if np.linalg.norm(owed - V @ (V.T @ owed)) > TOLERANCE * np.linalg.norm(unexplained):
        raise ValueError(_infeasible(j))
    return Constraint(missing, Q, -V.T @ (z[seen].T @ y[seen]) / S)


class Restriction:
    """Both states' constraints, for any ``data`` with the arrays ``y``, ``d``, ``x`` and ``w``."""

    def __init__(self, data: Any) -> None:
        z = residual_instruments(data.x, data.w)
        self.constraints = [constraint(z, data.y, data.x, data.d, j) for j in (0, 1)]

    def project(self, outcomes: Array) -> Array:
        """The nearest (Y0, Y1) with Z'Y0 = Z'Y1 = 0 that keeps every observed outcome.

        In each state the nearest solution of Q'Y_mis = t is Y_mis + Q (t - Q'Y_mis).
        """
        outcomes = outcomes.copy()
        for j, (missing, Q, t) in enumerate(self.constraints):
            drawn = outcomes[j][missing]
            outcomes[j][missing] = drawn + Q.dot(t - Q.T.dot(drawn))
        return outcomes


@dataclass(frozen=True)
class RestrictedSweep:
    """A sweep in three steps, of which only the second is new."""

    impute: Callable[[Generator, Any, Any], Array]
    project: Callable[[Array], Array]
    update: Callable[[Generator, Array, Any, Any], Any]

    def __call__(self, rng: Generator, state: Any, model: Any) -> Any:
        """Draw the counterfactuals, move them, and draw the rest as if they were data."""
        outcomes = self.impute(rng, state, model)
        outcomes = self.project(outcomes)
        return self.update(rng, outcomes, state, model)


def _infeasible(j: int) -> str:
    seen, unseen = ("treated", "untreated") if j else ("untreated", "treated")
    return (
        f"The instrument restriction is infeasible: no imputed values of y{j} make it "
        f"orthogonal to the instruments. Some combination of the instruments, net of the "
        f"outcome's covariates, is zero for all the {unseen}, yet is correlated with the "
        f"outcome among the {seen}. Drop or combine instruments."
    )
