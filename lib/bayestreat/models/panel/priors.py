"""The panel model's prior, as the user states it: in the data's own units."""

import math
from dataclasses import dataclass, field, fields
from functools import partial
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs import options
from bayestreat.inputs.panels import Panel
from bayestreat.models.panel.model import InverseWishart, JointPrior, ZetaPrior
from bayestreat.models.priors import NormalPrior, Prior

# The default sd of a correlation. Selection on a lasting trait makes them all lean one way, so a
# narrower prior would pull on them together, and bias the effects towards least squares.
NEARLY_FLAT = math.sqrt(2)
# The data hardly see the partial correlations' common part, and a flat prior is slow to sample.
PARTIAL_SD = 0.35


@dataclass(frozen=True)
class Layout:
    """Which parameters a specification has.

    ``first_scale`` is the root mean square of the first random effect's covariate.
    """

    coefficients: tuple[str, ...]
    effects: tuple[str, ...]
    periods: tuple[str, ...]
    restricted: bool
    first_scale: float = 1.0

    @classmethod
    def of(cls, panel: Panel, restricted: bool) -> "Layout":
        equations = ("y0", panel.x), ("y1", panel.x), ("treatment", panel.w)
        names = tuple(f"{label}:{name}" for label, design in equations for name in design.names)
        periods = tuple(map(str, panel.periods))
        if panel.r is None:
            return cls(names, (), periods, restricted)
        first_scale = math.sqrt(np.mean(panel.r.matrix[:, 0] ** 2))
        return cls(names, panel.r.names, periods, restricted, first_scale)

    def named(
        self, prior: ZetaPrior, coefficients: Array, zeta: Array, G: Array
    ) -> dict[str, Array]:
        """Each parameter's values by name; the arrays may have any leading axes."""
        values = dict(zip(self.coefficients, np.moveaxis(coefficients, -1, 0), strict=True))
        tags = [""] if self.restricted else [f"[{period}]" for period in self.periods]
        G = prior.by_state(G)
        root = _square_root(G)
        # The first effect is added to the errors' mean, so it is put in the outcome's units, as on
        # the samplers' scale. No correlation with it changes.
        root[..., :1, :] *= self.first_scale
        found = prior.correlations(zeta, root)
        by_period = {"sigma": np.exp(prior.log_sigma(zeta))}
        if prior.rho_sd:
            by_period["rho"] = found.rho
        for kind, part in by_period.items():
            for j, t in np.ndindex(2, len(tags)):
                values[f"{kind}{j}{tags[t]}"] = part[..., j, t]
        if prior.selected:
            gamma = found.kappa(root) / np.linalg.norm(root, axis=-1)
            for j, k in np.ndindex(2, len(self.effects)):
                values[f"gamma{j}:{self.effects[k]}"] = gamma[..., j, k]
        if prior.selected and self.effects[0] == "Intercept":  # otherwise a unit has no level
            values |= {f"selection{j}": prior.selection(zeta)[..., j, 0] for j in (0, 1)}
        values |= self._covariances(G[..., 0, :, :], state="")
        if prior.selected:
            values |= self._covariances(G[..., 1, :, :], state="1")
        return values

    def _covariances(self, G: Array, state: str) -> dict[str, Array]:
        values = {f"var{state}:{name}": G[..., k, k] for k, name in enumerate(self.effects)}
        for k, other in combinations(range(len(self.effects)), 2):
            values[f"cov{state}:{self.effects[k]},{self.effects[other]}"] = G[..., k, other]
        return values


