import numpy as np
import pytest

import bayestreat as bt
from tests.support.catalogue import fit, people


@pytest.fixture(scope="module")
def fits():
    return {model: fit(model, people()) for model in ("probit", "logit")}


def test_posterior_odds_are_prior_odds_times_the_bayes_factor(fits):
    table = bt.compare(fits, prior_weights=[1, 3])
    factor = np.exp(fits["logit"].log_evidence().value - fits["probit"].log_evidence().value)
    ratios = table.loc["logit"] / table.loc["probit"].where(lambda row: row != 0)
    assert ratios["bayes_factor"] == pytest.approx(factor)
    assert ratios["probability"] == pytest.approx(3 * factor)
    assert table["probability"].sum() == pytest.approx(1)


@pytest.mark.slow
def test_different_roy_models_can_be_compared():
    table = bt.compare([fit(m, people()) for m in ("roy_joint", "roy_marginal")])
    assert list(table.index) == ["model 1", "model 2"]
    assert (table["se"] < 0.1).all()


def test_fits_to_different_data_are_refused(fits):
    with pytest.raises(bt.InputError, match="different data"):
        bt.compare({**fits, "fewer": fit("probit", people().iloc[2:])})


@pytest.mark.parametrize("weights", [[1], [1, 0], [1, "a"]])
def test_bad_weights(fits, weights):
    with pytest.raises(bt.InputError, match="prior_weights"):
        bt.compare(fits, weights)


def test_a_classical_fit_has_no_evidence():
    with pytest.raises(bt.InputError, match="Bayesian fits"):
        bt.compare([fit("heckman", people())])
