"""The unrestricted panel model, balanced, with a random intercept and perhaps one random slope.

The random effects and the latent utility are integrated out. Each unit's Student-t scale
stays as a coordinate, its cube root, which is nearly normal: NUTS takes a few more steps for
it, where quadrature would multiply the cost of every step by the number of nodes.

A point holds the coefficients; for each state, its log sigmas and a vector ``s`` with
``rho = s tanh|s| / |s|``; (log L00, L10, log L11), where G = L L', or log L00 alone if there
is no slope; and the cube roots.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.targets.shared import (
    Array,
    Coefficients,
    compiled,
    log_normal_cdf,
    normal_prior,
)

NU = 10


class Panel:
    def __init__(
        self, data: pd.DataFrame, x: Sequence[str], w: Sequence[str], slope: str | None, prior: Any
    ) -> None:
        data, self.slope = data.sort_values(["d", "id", "t"]), slope
        self.periods = tuple(np.unique(data["t"]).tolist())
        T = len(self.periods)
        arms, first = [data[data["d"] == j] for j in (0, 1)], data[::T]
        equations = {"y0:": (arms[0], x), "y1:": (arms[1], x), "treatment:": (first, w)}
        self.coefficients = Coefficients(equations, prior.coefficients.gaussian())
        bases, self.units = self.coefficients.bases, len(first)
        rows = tuple(
            (
                np.array(arm["y"], dtype=float),
                np.array(arm[slope], dtype=float) if slope else np.zeros(len(arm)),
                bases[f"y{j}:"],
                bases["treatment:"].compress(first["d"] == j, axis=1),
            )
            for j, arm in enumerate(arms)
        )
        zeta = float(prior.log_sigma_mean), float(prior.log_sigma_sd), float(prior.rho_sd)
        wishart = float(prior.g_df), np.array(prior.g_scale)
        self.arguments: tuple[Any, ...] = rows, self.periods, self.coefficients.prior, zeta, wishart

    def point(self, draw: Mapping[str, float]) -> Array:
        parts = [self.coefficients.point(draw)]
        for j in (0, 1):
            sigma, rho = (np.array([draw[n] for n in self._names(k, j)]) for k in ("sigma", "rho"))
            length = np.linalg.norm(rho)
            parts += [np.log(sigma), rho * np.arctanh(length) / length]
        root = [math.log(g00 := draw["var:Intercept"]) / 2]
        if self.slope:
            g11, g10 = draw[f"var:{self.slope}"], draw[f"cov:Intercept,{self.slope}"]
            root += [g10 / math.sqrt(g00), math.log(g11 - g10**2 / g00) / 2]
        return np.concatenate([*parts, root, np.ones(self.units)])

    def named(self, points: Array) -> dict[str, Array]:
        named, T = self.coefficients.named(points), len(self.periods)
        rest = np.moveaxis(points[..., len(named) :], -1, 0)
        for j in (0, 1):
            log_sigma, s = np.split(rest[2 * T * j : 2 * T * (j + 1)], 2)
            named.update(zip(self._names("sigma", j), np.exp(log_sigma), strict=True))
            length = np.linalg.norm(s, axis=0)
            named.update(zip(self._names("rho", j), s * np.tanh(length) / length, strict=True))
        l00 = np.exp(rest[4 * T])
        named["var:Intercept"] = l00**2
        if self.slope:
            l10, l11 = rest[4 * T + 1], np.exp(rest[4 * T + 2])
            named[f"var:{self.slope}"] = l10**2 + l11**2
            named[f"cov:Intercept,{self.slope}"] = l00 * l10
        return named

    def _names(self, kind: str, state: int) -> list[str]:
        return [f"{kind}{state}[{t}]" for t in self.periods]


@compiled
def log_density(
    point: Array, rows: tuple, periods: tuple, prior: tuple, zeta: tuple, wishart: tuple
) -> tuple[float, Array]:
    """A tuple's length is part of its type, so loops over ``periods`` are compiled unrolled."""
    value, gradient = normal_prior(point, prior)
    (centre, spread, rho_sd), p, T = zeta, len(prior[0]), len(periods)
    g, sloped = p + 4 * T, len(wishart[1]) == 2
    by_g = gradient[g : g + (3 if sloped else 1)]
    first, l00 = g + len(by_g), math.exp(point[g])
    root = (l00, point[g + 1], math.exp(point[g + 2])) if sloped else (l00, 0.0, 0.0)
    value += _inverse_wishart(root, wishart, by_g)
    for j in range(2):
        y, slope, x, w = rows[j]
        k, at, units = len(x), p + 2 * T * j, slice(first, first + w.shape[1])
        log_sigma, s = point[at : at + T], point[at + T : at + 2 * T]
        length, standard = math.sqrt(s @ s), (log_sigma - centre) / spread
        radius, direction = math.tanh(length), s / length
        rho, slack, ratio = radius * direction, 1 - radius**2, radius / length
        e, utility = y - point[j * k : j * k + k] @ x, point[2 * k : p] @ w
        state = 2.0 * j - 1, np.exp(-log_sigma), rho, slack, root, periods
        terms, by_errors, by_root = _arm(e, utility, slope, state, point[units], gradient[units])
        value += terms - len(utility) * log_sigma.sum() - standard @ standard / 2
        value += math.log(slack * ratio ** (T - 1)) - (radius / rho_sd) ** 2 / 2
        by_rho = by_errors[1] - rho / rho_sd**2
        outward = (slack - ratio) * (by_rho @ direction + (T - 1) / radius) - 2 * radius
        gradient[j * k : j * k + k] -= x @ e
        gradient[2 * k : p] += w @ utility
        gradient[at : at + T] = by_errors[0] - len(utility) - standard / spread
        gradient[at + T : at + 2 * T] = ratio * by_rho + outward * direction
        by_g += by_root[: len(by_g)]
        first = units.stop
    return value, gradient


