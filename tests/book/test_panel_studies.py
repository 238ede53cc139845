"""The shortcuts in chapter 7's studies."""

import pandas as pd

from bayestreat.simulate import chib_jacobi
from bayestreat_book.panel import studies


def test_the_quick_ate_is_the_one_that_effects_reports():
    data = chib_jacobi(400, seed=1, rho0=0.1, rho1=0.2)
    fit = studies.panel(data[(data["t"] < 4) | (data["id"] % 3 > 0)])
    pd.testing.assert_frame_equal(studies.ate(fit), fit.effects().loc["ATE"], rtol=1e-10)
