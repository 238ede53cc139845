"""Fits in ArviZ, of whichever major version is installed."""

import re

import numpy as np
import pytest

from tests.support.catalogue import BAYESIAN, fit, people

pytestmark = pytest.mark.slow


@pytest.fixture
def az(recwarn):
    """ArviZ 0.23 gives two notices about its own code. Any other warning fails the test."""
    import arviz

    yield arviz
    for notice in recwarn:
        assert re.search("major refactor|alias_mapping", str(notice.message)), notice


@pytest.mark.parametrize("model", BAYESIAN)
def test_summary_trace_loo_and_netcdf(az, model, tmp_path):
    result = fit(model, people())
    exported = result.to_arviz()
    names = list(result.draws)
    summary = az.summary(exported, var_names=names, round_to="none")
    np.testing.assert_allclose(summary["mean"].astype(float), result.summary()["mean"], rtol=0.05)
    assert len(exported.posterior.data_vars) == len(names) + len(result.effects())
    assert az.plot_trace(exported, var_names=names[:1]) is not None
    loo = az.loo(exported)
    assert 0 < (loo.p_loo if az.__version__.startswith("0.") else loo.p) < 2 * len(names) + 4

    exported.to_netcdf(str(tmp_path / "fit.nc"))
    back = az.from_netcdf(str(tmp_path / "fit.nc"))
    for group in ("posterior", "log_likelihood", "observed_data"):
        assert back[group].equals(exported[group])
    np.testing.assert_array_equal(back["posterior"][names[0]], result.draws[names[0]])
