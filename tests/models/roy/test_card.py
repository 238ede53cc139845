"""On Card's data the posterior has two modes, which differ in rho0.

The independent method shares no code with the library. It writes the posterior in the natural
parameters and integrates it slice by slice: on a grid of rho0, Newton's method finds the peak
in the other 19 parameters, and importance sampling weighs the slice.
"""

import numpy as np
import pytest
from scipy import special, stats

import bayestreat as bt
from bayestreat.mcmc.evidence import Evidence
from tests.models.roy.examples import log_likelihood
from tests.support.agreement import LIMIT, assert_mean, assert_same_evidence, mean_and_error

pytestmark = pytest.mark.slow

COVARIATES = ["age", "black", "smsa", "south"]
STEP = 0.1
SLICES = np.arange(-0.65, 1.4, STEP)  # atanh(rho0)
VALLEY = 0.3  # between two slices


@pytest.fixture(scope="module")
def fits():
    terms = " + ".join(COVARIATES)
    arguments = f"lwage ~ {terms}", f"college ~ {terms} + nearc4", bt.load("card")
    with pytest.warns(bt.FitWarning, match="Weak instruments"):
        return [
            bt.roy_joint(*arguments, accept="misfit", draws=2500, seed=seed) for seed in (1, 2, 3)
        ]


def in_lesser_mode(fit):
    return np.arctanh(fit.draws["rho0"]) < VALLEY


def test_every_seed_finds_both_modes_and_gives_them_the_same_mass(fits):
    for fit, other in zip(fits, fits[1:] + fits[:1], strict=True):
        assert "2 modes" in " ".join(fit.notes)
        assert_mean(in_lesser_mode(fit), in_lesser_mode(other))
        assert_same_evidence(fit.log_evidence(), other.log_evidence())


def log_prior_of_errors(prior, sigmas, rhos):
    """The density of (log sigma, atanh rho), with the partial correlation r summed out."""
    r, weights = (values[:, None] for values in np.polynomial.legendre.leggauss(48))
    tau, df = sigmas * np.sqrt(1 - rhos**2), prior.df
    (a, b), area = rhos * sigmas / tau, tau.prod(0)
    determinant = area**2 * (1 - r**2)
    squares = prior.outcome_scale @ tau**-2 + prior.treatment_scale * (a**2 + b**2 - 2 * r * a * b)
    kernel = -(df + 4) / 2 * np.log(determinant) - squares / (2 * (1 - r**2))
    constant = df / 2 * np.log(np.prod(prior.outcome_scale) / 4) - special.multigammaln(df / 2, 2)
    constant += np.log(prior.treatment_scale / (2 * np.pi))
    jacobian = np.log(area * (2 * sigmas * tau**2).prod(0))
    return constant + jacobian + special.logsumexp(kernel, axis=0, b=weights)


def log_posterior(prior):
    """Of atanh(rho0), and points (theta, beta0, beta1, log sigma0, log sigma1, atanh rho1)."""
    card = bt.load("card").assign(one=1.0)
    w = card[["one", *COVARIATES, "nearc4"]].to_numpy(float)
    observed = card["lwage"].to_numpy(), card["college"].to_numpy(), w[:, :-1], w
    choice, outcome = (
        stats.multivariate_normal(normal.mean, normal.factor @ normal.factor.T)
        for normal in (prior.treatment.gaussian(), prior.outcome.gaussian())
    )

    def density(angle, points):
        theta, *betas, log_sigmas, other = np.split(points, [6, 11, 16, 18], axis=1)
        sigmas, rhos = np.exp(log_sigmas.T), np.tanh([np.full(len(points), angle), other[:, 0]])
        coefficients = choice.logpdf(theta) + outcome.logpdf(betas).sum(0)
        errors = log_prior_of_errors(prior, sigmas, rhos)
        return log_likelihood(*observed, betas, theta, sigmas, rhos) + coefficients + errors

    return density


def newton(density, angle, point, root):
    """One step by forward differences; ``root`` becomes that of the inverse curvature."""
    k, h = len(point), 0.01
    axes, (i, j) = h * root.T, np.tril_indices(k)
    values = density(angle, point + np.vstack([np.zeros(k), axes, axes[i] + axes[j]]))
    single, double = np.split(values[1:] - values[0], [k])
    curvature = np.zeros((k, k))
    curvature[i, j] = curvature[j, i] = (single[i] + single[j] - double) / h**2
    covariance = np.linalg.inv(curvature)
    return point + root @ covariance @ single / h, root @ np.linalg.cholesky(covariance)


def test_integration_slice_by_slice_gives_the_same_mass_and_evidence(fits):
    fit, rng = fits[0], np.random.default_rng(4)
    named = {name: draws[in_lesser_mode(fit)] for name, draws in fit.draws.items()}
    columns = [draws for name, draws in named.items() if ":" in name]
    columns += [np.log(named["sigma0"]), np.log(named["sigma1"]), np.arctanh(named["rho1"])]
    point, root = np.mean(columns, axis=1), np.linalg.cholesky(np.cov(columns))  # only a start
    density, slices = log_posterior(fit.prior), []
    point, root = newton(density, SLICES[0], *newton(density, SLICES[0], point, root))
    drift = 0
    for angle in SLICES:
        peak, root = newton(density, angle, point + drift, root)
        point, drift = peak, peak - point
        proposal = stats.multivariate_t(np.zeros(len(peak)), df=60)
        z = proposal.rvs(300, rng)
        log_ratios = density(angle, peak + z @ root.T) - proposal.logpdf(z)
        slices.append(log_ratios + np.linalg.slogdet(root)[1])
    top = np.max(slices)
    weights = STEP * np.exp(np.array(slices) - top)
    masses, errors = weights.mean(axis=1), stats.sem(weights, axis=1)
    total, lesser = masses.sum(), SLICES < VALLEY
    assert masses[[0, -1]].sum() < 1e-3 * total  # the grid is wide enough
    assert masses[lesser][-1] < masses[lesser].max()  # a mode, and no mere shoulder

    share = masses[lesser].sum() / total
    ours, error = mean_and_error(np.vstack([in_lesser_mode(each) for each in fits]))
    assert abs(ours - share) < LIMIT * np.linalg.norm([error, *(lesser - share) * errors / total])
    direct = Evidence(top + np.log(total), np.linalg.norm(errors) / total)
    assert_same_evidence(fit.log_evidence(), direct)
