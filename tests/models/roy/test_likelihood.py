import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from bayestreat.models.law import Law
from bayestreat.models.roy.coordinates import Coordinates
from bayestreat.models.roy.likelihood import Likelihood, pointwise
from bayestreat.models.roy.model import Parameters, RoyData


def arbitrary(seed, n, draws=3):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=n)])
    w = np.column_stack([x, rng.normal(size=n)])
    y, d = rng.normal(size=n), rng.permutation(n) % 2
    rows = rng.normal(size=(draws, 12))
    rows[:, -3:-1] = np.exp(rows[:, -3:-1] / 2)
    return (y, d, x, w), Parameters.from_rows(rows, 2)


@pytest.mark.parametrize("nu", [math.inf, 4.5])
def test_each_row_is_the_joint_density_integrated_over_latent_utility(nu):
    (y, d, x, w), psi = arbitrary(1, n=6, draws=1)
    ours = pointwise(RoyData.by_arm(y, d, x, w), Law(nu), psi)[0]
    for i, j in enumerate(d):
        shape = [[psi.sigma[0, j] ** 2, psi.omega[0, j]], [psi.omega[0, j], 1]]
        joint = stats.multivariate_t([x[i] @ psi.beta[0, j], w[i] @ psi.theta[0]], shape, df=nu)
        side = (0, np.inf) if j else (-np.inf, 0)
        direct = integrate.quad(lambda s, f=joint.pdf, y=y[i]: f([y, s]), *side, epsabs=0)[0]
        assert ours[i] == pytest.approx(np.log(direct), abs=1e-7)


@pytest.mark.parametrize("nu", [math.inf, 3, 4, 15])
@settings(max_examples=10, deadline=None)
@given(st.integers(0, 999), st.sampled_from([4, 9, 700, 4500]))
def test_the_fast_sum_is_the_sum_of_the_rows(nu, seed, n):
    (y, d, x, w), psi = arbitrary(seed, n, draws=20)
    data = RoyData.by_arm(y * 10.0 ** (seed % 4), d, x, w)  # wide errors overflow the products
    rows = pointwise(data, Law(nu), psi)
    np.testing.assert_allclose(Likelihood(data, Law(nu))(psi), rows.sum(1), rtol=1e-9)


@pytest.mark.parametrize("confounded", [True, False])
def test_the_jacobian_agrees_with_finite_differences(confounded):
    arrays, _ = arbitrary(2, n=80)
    coordinates = Coordinates(RoyData.by_arm(*arrays), 6, np.ones(7), np.eye(7), confounded)

    def natural(points):
        psi = coordinates.parameters(points)
        return np.hstack([psi.coefficients, psi.tau**2, psi.omega])[:, : coordinates.size]

    point = np.random.default_rng(3).normal(size=(1, coordinates.size))
    steps = 1e-5 * np.eye(coordinates.size)
    direct = np.linalg.slogdet((natural(point + steps) - natural(point - steps)) / 2e-5)[1]
    assert coordinates.log_jacobian(coordinates.parameters(point)) == pytest.approx(
        direct, abs=1e-6
    )
