"""An outcome that is one value in a whole arm, as earnings from a programme are."""

import numpy as np
import pandas as pd
import pytest

import bayestreat as bt
from bayestreat.textbook.gp_mte import kappa
from tests.support.catalogue import heard

both = pytest.mark.parametrize("model", ["gp_mte", "mte"])


def programme(n=4000):
    rng = np.random.default_rng(0)
    z, u, x = rng.integers(2, size=n), rng.uniform(size=n), rng.normal(size=n)
    d = u < 0.25 + 0.4 * z
    return pd.DataFrame({"z": z, "d": d, "x": x, "y": d * (10 - 6 * u + rng.normal(size=n))})


@both
@pytest.mark.parametrize(("arm", "value"), [(0, 0), (0, 3.5), (1, 0), (1, -2)])
def test_the_other_arms_mean_gives_its_effect(model, arm, value):
    data = programme()
    earnings = data.loc[data["d"], "y"]
    data = data.assign(y=data["y"] + value, d=data["d"] ^ bool(arm))
    result, said = heard(model, data, x="1")
    found = result.effects().loc["ATUT" if arm else "ATT"]
    assert found["mean"] * (-1) ** arm == pytest.approx(earnings.mean(), abs=0.2 * earnings.sem())
    assert found["sd"] == pytest.approx(earnings.sem(), rel=0.2)
    assert result.summary().loc[f"y{arm}:mean", "mean"] == pytest.approx(value, abs=1e-3)
    wald = result.classical().loc["2SLS"]
    assert abs(result.effects().loc["LATE", "mean"] - wald["estimate"]) < wald["se"]
    assert f"always {value:g} among" in " ".join(result.notes)
    assert "constant" not in said and "observed range" not in said


def test_the_posterior_is_that_of_one_curve_given_the_treated_cells():
    hyper = bt.Hyper(scale=8, length=0.7)
    result = bt.gp_mte("y", "d", "z", programme(), hyper=hyper)
    cells = result.cells().filter(like=", treated", axis=0)
    upper = np.append(cells["propensity"], 1)
    K = hyper.scale**2 * kappa((0 * upper[:, None], upper[:, None]), (0 * upper, upper), 0.7)
    gain = np.linalg.solve(K[:2, :2] + np.diag(cells["se"] ** 2), K[:2, 2])
    expected = [gain @ cells["mean"], np.sqrt(K[2, 2] - gain @ K[:2, 2])]
    np.testing.assert_allclose(result.effects().loc["ATE", ["mean", "sd"]], expected, rtol=1e-6)


@both
def test_such_a_fit_is_saved_whole(model, tmp_path):
    result, _ = heard(model, programme())
    result.save(tmp_path / "fit.zip")
    pd.testing.assert_frame_equal(bt.load_fit(tmp_path / "fit.zip").mte(), result.mte())


@both
def test_a_rare_event_that_one_arm_missed_is_not_taken_as_known(model):
    data = programme()
    result, said = heard(model, data.assign(y=data["d"] & (data.index % 400 == 0)))
    assert "constant" in said and "taken as known to be" not in " ".join(result.notes)


@both
def test_an_outcome_constant_in_both_arms_is_refused(model):
    with pytest.raises(bt.InputError, match="constant among the treated and among the untreated"):
        heard(model, programme().assign(y=lambda f: 5.0 * f["d"]))
