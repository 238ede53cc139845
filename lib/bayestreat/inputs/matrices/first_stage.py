"""The linear regression of the treatment on the instruments, given the controls."""

from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array, Mask
from bayestreat.inputs.matrices import spans

_ROUNDING = 1e-12  # of the signal; with less noise, the instruments fit exactly


class FirstStage(NamedTuple):
    """Each row is multiplied by the root of its weight.

    ``z`` has orthonormal columns that span the instruments net of the controls, and ``slopes``
    are the treatment's coefficients on them.
    """

    z: Array
    slopes: Array
    errors: Array

    @property
    def f(self) -> float:
        """The effective F of Montiel Olea and Pflueger (2013), for independent rows.

        With one instrument it is the F statistic that is robust to heteroskedasticity.
        """
        signal = float(self.slopes @ self.slopes)
        noise = float(self.errors**2 @ (self.z**2).sum(axis=1))
        return signal / noise if noise > _ROUNDING * signal else np.inf


def regress(
    d: Mask, controls: Array, instruments: Array, weight: Array | None = None
) -> FirstStage:
    """``controls`` span the constant. Neither they nor the instruments need be of full rank."""
    small_controls, small_instruments = spans.centred(controls, instruments)
    independent = spans.extending(small_instruments, small_controls)
    values = np.column_stack([d, instruments[:, independent]])
    if weight is not None:
        root = np.sqrt(weight)[:, None]
        values = values * root
        controls = controls * root
    partialled = spans.residuals(values, controls)
    treatment = partialled[:, 0]
    z, _ = np.linalg.qr(partialled[:, 1:])
    slopes = treatment @ z
    return FirstStage(z, slopes, errors=treatment - z @ slopes)
