"""The linear regression of the treatment on the instruments, given the controls."""

from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array, Mask
from bayestreat.inputs.matrices import spans


class FirstStage(NamedTuple):
    """Each row is multiplied by the root of its weight.

    ``z`` has orthonormal columns that span the instruments net of the controls, and ``slopes``
    are the treatment's coefficients on them.
    """

    z: Array
    slopes: Array
    errors: Array
    freedom: int

    @property
    def f(self) -> float:
        """The classical F statistic of the instruments."""
        unexplained = self.errors @ self.errors
        if unexplained < 1e-12 or self.freedom < 1:
            return np.inf
        return float(self.slopes @ self.slopes / len(self.slopes) / (unexplained / self.freedom))


def regress(
    d: Mask, controls: Array, instruments: Array, weight: Array | None = None
) -> FirstStage:
    """``controls`` span the constant. Neither they nor the instruments need be of full rank."""
    small_controls, small_instruments = spans.centred(controls, instruments)
    independent = spans.extending(small_instruments, small_controls)
    rank = 1 + spans.extending(small_controls, small_controls[:, :0]).sum() + independent.sum()
    values = np.column_stack([d, instruments[:, independent]])
    if weight is not None:
        root = np.sqrt(weight)[:, None]
        values = values * root
        controls = controls * root
    left = spans.residuals(values, controls)
    z = np.linalg.qr(left[:, 1:])[0]
    slopes = left[:, 0] @ z
    return FirstStage(z, slopes, left[:, 0] - z @ slopes, len(d) - int(rank))
