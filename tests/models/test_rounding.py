"""Rounding differs between processors, so a sampler must not amplify it."""

import numpy as np
import pytest

import bayestreat as bt
from bayestreat.inputs.roy_designs import prototypical


@pytest.mark.parametrize("model", [bt.roy_joint, bt.roy_marginal])
def test_a_gibbs_chain_does_not_amplify_rounding_error(model):
    people = prototypical(1000, seed=1)
    chains = []
    for data in (people, people.assign(y=np.nextafter(people["y"], np.inf))):
        with pytest.warns(bt.FitWarning, match="Poor mixing"):
            fit = model("y ~ x", "d ~ x + z", data, method="gibbs", draws=400, burn=0, seed=1)
        chains.append(fit.draws["rho1"])
    assert np.abs(chains[0] - chains[1]).max() < 1e-9
