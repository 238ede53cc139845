"""The joint model's imputed effects, for draws that came with no counterfactuals.

Draw each person's V_D given the observed outcome. Given V_D the counterfactuals are normal and
independent, so one draw gives their sum over an arm.
"""

from functools import cache

import numpy as np
from scipy import special

from bayestreat.arrays import Array, tiles
from bayestreat.mcmc import logcdf
from bayestreat.models.roy.model import SIGNS, Arm, Parameters, RoyData
from bayestreat.textbook.draws import log_uniform


def imputed_effects(rng: np.random.Generator, data: RoyData, psi: Parameters) -> Array:
    """The completed sample's ATE, ATT and ATUT, as (draw, 3)."""
    untreated, treated = data.arms
    to_untreated = _total_gain(rng, untreated, 0, psi)
    to_treated = _total_gain(rng, treated, 1, psi)
    ate = (to_untreated + to_treated) / len(data)
    return np.column_stack([ate, to_treated / len(treated.y), to_untreated / len(untreated.y)])


def _total_gain(rng: np.random.Generator, arm: Arm, j: int, psi: Parameters) -> Array:
    """The sum of Y_1 - Y_0 over the arm seen in state j. Every error here is such a sum too."""
    k = 1 - j
    beyond_lines = arm.y.sum() - psi.beta @ arm.x.sum(axis=0)  # for the line of each state
    V_j = beyond_lines[:, j]
    V_D = _total_choice_error(rng, arm, j, psi, V_j)
    e_j = (V_j - psi.omega[:, j] * V_D) / psi.tau[:, j]
    e_k = rng.normal(psi.partial * e_j, np.sqrt(len(arm.y) * (1 - psi.partial**2)))
    V_k = psi.omega[:, k] * V_D + psi.tau[:, k] * e_k
    return SIGNS[j] * (beyond_lines[:, k] - V_k)


def _total_choice_error(
    rng: np.random.Generator, arm: Arm, j: int, psi: Parameters, V_j: Array
) -> Array:
    """V_D | V_j ~ N(slope V_j, sd^2), so the latent utility's mean is linear in (w, y, x)."""
    slope = psi.rho[:, [j]] / psi.sigma[:, [j]]
    sd = psi.tau[:, j] / psi.sigma[:, j]
    coefficients = np.hstack([psi.theta, slope, -slope * psi.beta[:, j]])
    columns = np.vstack([arm.w.T, arm.y, arm.x.T])
    truncated = _truncated_sums(rng, SIGNS[j] * coefficients / sd[:, None], columns)
    return slope[:, 0] * V_j + SIGNS[j] * sd * truncated


def _truncated_sums(rng: np.random.Generator, coefficients: Array, columns: Array) -> Array:
    """For each row of a = ``coefficients @ columns``, a sum of standard normals, each above -a.

    This is the textbook's inversion, with both of its functions read from tables.
    """
    sums = np.zeros(len(coefficients))
    for draws, rows in tiles(len(coefficients), columns.shape[1]):
        log_chance = logcdf.normal()(coefficients[draws] @ columns[:, rows])
        log_p = log_uniform(rng, log_chance.shape) + log_chance
        sums[draws] -= _quantile().row_sums(np.log(-log_p))
    return sums


@cache
def _quantile() -> logcdf.LogCdf:
    """The normal quantile of p as a function of log(-log p), in which both tails are smooth."""
    return logcdf.LogCdf(lambda t: special.ndtri_exp(-np.exp(t)))
