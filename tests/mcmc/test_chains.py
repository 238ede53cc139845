import sys
from dataclasses import replace

import numpy as np
import pytest

from bayestreat.mcmc import progress
from bayestreat.mcmc.chains import Settings, run_sweeps
from bayestreat.textbook.draws import run
from tests.support.agreement import assert_moments

SETTINGS = Settings(draws=2000, burn=100, chains=3, seed=7)


def ar(rng, x, slope):
    return slope * x + 0.8 * rng.normal()


def autoregression(settings):
    chains = run_sweeps(lambda rng: 50 * rng.normal(size=1), ar, 0.6, keep, settings)
    return chains["x"]


def keep(x, slope):
    return {"x": x}


def test_burn_in_is_dropped_and_chains_differ():
    draws = autoregression(SETTINGS)
    assert draws.shape == (3, 2000, 1)
    assert len({chain[0, 0] for chain in draws}) == 3
    assert_moments(draws[..., 0], 0, 1)


def test_each_chain_is_the_textbooks_run_on_its_own_generator():
    rng = SETTINGS.chain_rngs()[2]
    alone = run(rng, ar, 50 * rng.normal(size=1), 0.6, keep, SETTINGS.draws, SETTINGS.burn)
    np.testing.assert_array_equal(autoregression(SETTINGS)[2], alone["x"])


def test_a_longer_run_extends_a_shorter_one():
    short = autoregression(replace(SETTINGS, draws=37, chains=2))
    np.testing.assert_array_equal(short, autoregression(SETTINGS)[:2, :37])


def test_the_bar_shows_on_request_only(capsys):
    autoregression(SETTINGS)
    assert capsys.readouterr().err == ""
    autoregression(replace(SETTINGS, progress=True))
    assert "Sampling" in capsys.readouterr().err


@pytest.mark.parametrize(("quiet", "shown"), [("0", True), ("1", False)])
def test_a_terminal_gets_a_bar_unless_told_to_be_quiet(monkeypatch, quiet, shown):
    monkeypatch.setenv("BAYESTREAT_QUIET", quiet)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress.bar(10, "Sampling", None) as bar:
        assert bar.disable != shown
