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
from bayestreat.models.classical import Slopes, probit_slopes
from bayestreat.models.roy.model import Arm, Parameters, RoyData, regress

_STARTING_RHO = (0.0, -0.8, 0.8)


class _Curves(NamedTuple):
    line: Array  # beta at omega = 0
    bias: Array  # selection bias in that line for each unit of omega
    bias_slope: Array  # its derivative in theta
    root: Array  # a square root of the line's covariance
    log_sd: float
    delta: float


class Coordinates:
    """Maps points (beta0, beta1, theta, log sigma, atanh rho) to parameters.

    Every coordinate is scaled so that its posterior standard deviation is roughly one.
    """

    def __init__(
        self, data: RoyData, nu: float, b0: Array, precision: Array, confounded: bool
    ) -> None:
        self.k, self.confounded = data.x.shape[1], confounded
        *outcome, choice = np.split(np.arange(len(b0)), [self.k, 2 * self.k])
        prior = b0[choice], precision[np.ix_(choice, choice)]
        self.theta, self.theta_root = choices_mode(data, probit_slopes, *prior, 0 * prior[0], 1e-10)
        self.curves = [
            _curves(arm, sign, nu, self.theta, b0[i], precision[np.ix_(i, i)])
            for arm, sign, i in zip(data.arms, (-1, 1), outcome, strict=True)
        ]
        sizes = np.array([len(arm.y) for arm in data.arms])
        self.sigma_step, self.rho_step = 1 / np.sqrt(2 * sizes), 1 / np.sqrt(4 + sizes / 16)
        self.size = len(b0) + 2 + 2 * confounded
        roots = [self.theta_root, *(curves.root for curves in self.curves)]
        steps = [*map(np.diag, roots), self.sigma_step, self.rho_step**confounded]
        self.log_volume = float(np.log(np.concatenate(steps)).sum())

    def parameters(self, points: Array) -> Parameters:
        k, p = self.k, len(self.theta)
        *lines, choice, spread, angle = np.split(points, np.cumsum([k, k, p, 2]), axis=1)
        angle = angle * self.rho_step if self.confounded else np.zeros_like(spread)
        rho, move = np.tanh(angle), choice @ self.theta_root.T
        log_sd, delta = np.array([(curves.log_sd, curves.delta) for curves in self.curves]).T
        sigma = np.exp(log_sd + spread * self.sigma_step) / np.sqrt(1 - delta * rho**2)
        omega = rho * sigma
        beta = [
            c.line + lines[j] @ c.root.T - omega[:, [j]] * (c.bias + move @ c.bias_slope.T)
            for j, c in enumerate(self.curves)
        ]
        tau = sigma / np.cosh(angle)
        return Parameters(np.stack(beta, 1), self.theta + move, omega, tau, np.zeros(len(points)))

    def gradient(self, parameters: Parameters, by: Parameters) -> Array:
        """From a function's derivatives ``by`` the parameters to those at their points.

        The derivatives of `log_jacobian` are added.
        """
        omega, tau, rho = parameters.omega, parameters.tau, parameters.rho
        move, by_theta, by_omega = parameters.theta - self.theta, by.theta.copy(), by.omega.copy()
        for j, c in enumerate(self.curves):
            by_omega[:, j] -= (by.beta[:, j] * (c.bias + move @ c.bias_slope.T)).sum(1)
            by_theta -= omega[:, [j]] * by.beta[:, j] @ c.bias_slope
        by_log_tau, delta = by.tau * tau + 2, np.array([c.delta for c in self.curves])
        by_log_sigma = by_omega * omega + by_log_tau + self.confounded
        lines = [by.beta[:, j] @ c.root for j, c in enumerate(self.curves)]
        parts = [*lines, by_theta @ self.theta_root, by_log_sigma * self.sigma_step]
        by_rho = by_omega * parameters.sigma + by_log_sigma * delta * rho / (1 - delta * rho**2)
        by_angle = by_rho * (1 - rho**2) - by_log_tau * rho
        return np.hstack(parts + [by_angle * self.rho_step] * self.confounded)

    def log_jacobian(self, parameters: Parameters) -> Array:
        """log |d(beta, theta, tau^2, omega) / d point|; omega is absent without confounding."""
        each_state = 2 * parameters.tau**2 * parameters.sigma**self.confounded
        return self.log_volume + np.log(each_state).sum(1)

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


def choices_mode(
    data: RoyData, slopes: Slopes, b0: Array, precision: Array, theta: Array, tolerance: float
) -> tuple[Array, Array]:
    """Climb from ``theta`` to its mode given the choices alone; also a root of its covariance."""
    for _ in range(50):
        ratio, weight = slopes(data.sign * (data.w @ theta))
        curvature = precision + (data.w.T * weight) @ data.w
        score = data.w.T @ (data.sign * ratio) - precision @ (theta - b0)
        step = np.linalg.solve(curvature, score)
        theta = theta + step
        if step @ score < tolerance:
            break
    return theta, np.linalg.cholesky(np.linalg.inv(curvature))


def _curves(arm: Arm, sign: int, nu: float, theta: Array, b0: Array, precision: Array) -> _Curves:
    weight, variance = regress(arm, nu)
    weighted = arm.x.T * (weight / variance)
    covariance = np.linalg.inv(precision + weighted @ arm.x)
    ratio, shrinkage = probit_slopes(sign * (arm.w @ theta))  # |E[V_D | D]|, 1 - Var(V_D | D)
    bias = covariance @ (weighted @ (sign * ratio))
    return _Curves(
        line=covariance @ (precision @ b0 + weighted @ arm.y),
        bias=bias,
        bias_slope=-covariance @ ((weighted * shrinkage) @ arm.w),
        root=np.linalg.cholesky(covariance),
        log_sd=np.log(variance) / 2,
        delta=float(np.clip(np.mean(shrinkage - (sign * ratio - arm.x @ bias) ** 2), 0, 0.95)),
    )
