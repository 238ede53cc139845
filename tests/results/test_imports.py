"""A fit and its report leave the slow imports alone."""

import subprocess
import sys

PROGRAM = """
import sys
import bayestreat as bt
from tools.wheel_trials import MODELS

for name in MODELS:
    getattr(bt, name)
for name in ("heckman", "gp_mte", "mte"):
    str(MODELS[name](bt))
print(*{"matplotlib", "scipy.stats", "arviz_stats", "xarray"} & sys.modules.keys())
"""


def test_a_fit_and_its_report_import_nothing_slow_that_they_do_not_use(pytestconfig):
    command = [sys.executable, "-c", PROGRAM]
    assert not subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True).split()
