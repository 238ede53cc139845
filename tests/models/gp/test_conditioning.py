"""The posterior at fixed hyperparameters, against a dense grid and the paper's remarks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.special import ndtri
from scipy.stats import multivariate_normal

import bayestreat as bt
from tests.models.gp.examples import PAPER, counted, fit, oregon

U = (np.arange(600) + 0.5) / 600
KERNELS = {
    "squared_exponential": np.exp(-((U[:, None] - U) ** 2) / (2 * 0.4**2)),
    "linear": 1 + np.outer(U, U),
    "polynomial": sum(np.outer(U, U) ** j for j in range(4)),
    "heckit": 1 + np.outer(ndtri(U), ndtri(U)),
}
NONE = np.zeros(len(U))


def over(lower, upper):
    inside = (lower < U) & (upper > U)
    return inside / inside.sum()


def cell_rows(cells):
    return np.array(
        [
            np.r_[over(p, 1), NONE] if "untreated" in name else np.r_[over(0, p), over(0, p)]
            for name, p in cells["propensity"].items()
        ]
    )


def grid_posterior(prior, mean, seen, cells, wanted):
    """Equations (11) to (17) as printed, for curves that are vectors."""
    k, cross, own = seen @ prior @ seen.T, wanted @ prior @ seen.T, wanted @ prior @ wanted.T
    noise = np.diag(cells["se"] ** 2)
    gain = cross @ np.linalg.inv(k + noise)
    exact = cross @ np.linalg.pinv(k, rtol=1e-12, hermitian=True)
    return {
        "mean": wanted @ mean + gain @ (cells["mean"].to_numpy() - seen @ mean),
        "total": np.sqrt(np.diag(own - gain @ cross.T)),
        "extrapolation": np.sqrt(np.abs(np.diag(own - exact @ cross.T))),
        "frequentist": np.sqrt(np.diag(gain @ noise @ gain.T)),
        "evidence": multivariate_normal(seen @ mean, k + noise).logpdf(cells["mean"]),
    }


@pytest.mark.parametrize("kernel", KERNELS)
def test_everything_matches_brute_force_integration(kernel):
    p = np.array([0.2, 0.35, 0.6])
    data = counted(p, people=400)
    result = fit(data, counts="n", kernel=kernel, hyper=bt.Hyper(0.7, 0.4, 0.8, 0.5))
    treated, untreated = sum(q * over(0, q) for q in p), sum((1 - q) * over(q, 1) for q in p)
    moved = sum(over(q, q + 0.1) for q in p) / 3
    on_tau = [over(0, 1), treated / p.sum(), untreated / (1 - p).sum(), over(0.2, 0.6)]
    on_tau += [over(0, 0.2), over(0.6, 1), over(0.1, 0.8), moved, moved / 10, U[450] == U]
    wanted = [np.r_[NONE, w] for w in on_tau]
    wanted += [np.r_[over(0.5, 1), NONE], np.r_[over(0, 0.5), over(0, 0.5)]]
    one = 0.7**2 * KERNELS[kernel] + 0.5**2
    prior, mean, cells = block_diag(one, one), np.r_[NONE + 0.8, NONE], result.cells()
    expected = grid_posterior(prior, mean, cell_rows(cells), cells, np.array(wanted))

    parts = [result.effects(), result.average(0.1, 0.8).to_frame().T, result.policy(0.1)]
    ours = pd.concat([*parts, result.mte(U[450]), result.outcomes(0.5)])
    grid_error = 2e-3 if kernel == "heckit" else 1e-5  # the quantile is unbounded at both ends
    assert ours["mean"].to_numpy() == pytest.approx(expected["mean"], abs=grid_error)
    assert ours["sd"].to_numpy() == pytest.approx(expected["total"], abs=grid_error)
    assert result.log_evidence().value == pytest.approx(expected["evidence"], abs=5 * grid_error)
    for source in ("total", "extrapolation", "frequentist"):
        values = result.uncertainty()[source].to_numpy()
        assert values == pytest.approx(expected[source][:6], abs=grid_error)


def test_covariates_match_brute_force_integration():
    few, many = counted([0.2, 0.5]), counted([0.3, 0.7], people=600, seed=1)
    data = pd.concat([few.assign(x="a"), many.assign(x="b", y=many.y + 1 + many.d / 2)])
    prior = bt.HyperPrior(0.7, 0, 0.4, 0, level=0, level_sd=0, covariate_sd=2)
    result = fit(data, counts="n", covariates="x", prior=prior)
    a, b = np.eye(2) - [0.25, 0.75]
    cells = result.cells()
    shifts = [np.r_[x, d * x] for x in (a, b) for _ in range(2) for d in (0, 1)]
    late = (
        0.075 * np.r_[NONE, over(0.2, 0.5), 0, 0, a],
        0.3 * np.r_[NONE, over(0.3, 0.7), 0, 0, b],
    )
    wanted = np.array([np.r_[NONE, over(0, 1), np.zeros(4)], sum(late) / 0.375])
    one = 0.7**2 * KERNELS["squared_exponential"]
    covariance, seen = block_diag(one, one, 4 * np.eye(4)), np.hstack([cell_rows(cells), shifts])
    expected = grid_posterior(covariance, np.zeros(len(covariance)), seen, cells, wanted)
    ours = result.effects().loc[["ATE", "LATE"]]
    assert ours["mean"].to_numpy() == pytest.approx(expected["mean"], abs=1e-5)
    assert ours["sd"].to_numpy() == pytest.approx(expected["total"], abs=1e-5)
    draws = fit(data, counts="n", covariates="x", prior=bt.HyperPrior(), draws=500).draws
    for curve, truth in (("y0", 1), ("effect", 0.5)):
        gap = draws[f"{curve}:x=b"] - draws[f"{curve}:x=a"]
        assert abs(gap.mean() - truth) < 2 * gap.std() < 0.5


def test_oregon_matches_a_separate_implementation_of_equation_8():
    effects = oregon(hyper=PAPER).effects().loc[["ATE", "ATATE", "LATE", "NTATE"]]
    assert effects["mean"].tolist() == pytest.approx([0.0601, 0.0954, 0.0808, 0.0439], abs=5e-5)
    assert effects["sd"].tolist() == pytest.approx([0.0334, 0.0261, 0.0227, 0.0480], abs=5e-5)


designs = st.lists(st.integers(1, 19), min_size=2, max_size=6, unique=True).map(
    lambda twentieths: np.array(twentieths) / 20
)
hypers = st.builds(bt.Hyper, st.floats(0.3, 5), st.floats(0.1, 5), st.just(1), st.floats(0.5, 3))


@given(designs.filter(lambda p: np.ptp(p) > 0.19), hypers)  # closer ones warn of a small sample
def test_remarks_3_and_4_the_sources_add_up_and_statistical_exceeds_frequentist(p, hyper):
    result = fit(counted(p, people=2000), counts="n", hyper=hyper)
    parts = pd.concat([result.uncertainty(), result.uncertainty([0.02, 0.5, 0.98])])
    total = parts["statistical"] ** 2 + parts["extrapolation"] ** 2
    assert total.to_numpy() == pytest.approx(parts["total"] ** 2)
    assert (parts["statistical"] > parts["frequentist"]).all()
    assert parts.loc["LATE", "extrapolation"] < 2e-4 * np.hypot(hyper.scale, hyper.level_sd)


@given(st.floats(0.3, 3))
def test_remark_3_exact_cell_means_leave_only_extrapolation(length):
    data, hyper = counted([0.2, 0.6], people=400), bt.Hyper(1, length)
    small = fit(data, counts="n", hyper=hyper).uncertainty()
    huge = fit(data.assign(n=data.n * 10**9), counts="n", hyper=hyper).uncertainty()
    assert huge["statistical"].max() < 1e-4
    assert huge["total"].to_numpy() == pytest.approx(small["extrapolation"], abs=1e-4)


@given(st.integers(1, 3), st.integers(0, 2))
def test_remark_3_a_polynomial_is_pinned_down_by_one_more_propensity_than_its_degree(degree, spare):
    def extrapolation(points):
        data = counted(np.linspace(0.1, 0.9, points))
        result = fit(data, counts="n", kernel="polynomial", degree=degree + 1, hyper=bt.Hyper(1))
        parts = result.uncertainty([0.05]).iloc[0]
        return (parts["extrapolation"] / parts["total"]) ** 2

    assert extrapolation(degree + 2 + spare) < 1e-6 < extrapolation(degree + 1)


@given(designs.map(lambda p: p[:2]), st.sampled_from(["linear", "Heckit"]))
def test_remark_5_parametric_kernels_converge_to_the_classical_extrapolations(p, method):
    result = fit(counted(p, people=10**10), counts="n", kernel=method.lower(), hyper=bt.Hyper(1))
    classical, effects = result.extrapolations().loc[method], result.effects()
    assert effects["mean"].to_numpy() == pytest.approx(classical["estimate"], abs=1e-4)
    assert effects["sd"].to_numpy() == pytest.approx(classical["se"], rel=1e-2)
