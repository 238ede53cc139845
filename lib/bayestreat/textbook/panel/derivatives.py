"""The gradient and the Hessian of the log likelihood in `zeta`, for Newton's method.

A person contributes

    L = -Σ_t log σ_t - (df / 2) log S + log F(z),    z = a m,

where df = ν + T, S = ν + e'e, and a = (2j - 1) √(df / S) / η. Its first term apart, L depends on
ζ = (log σ, ρ) through m, log S and log η², and the rest is the chain rule. Here log a is log |a|.
Each d_ below has a column for each person, which holds that quantity's 2T derivatives: in each
log σ_t, and then in each ρ_t.
"""

from typing import NamedTuple

import numpy as np

from bayestreat.textbook.draws import Array, t_log_pdf

from .model import Errors


class Terms(NamedTuple):
    """The parts of L at one ζ, for the people in one state."""

    errors: Errors
    seen: Array  # (T, people)
    df: Array  # (people,), like all that follow
    S: Array
    a: Array
    z: Array
    log_F: Array


def weighted_outer(weight: Array, u: Array, v: Array) -> Array:
    """Σ ``weight`` u v' over the people, (2T, 2T), where ``u`` and ``v`` are (2T, people)."""
    return (weight * u) @ v.T


def derivatives(terms: Terms) -> tuple[Array, Array]:
    """The gradient of Σ L, (2T,), and its Hessian, (2T, 2T), from its ``terms``.

    With M = f(z) / F(z), where f is Student's density,

        dL = -d Σ_t log σ_t - (df / 2) d log S + M dz,
        d²L = M' dz dz' + M a (dm dlog a' + dlog a dm') + M z dlog a dlog a'
              + M a d²m - ((df + M z) / 2) d² log S - (M z / 2) d² log η².

    The second line is the chapter's, with d²z = a d²m + a (dm dlog a' + dlog a dm')
    + z (dlog a dlog a' + d² log a), and d² log a = -(d² log S + d² log η²) / 2.
    """
    errors, seen, df, S, a, z, log_F = terms
    e = errors.e
    M = np.exp(t_log_pdf(z, df) - log_F)
    M_prime = -M * (M + z * (df + 1) / (df + z**2))

    # Since e_t = V_t / σ_t, its derivative in log σ_t is -e_t.
    zeros = np.zeros_like(e)
    d_log_sigmas = np.concatenate([seen, zeros])
    d_m = np.concatenate([-errors.rho * e, e])
    d_log_S = np.concatenate([-2 / S * e**2, zeros])
    d_log_eta2 = np.concatenate([zeros, -2 / errors.eta**2 * errors.rho])
    d_log_a = -(d_log_S + d_log_eta2) / 2
    d_z = a * d_m + z * d_log_a
    gradient = -d_log_sigmas.sum(axis=1) - d_log_S @ df / 2 + d_z @ M

    cross = weighted_outer(M * a, d_m, d_log_a)
    hessian = weighted_outer(M_prime, d_z, d_z)
    hessian += cross + cross.T
    hessian += weighted_outer(M * z, d_log_a, d_log_a)
    hessian += hessian_of_m(M * a, errors)
    hessian += hessian_of_log_S(-(df + M * z) / 2, d_log_S)
    hessian += hessian_of_log_eta2(-M * z / 2, d_log_eta2, terms)
    return gradient, hessian


def hessian_of_m(weight: Array, errors: Errors) -> Array:
    """Σ ``weight`` d²m, where m = w'θ + ρ'e comes from the ``errors``.

    ∂²m / ∂(log σ_t)² = ρ_t e_t, and ∂²m / ∂log σ_t ∂ρ_t = -e_t. The rest are zero.
    """
    T = len(errors.e)
    hessian = np.zeros((2 * T, 2 * T))
    hessian[:T, :T] = np.diag((errors.rho * errors.e) @ weight)
    hessian[:T, T:] = np.diag(-(errors.e @ weight))
    hessian[T:, :T] = hessian[:T, T:]
    return hessian


def hessian_of_log_S(weight: Array, d_log_S: Array) -> Array:
    """Σ ``weight`` d² log S, from the first derivatives ``d_log_S``.

    d² log S = d²S / S - dlog S dlog S'. Here d²S is diagonal, and holds -2 dS.
    """
    return np.diag(-2 * (d_log_S @ weight)) - weighted_outer(weight, d_log_S, d_log_S)


def hessian_of_log_eta2(weight: Array, d_log_eta2: Array, terms: Terms) -> Array:
    """Σ ``weight`` d² log η², from the first derivatives ``d_log_eta2`` and the ``terms``.

    d² log η² = d²η² / η² - dlog η² dlog η²'. Here d²η² is -2 in each ρ_t that is seen.
    """
    in_rho = terms.seen @ (-2 * weight / terms.errors.eta**2)
    diagonal = np.concatenate([np.zeros_like(in_rho), in_rho])
    return np.diag(diagonal) - weighted_outer(weight, d_log_eta2, d_log_eta2)
