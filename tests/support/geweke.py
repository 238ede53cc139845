"""Geweke's (2004) joint-distribution test.

A chain that alternates "simulate data given the state" with "one sweep given the data"
keeps the prior as the state's distribution only if every conditional is right.
"""

import numpy as np

from tests.support.agreement import z_score


def geweke_scores(prior_draw, simulate, sweep, record, draws, seed):
    """z-scores of each recorded value and its square, chain against prior.

    ``prior_draw(rng) -> state``, ``simulate(rng, state) -> data``,
    ``sweep(rng, state, data) -> state`` and ``record(state) -> vector``.
    """
    rng = np.random.default_rng(seed)
    direct = np.array([record(prior_draw(rng)) for _ in range(draws)])
    state, chained = prior_draw(rng), []
    for _ in range(draws):
        state = sweep(rng, state, simulate(rng, state))
        chained.append(np.array(record(state)))
    centre = direct.mean(axis=0)
    pairs = zip((np.array(chained) - centre).T, (direct - centre).T, strict=True)
    return np.array([z_score(a**power, b**power) for a, b in pairs for power in (1, 2)])
