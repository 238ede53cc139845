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
from typing import Generic, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator
from scipy import linalg

from bayestreat.textbook.draws import Array, ModelT, StateT

TOLERANCE = 1e-7  # a length below this, beside one of 1, is only rounding error


class Data(Protocol):
    """What the restriction needs of a model. Those of chapters 4 and 6 both have it."""

    @property
    def y(self) -> Array: ...  # (n,)
    @property
    def d(self) -> Array: ...  # (n,)
    @property
    def x(self) -> Array: ...  # (n, k)
    @property
    def w(self) -> Array: ...  # (n, p)


class Constraint(NamedTuple):
    """Q'Y_mis = t, for one state."""

    missing: Array  # the rows whose outcome in that state is imputed
    Q: Array  # (missing rows, rank): orthonormal columns
    t: Array  # (rank,)


def residuals(values: Array, x: Array) -> Array:
    """What least squares on ``x``, (n, k), leaves of ``values``, (n,) or (n, any)."""
    slopes = np.linalg.lstsq(x, values)[0]
    return values - x @ slopes


def residual_instruments(x: Array, w: Array) -> Array:
    """Z: orthonormal columns that span the part of ``w``, (n, p), that ``x``, (n, k), leaves.

    Only that span matters to the restriction. A column that w shares with x leaves nothing, and
    so gives the residuals a direction of length zero. Returns (n, instruments).
    """
    unit_w = linalg.orth(w)  # the same span, so that the units of w do not matter
    directions, lengths, _ = np.linalg.svd(residuals(unit_w, x), full_matrices=False)
    is_instrument = lengths > TOLERANCE
    if not is_instrument.any():
        raise ValueError(
            "The restriction needs an instrument, but every term of the treatment equation is "
            "also in the outcome equation. Add an excluded instrument."
        )
    return directions[:, is_instrument]


def constraint(z: Array, data: Data, j: int) -> Constraint:
    """In state ``j``, the imputed outcomes must cancel the observed ones:

        Z_mis'Y_mis = c,    c = -Z_obs'Y_obs.

    With the singular value decomposition Z_mis = Q S R', that is Q'Y_mis = t = S⁻¹ R'c.

    z: the instruments Z, (n, instruments).
    data: the outcomes, the treatment and the covariates.
    """
    observed = np.flatnonzero(data.d == j)
    missing = np.flatnonzero(data.d != j)
    Q, S, R_transposed = np.linalg.svd(z[missing], full_matrices=False)
    rank = np.count_nonzero(S > TOLERANCE)  # the largest singular values come first
    R = R_transposed[:rank].T

    # There is no solution if part of c lies outside the span of R. Write Y = X β + v. Since
    # Z'X = 0, c is Z_mis'X_mis β, which lies in that span, less Z_obs'v. So we test the second
    # part, whose size does not depend on the outcome's origin.
    v = residuals(data.y, data.x)
    owed = z[observed].T @ v[observed]
    outside_span = owed - R @ R.T @ owed
    if np.linalg.norm(outside_span) > TOLERANCE * np.linalg.norm(v):
        raise ValueError(_infeasible(j))

    c = -z[observed].T @ data.y[observed]
    return Constraint(missing, Q[:, :rank], t=R.T @ c / S[:rank])


class Restriction:
    """Both states' constraints, for any ``data`` with the arrays ``y``, ``d``, ``x`` and ``w``."""

    def __init__(self, data: Data) -> None:
        z = residual_instruments(data.x, data.w)
        self.constraints = [constraint(z, data, j) for j in (0, 1)]

    def project(self, outcomes: Array) -> Array:
        """In each state, move the imputed outcomes to Y_mis + Q (t - Q'Y_mis).

        outcomes: Y_0 and Y_1, observed or imputed, (2, n).
        Returns the nearest (2, n) that has Z'Y_0 = Z'Y_1 = 0 and the same observed outcomes.
        """
        moved = outcomes.copy()
        for j, (missing, Q, t) in enumerate(self.constraints):
            drawn = outcomes[j, missing]
            moved[j, missing] = drawn + Q @ (t - Q.T @ drawn)
        return moved


@dataclass(frozen=True)
class RestrictedSweep(Generic[StateT, ModelT]):
    """A sweep in three steps, of which only the second is new."""

    impute: Callable[[Generator, StateT, ModelT], Array]
    project: Callable[[Array], Array]
    update: Callable[[Generator, Array, StateT, ModelT], StateT]

    def __call__(self, rng: Generator, state: StateT, model: ModelT) -> StateT:
        """Draw the counterfactuals, move them, and draw the rest as if they were data."""
        outcomes = self.impute(rng, state, model)
        outcomes = self.project(outcomes)
        return self.update(rng, outcomes, state, model)


def _infeasible(j: int) -> str:
    seen = "treated" if j else "untreated"
    unseen = "untreated" if j else "treated"
    return (
        f"The instrument restriction is infeasible: no imputed values of y{j} make it "
        f"orthogonal to the instruments. Some combination of the instruments, net of the "
        f"outcome's covariates, is zero for all the {unseen}, yet is correlated with the "
        f"outcome among the {seen}. Drop or combine instruments."
    )
