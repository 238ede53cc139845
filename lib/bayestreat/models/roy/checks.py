"""Whether the data reject a Roy model's errors: its part of the tests in `models.misfit`."""

import numpy as np

from bayestreat.arrays import Array, Mask, blocks
from bayestreat.inputs.selection import Selection
from bayestreat.mcmc import logcdf
from bayestreat.mcmc.modes import find_modes
from bayestreat.models import misfit
from bayestreat.models.law import Law
from bayestreat.models.roy.model import Parameters
from bayestreat.models.roy.posterior import MarginalPosterior
from bayestreat.models.roy.priors import RoyMarginalPrior

# These sum to 1%. Skewness has most, since a little of it biases the effects a lot.
_LEVELS = {
    "skewness": 0.004,
    "skewness by arm": 0.001,
    "instrument": 0.001,
    "instrument by arm": 0.0005,
    "tails": 0.0005,
    "spread": 0.001,
    "mean": 0.001,
    "choice": 0.001,
}
# The tests are of the errors and not of the caller's prior, so they have a weak one of their own.
# This is its variance of omega / tau.
_ODDS_VARIANCE = 4.0
_RIDGE = 0.1  # stands for the other parameters' prior precision, which hardly matters
_NEAR_ONE = 0.9  # of a squared correlation


def verdict(selection: Selection, nu: float) -> misfit.Verdict:
    """Test errors with ``nu`` degrees of freedom. The two models share this likelihood."""
    law = Law(nu)
    psi = _mode(selection, law)
    x = selection.x.basis
    w = selection.w.basis
    index = w @ psi.theta[0]
    lines = x @ psi.beta[0].T
    ranks = misfit.Ranks.of(selection, psi.theta[0], lines.mean(axis=1) / selection.y.std())
    errors = selection.y - np.where(selection.d, lines[:, 1], lines[:, 0])
    observed, by_own = _seen(law, psi, selection.d, index, errors)
    score = sum(
        _scores(selection.d[rows], x[rows], w[rows], by_own[rows]).sum(axis=0)
        for rows in blocks(len(x), 2 * x.shape[1] + w.shape[1])
    )
    mode = _at_the_mode(psi, x.mean(axis=0), np.asarray(score))

    who = misfit.units_to_simulate(selection.d, len(mode.score))
    d, errors = _simulate(law, psi, index[who])
    simulated, by_own = _seen(law, psi, d, index[who], errors)
    return misfit.verdict(
        misfit.moments(observed, ranks),
        misfit.moments(simulated, ranks.among(who)),
        _scores(d, x[who], w[who], by_own),
        mode,
        _LEVELS,
    )


def near_the_limit(psi: Parameters, outcome: str) -> list[str]:
    """A warning, if a correlation is extreme."""
    squares = (psi.rho**2).mean(axis=0)
    if squares.max() < _NEAR_ONE:
        return []
    j = squares.argmax()
    return [
        f"The correlation rho{j} is {psi.rho[:, j].mean():.2f}, near its limit, so the errors in "
        f"{outcome!r} all but determine the treatment. Skewed outcomes do this, since skewness is "
        "read as selection. Use bt.mte, which assumes no shape for the errors, or transform the "
        "outcome."
    ]


def _mode(selection: Selection, law: Law) -> Parameters:
    posterior = MarginalPosterior(selection, law, RoyMarginalPrior(omega_variance=_ODDS_VARIANCE))
    heaviest = find_modes(posterior.target(), posterior.coordinates.starts())[0]
    return posterior.coordinates.parameters(heaviest.point[None])


def _at_the_mode(psi: Parameters, mean_x: Array, score: Array) -> misfit.Mode:
    """The parameters are each arm's (beta / sigma, log sigma, atanh rho), and then theta."""
    k = len(mean_x)
    precision = np.full(len(score), _RIDGE)
    slopes = np.zeros((2, 1, len(score)))
    for j, first in enumerate([0, k + 2]):
        angle = np.arcsinh(psi.omega[0, j] / psi.tau[0, j])
        precision[first + k + 1] = np.cosh(2 * angle) / _ODDS_VARIANCE
        slopes[j, 0, first : first + k] = psi.sigma[0, j] * mean_x
    return misfit.Mode(score, np.diag(precision), psi.beta[0] @ mean_x[:, None], slopes)


def _scores(d: Mask, x: Array, w: Array, by_own: Array) -> Array:
    """Each row's derivatives in the parameters, from those that `_seen` gives."""
    by_mean, by_log_sigma, by_angle, by_index = by_own.T
    in_arm = np.column_stack([by_mean[:, None] * x, by_log_sigma, by_angle])
    untreated = np.where(d[:, None], 0, in_arm)
    treated = np.where(d[:, None], in_arm, 0)
    return np.hstack([untreated, treated, by_index[:, None] * w])


def _simulate(law: Law, psi: Parameters, index: Array) -> tuple[Mask, Array]:
    """New choices, and the errors of the outcomes that they reveal."""
    rng = np.random.default_rng(misfit.SEED)
    v, own = rng.standard_normal((2, len(index))) / np.sqrt(law.draw_scales(rng, len(index)))
    d = index + v > 0
    arm = d.astype(int)
    return d, psi.omega[0, arm] * v + psi.tau[0, arm] * own


def _seen(
    law: Law, psi: Parameters, d: Mask, index: Array, errors: Array
) -> tuple[misfit.Sample, Array]:
    """The sample, and each row's derivatives in its mean / sigma, log sigma, a and index.

    With a = atanh rho, a row's likelihood is f(e) / sigma * F'(+/- g (index cosh a + e sinh a)).
    """
    arm = d.astype(int)
    sign = np.where(d, 1, -1)
    cosh = (psi.sigma / psi.tau)[0, arm]
    sinh = (psi.omega / psi.tau)[0, arm]
    e = errors / psi.sigma[0, arm]
    g = np.ones(len(e)) if law.is_normal else np.sqrt((law.nu + 1) / (law.nu + e**2))
    z = sign * g * (index * cosh + e * sinh)
    hazard = logcdf.student(law.nu + 1).slope(z)
    by_sum = sign * g * hazard
    by_e = by_sum * sinh - g**2 * e * (1 + hazard * z / (law.nu + 1))

    centred = e - psi.rho[0, arm] * misfit.mills_ratio(law, d, index)
    residual = misfit.Residual(centred[:, None], by_e[:, None], np.ones((len(e), 1)))
    by_angle = by_sum * (index * sinh + e * cosh)
    by_index = by_sum * cosh
    by_own = np.column_stack([-by_e, -1 - e * by_e, by_angle, by_index])
    return misfit.Sample(d, index, by_index, [residual]), by_own
