"""For each model: a prior that ignores the data, and a world drawn from that prior."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import bayestreat as bt
from bayestreat.arrays import Array
from bayestreat.models.panel.priors import Layout
from bayestreat.simulate.gp import draw_curves
from benchmarks.calibration.truth import gain_from_intercept, true_effects

Values = Mapping[str, Any]  # by name, a number or an array of draws

CHOICE = bt.NormalPrior(mean=[-0.6, 0.3, 1.2], sd=0.4)  # of the intercept, x and z
BINARY = bt.NormalPrior(mean=[-0.5, 0.5, 0.5], sd=1)
OUTCOME = bt.NormalPrior(mean=[1, 0.5], sd=1)
JOINT = bt.RoyJointPrior(
    treatment=CHOICE, outcome=OUTCOME, df=6, outcome_scale=(3, 6), treatment_scale=2
)
MARGINAL = bt.RoyMarginalPrior(
    treatment=CHOICE,
    outcome=OUTCOME,
    df=5,
    outcome_scale=(3, 6),
    omega_mean=(-0.2, 0.2),
    omega_variance=0.5,
)
G_DF, G_SCALE, LOG_SIGMA_SD, RHO_SD = 8, 3, 0.3, 0.3
PANEL_LINES = bt.NormalPrior(mean=[1, 0.5, 1, 0.5, -0.6, 0.3, 1.2], sd=[1, 1, 1, 1, 0.4, 0.4, 0.4])
PANEL = bt.PanelPrior(
    PANEL_LINES,
    log_sigma_mean=0,
    log_sigma_sd=LOG_SIGMA_SD,
    rho_sd=RHO_SD,
    g_df=G_DF,
    g_scale=G_SCALE,
)
CURVES = bt.HyperPrior(scale=0.5, scale_spread=0.5, length=0.7, level=0, level_sd=0.5)

ROWS, PEOPLE, PERIODS, PROPENSITIES, NU = 60, 2000, 3, (0.2, 0.45, 0.7), 5

_TERMS = "Intercept", "x", "z"
_PANEL_TERMS = [f"y{j}:{term}" for j in (0, 1) for term in _TERMS[:2]]
_PANEL_TERMS += [f"treatment:{term}" for term in _TERMS]


class World(NamedTuple):
    """True values, the data that they gave, and the call that fits those data.

    ``misfit`` is a sum of squared residuals. Unlike a parameter it depends on the data too, so
    its rank exposes a sampler that ignores them.
    """

    truth: dict[str, float]
    data: pd.DataFrame
    fit: Callable[..., Any]
    misfit: Callable[[Values], Array]


def probit(rng: np.random.Generator) -> World:
    return _binary(rng, bt.probit, special.ndtr, stats.norm.pdf)


def logit(rng: np.random.Generator) -> World:
    return _binary(rng, bt.logit, special.expit, stats.logistic.pdf)


def roy_joint(rng: np.random.Generator) -> World:
    return _roy(rng, bt.roy_joint, JOINT, math.inf)


def roy_marginal(rng: np.random.Generator) -> World:
    return _roy(rng, partial(bt.roy_marginal, nu=NU), MARGINAL, NU)


def roy_panel(rng: np.random.Generator) -> World:
    """The paper's unrestricted model with a random intercept, and a covariate that changes."""
    truth = _draw(PANEL_LINES, rng, _PANEL_TERMS)
    truth["var:Intercept"] = G_SCALE / rng.chisquare(G_DF)
    sigma = rng.lognormal(0, LOG_SIGMA_SD, (2, PERIODS))
    rho = np.array([_inside_unit_ball(rng, RHO_SD) for _ in (0, 1)])
    for j, t in np.ndindex(2, PERIODS):
        truth |= {f"sigma{j}[{t}]": sigma.item(j, t), f"rho{j}[{t}]": rho.item(j, t)}
    data, indices = _panel_data(rng, truth, sigma, rho)
    omega_gap = np.diff(sigma * rho, axis=0)[0]
    truth |= _period_effects(truth, data, omega_gap, indices)
    return _panel_world(truth, data, PANEL)


