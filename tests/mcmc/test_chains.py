import os
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import psutil
import pytest

from bayestreat.mcmc import progress
from bayestreat.mcmc.chains import Settings, run_chains
from tests.support.agreement import assert_moments

SETTINGS = Settings(draws=2000, burn=100, chains=3, seed=7)


def autoregression(settings, workers=None):
    return run_chains(
        lambda rng: 50 * rng.normal(size=1),
        lambda rng, x: 0.6 * x + 0.8 * rng.normal(),
        lambda x: x,
        settings,
        workers,
    )


def test_burn_in_is_dropped_and_chains_differ():
    draws = autoregression(SETTINGS)
    assert draws.shape == (3, 2000, 1)
    assert len({chain[0, 0] for chain in draws}) == 3
    assert_moments(draws[..., 0], 0, 1)


@pytest.mark.slow
def test_draws_do_not_depend_on_the_number_of_workers():
    np.testing.assert_array_equal(autoregression(SETTINGS, 1), autoregression(SETTINGS, 2))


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


LONG_RUN = """
import os, time
from bayestreat.mcmc.chains import Settings
from bayestreat.mcmc.chains import run_chains

def sweep(rng, x):
    os.write(1, b"%d\\n" % os.getpid())
    time.sleep(0.01)
    return x

run_chains(lambda rng: [0.0], sweep, list, Settings(draws=10**6, chains=2), workers=2)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_an_interrupt_stops_the_run_and_its_workers():
    with subprocess.Popen(
        [sys.executable, "-c", LONG_RUN],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as run:
        workers = set()
        while len(workers) < 2:
            workers.add(int(run.stdout.readline()))
        run.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in run.communicate(timeout=120)[1]
    assert not any(psutil.pid_exists(pid) for pid in workers)
