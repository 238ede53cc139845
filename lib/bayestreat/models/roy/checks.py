"""A check that the instrument, and not the shape of the errors, measures the confounding.

The likelihood learns omega_j from two things: how the mean outcome moves with the instrument,
and how skewed each arm's residuals are. Errors that are skewed for any other reason are read
as selection. A control function uses only the first, so the two estimates are compared, in the
manner of Hausman (1978). Its theta must come from the choices alone: skewness distorts the
posterior's theta too, and by just enough to make a control function agree with the posterior.
"""

import numpy as np

from bayestreat.arrays import Array
from bayestreat.inputs.matrices.spans import residuals
from bayestreat.mcmc import logcdf
from bayestreat.models.law import Law
from bayestreat.models.roy.coordinates import choices_mode
from bayestreat.models.roy.model import Arm, Parameters
from bayestreat.models.roy.posterior import Posterior

_LIMIT = 10.6  # exceeded by one chi-square(2) variate in 200
_NEAR_ONE = 0.9  # of a squared correlation
_REMEDY = "Use bt.mte, which assumes no shape for the errors, or transform the outcome."


def doubts(posterior: Posterior, psi: Parameters) -> list[str]:
    """At most one warning: that the instrument disagrees, or else that a rho is extreme."""
    if posterior.selection.instruments.columns and (found := _disagreement(posterior, psi)):
        return found
    j = int((psi.rho**2).mean(0).argmax())
    if (psi.rho[:, j] ** 2).mean() < _NEAR_ONE:
        return []
    return [
        f"The correlation rho{j} is {psi.rho[:, j].mean():.2f}, near its limit, so the errors in "
        f"{posterior.selection.outcome!r} all but determine the treatment. Skewed outcomes do "
        f"this, since skewness is read as selection. {_REMEDY}"
    ]


def _disagreement(posterior: Posterior, psi: Parameters) -> list[str]:
    """A warning, if the posterior of (omega_0, omega_1) is far from the control function's."""
    law, thetas = posterior.law, _choices_alone(posterior)
    pairs = zip(posterior.data.arms, (-1, 1), strict=True)
    omega, variance = np.transpose([_control_function(*pair, law, thetas) for pair in pairs])
    fitted = psi.omega.mean(0)
    # Hausman's variance is a difference, which must not come near zero by chance.
    of_gap = np.maximum(variance - psi.omega.var(0), variance / 2)
    if ((fitted - omega) ** 2 / of_gap).sum() < _LIMIT:
        return []
    both = "{0[0]:z.3g} and {0[1]:z.3g}".format
    return [
        "The instrument and the posterior disagree about the confounding: rho * sigma in the "
        f"two arms is {both(omega)} by a control function (standard errors "
        f"{both(np.sqrt(variance))}), but {both(fitted)} in the posterior. The assumed shape "
        "of the errors, or the prior, drives the effects; skewed errors are read as selection. "
        f"{_REMEDY}"
    ]


def _choices_alone(posterior: Posterior) -> Array:
    """The mode of theta given only the choices, then a step of one deviation along each axis."""
    law, start = posterior.law, posterior.coordinates.theta

    def fisher_slopes(index: Array) -> tuple[Array, Array]:
        own, other = np.exp(law.log_pdf(index) - logcdf.student(law.nu)(np.array([index, -index])))
        return own, own * other

    last = slice(-len(start), None)
    prior = posterior.normal.mean[last], posterior.normal.precision[last, last]
    theta, root = choices_mode(posterior.data, fisher_slopes, *prior, start, 1e-6)
    return np.vstack([theta, theta + root.T])


def _control_function(arm: Arm, sign: int, law: Law, thetas: Array) -> tuple[float, float]:
    """The slope of y on E[V_D | D] given x, and its variance, which includes that of theta."""
    index = sign * (arm.w @ thetas.T)
    controls = sign * law.tail_moment(index) / np.maximum(law.cdf(index), 1e-300)
    left = residuals(np.column_stack([arm.y, controls]), arm.x)
    y, own = left[:, 0], left[:, 1:]
    spread = (own**2).sum(0)
    if (spread <= 1e-16 * (controls**2).sum(0)).any():  # the instrument is constant in this arm
        return 0.0, np.inf
    slopes = y @ own / spread
    variances = ((own * (y[:, None] - own * slopes)) ** 2).sum(0) / spread**2
    return slopes[0], variances[0] + ((slopes - slopes[0]) ** 2).sum()
