"""The instrumental-variable restriction on imputed outcomes.

The notes move each draw of the counterfactuals as little as possible so that both completed
outcomes are orthogonal to the instruments. What should be orthogonal to an outcome is the
part of an instrument that the outcome's covariates do not explain, so the instruments are
first residualised on those covariates. The move is not a Gibbs step for the posterior,
so the sampler no longer draws from it.
"""

import numpy as np

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.models.roy.data import RoyData

_TOLERANCE = 1e-7


class Restriction:
    """The projection of each state's imputed outcomes on to Z'Y_j = 0."""

    def __init__(self, data: RoyData) -> None:
        z = _residual_instruments(data)
        y = data.y - data.x @ np.linalg.lstsq(data.x, data.y)[0]
        self._states = []
        for j, (seen, unseen) in enumerate([data.arms, data.arms[::-1]]):
            basis, lengths, directions = np.linalg.svd(z[unseen.rows], full_matrices=False)
            free = lengths > _TOLERANCE
            owed = z[seen.rows].T @ y[seen.rows]
            unreachable = owed - directions[free].T @ (directions[free] @ owed)
            if np.linalg.norm(unreachable) > _TOLERANCE * np.linalg.norm(y):
                raise InputError(_infeasible(j))
            target = -directions[free] @ (z[seen.rows].T @ seen.y) / lengths[free]
            self._states.append((unseen.rows, basis[:, free], target))

    def project(self, outcomes: Array) -> Array:
        """The nearest (Y0, Y1) with Z'Y0 = Z'Y1 = 0 that keeps every observed outcome.

        For state j the imputed values must satisfy Z_mis' Y_mis = -Z_obs' Y_obs, or
        Q' Y_mis = t where Q is an orthonormal basis of Z_mis. The nearest solution is

            Y_mis + Q (t - Q' Y_mis).
        """
        outcomes = outcomes.copy()
        for j, (missing, Q, t) in enumerate(self._states):
            outcomes[j, missing] += Q @ (t - Q.T @ outcomes[j, missing])
        return outcomes


def _residual_instruments(data: RoyData) -> Array:
    """An orthonormal basis of the part of w that x does not explain."""
    w = np.linalg.qr(data.w)[0]
    residual = w - data.x @ np.linalg.lstsq(data.x, w)[0]
    basis, lengths, _ = np.linalg.svd(residual, full_matrices=False)
    if lengths[0] <= _TOLERANCE:
        raise InputError(
            "restrict_instruments=True needs an instrument, but every term of the treatment "
            "equation is also in the outcome equation. Add an excluded instrument, or fit "
            "without the restriction."
        )
    return basis[:, lengths > _TOLERANCE]


def _infeasible(state: int) -> str:
    seen, unseen = ("treated", "untreated") if state else ("untreated", "treated")
    return (
        f"The instrument restriction is infeasible: no imputed values of y{state} make it "
        f"orthogonal to the instruments. Some combination of the instruments, net of the "
        f"outcome's covariates, is zero for all the {unseen}, yet is correlated with the "
        f"outcome among the {seen}. Drop or combine instruments, or fit without "
        "restrict_instruments."
    )
