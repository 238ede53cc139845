"""Small panels and models that the tests share."""

import numpy as np

import bayestreat as bt
from bayestreat.inputs.panels import Units
from bayestreat.models.panel.model import (
    InverseWishart,
    JointPrior,
    Model,
    Parameters,
    ZetaPrior,
    simulate,
)
from bayestreat.models.priors import Gaussian


def fit(data, **options):
    """Fit the specification of the paper's design."""
    options = {"random": "1 + v1", "seed": 1} | options
    return bt.roy_panel("y ~ v1 + v2", "d ~ v1 + v2 + z", data, unit="id", time="t", **options)


def toy(rng, n=6, periods=3, effects=2, nu=5.0, restricted=False, rho_sd=0.5, selects=False):
    """A model with a tight prior and gaps in its panel, and the parameters behind its data.

    With ``selects``, people select on the random effects.
    """
    seen = (rng.random((periods, n)) < 0.8).astype(float)
    seen[rng.integers(periods, size=n), np.arange(n)] = 1
    x, r = (rng.standard_normal((periods, k, n)) * seen[:, None] for k in (1, effects))
    units = Units(0 * seen, seen, x, r, rng.standard_normal((1, n)), np.zeros(n, dtype=bool))
    prior = JointPrior(
        Gaussian(np.array([0.3, -0.2, 0.4]), 0.5 * np.eye(3)),
        ZetaPrior(periods, restricted, 0.1, 0.3, rho_sd, 0.8, effects * selects),
        InverseWishart(effects + 10.0, 3 * (np.eye(effects) + 0.5)),
    )
    model = Model(units, nu, prior)
    psi = prior_draw(rng, model)
    return Model(simulate(rng, model, psi).observed(units), nu, prior), psi


def prior_draw(rng, model):
    return Parameters(*model.prior.draw(rng, 1)).at(0)


def roots(model, psi):
    """Each state's Cholesky factor of G."""
    return model.prior.zeta.by_state(np.linalg.cholesky(psi.G))


def correlations(model, psi):
    return model.prior.zeta.correlations(psi.zeta, roots(model, psi))


def one_unit(model, psi, i):
    """Unit i's residuals, loadings, treatment index and matrix Omega, in its seen periods."""
    units, j, seen = model.units, int(model.units.d[i]), model.units.seen[:, i] > 0
    beta, theta = model.split(psi.coefficients)
    log_sigma = model.prior.zeta.log_sigma(psi.zeta)
    rho = correlations(model, psi).rho
    sigma = np.exp(log_sigma[j, seen])
    omega = np.diag(np.append(sigma**2, 1.0))
    omega[-1, :-1] = omega[:-1, -1] = rho[j, seen] * sigma
    errors = units.y[seen, i] - units.x[seen, :, i] @ beta[j]
    return errors, units.r[seen, :, i], theta @ units.w[:, i], omega
