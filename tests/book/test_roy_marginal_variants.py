"""The variants of chapter 6 change what they say, and nothing else."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayestreat import simulate
from bayestreat.textbook import roy_marginal
from bayestreat_book.roy_marginal import reported, variants

MODEL = reported.model(simulate.prototypical(400, seed=1, binary_instrument=True))


@pytest.fixture(scope="module")
def state():
    rng = np.random.default_rng(1)
    found = roy_marginal.start(rng, MODEL)
    for _ in range(50):
        found = roy_marginal.sweep(rng, found, MODEL)
    return found


def after(sweep, state, seed=2):
    return sweep(np.random.default_rng(seed), state, MODEL)


def test_no_departure_is_the_textbook_sweep(state):
    pairs = zip(after(variants.Departures(), state), after(roy_marginal.sweep, state), strict=True)
    assert all(np.array_equal(ours, theirs) for ours, theirs in pairs)


def test_the_first_stage_moves_the_mean_of_theta_and_keeps_its_spread(state):
    centre = np.array([3.0, -2.0, 5.0])
    moved, plain = (
        np.array([after(sweep.later_blocks, state, seed).theta for seed in range(200)])
        for sweep in (variants.Departures(first_stage=centre), variants.Departures())
    )
    assert np.allclose(moved - plain, (moved - plain)[0])
    assert (np.abs(moved.mean(axis=0) - centre) < 4 * stats.sem(moved)).all()


def test_uncentred_utilities_are_the_textbooks_when_its_centre_is_zero(state):
    flat = state._replace(theta=np.zeros(3), omega=np.zeros(2))
    rng = np.random.default_rng(3)
    ours, theirs = (
        np.concatenate([draw(rng, MODEL, flat).latent for _ in range(50)])
        for draw in (variants.draw_uncentred, roy_marginal.draw_latent_utility)
    )
    assert np.array_equal(ours > 0, theirs > 0)
    assert stats.ks_2samp(ours, theirs).pvalue > 0.001


def test_only_block_1_reads_the_fixed_utilities(state):
    sweep = variants.Departures(utilities=state.latent)
    one, other = after(sweep, state), after(sweep, state._replace(latent=2 * state.latent))
    assert np.array_equal(one.omega, other.omega)
    assert not np.allclose(one.theta, other.theta)


def test_predictive_means_match_the_closed_forms(state):
    one = {name: np.array([v]) for name, v in roy_marginal.record(state, MODEL).items()}
    gains = reported.gains(reported.predict(np.random.default_rng(4), one, MODEL))
    for name, exact in roy_marginal.effects(one, MODEL).items():
        assert abs(gains[name].mean() - exact.item()) < 4 * stats.sem(gains[name])


def test_the_misprints_move_digits_and_rows():
    mistyped = variants.doubled_digit(pd.DataFrame({("mean", "alpha1"): [2.58, 3.14]}))
    assert np.allclose(mistyped.to_numpy().ravel(), [2.258, 3.314])
    rows = ["median", "0.75", "0.90", "0.95", "0.99"]
    late = pd.DataFrame({(row, "LATE"): [k] for k, row in enumerate(rows)})
    assert variants.late_a_row_low(late).iloc[0].tolist() == [0, 0, 1, 2, 3]