def roy_panel_selecting(rng: np.random.Generator) -> World:
    """The default model: each state has its own intercept, and people select on it."""
    prior = PANEL.replace(rho_sd=None)
    periods = tuple(map(str, range(PERIODS)))
    layout = Layout(tuple(_PANEL_TERMS), ("Intercept",), periods, restricted=False)
    named = prior.replace(coefficients=PANEL_LINES.named(_PANEL_TERMS), layout=layout)
    truth = named.sample(1, rng).iloc[0].to_dict()

    # In each state the intercept comes last, after the periods' errors.
    sd = np.array([[truth[f"sigma{j}[{t}]"] for t in periods] for j in (0, 1)])
    sd = np.column_stack([sd, np.sqrt([truth["var:Intercept"], truth["var1:Intercept"]])])
    rho = np.array([[truth[f"rho{j}[{t}]"] for t in periods] for j in (0, 1)])
    rho = np.column_stack([rho, [truth["gamma0:Intercept"], truth["gamma1:Intercept"]]])

    people = _covariates(rng)
    root = _root_precisions(rng, NU)
    u = rng.standard_normal(ROWS)
    index = _linear(truth, "treatment:", people, _TERMS)
    d = (index + u / root > 0).astype(int)
    parts = _given_choice(rng.standard_normal((PERIODS + 1, ROWS)), sd, rho, d, u)
    data = _long(rng, truth, people.assign(d=d), parts[:-1] / root + parts[-1])

    *omega_gap, kappa_gap = np.diff(sd * rho, axis=0)[0]
    truth |= _period_effects(truth, data, omega_gap, _indices(truth, "treatment:", people))
    lasting = gain_from_intercept(kappa_gap, index, NU)
    for t in periods:
        truth[f"ATT[{t}]"] += lasting
    return _panel_world(truth, data, prior)


def gp_mte(rng: np.random.Generator) -> World:
    """Both curves come from the prior, and the instrument has three values."""
    curves = draw_curves(CURVES, rng)
    data = curves.experiment(PROPENSITIES, PEOPLE, noise_sd=1, seed=rng)
    truth = {"scale": curves.scale, "length": curves.length, **curves.effects(PROPENSITIES)}
    truth |= {"y0:mean": curves.mu.mean(), "y1:mean": (curves.mu + curves.tau).mean()}
    rise = data.groupby("z").mean().iloc[[0, -1]].diff().iloc[-1]
    fit = partial(bt.gp_mte, "y", "d", "z", prior=CURVES)
    return World(truth, data, fit, lambda values: (rise["y"] - rise["d"] * values["LATE"]) ** 2)


def _binary(rng: np.random.Generator, model: Callable, cdf: Callable, pdf: Callable) -> World:
    truth, data = _draw(BINARY, rng, list(_TERMS)), _covariates(rng)
    indices, index = _indices(truth, "", data), _linear(truth, "", data, _TERMS)
    data["d"] = (rng.random(ROWS) < cdf(index)).astype(int)
    truth["effect of x"] = truth["x"] * pdf(index).mean()
    truth["effect of z"] = (cdf(indices[1]) - cdf(indices[0])).mean()

    def misfit(values: Values) -> Array:
        return ((data["d"].to_numpy() - cdf(_linear(values, "", data, _TERMS))) ** 2).sum(-1)

    return World(truth, data, partial(model, "d ~ x + z", prior=BINARY), misfit)


def _roy(rng: np.random.Generator, model: Callable, prior: Any, nu: float) -> World:
    """Nobody is seen in both states, so each outcome needs only its own correlation."""
    named = prior.replace(treatment=CHOICE.named(_TERMS), outcome=OUTCOME.named(_TERMS[:2]))
    truth, data = named.sample(1, rng).iloc[0].to_dict(), _covariates(rng)
    sigma, rho = (np.array([truth[f"{name}0"], truth[f"{name}1"]]) for name in ("sigma", "rho"))
    v, e = rng.standard_normal((2, ROWS)) / _root_precisions(rng, nu)
    data["d"] = d = (_linear(truth, "treatment:", data, _TERMS) + v > 0).astype(int)
    data["y"] = _mean(truth, data) + sigma[d] * (rho[d] * v + np.sqrt(1 - rho[d] ** 2) * e)
    indices, omega_gap = _indices(truth, "treatment:", data), np.diff(sigma * rho)[0]
    truth |= true_effects(_gain(truth, data), omega_gap, data["z"].to_numpy(), indices, nu)
    fit = partial(model, "y ~ x", "d ~ x + z", prior=prior, accept="misfit")
    return World(truth, data, fit, partial(_outcome_misfit, data))


