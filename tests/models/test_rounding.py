"""Rounding differs between processors, so a sampler must not amplify it."""

import numpy as np
import pytest

import bayestreat as bt
from bayestreat.simulate import chib_jacobi, prototypical
from tests.models.panel import examples


@pytest.mark.parametrize("model", [bt.roy_joint, bt.roy_marginal])
def test_a_gibbs_chain_does_not_amplify_rounding_error(model):
    people = prototypical(1000, seed=1)
    chains = []
    for data in (people, people.assign(y=np.nextafter(people["y"], np.inf))):
        with pytest.warns(bt.FitWarning, match="Poor mixing"):
            fit = model("y ~ x", "d ~ x + z", data, method="gibbs", draws=400, burn=0, seed=1)
        chains.append(fit.draws["rho1"])
    assert np.abs(chains[0] - chains[1]).max() < 1e-9


@pytest.mark.parametrize("seed", [1, 2])
def test_the_panels_tailored_step_does_not_amplify_rounding_error(seed):
    people, chains = chib_jacobi(1000, seed), []
    for data in (people, people.assign(y=np.nextafter(people["y"], np.inf))):
        with pytest.warns(bt.FitWarning, match="Poor mixing"):
            fit = examples.fit(data, method="gibbs", chains=1, draws=400, burn=0, seed=seed)
        chains.append(np.array(list(fit.draws.values())))
    assert np.abs(chains[0] - chains[1]).max() < 1e-9


@pytest.mark.slow
def test_the_panels_chain_does_not_amplify_rounding_error_at_the_edge_of_its_ball():
    """With unrounded proposals, these two chains come 1e-3 apart.

    About one such nudge in three tips a proposal's seventh place. That must die out at once.
    """
    people, chains = chib_jacobi(300, 8, rho0=0.499, rho1=0.499), []
    options = {"restricted": True, "method": "gibbs", "chains": 1, "draws": 1500, "burn": 0}
    for data in (people, people.assign(y=np.nextafter(people["y"], np.inf))):
        with pytest.warns(bt.FitWarning):
            chains.append(np.array(list(examples.fit(data, seed=8, **options).draws.values())))
    gaps = np.abs(chains[0] - chains[1]).max(axis=(0, 1))
    assert gaps.max() < 1e-6
    assert np.quantile(gaps, 0.99) < 1e-8


def test_the_default_call_passes_on_little_rounding_error():
    gaps = []
    for seed in (1, 2, 3):
        people = chib_jacobi(500, seed)
        nudged = people.assign(y=np.nextafter(people["y"], np.inf))
        one, other = (examples.fit(data, restricted=True, seed=seed) for data in (people, nudged))
        gaps.append(np.abs(one.draws["rho1"] - other.draws["rho1"]))
    assert np.median(gaps) < 1e-8
