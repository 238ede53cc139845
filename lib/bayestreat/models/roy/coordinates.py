"""Unconstrained coordinates in which a Roy posterior is close to normal.

The data fix each arm's observed regression line and observed spread well, and rho_j poorly.
As rho_j moves, beta_j and sigma_j follow curves that keep those two fixed:

    beta_j = observed line - omega_j * (regression of the inverse Mills ratio on x),
    sigma_j^2 = observed variance / (1 - delta_j rho_j^2).

A point holds atanh(rho_j), and the other parameters' departures from those curves. The map is
triangular, so its Jacobian is simple; and it is only a change of variables, so an error in
the curves costs speed and never accuracy.
"""

import itertools
from typing import NamedTuple

import numpy as np

from bayestreat.arrays import Array
from bayestreat.models.classical import probit_slopes
from bayestreat.models.roy.model import SIGNS, Arm, Parameters, RoyData, regress

_STARTING_RHO = (0.0, -0.8, 0.8)  # a posterior can have a mode at each sign
_MAX_NEWTON_STEPS = 50
_CONVERGED = 1e-10  # a squared step, in standard deviations
_MAX_DELTA = 0.95  # which keeps sigma finite as rho nears one


class _Curves(NamedTuple):
    line: Array  # beta at omega = 0
    bias: Array  # selection bias in that line for each unit of omega
    bias_slope: Array  # its derivative in theta
    root: Array  # a square root of the line's covariance
    log_sd: float
    delta: float

    def bias_at(self, theta_move: Array) -> Array:
        return self.bias + theta_move @ self.bias_slope.T


class Coordinates:
    """Maps points (beta0, beta1, theta, log sigma, atanh rho) to parameters.

    Every coordinate is scaled so that its posterior standard deviation is roughly one. Without
    confounding, a point has no atanh rho.
    """

    def __init__(
        self, data: RoyData, nu: float, b0: Array, precision: Array, confounded: bool
    ) -> None:
        self.k = data.x.shape[1]
        self.confounded = confounded
        *of_betas, of_theta = np.split(np.arange(len(b0)), [self.k, 2 * self.k])
        self.theta, self.theta_root = _probit_mode(
            data, b0[of_theta], precision[np.ix_(of_theta, of_theta)]
        )
        self.curves = [
            _curves(arm, sign, nu, self.theta, b0[of_beta], precision[np.ix_(of_beta, of_beta)])
            for arm, sign, of_beta in zip(data.arms, SIGNS, of_betas, strict=True)
        ]
        self.log_sd = np.array([curves.log_sd for curves in self.curves])
        self.delta = np.array([curves.delta for curves in self.curves])

        # A row tells log sigma with precision 2, and atanh rho with perhaps a sixteenth.
        sizes = np.array([len(arm.y) for arm in data.arms])
        self.sigma_step = 1 / np.sqrt(2 * sizes)
        self.rho_step = 1 / np.sqrt(4 + sizes / 16)
        steps = [np.diag(self.theta_root), *(np.diag(c.root) for c in self.curves), self.sigma_step]
        if confounded:
            steps.append(self.rho_step)
        self.size = sum(map(len, steps))
        self.log_volume = float(np.log(np.concatenate(steps)).sum())

    def parameters(self, points: Array) -> Parameters:
        ends = np.cumsum([self.k, self.k, len(self.theta), 2])
        *lines, choice, spread, angle = np.split(points, ends, axis=1)
        angle = angle * self.rho_step if self.confounded else np.zeros_like(spread)
        rho = np.tanh(angle)
        sigma = np.exp(self.log_sd + spread * self.sigma_step) / np.sqrt(1 - self.delta * rho**2)
        omega = rho * sigma
        theta_move = choice @ self.theta_root.T
        beta = [
            c.line + lines[j] @ c.root.T - omega[:, [j]] * c.bias_at(theta_move)
            for j, c in enumerate(self.curves)
        ]
        return Parameters(
            beta=np.stack(beta, axis=1),
            theta=self.theta + theta_move,
            omega=omega,
            tau=sigma / np.cosh(angle),
            partial=np.zeros(len(points)),
        )

    def gradient(self, psi: Parameters, by: Parameters) -> Array:
        """From a function's derivatives ``by`` the parameters to those at their points.

        The derivatives of `log_jacobian` are added.
        """
        by_theta = by.theta.copy()
        by_omega = by.omega.copy()
        for j, c in enumerate(self.curves):  # beta_j moves with both
            by_omega[:, j] -= (by.beta[:, j] * c.bias_at(psi.theta - self.theta)).sum(axis=1)
            by_theta -= psi.omega[:, [j]] * by.beta[:, j] @ c.bias_slope
        by_log_tau = by.tau * psi.tau + 2  # the Jacobian has tau squared,
        by_log_sigma = by_omega * psi.omega + by_log_tau
        if self.confounded:
            by_log_sigma += 1  # and then sigma too
        by_lines = [by.beta[:, j] @ c.root for j, c in enumerate(self.curves)]
        parts = [*by_lines, by_theta @ self.theta_root, by_log_sigma * self.sigma_step]
        if self.confounded:
            rho = psi.rho
            log_sigma_slope = self.delta * rho / (1 - self.delta * rho**2)
            by_rho = by_omega * psi.sigma + by_log_sigma * log_sigma_slope
            by_angle = by_rho * (1 - rho**2) - by_log_tau * rho
            parts.append(by_angle * self.rho_step)
        return np.hstack(parts)

    def log_jacobian(self, psi: Parameters) -> Array:
        """log |d(beta, theta, tau^2, omega) / d point|; omega is absent without confounding."""
        each_state = 2 * psi.tau**2
        if self.confounded:
            each_state *= psi.sigma
        return self.log_volume + np.log(each_state).sum(axis=1)

    def on_curves(self, rho: Array) -> Array:
        """The points that match the observed lines and spreads at each pair (rho0, rho1)."""
        points = np.zeros((len(rho), self.size))
        if self.confounded:
            points[:, -2:] = np.arctanh(rho) / self.rho_step
        return points

    def starts(self) -> Array:
        """Where to begin the search for modes: every pairing of no, negative and positive rho."""
        rho = np.array(list(itertools.product(_STARTING_RHO, repeat=2)))
        return self.on_curves(rho if self.confounded else rho[:1])


