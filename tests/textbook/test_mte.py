"""The terms against quadrature and chapter 8's kernel; the moments against repeated samples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

from bayestreat.textbook import mte
from bayestreat.textbook.gp_mte import kappa
from bayestreat.textbook.mte import TERMS
from tests.support.agreement import assert_mean

one = np.atleast_1d


@given(index=st.floats(-4, 4), r=st.floats(-2, 2), d=st.booleans())
def test_averages_are_integrals_of_the_terms(index, r, d):
    def weighted(v):
        return mte.terms(one(v), one(r))[0] * np.exp(-v * v / 2) / np.sqrt(2 * np.pi)

    total = integrate.quad_vec(weighted, *((-12, index) if d else (index, 12)), epsrel=1e-10)[0]
    expected = total / special.ndtr(index if d else -index)
    np.testing.assert_allclose(mte.averages(one(index), one(r), d)[0], expected, atol=1e-7)


@given(p=st.floats(0.02, 0.98), q=st.floats(0.02, 0.98), length=st.floats(0.15, 3))
def test_the_series_carries_the_squared_exponential_kernel(p, q, length):
    K = mte.prior(lambda u, v: np.exp(-((u - v) ** 2) / (2 * length**2)), 0, 0)[:TERMS, :TERMS]
    below = mte.averages(one(special.ndtri(p)), one(1.0), True)[0]
    above = mte.averages(one(special.ndtri(q)), one(1.0), False)[0]
    expected = kappa((one(0.0), one(p)), (one(q), one(1.0)), length)[0]
    assert below @ K @ above == pytest.approx(expected, abs=1e-5)


def test_the_weighted_probit_is_the_maximum_that_a_general_optimiser_finds():
    rng = np.random.default_rng(0)
    w, weight = np.column_stack([np.ones(500), rng.normal(size=(500, 2))]), rng.gamma(2, size=500)
    d = w @ [0.2, 1, -0.5] > rng.normal(size=500)
    best = optimize.minimize(lambda t: -weight @ special.log_ndtr((2 * d - 1) * (w @ t)), [0, 0, 0])
    np.testing.assert_allclose(mte.probit(w, d, weight)[0], best.x, atol=1e-5)


def test_an_arm_without_takers_gets_a_propensity_of_nearly_zero():
    z = np.arange(400) % 2
    w, d = np.column_stack([np.ones(400), 2 * z - 1]), (z == 1) & (np.arange(400) < 300)
    p = special.ndtr(w @ mte.probit(w, d, np.ones(400))[0])
    np.testing.assert_allclose(p, 0.75 * z, atol=1e-7)


def sample(rng, n, size):
    """Strong selection, so that the probit's error matters. Clusters have ``size`` rows."""
    cluster = np.arange(n) // size
    x, (z, shared) = rng.normal(size=n), rng.normal(size=(2, n))[:, cluster]
    v, weight = rng.normal(size=n), rng.uniform(0.3, 1.7, n)
    w = np.column_stack([np.ones(n), x, z])
    d = v < w @ [0.1, 0.5, 0.8]
    y = x + v + d * (1 + 0.5 * x - 3 * v) + 0.5 * shared + rng.exponential(size=n) - 1
    theta, inverse = mte.probit(w, d, weight)
    controls = mte.controls(x[:, None], x * theta[1], d, weight)
    return mte.Model(y, d, w, weight, cluster, theta, inverse, *controls, max_contrasts=(2, 2)), x


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 5])
def test_moments_and_effects_have_their_stated_law_given_the_true_curves(size):
    rng, distances, errors = np.random.default_rng(size), [], []
    for _ in range(300):
        model, x = sample(rng, 4000, size)
        found, c = mte.moments(model), np.zeros(2 * TERMS)
        centre, quantile = np.average(x, weights=model.weight), mte.DEGREE + 1
        c[[0, quantile, TERMS, TERMS + quantile]] = centre, 1, 1 + 0.5 * centre, -3
        gap = found.m - found.A @ c
        distances.append(gap @ np.linalg.solve(found.Sigma, gap) / len(gap))

        index = model.w @ [0.1, 0.5, 0.8]
        p, gain = (
            special.ndtr(index),
            (1 + 0.5 * x) * special.ndtr(index) + 3 * stats.norm.pdf(index),
        )
        found = found._replace(pilot=c)  # given c, the effect is made linear about c itself
        treated = mte.takers(model, found, model.weight, model.index, model.w)
        a, loadings, noise = mte.linear(found, mte.effect(found, treated))
        truth = model.weight @ gain / (model.weight @ p)
        errors.append((a + loadings @ c - truth) / np.linalg.norm(noise))
    assert_mean(np.array(distances), 1, "the squared distance of the moments")
    assert_mean(np.array(errors), 0, "the ATT's error")
    assert_mean(np.square(errors), 1, "its square")
