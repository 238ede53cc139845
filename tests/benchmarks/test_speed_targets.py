"""The densities that NUTS is given. The benchmark itself checks their draws against ours."""

import importlib
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.speed import cases
from benchmarks.speed.names import MODELS
from benchmarks.speed.targets import roy

pytestmark = pytest.mark.slow


def small_case(name):
    if name in MODELS:
        return cases.simulated(name, 2000)
    case = cases.real("probit" if name == "401k" else "roy_panel")
    return replace(case, data=case.data[:3000])


@pytest.fixture(scope="module", params=[*MODELS, "401k", "star"])
def problem(request):
    """A target, its density, some of the library's draws, and the library's fit."""
    case = small_case(request.param)
    fit = case.fit(seed=1)
    target = case.target(fit.prior)
    log_density = importlib.import_module(type(target).__module__).log_density
    draws = [{name: chains[0, k] for name, chains in fit.draws.items()} for k in range(0, 500, 50)]
    return target, lambda point: log_density(point, *target.arguments), draws, fit


def test_points_and_names_are_inverses(problem):
    target, _, draws, fit = problem
    named = target.named(np.array([[target.point(draw) for draw in draws]]))
    assert set(named) == set(fit.draws)
    ours = getattr(target, "coefficients", target).names
    for equation in {name.rpartition(":")[0] for name in ours}:  # the prior goes by position
        own = [name for name in ours if name.startswith(equation)]
        assert own == [name for name in fit.draws if name in own]
    for name in named.keys() - {"rho10"}:
        np.testing.assert_allclose(named[name][0], [draw[name] for draw in draws], atol=1e-9)


def test_the_gradient_matches_finite_differences(problem):
    target, density, draws, _ = problem
    point = target.point(draws[0])
    point += np.random.default_rng(1).normal(0, 0.03, len(point))
    slopes = [
        (density(point + h)[0] - density(point - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(point))
    ]
    np.testing.assert_allclose(density(point)[1], slopes, rtol=1e-5, atol=1e-5)


def test_the_polynomial_gives_students_cdf():
    e, index = np.random.default_rng(1).normal(0, 2, (2, 50))
    g = np.sqrt((roy.NU + 1) / (roy.NU + e**2))
    exact = stats.t.logpdf(e, roy.NU) + stats.t.logcdf(g * index, roy.NU + 1)
    constant = stats.t.logpdf(0, roy.NU) - np.log(2)
    assert roy._student(e, index)[0] == pytest.approx((exact - constant).sum())
