"""The joint model's Gibbs sampler, opened up to show the counterfactuals that it imputes."""

from collections.abc import Iterator
from itertools import islice
from typing import cast

import numpy as np
import pandas as pd
from bayestreat.models.roy.joint import gibbs
from bayestreat.models.roy.joint.model import JointPosterior
from bayestreat.models.roy.restriction import Restriction
from scipy import special

from bayestreat.arrays import Array
from bayestreat.inputs.options import check_settings
from bayestreat.inputs.selection import read_selection
from bayestreat.models.classical import residuals
from bayestreat.models.law import Law
from bayestreat.models.roy import RoyJointPrior
from bayestreat.models.roy.posterior import imputed_effects

from ..roy_joint.printed import EFFECTS

_BURN = 500


class Sampler:
    """One chain on simulated people, whose rows it holds with the untreated first."""

    def __init__(
        self,
        outcome: str,
        treatment: str,
        people: pd.DataFrame,
        *,
        prior: RoyJointPrior,
        restrict_instruments: bool,
    ) -> None:
        selection = read_selection(outcome, treatment, people, None)
        self._posterior = JointPosterior(selection, Law(), prior)
        self._data = self._posterior.data
        self._people = people.iloc[self._data.order]
        self._truth = self._people[["y0", "y1"]].to_numpy(float).T
        restriction = Restriction(self._data) if restrict_instruments else None
        self._model = self._posterior.gibbs_model(restriction)

    def binned_mte(self, count: int) -> dict[str, Array]:
        """The notes' weighted averages of the MTE, at each of this many sweeps.

        The MTE in each hundredth of resistance is the mean imputed gain of those who fall in it.
        """
        averages, d = [], self._data.d
        for state in self._states(count):
            resistance = special.ndtr(self._model.means(state.b)[2] - state.latent)
            bins, gain = (100 * resistance).astype(int), state.outcomes[1] - state.outcomes[0]
            mte = np.bincount(bins, gain)[bins] / np.bincount(bins)[bins]
            averages.append([mte.mean(), mte[d].mean(), mte[~d].mean()])
        return dict(zip(EFFECTS, np.transpose(averages), strict=True))

    def counterfactuals_by_kind(self, count: int) -> Array:
        """The mean imputed outcome of each of the sparse example's six kinds, at each sweep."""
        kind, d = self._people.index.to_numpy() % 6, self._data.d
        imputed = (np.where(d, *state.outcomes) for state in self._states(count))
        return np.array([np.bincount(kind, values) for values in imputed]) / np.bincount(kind)

    def slopes_and_effects(self, count: int) -> pd.DataFrame:
        """At each sweep, the completed outcomes' coefficients on z given x, and their effects."""
        return self._describe(state.outcomes for state in self._states(count))

    def true_slopes_and_effects(self) -> pd.Series:
        """The same for the true potential outcomes."""
        return self._describe(iter([self._truth])).iloc[0]

    def told_the_truth(self, count: int) -> dict[str, Array]:
        """The parameters' draws if every imputation is replaced by the true counterfactuals."""
        settings = check_settings("gibbs", count, _BURN, 1, 1, False)
        run = self._posterior.by_gibbs(settings, cast(Restriction, _Oracle(self._truth)))
        return self._posterior.by_name(run.parameters)

    def _describe(self, completed: Iterator[Array]) -> pd.DataFrame:
        z = residuals(self._people["z"].to_numpy(), self._data.x)
        rows = [[*(both @ z / (z @ z)), *imputed_effects(self._data, both)] for both in completed]
        return pd.DataFrame(rows, columns=["slope0", "slope1", *EFFECTS])

    def _states(self, count: int) -> Iterator[gibbs.State]:
        return islice(self._chain(np.random.default_rng(1)), _BURN, _BURN + count)

    def _chain(self, rng: np.random.Generator) -> Iterator[gibbs.State]:
        state = self._posterior.gibbs_start(rng)
        while True:
            yield (state := gibbs.sweep(self._model, rng, state))


class _Oracle:
    def __init__(self, outcomes: Array) -> None:
        self._outcomes = outcomes

    def project(self, _: Array) -> Array:
        return self._outcomes