@compiled
def _arm(
    e: Array, utility: Array, slope: Array, state: tuple, cube_root: Array, by_cube_root: Array
) -> tuple[float, Array, Array]:
    """One arm's terms. The derivatives in ``e`` and in ``utility`` overwrite them.

    Divide a unit's residuals r and loadings F by sigma, and put u = F'r, v = F'rho,
    K = (I + lam F'F)^-1, a = K u and c = K v. The outcomes' log density is
    ``(T log lam + log|K| - lam r'r + lam^2 u'a) / 2``. Given them, the latent utility has mean
    ``w'theta + rho'r - lam v'a`` and variance ``(1 - rho'rho) / lam + v'c``.
    """
    sign, inverse, rho, slack, (l00, l10, l11), periods = state
    T = len(periods)
    total, by_errors, by_l00, by_l10, by_l11 = 0.0, np.zeros((2, T)), 0.0, 0.0, 0.0
    r, f0, f1 = np.empty(T), np.empty(T), np.empty(T)
    for i in range(len(utility)):
        lam, mean = cube_root[i] ** 3, utility[i]
        rr = u0 = u1 = v0 = v1 = f00 = f01 = f11 = 0.0
        for t in range(T):
            z = slope[T * i + t]
            r[t] = e[T * i + t] * inverse[t]
            f0[t], f1[t] = (l00 + l10 * z) * inverse[t], l11 * z * inverse[t]
            rr, mean = rr + r[t] ** 2, mean + rho[t] * r[t]
            u0, u1 = u0 + f0[t] * r[t], u1 + f1[t] * r[t]
            v0, v1 = v0 + f0[t] * rho[t], v1 + f1[t] * rho[t]
            f00, f01, f11 = f00 + f0[t] ** 2, f01 + f0[t] * f1[t], f11 + f1[t] ** 2

        det = 1 / ((1 + lam * f00) * (1 + lam * f11) - (lam * f01) ** 2)
        k00, k01, k11 = det * (1 + lam * f11), -det * lam * f01, det * (1 + lam * f00)
        a0, a1 = k00 * u0 + k01 * u1, k01 * u0 + k11 * u1
        c0, c1 = k00 * v0 + k01 * v1, k01 * v0 + k11 * v1
        ua, va = u0 * a0 + u1 * a1, v0 * a0 + v1 * a1
        over_sd = sign / math.sqrt(slack / lam + v0 * c0 + v1 * c1)
        index = (mean - lam * va) * over_sd
        choice, hazard = log_normal_cdf(index)
        total += choice + math.log(det * cube_root[i] ** (3 * (NU + T) - 2)) / 2
        total -= lam * (NU + rr - lam * ua) / 2 if lam > 0 else math.inf

        by_mean, by_variance = hazard * over_sd, -hazard * index * over_sd**2 / 2
        by_u0, by_u1 = lam * (lam * a0 - by_mean * c0), lam * (lam * a1 - by_mean * c1)
        by_v0 = 2 * by_variance * c0 - by_mean * lam * a0
        by_v1 = 2 * by_variance * c1 - by_mean * lam * a1
        s00 = -k00 - by_u0 * a0 - by_v0 * c0  # twice the derivative in K^-1
        s01 = -k01 - by_u0 * a1 - by_v0 * c1
        s11 = -k11 - by_u1 * a1 - by_v1 * c1
        by_lam = lam * ua - by_mean * va - by_variance * slack / lam**2
        by_lam += (s00 * f00 + 2 * s01 * f01 + s11 * f11 - NU - rr) / 2
        by_cube_root[i] = (3 * lam * by_lam + 1.5 * (NU + T) - 1) / cube_root[i]
        utility[i] = by_mean
        for t in range(T):
            by_r = by_mean * rho[t] - lam * r[t] + f0[t] * by_u0 + f1[t] * by_u1
            by_f0 = lam * (s00 * f0[t] + s01 * f1[t]) + by_u0 * r[t] + by_v0 * rho[t]
            by_f1 = lam * (s01 * f0[t] + s11 * f1[t]) + by_u1 * r[t] + by_v1 * rho[t]
            e[T * i + t] = by_r * inverse[t]
            by_errors[0, t] -= r[t] * by_r + f0[t] * by_f0 + f1[t] * by_f1
            by_errors[1, t] += by_mean * r[t] + f0[t] * by_v0 + f1[t] * by_v1
            by_errors[1, t] -= 2 * by_variance / lam * rho[t]
            by_l00 += by_f0 * inverse[t]
            by_l10 += by_f0 * inverse[t] * slope[T * i + t]
            by_l11 += by_f1 * f1[t]
    return total, by_errors, np.array([by_l00 * l00, by_l10, by_l11])


@compiled
def _inverse_wishart(root: tuple, wishart: tuple, out: Array) -> float:
    """The log prior of (log L00, L10, log L11). Its gradient is added to ``out``."""
    (l00, l10, l11), (df, scale) = root, wishart
    slope = l10 / l00
    first = scale[0, 0] / l00**2
    if len(scale) == 1:
        out[0] += first - df
        return -df * math.log(l00) - first / 2
    second = (scale[1, 1] - 2 * slope * scale[0, 1] + slope**2 * scale[0, 0]) / l11**2
    by_slope = (scale[0, 1] - slope * scale[0, 0]) / l11**2
    out[0] += first - df - by_slope * slope
    out[1] += by_slope / l00
    out[2] += second - df - 1
    return -df * math.log(l00) - (df + 1) * math.log(l11) - (first + second) / 2