def _probit_mode(data: RoyData, b0: Array, precision: Array) -> tuple[Array, Array]:
    """The mode of theta given the choices alone, and a root of its covariance."""
    theta = np.zeros_like(b0)
    for _ in range(_MAX_NEWTON_STEPS):
        ratio, weight = probit_slopes(data.sign * (data.w @ theta))
        curvature = precision + (data.w.T * weight) @ data.w
        score = data.w.T @ (data.sign * ratio) - precision @ (theta - b0)
        step = np.linalg.solve(curvature, score)
        theta = theta + step
        if step @ score < _CONVERGED:
            break
    return theta, np.linalg.cholesky(np.linalg.inv(curvature))


def _curves(arm: Arm, sign: int, nu: float, theta: Array, b0: Array, precision: Array) -> _Curves:
    weight, variance = regress(arm, nu)
    weighted = arm.x.T * (weight / variance)
    covariance = np.linalg.inv(precision + weighted @ arm.x)
    ratio, shrinkage = probit_slopes(sign * (arm.w @ theta))  # |E[V_D | D]|, 1 - Var(V_D | D)
    bias = covariance @ (weighted @ (sign * ratio))
    delta = np.mean(shrinkage - (sign * ratio - arm.x @ bias) ** 2)
    return _Curves(
        line=covariance @ (precision @ b0 + weighted @ arm.y),
        bias=bias,
        bias_slope=-covariance @ ((weighted * shrinkage) @ arm.w),
        root=np.linalg.cholesky(covariance),
        log_sd=np.log(variance) / 2,
        delta=float(np.clip(delta, 0, _MAX_DELTA)),
    )