@dataclass(frozen=True, eq=False, repr=False)
class PanelPrior(Prior):
    """The prior of `roy_panel`, in the data's own units.

    A setting that is left out gets a weak default that follows the data's scale. Below,
    ``s`` is the scale of the residuals from a robust regression in each arm, and ``q`` the
    number of random effects. ``fit.prior`` has every setting that it uses filled in.

    Parameters
    ----------
    coefficients
        A `NormalPrior` for the coefficients of ``y0``, of ``y1`` and of the treatment, in that
        order.
    log_sigma_mean, log_sigma_sd
        Each ``log sigma`` is normal with this mean and standard deviation. The defaults are
        ``log s`` and 1.5.
    selection_sd, partial_sd
        The prior of the treatment equation's correlations. Those with a unit's level and with its
        random slopes are normal about zero with ``selection_sd``, cut off at the unit ball. The
        default, ``sqrt(2)``, is nearly flat. Those with each period's error, given these, are
        likewise normal, with ``partial_sd`` times the most that one can be.
    rho_sd
        Stating it gives Chib and Jacobi's model in place of that one. Their random effects are the
        same in both states, and independent of the choice. Each error's correlation is normal about
        zero with this standard deviation, cut off unless a state's squared correlations sum to less
        than one. Zero gives no confounding, and ``sqrt(2)`` is nearly flat. It is set to that if
        the model has no random effects, or with ``method="gibbs"``.
    g_df, g_scale
        Each covariance of the random effects is inverse Wishart with these degrees of freedom and
        this scale matrix (a number stands for a multiple of the identity), so that its mean is
        ``g_scale / (g_df - q - 1)``. The defaults are ``q + 1``, and ``s**2 / 10`` times the
        inverse of the second moments of the random effects' covariates.
    layout
        The parameters' names. A fit fills them in.

    Examples
    --------
    The prior of Chib and Jacobi's simulations, whose two random effects have mean covariance I:

    >>> import bayestreat as bt
    >>> prior = bt.PanelPrior(
    ...     bt.NormalPrior(0, 2**0.5), log_sigma_mean=1, log_sigma_sd=1,
    ...     rho_sd=2**0.5, g_df=6, g_scale=3,
    ... )
    >>> prior.replace(rho_sd=0.2).rho_sd
    0.2
    """

    coefficients: NormalPrior | None = None
    log_sigma_mean: float | None = field(default=None, kw_only=True)
    log_sigma_sd: float = field(default=1.5, kw_only=True)
    selection_sd: float = field(default=NEARLY_FLAT, kw_only=True)
    partial_sd: float = field(default=PARTIAL_SD, kw_only=True)
    rho_sd: float | None = field(default=None, kw_only=True)
    g_df: float | None = field(default=None, kw_only=True)
    g_scale: ArrayLike | None = field(default=None, kw_only=True)
    layout: Layout | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        options.optional("coefficients", self.coefficients, NormalPrior)
        if self.log_sigma_mean is not None:
            options.finite("log_sigma_mean", self.log_sigma_mean)
        options.positive("log_sigma_sd", self.log_sigma_sd)
        options.positive("selection_sd", self.selection_sd)
        options.positive("partial_sd", self.partial_sd)
        if self.rho_sd is not None and not np.array_equal(self.rho_sd, 0):
            options.positive("rho_sd", self.rho_sd)
        if self.g_df is not None:
            options.positive("g_df", self.g_df)
        if self.g_scale is not None:
            _check_scale(self.g_scale)

    def filled(self, defaults: "PanelPrior") -> Self:
        """This prior for the layout of ``defaults``, which supplies whatever is left out."""
        unset = [f.name for f in fields(self) if getattr(self, f.name) is None]
        prior = self.replace(**{name: getattr(defaults, name) for name in {*unset, "layout"}})
        coefficients, layout = prior._complete()
        q = len(layout.effects)
        scale = prior._g_matrix()
        if len(scale) != q or not (prior.g_df or 0) > q - 1:
            raise InputError(
                f"With {q} random effect(s), g_scale must be a number or a {q} by {q} matrix, "
                f"and g_df must exceed {q - 1}."
            )
        named = coefficients.named(layout.coefficients)
        return prior.replace(coefficients=named, g_scale=scale)

    def joint(self) -> JointPrior:
        """The distribution, in the data's units."""
        coefficients, layout = self._complete()
        mean, df = np.array([self.log_sigma_mean, self.g_df], float).tolist()
        periods = len(layout.periods)
        errors = partial(ZetaPrior, periods, layout.restricted, mean, self.log_sigma_sd)
        if self.rho_sd is None:
            limit = 1 / math.sqrt(periods) if layout.restricted else 1.0
            zeta = errors(self.partial_sd * limit, self.selection_sd, len(layout.effects))
        else:
            zeta = errors(float(self.rho_sd))
        return JointPrior(coefficients.gaussian(), zeta, InverseWishart(df, self._g_matrix()))

    def scaled(self, factor: float) -> Self:
        """Multiply every standard deviation by ``factor``.

        The inverse Wishart keeps ``g_scale / g_df``, and its degrees of freedom beyond the
        least possible, ``q - 1``, are divided by ``factor**2``.
        """
        coefficients, layout = self._complete()
        joint = self.joint()
        least = max(len(layout.effects) - 1, 0)
        df = least + (joint.G.df - least) / options.positive("factor", factor) ** 2
        return self.replace(
            coefficients=coefficients.scaled(factor),
            log_sigma_sd=self.log_sigma_sd * factor,
            selection_sd=self.selection_sd * factor,
            partial_sd=self.partial_sd * factor,
            rho_sd=None if self.rho_sd is None else self.rho_sd * factor,
            g_df=df,
            g_scale=joint.G.scale * df / joint.G.df,
        )

    def _draw(self, rng: np.random.Generator, n: int) -> dict[str, Array]:
        joint = self.joint()
        return self._complete()[1].named(joint.zeta, *joint.draw(rng, n))

    def __repr__(self) -> str:
        def shown(value: ArrayLike | None) -> str:
            if value is None:
                return "default"
            return " ".join(np.array2string(np.asarray(value), precision=4, separator=", ").split())

        correlations = f"rho: normal within the unit ball, mean 0, sd {shown(self.rho_sd)}"
        if self.rho_sd is None:
            correlations = (
                f"selection: normal within the unit ball, mean 0, sd {shown(self.selection_sd)}\n"
                f"partial correlations: likewise, sd {shown(self.partial_sd)} of their limit"
            )
        return (
            "Panel prior\n"
            f"log sigma: normal, mean {shown(self.log_sigma_mean)}, sd {shown(self.log_sigma_sd)}\n"
            f"{correlations}\n"
            f"G: inverse Wishart, df {shown(self.g_df)}, scale {shown(self.g_scale)}\n"
            f"coefficients: {self.coefficients or 'default'}"
        )

    def _g_matrix(self) -> Array:
        scale = np.asarray(self.g_scale, dtype=float)
        return scale if scale.ndim else scale * np.eye(len(self._complete()[1].effects))

    def _complete(self) -> tuple[NormalPrior, Layout]:
        unset = any(getattr(self, f.name) is None for f in fields(self) if f.name != "rho_sd")
        if unset or self.coefficients is None or self.layout is None:
            raise InputError(
                "This prior does not yet know the model's parameters or the data's scale. "
                "Pass it to roy_panel, and use fit.prior."
            )
        return self.coefficients, self.layout


def _square_root(G: Array) -> Array:
    """A wide prior draws matrices that are too nearly singular to have a Cholesky factor."""
    variances, axes = np.linalg.eigh(G)
    least = np.finfo(float).eps * variances[..., -1:]
    return axes * np.sqrt(np.maximum(variances, least))[..., None, :]


def _check_scale(scale: ArrayLike) -> None:
    options.unlabelled("g_scale", scale, "a row for each random effect, in the order of random=")
    try:
        matrix = np.atleast_2d(np.array(scale, dtype=float))
        valid = np.ndim(scale) in (0, 2) and np.allclose(matrix, matrix.T, atol=0)
        valid = valid and bool(np.isfinite(np.linalg.cholesky(matrix)).all())
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(
            f"g_scale must be a positive number or a positive definite matrix, not {scale!r}."
        )
