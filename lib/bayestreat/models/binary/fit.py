"""What `probit` and `logit` return."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayestreat.arrays import Array, blocks
from bayestreat.inputs.messages import reading
from bayestreat.inputs.rows.tables import Table
from bayestreat.inputs.selection import Choices
from bayestreat.mcmc.chains import Settings
from bayestreat.models import classical
from bayestreat.models.binary import priors
from bayestreat.models.binary.effects import marginal_effects
from bayestreat.models.binary.posterior import Link, Posterior
from bayestreat.models.binary.ready_made import ready_made
from bayestreat.models.classical import Estimate
from bayestreat.models.priors import NormalPrior
from bayestreat.results import plots, tables
from bayestreat.results.fit import Fit
from bayestreat.results.style import Axes, axes


@dataclass(eq=False, repr=False, kw_only=True)
class BinaryFit(Fit):
    """A probit or logit posterior.

    Its `effects` are average marginal effects on the probability, a row for each variable:
    a derivative through every term that uses the variable, or for a category or a 0/1
    variable, the change from its first level. They are causal only if the variable is
    as good as randomly assigned. They are undefined for a variable that enters through its rank,
    or through a ready-made column such as its square: write that in the formula instead.
    """

    prior: NormalPrior
    _choices: Choices
    _link: Link
    _ml: Estimate
    _step: float | None

    @classmethod
    def of(
        cls,
        link: Link,
        choices: Choices,
        settings: Settings,
        step: float | None,
        prior: NormalPrior | None,
    ) -> "BinaryFit":
        """Sample on the design's orthonormal basis, and report in the data's units."""
        w = choices.w
        d = choices.d
        prior = priors.completed(prior, w, link.prior_sd)
        posterior = Posterior(link, w.basis, d, prior.gaussian().transformed(w.root))
        ml = classical.binary_ml(w, d, link.slopes)
        ml_on_basis = w.root @ ml.coefficients if ml.exists else np.zeros(len(w.names))
        if settings.method == "auto":
            run = posterior.by_default_sampler(settings, start=ml_on_basis)
        elif settings.method == "gibbs":
            run = posterior.by_gibbs(settings)
        else:
            run = posterior.by_random_walk(settings, None if step is None else step * w.root)

        diagnostics = dict(run.diagnostics)
        if ml.exists:
            by_row = link.log_cdf()(ml_on_basis @ posterior.signed)
            diagnostics["max_log_likelihood"] = float(by_row.sum())
        by_coefficient = np.moveaxis(run.theta @ w.inverse_root.T, -1, 0)
        return cls(
            title=f"{link.name} of {choices.treatment}",
            method=run.method,
            rows=choices.rows,
            settings=settings,
            prior=prior,
            draws=dict(zip(w.names, by_coefficient, strict=True)),
            observed={choices.treatment: d},
            diagnostics=diagnostics,
            notes=ready_made(w).notes,
            warn_of=classical.separation(w, d, ml),
            _choices=choices,
            _link=link,
            _ml=ml,
            _log_evidence=run.evidence,
            _step=step,
        )

    def classical(self) -> pd.DataFrame:
        """Maximum likelihood: ``estimate se``, which are missing under separation.

        The maximised log likelihood is ``fit.diagnostics["max_log_likelihood"]``.
        """
        estimate = self._ml.coefficients if self._ml.exists else np.nan
        return pd.DataFrame({"estimate": estimate, "se": self._ml.se}, index=list(self.draws))

    def predict(self, data: object = None, level: float = 0.95) -> pd.DataFrame:
        """The probability of a 1 in each row of ``data``, or in each row that was fitted.

        The rows keep their labels. One that lacks a covariate, or is in none of a term's bins,
        has a missing probability.
        """
        thetas = self._thetas
        matrix = self._choices.w.matrix
        labels = self.rows.labels
        if data is not None:
            with reading(self.rows.accepted) as messages:
                new = Table(data, messages)
                matrix = self._choices.w.on(new)
            labels = new.labels
        if not len(matrix):
            return tables.describe({})
        parts = [
            tables.describe(dict(enumerate(self._link.cdf(matrix[rows] @ thetas.T))), level)
            for rows in blocks(len(matrix), len(thetas), cells=tables.BLOCK_VALUES)
        ]
        table = pd.concat(parts, ignore_index=True)
        return table if labels is None else table.set_axis(labels)

    def plot_predictive(self, replicates: int = 200, ax: Axes | None = None) -> Axes:
        """The share of ones in tenths of the fitted probability, observed and simulated."""
        fitted = self._link.cdf(self._choices.w.matrix @ self._thetas.mean(axis=0))
        choices = self._choices
        simulated = self._replicates(replicates)
        return plots.calibration(choices.treatment, fitted, choices.d, simulated, axes(ax))

    @property
    def _thetas(self) -> Array:
        return np.column_stack([chains.ravel() for chains in self.draws.values()])

    def _effect_draws(self) -> dict[str, Array]:
        effects = marginal_effects(self._choices.w, self._link, self._thetas)
        return {name: self._by_chain(values) for name, values in effects.items()}

    def _variables(self) -> pd.DataFrame:
        return self._choices.w.frame

    def _log_likelihood(self) -> Array:
        signed = self._choices.w.matrix.T * np.where(self._choices.d, 1, -1)
        return self._by_chain(self._link.log_cdf()(self._thetas @ signed))

    def _replicate(self, rng: np.random.Generator, chain: int, draw: int) -> Array:
        theta = np.array([chains[chain, draw] for chains in self.draws.values()])
        return rng.random(self.rows.used) < self._link.cdf(self._choices.w.matrix @ theta)

    def _refit(self, prior: NormalPrior) -> "BinaryFit":
        return self.of(self._link, self._choices, self.settings, self._step, prior)

    def _tables(self) -> dict[str, pd.DataFrame]:
        ml = self.classical().rename(columns={"estimate": "ML"})
        heading = "Coefficients, with 95% credible intervals and maximum likelihood"
        shown = {heading: tables.describe(self.draws).join(ml)}
        if self.effect_draws:
            effects = self.effects()
            heading = "Average marginal effects on the probability"
            if effects["mean"].isna().any():
                heading += (
                    ",\nundefined where a term, such as a rank, cannot be evaluated at other values"
                )
            shown[heading] = effects
        return shown
