"""A fit and its report leave the slow imports alone."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys
import bayestreat as bt
from tools.wheel_trials import MODELS

for fit in MODELS.values():
    str(fit(bt))
print(*{"matplotlib", "scipy.stats", "arviz_stats", "xarray", "joblib"} & sys.modules.keys())
"""


@pytest.mark.slow
def test_a_fit_and_its_report_import_nothing_slow_that_they_do_not_use(pytestconfig):
    command = [sys.executable, "-c", PROGRAM]
    assert not subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True).split()
