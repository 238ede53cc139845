import os

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

collect_ignore = ["browser"]  # these read a built book, and have `make test-browser`

matplotlib.use("Agg")
os.environ["BAYESTREAT_QUIET"] = "1"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
