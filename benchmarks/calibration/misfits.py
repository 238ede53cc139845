"""Repeated default calls to the Roy models: how often they refuse, and how often they mislead."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayestreat as bt
from benchmarks.calibration.coverage import EFFECTS, performance
from benchmarks.calibration.designs import roy as designs
from benchmarks.calibration.designs.roy import Design
from benchmarks.calibration.replicate import Attempt, attempt, incidents


@dataclass(frozen=True)
class MisfitStudy:
    """One model on one design. A panel has a result for each effect in each period."""

    model: str
    design: Design
    replications: int = 500

    def __call__(self, rng: np.random.Generator) -> Attempt:
        data = self.design.simulate(rng)
        has_slope = self.design.own_slope is not None
        outcome = "y ~ x + s" if has_slope else "y ~ x"
        call = partial(getattr(bt, self.model), outcome, "d ~ x + z", seed=rng)
        if self.model == "roy_panel":
            call = partial(call, unit="unit", time="t", random="1 + s" if has_slope else "1")
        fit = attempt(call, data)
        if fit.error:
            is_refusal = fit.error.startswith("InputError") and "accept='misfit'" in fit.error
            return fit._replace(error="refused") if is_refusal else fit
        table = fit.value.effects()[["mean", "lower", "upper"]]
        truth = pd.Series(self.design.effects(data))[table.index.get_level_values(0)]
        return fit._replace(value=table.sub(truth.to_numpy(), axis=0))

    def summarise(self, fits: list[Attempt]) -> dict[str, Any]:
        """A refusal is not a miss. Any other error is, and so is an interval that is undefined."""
        answered = [fit for fit in fits if fit.error != "refused"]
        found = incidents(answered)
        return {
            "replications": len(fits),
            "n": self.design.n,
            "refused": len(fits) - len(answered),
            **found,
            "effects": {effect: self._worst(answered, effect) for effect in EFFECTS},
        }

    def _worst(self, answered: list[Attempt], effect: str) -> dict[str, Any]:
        """The misses and the median width; for a panel, in the period that misses most."""
        if not answered:
            return {"missed": 0, "median_width": None}
        keys: list[Any] = [effect]
        if self.model == "roy_panel":
            periods = self.design.simulate(np.random.default_rng(0))["t"].unique()
            keys = [(effect, period) for period in periods]
        worst = max((performance(answered, key) for key in keys), key=lambda row: row["missed"])
        width = worst["median_width"]
        return {"missed": worst["missed"], "median_width": None if math.isnan(width) else width}


_joint = partial(MisfitStudy, "roy_joint")
_marginal = partial(MisfitStudy, "roy_marginal")
_panel = partial(MisfitStudy, "roy_panel")
_two_periods = partial(designs.panel_independent, periods=2)
_six_periods = partial(designs.panel_independent, periods=6)
_ten_periods = partial(designs.panel_independent, periods=10)

MISFITS = {
    "joint-sound": _joint(Design()),
    "joint-small": _joint(Design(150, gain=designs.rising, instrument=designs.coin)),
    "marginal-sound": _marginal(Design(1000, nu=15)),
    "marginal-normal": _marginal(Design()),
    "panel-sound": _panel(Design(500, designs.panel_normal, nu=10)),
    "joint-lognormal": _joint(Design(errors=designs.lognormal)),
    "marginal-lognormal": _marginal(Design(errors=designs.lognormal)),
    "joint-binary": _joint(Design(binary=True)),
    "joint-gamma": _joint(Design(errors=designs.gamma)),
    "joint-gamma_noise": _joint(Design(errors=designs.gamma_noise)),
    "panel-lognormal": _panel(Design(500, designs.panel_lognormal)),
    "panel-own": _panel(Design(500, designs.panel_independent, nu=10, own_effect=0.8)),
    "panel-own_gain": _panel(
        Design(500, designs.panel_independent, designs.rising, nu=10, own_effect=0.8)
    ),
    "panel-dropout": _panel(
        Design(600, designs.panel_independent, nu=10, own_effect=-0.6, dropout=designs.low_leave)
    ),
    "panel-fading": _panel(Design(500, designs.panel_fading)),
    "panel-gamma": _panel(Design(500, designs.panel_gamma)),
    "panel-opposed": _panel(Design(600, designs.panel_fading, nu=10, own_effect=-0.5)),
    # The tests and the panel's prior were chosen before any sample was drawn from these.
    "joint-heteroskedastic": _joint(Design(errors=designs.heteroskedastic)),
    "marginal-mixture": _marginal(Design(errors=designs.mixture)),
    "joint-u_shape": _joint(Design(gain=designs.u_shaped)),
    "joint-logarithm": _joint(Design(instrument=designs.distance, index=designs.logarithmic)),
    "joint-heavy": _joint(Design(nu=5)),
    "joint-gamma_weak": _joint(Design(1000, designs.gamma, index=designs.weak)),
    "panel-serial": _panel(Design(500, designs.panel_serial, nu=10, own_effect=0.6)),
    "panel-trend": _panel(Design(500, designs.panel_trend, own_effect=0.4)),
    "panel-slope": _panel(Design(600, _six_periods, nu=10, own_effect=0.3, own_slope=0.5)),
    "panel-long": _panel(Design(500, _ten_periods, designs.rising, nu=10, own_effect=0.5)),
    "panel-short": _panel(Design(1000, _two_periods, instrument=designs.coin, own_effect=0.6)),
    "panel-risers": _panel(
        Design(700, designs.panel_independent, own_effect=0.5, dropout=designs.risers_leave)
    ),
}
