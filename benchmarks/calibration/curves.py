"""Repeated samples for the default calls of `mte` and `gp_mte`: misses, refusals and widths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import bayestreat as bt
from benchmarks.calibration.coverage import EFFECTS, errors, performance
from benchmarks.calibration.designs import fresh, tuning
from benchmarks.calibration.designs.design import Design
from benchmarks.calibration.replicate import Attempt, attempt, incidents


@dataclass(frozen=True)
class CurveStudy:
    """``group`` says where the design stands in the appendix."""

    design: Design
    group: str
    replications: int = 500

    def __call__(self, rng: np.random.Generator) -> Attempt:
        sample, people = self.design.draw(rng)
        fit = attempt(self.design.fit, sample)
        if fit.error:
            return fit
        move = fit.value._study.move
        ends = (
            (sample["z"].min(), sample["z"].max()) if self.design.cells else (move.low, move.high)
        )
        return errors(fit, self.design.effects(people, move.instrument, *ends))

    def summarise(self, fits: list[Attempt]) -> dict[str, Any]:
        design = self.design
        method = "gp_mte" if design.cells else "mte"
        about = {"label": design.label, "group": self.group, "valid": design.valid, "n": design.n}
        return about | _summary(fits, method, EFFECTS)


@dataclass(frozen=True)
class SaversStudy:
    """Resample the 401(k) households, in fifteen groups of income and age.

    The households are the population, and its LATE is the Wald estimate within the groups.
    """

    replications: int = 500

    def __call__(self, rng: np.random.Generator) -> Attempt:
        savers = _savers()
        sample = savers.iloc[rng.integers(len(savers), size=len(savers))]
        fit = attempt(self.fit, sample.reset_index(drop=True))
        means = savers.groupby(["group", "e401k"])[["nettfa", "p401k"]].mean()
        gaps = means.xs(1, level="e401k") - means.xs(0, level="e401k")
        totals = savers.groupby("group").size() @ gaps
        return errors(fit, {"LATE": totals["nettfa"] / totals["p401k"]})

    def fit(self, sample: pd.DataFrame) -> Any:
        return bt.gp_mte("nettfa", "p401k", "e401k", sample, covariates="group", draws=8)

    def summarise(self, fits: list[Attempt]) -> dict[str, Any]:
        about = {"label": "401(k) data, 15 groups", "group": "faults", "valid": True}
        return about | {"n": len(_savers())} | _summary(fits, "gp_mte", ["LATE"])


def _savers() -> pd.DataFrame:
    savers = bt.load("401k")
    quintile = pd.qcut(savers["inc"], 5, labels=False)
    band = pd.cut(savers["age"], [24, 34, 44, 64], labels=False)
    return savers.assign(group="Q" + quintile.astype(str) + " A" + band.astype(str))


def _summary(fits: list[Attempt], method: str, effects: list[str]) -> dict[str, Any]:
    """A refusal's message quotes its sample, so only its first words are kept."""
    brief = [fit._replace(error=fit.error and fit.error.partition(".")[0][:60]) for fit in fits]
    return {
        "replications": len(fits),
        "incidents": {method: incidents(brief)},
        "rows": [{"method": method, "effect": e, **performance(fits, e)} for e in effects],
    }


_GROUPS = {"curves": tuning.CURVES, "faults": tuning.FAULTS, "fresh": fresh.FRESH}
CURVE_STUDIES: dict[str, Any] = {
    f"mte-{name}": CurveStudy(design, group)
    for group, designs in _GROUPS.items()
    for name, design in designs.items()
}
CURVE_STUDIES["mte-cells-savers"] = SaversStudy()
