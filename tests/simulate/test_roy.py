import numpy as np
import pytest
from scipy import integrate, stats

from bayestreat import InputError, simulate


def test_the_sparse_example_has_the_printed_effects_and_orthogonal_instruments():
    people = simulate.sparse()
    assert len(people) == 1200
    assert simulate.sample_effects(people).tolist() == [0, 4, -4, 0]
    assert people["y"][:6].tolist() == [15, 14, 13, 13, 14, 15]
    assert not (people.filter(like="z").T @ people[["y0", "y1"]]).any(axis=None)


@pytest.mark.parametrize(
    ("simulate", "correlations"),
    [
        (simulate.prototypical, (-0.7, 0.7, -0.1)),
        (simulate.high_correlation, (-0.9, 0.9, -0.8)),
    ],
)
def test_the_errors_have_the_stated_covariance(simulate, correlations):
    p, (rho0, rho1, rho10) = simulate(100_000, seed=1), correlations
    errors = [p.v, p.y0 - 1 - 2 * p.x, p.y1 - 2 - 10 * p.x]
    stated = [[1, rho0, rho1], [rho0, 1, rho10], [rho1, rho10, 1]]
    np.testing.assert_allclose(np.cov(errors), stated, atol=4 * np.sqrt(2 / len(p)))
    assert (p.d == (-1 + p.x + p.z + p.v > 0)).all()
    assert (p.y == p.y1.where(p.d == 1, p.y0)).all()


def test_the_effect_on_the_treated_includes_selection_on_x():
    def gain(x, z):
        return (1 + 8 * x) * stats.norm.cdf(x + z - 1) + 1.4 * stats.norm.pdf(x + z - 1)

    att = integrate.dblquad(gain, 0, 1, 0, 1)[0] / 0.5
    people = simulate.prototypical(200_000, seed=2)
    error = (people.y1 - people.y0)[people.d == 1].sem()
    assert abs(simulate.sample_effects(people)["ATT"] - att) < 4 * error
    assert att == pytest.approx(6.5, abs=0.05)


def test_options_change_the_instrument_and_the_tails():
    people = simulate.prototypical(20_000, seed=3, binary_instrument=True, strength=0.2, nu=4)
    assert set(people.z) == {0, 1}
    assert abs(people.d.mean() - 0.5) < 4 * people.d.sem()
    assert stats.kstest(people.v, stats.t(4).cdf).pvalue > 1e-3


def test_impossible_correlations_are_refused():
    with pytest.raises(InputError, match="Choose rho10 within"):
        simulate.prototypical(10, seed=0, rho0=-0.9, rho1=0.9, rho10=0)