def _panel_data(
    rng: np.random.Generator, truth: Values, sigma: Array, rho: Array
) -> tuple[pd.DataFrame, Array]:
    """The long frame and each unit's two indices."""
    first, e = _covariates(rng), rng.standard_normal((PERIODS, ROWS))
    root, v = _root_precisions(rng, NU), rng.standard_normal(ROWS)
    d = (_linear(truth, "treatment:", first, _TERMS) + v / root > 0).astype(int)
    errors = _given_choice(e, sigma, rho, d, v) / root
    errors += rng.normal(0, math.sqrt(truth["var:Intercept"]), ROWS)
    return _long(rng, truth, first.assign(d=d), errors), _indices(truth, "treatment:", first)


def _given_choice(noise: Array, sd: Array, rho: Array, d: Array, u: Array) -> Array:
    """Uncorrelated normals as (part, unit), with their state's ``sd``, and its ``rho`` with u."""
    spread = np.linalg.cholesky(np.eye(len(noise)) - rho[:, :, None] * rho[:, None, :])
    return sd[d].T * (rho[d].T * u + np.einsum("its,si->ti", spread[d], noise))


def _long(
    rng: np.random.Generator, truth: Values, first: pd.DataFrame, errors: Array
) -> pd.DataFrame:
    """Add later periods, each with a new x, and the outcomes."""
    xs = [first["x"], *rng.standard_normal((PERIODS - 1, ROWS))]
    data = pd.concat([first.assign(t=t, x=x) for t, x in enumerate(xs)])
    data["y"] = _mean(truth, data) + errors.ravel()
    return data.reset_index(names="unit")


def _period_effects(
    truth: Values, data: pd.DataFrame, omega_gap: Sequence[float], indices: Array
) -> dict[str, float]:
    found: dict[str, float] = {}
    for t, rows in data.groupby("t"):
        effects = true_effects(_gain(truth, rows), omega_gap[t], rows["z"].to_numpy(), indices, NU)
        found |= {f"{name}[{t}]": effects[name] for name in ("ATE", "ATT")}
    return found


def _panel_world(truth: dict[str, float], data: pd.DataFrame, prior: bt.PanelPrior) -> World:
    fit = partial(bt.roy_panel, "y ~ x", "d ~ x + z", unit="unit", time="t", nu=NU, prior=prior)
    fit = partial(fit, accept="misfit")  # a rank study needs every sample, however odd
    return World(truth, data, fit, partial(_outcome_misfit, data))


def _inside_unit_ball(rng: np.random.Generator, sd: float) -> Array:
    while (rho := rng.normal(0, sd, PERIODS)) @ rho >= 1:
        pass
    return rho


def _draw(prior: Any, rng: np.random.Generator, names: list[str]) -> dict[str, float]:
    return dict(zip(names, rng.normal(prior.mean, prior.sd), strict=True))


def _covariates(rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame({"x": rng.standard_normal(ROWS), "z": np.arange(ROWS) % 2})


def _root_precisions(rng: np.random.Generator, nu: float) -> Array:
    return np.ones(ROWS) if math.isinf(nu) else np.sqrt(rng.chisquare(nu, ROWS) / nu)


def _linear(
    values: Values, prefix: str, data: pd.DataFrame, terms: tuple[str, ...] = _TERMS[:2]
) -> Array:
    """An equation's fitted values, with the rows on the last axis."""
    coefficients = np.stack([values[prefix + term] for term in terms], axis=-1)
    return coefficients @ data.assign(Intercept=1.0)[list(terms)].to_numpy().T


def _indices(truth: Values, prefix: str, data: pd.DataFrame) -> Array:
    return np.array([_linear(truth, prefix, data.assign(z=z), _TERMS) for z in (0, 1)])


def _gain(truth: Values, data: pd.DataFrame) -> Array:
    return _linear(truth, "y1:", data) - _linear(truth, "y0:", data)


def _mean(values: Values, data: pd.DataFrame) -> Array:
    return np.where(data["d"], _linear(values, "y1:", data), _linear(values, "y0:", data))


def _outcome_misfit(data: pd.DataFrame, values: Values) -> Array:
    return ((data["y"].to_numpy() - _mean(values, data)) ** 2).sum(-1)
