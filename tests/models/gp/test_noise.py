import numpy as np
import pandas as pd
import pytest

import bayestreat as bt
from bayestreat.inputs.cells import mean_covariance
from bayestreat.inputs.grouping import Roles, read_cells
from tests.models.gp.examples import OPPER, fit, oregon, people
from tests.support.agreement import assert_mean


def clustered(rng, clusters=60, size=25):
    data = people(clusters * size, rng).assign(g=np.arange(clusters * size) // size)
    return data.assign(y=data.y + rng.standard_normal(clusters)[data.g])


def test_clusters_of_one_person_change_nothing():
    data = people().assign(g=np.arange(600))
    assert np.allclose(fit(data, cluster="g").effects(), fit(data).effects())


@pytest.mark.parametrize("error", [False, True])
def test_copies_within_a_cluster_add_no_information(error):
    data, hyper = people().assign(g=np.arange(600), n=5), bt.Hyper(1, level=1)
    copied = fit(data, cluster="g", counts="n", hyper=hyper, propensity_error=error)
    plain = fit(data, hyper=hyper, propensity_error=error)
    # With the propensities' error, a small correction for leverage counts the copies too.
    assert np.allclose(copied.effects(), plain.effects(), atol=1e-3 if error else 1e-8)
    assert np.allclose(copied.classical(), plain.classical())


@pytest.mark.slow
def test_clustered_covariance_matches_repeated_samples():
    rngs = np.random.default_rng(0).spawn(300)
    samples = [read_cells(clustered(rng), Roles("y", "d", "z", cluster="g"))[0] for rng in rngs]
    means = np.array([cells.mean for cells in samples])
    products = np.einsum("ri,rj->rij", *[means - means.mean(axis=0)] * 2)
    gaps = products - [mean_covariance(cells) for cells in samples]
    for i, j in zip(*np.triu_indices(4), strict=True):
        assert_mean(gaps[:, i, j], 0)
    assert products[:, 0, 1].mean() > 0.01


def test_few_clusters_warn_and_still_give_positive_variances():
    data = clustered(np.random.default_rng(0), 5, 120)
    with pytest.warns(bt.FitWarning, match="Few clusters"):
        assert fit(data, cluster="g").effects()["sd"].min() > fit(data).effects()["sd"].min()
    with pytest.warns(bt.FitWarning, match="5 clusters"):
        result = fit(data, cluster="g", prior=OPPER)
    assert np.linalg.eigvalsh(result._model.noise).min() > 0
    with pytest.raises(bt.InputError, match="'g' makes 4 clusters"):
        fit(clustered(np.random.default_rng(0), 4, 150), cluster="g")


@pytest.mark.parametrize("cluster", [None, "g"])
def test_naive_estimates_match_regressions_on_the_rows(cluster):
    data = clustered(np.random.default_rng(1))
    x = np.column_stack([data.d, data.x, 1 - data.x])
    saturated = np.eye(4)[2 * data.x + data.z]
    table = fit(data, covariates="x", cluster=cluster).classical()
    for name, z in {"OLS": x, "2SLS": saturated @ np.linalg.lstsq(saturated, x)[0]}.items():
        bread = np.linalg.inv(z.T @ x)
        beta = bread @ z.T @ data.y
        scores = pd.DataFrame(z * (data.y - x @ beta).to_numpy()[:, None])
        scores = scores.groupby(data.g if cluster else data.index).sum() @ bread[0]
        assert table.loc[name].tolist() == pytest.approx([beta[0], np.linalg.norm(scores)])


@pytest.mark.parametrize("prior", [None, OPPER])
def test_first_stage_f_is_the_squared_robust_t_statistic(prior):
    data = people()
    arms = data.groupby("z")["d"]
    t = arms.mean().diff()[1] / np.hypot(*arms.sem(ddof=0))
    assert fit(data, prior=prior).diagnostics["first_stage_f"] == pytest.approx(t**2)


def test_classical_extrapolations_give_the_estimates_of_table_3():
    table = oregon().extrapolations()["estimate"].unstack()[["ATE", "ATATE", "LATE", "NTATE"]]
    assert table.loc["linear"].tolist() == pytest.approx([0.043, 0.097, 0.073, 0.020], abs=5.1e-4)
    assert table.loc["Heckit"].tolist() == pytest.approx([0.062, 0.087, 0.073, 0.053], abs=5.1e-4)


def test_the_wald_late_weights_strata_by_compliers_and_has_an_honest_standard_error():
    def by_hand(data):
        means = data.groupby(["x", "z"])[["y", "d"]].mean()
        gaps = data.x.value_counts().sort_index() @ (
            means.xs(2, level="z") - means.xs(0, level="z")
        )
        return gaps["y"] / gaps["d"]

    samples = [people(2000, seed, propensities=(0.1, 0.5, 0.8)) for seed in range(150)]
    estimate, se = fit(samples[0], covariates="x").classical().loc["LATE, Wald"]
    assert estimate == pytest.approx(by_hand(samples[0]))
    assert se == pytest.approx(np.std([by_hand(s) for s in samples]), rel=4 / np.sqrt(2 * 150))
