"""The distribution of the treatment equation's error: standard normal or Student-t."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from bayestreat.arrays import Array
from bayestreat.mcmc import logcdf


@dataclass(frozen=True)
class Law:
    """Student's t with ``nu`` degrees of freedom, and the normal when ``nu`` is infinite."""

    nu: float = math.inf

    @property
    def is_normal(self) -> bool:
        return math.isinf(self.nu)

    def describe(self, confounded: bool) -> str:
        """The errors, as a fit's title names them."""
        kind = "normal errors" if self.is_normal else f"Student-t errors (nu = {self.nu:g})"
        return kind if confounded else f"{kind} and no confounding"

    @property
    def log_density_at_zero(self) -> float:
        """The log density at zero."""
        if self.is_normal:
            return -math.log(2 * math.pi) / 2
        return -float(special.betaln(self.nu / 2, 0.5)) - math.log(self.nu) / 2

    def log_pdf(self, v: Array) -> Array:
        if self.is_normal:
            return self.log_density_at_zero - v**2 / 2
        return self.log_density_at_zero - (self.nu + 1) / 2 * np.log1p(v**2 / self.nu)

    def cdf(self, v: Array) -> Array:
        return np.exp(logcdf.student(self.nu)(v))

    def quantile(self, p: Array) -> Array:
        return special.ndtri(p) if self.is_normal else special.stdtrit(self.nu, p)

    def tail_moment(self, index: Array) -> Array:
        """E[V 1{V > -index}], which is f(index) (nu + index^2) / (nu - 1) if V has a mean."""
        if self.nu <= 1:
            return np.full(np.shape(index), np.nan)
        density = np.exp(self.log_pdf(index))
        if self.is_normal:
            return density
        return density * (self.nu + index**2) / (self.nu - 1)

    def cdf_and_tail_moment(self, index: Array) -> tuple[Array, Array]:
        """Both by interpolation, since average effects need them for many rows and draws."""
        cdf, moment = _tables(self)
        return cdf(index), moment(index)

    def draw_scales(self, rng: np.random.Generator, size: int) -> Array:
        """lambda ~ Gamma(nu/2, rate nu/2), for the scale mixture of normals N(0, 1/lambda)."""
        return np.ones(size) if self.is_normal else rng.chisquare(self.nu, size) / self.nu


@cache
def _tables(law: Law) -> tuple[logcdf.LogCdf, logcdf.LogCdf]:
    return logcdf.LogCdf(law.cdf), logcdf.LogCdf(law.tail_moment)
