"""The warning that the data are too few to overrule the prior."""

import numpy as np
import pytest

import bayestreat as bt
from bayestreat.simulate import prototypical
from tests.models.gp.examples import counted, fit, people


def small(data, **options):
    with pytest.warns(bt.FitWarning, match="Small sample"):
        return fit(data, **options)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("strength", [1.2, 2])
def test_two_hundred_people_warn_and_the_advised_prior_does_not(strength, seed):
    data = prototypical(200, seed, binary_instrument=True, strength=strength)
    default = small(data)
    wider = fit(data, prior=default.prior.scaled(4))
    assert wider.effects().loc["ATUT", "sd"] > default.effects().loc["ATUT", "sd"]


@pytest.mark.parametrize("propensities", [(0.3, 0.7), (0.1, 0.9), (0, 0.6), (0.2, 0.4, 0.6, 0.8)])
def test_counts_are_people_however_few_the_rows(propensities):
    small(counted(propensities, people=200 // len(propensities)), counts="n")
    assert not fit(counted(propensities, people=1000), counts="n").warnings


def test_many_people_warn_if_the_instrument_moves_few():
    """A trial of n (p1 - p0)^2 people has the same standard error; here that is 50.5."""
    result = small(counted([0.4, 0.5], people=2520), counts="n")
    assert "5,040 people" in str(result.warnings[0])
    assert "trial of 50." in str(result.warnings[0])


def test_copies_within_a_cluster_do_not_silence_it():
    data = people(200).assign(g=np.arange(200), n=10)
    small(data, counts="n", cluster="g")


def test_a_covariate_that_predicts_treatment_is_no_instrument():
    data = people(2000, propensities=(0.1, 0.25, 0.75, 0.9))
    small(data.assign(x=data.z // 2, z=data.z % 2), covariates="x")


def test_a_trial_with_full_compliance_has_no_selection_to_miss():
    assert not fit(people(60, propensities=(0, 1)), accept="compliance").warnings
