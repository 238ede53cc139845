"""Fits in ArviZ, of whichever major version is installed."""

import re

import numpy as np
import pytest

import bayestreat as bt
from tests.support.catalogue import BAYESIAN, brief, fit, heard, people

pytestmark = pytest.mark.slow

POINTWISE = [model for model in BAYESIAN if model != "mte"]


@pytest.fixture
def az(recwarn):
    """ArviZ 0.23 gives two notices about its own code. Any other warning fails the test."""
    import arviz

    yield arviz
    for notice in recwarn:
        assert re.search("major refactor|alias_mapping", str(notice.message)), notice


@pytest.mark.parametrize("model", BAYESIAN)
def test_by_default_the_draws_go_alone(az, model, tmp_path):
    result = fit(model, people())
    exported = result.to_arviz()
    names = list(result.draws)
    summary = az.summary(exported, var_names=names, round_to="none")
    np.testing.assert_allclose(summary["mean"].astype(float), result.summary()["mean"], rtol=0.05)
    assert len(exported.posterior.data_vars) == len(names) + len(result.effects())
    assert az.plot_trace(exported, var_names=names[:1]) is not None

    exported.to_netcdf(str(tmp_path / "fit.nc"))
    back = az.from_netcdf(str(tmp_path / "fit.nc"))
    assert list(back) == ["posterior"]
    assert dict(back["posterior"].sizes) == {"chain": 4, "draw": 1000}
    np.testing.assert_array_equal(back["posterior"][names[0]], result.draws[names[0]])


def test_nor_does_a_warning_carry_one_persons_value(az):
    data = people().assign(x=["asthma", "diabetes"] * 300)
    data.loc[5, "x"] = "diabetis"
    result, said = heard("probit", data, x="I(x == 'diabetes')")
    assert "diabetis" in said
    shared = result.to_arviz().posterior.attrs["warnings"]
    assert "diabetis" not in shared
    assert "Poor mixing" in shared
    assert "1 warning(s) about the data" in shared
    assert "diabetis" in result.to_arviz(pointwise=True).posterior.attrs["warnings"]


def test_nor_does_one_about_a_cell_or_the_outcomes_range(az):
    data = people().eval("y = 1 * (y > 3 - 6 * d * z)")
    data.loc[4, ["z", "d"]] = 55, 1
    result, said = heard("gp_mte", data, kernel="linear", prior=bt.HyperPrior())
    assert "z=55" in said and "observed range" in said
    shared = result.to_arviz().posterior.attrs["warnings"]
    assert "z=55" not in shared and "observed range" not in shared


def test_the_draws_go_at_any_number_of_rows(az):
    result = fit("probit", people(35_000))
    assert result.to_arviz().posterior["x"].shape == (4, 1000)
    with pytest.raises(bt.InputError, match=r"log likelihood needs 2\.1 GB"):
        result.to_arviz(pointwise=True)


@pytest.mark.parametrize("model", POINTWISE)
def test_the_pointwise_groups_share_their_names_and_rows(az, model, tmp_path):
    result = fit(model, people())
    exported = result.to_arviz(pointwise=True)
    [(name, log_likelihood)] = exported.log_likelihood.data_vars.items()
    assert log_likelihood.dims == ("chain", "draw", "observation")
    assert name in exported.observed_data
    for observed in exported.observed_data.data_vars.values():
        assert observed.dims[0] == "observation"
        assert observed["observation"].equals(log_likelihood["observation"])
    loo = az.loo(exported)
    assert 0 < (loo.p_loo if az.__version__.startswith("0.") else loo.p) < 2 * len(result.draws) + 4

    exported.to_netcdf(str(tmp_path / "fit.nc"))
    back = az.from_netcdf(str(tmp_path / "fit.nc"))
    for group in ("posterior", "log_likelihood", "observed_data"):
        assert back[group].equals(exported[group])


def test_a_panels_outcomes_go_by_unit_and_period(az):
    data = people().drop(index=3)
    observed = brief("roy_panel", data).to_arviz(pointwise=True).observed_data
    assert observed["y"].dims == ("observation", "period")
    np.testing.assert_array_equal(observed["y"], data.pivot(index="id", columns="t", values="y"))
    np.testing.assert_array_equal(observed["d"], data.groupby("id")["d"].first())


def test_a_name_is_changed_only_where_a_dimension_has_it(az):
    choice = brief("probit", people().rename(columns={"x": "period"}), x="period")
    assert "period" in choice.to_arviz().posterior.data_vars
    panel = brief("roy_panel", people().rename(columns={"y": "period"}), y="period")
    observed = panel.to_arviz(pointwise=True).observed_data
    assert observed["period_"].dims == ("observation", "period")


def test_the_moments_of_mte_are_not_passed_off_as_observations():
    with pytest.raises(bt.InputError, match=r"no pointwise log likelihood.*bt\.compare"):
        fit("mte", people()).to_arviz(pointwise=True)
