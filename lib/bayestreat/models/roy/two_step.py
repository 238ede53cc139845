"""`heckman`: the classical two-step estimate of the normal Roy model."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayestreat.arrays import Array
from bayestreat.errors import FitWarning, InputError, warn
from bayestreat.inputs import options
from bayestreat.inputs.matrices.spans import residuals
from bayestreat.inputs.messages import Accept, Rows
from bayestreat.inputs.selection import Selection, read_selection
from bayestreat.models import classical
from bayestreat.models.law import Law
from bayestreat.models.population import Population
from bayestreat.models.roy.model import Parameters
from bayestreat.results import tables
from bayestreat.results.saving import Savable

_NUDGE = 1e-4  # in standard errors
_COLLINEAR = 1e-8  # the share of the Mills ratio's length that the covariates must leave


def heckman(
    outcome: str,
    treatment: str,
    data: object,
    *,
    treated: Hashable | None = None,
    accept: Accept = None,
) -> "HeckmanFit":
    """Heckman's two-step control function for the model of `roy_joint`.

    A probit gives each person's E[V_D | D], an inverse Mills ratio. Least squares in each arm,
    with that ratio as one more regressor, gives beta_j and omega_j = rho_j sigma_j. The
    standard errors are the sandwich of both steps together, so they allow for the first.

    The estimates use only mean outcomes, so skewed errors do not bias them. Where `roy_joint`
    refuses a binary outcome, a mass or the lack of an instrument, this only warns.

    Parameters
    ----------
    outcome, treatment, data, treated, accept
        As for `roy_joint`.

    Raises
    ------
    InputError
        If the probit has no maximum, or an arm's inverse Mills ratio is collinear with its
        covariates, so that the second step is singular.

    Examples
    --------
    >>> import bayestreat as bt
    >>> from bayestreat.simulate import prototypical
    >>> people = prototypical(5000, seed=1)  # simulated, with an ATE of 5
    >>> round(bt.heckman("y ~ x", "d ~ x + z", people).effects().loc["ATE", "mean"])
    5
    """
    selection = read_selection(outcome, treatment, data, treated, accept)
    rows = replace(selection.rows, labels=None)  # no result is by row, so a file need not hold them
    return HeckmanFit.of(replace(selection, rows=rows))


@dataclass(eq=False, repr=False, kw_only=True)
class HeckmanFit(Savable):
    """Two-step estimates. Print it for a short report.

    The tables have a Bayesian fit's columns, so that the two can be set side by side: ``mean``
    is the estimate, ``sd`` its standard error, and ``lower`` and ``upper`` a normal confidence
    interval. The effects are defined as in `RoyFit`.
    """

    rows: Rows
    notes: list[str]
    warnings: list[FitWarning]
    _selection: Selection
    _psi: Parameters
    _population: Population

    @classmethod
    def of(cls, selection: Selection) -> "HeckmanFit":
        found = classical.findings(selection)
        estimate, root = _both_steps(selection)
        # The delta method: the estimate, then a small step each way along each column of root.
        steps = estimate + _NUDGE * np.vstack([np.zeros_like(estimate), root.T, -root.T])
        psi = Parameters.from_rows(np.pad(steps, [(0, 0), (0, 3)]), len(selection.x.names))
        return cls(
            rows=selection.rows,
            notes=[*selection.rows.notes, *found.notes],
            warnings=[warn(message) for message in (*selection.rows.warnings, *found.warnings)],
            _selection=selection,
            _psi=psi,
            _population=Population(selection, Law(), psi.theta),
        )

    def __repr__(self) -> str:
        s = self._selection
        title = f"Heckman's two-step estimate of the effect of {s.treatment} on {s.outcome}"
        shown = {
            "Average effects, with 95% confidence intervals": self.effects(),
            "Other classical estimates": self.classical(),
        }
        return tables.report([f"{title}, on {self.rows}."], shown, self.notes, self.warnings)

    @property
    def diagnostics(self) -> dict[str, float]:
        """The robust ``first_stage_f``, if there is an instrument."""
        return classical.first_stage_strength(self._selection)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each coefficient. ``omega0`` and ``omega1`` are those of the inverse Mills ratios."""
        x = self._selection.x
        w = self._selection.w
        psi = self._psi
        names = [f"treatment:{name}" for name in w.names]
        names += [f"y{j}:{name}" for j in (0, 1) for name in x.names]
        betas = (psi.beta @ x.inverse_root.T).reshape(len(psi), -1)
        values = np.hstack([psi.theta @ w.inverse_root.T, betas, psi.omega])
        return _table(pd.Index([*names, "omega0", "omega1"]), values, level)

    def effects(self, level: float = 0.95, *, by: str | None = None) -> pd.DataFrame:
        """ATE, ATT, ATUT and, given an instrument, LATE; ``by`` a control, for each subgroup."""
        found: Mapping[str, Array] | Mapping[Hashable, Array]
        if by is None:
            found = self._population.effects(self._psi)
        else:
            found = tables.with_differences(self._population.effects_by(by, self._psi))
        table = _table(pd.Index(list(found)), np.column_stack(list(found.values())), level)
        return table if by is None else table.rename_axis(["level", "effect"])

    def mte(self, u: ArrayLike | None = None, level: float = 0.95) -> pd.DataFrame:
        """The marginal treatment effect at each resistance ``u``, at the mean covariates."""
        everybody = self._population.group("ATE")

        def tabulate(part: Array) -> pd.DataFrame:
            values = everybody.mte(self._psi, -special.ndtri(part))
            return _table(pd.Index(part, name="u"), values, level)

        return tables.in_blocks(tabulate, options.resistances(u), width=len(self._psi))

    def classical(self) -> pd.DataFrame:
        """The treatment's coefficient by OLS and by 2SLS: ``estimate se``."""
        return classical.naive_estimates(self._selection)


class _Step(NamedTuple):
    """An estimate, and each row's share of its error."""

    estimate: Array
    influence: Array


def _both_steps(s: Selection) -> tuple[Array, Array]:
    """(beta0, beta1, theta, omega0, omega1), and a square root of their covariance."""
    probit = _probit(s)
    untreated = _control_function(s, probit, state=0)
    treated = _control_function(s, probit, state=1)
    estimate = _in_order(untreated.estimate, treated.estimate, probit.estimate)
    influence = _in_order(untreated.influence, treated.influence, probit.influence)
    return estimate, np.transpose(np.linalg.qr(influence, mode="r"))


def _in_order(untreated: Array, treated: Array, theta: Array) -> Array:
    """Along the last axis, where each arm has its beta and then its omega."""
    beta_0, omega_0 = np.split(untreated, [-1], axis=-1)
    beta_1, omega_1 = np.split(treated, [-1], axis=-1)
    return np.concatenate([beta_0, beta_1, theta, omega_0, omega_1], axis=-1)


def _probit(s: Selection) -> _Step:
    ml = classical.binary_ml(s.w, s.d)
    causes = classical.separation(s.w, s.d, ml)
    if causes:
        raise InputError(
            f"Heckman's first step has no solution. {causes[0].split('. The maximum')[0]}. "
            "Drop that term, or use roy_joint, whose prior keeps the coefficients finite."
        )
    theta = s.w.root @ ml.coefficients
    signed = s.w.basis * np.where(s.d, 1, -1)[:, None]
    score, curvature = classical.probit_slopes(signed @ theta)
    information = (signed.T * curvature) @ signed
    return _Step(theta, score[:, None] * signed @ np.linalg.inv(information))


def _control_function(s: Selection, probit: _Step, state: int) -> _Step:
    """Least squares on x and E[V_D | D] in one arm, with the first step's error passed on."""
    rows = s.d == state
    sign = 2 * state - 1
    y = s.y[rows]
    x = s.x.basis[rows]
    w = s.w.basis[rows]
    ratio, curvature = classical.probit_slopes(sign * (w @ probit.estimate))
    if np.linalg.norm(residuals(ratio, x)) < _COLLINEAR * np.linalg.norm(ratio):
        raise InputError(
            f"Heckman's second step is singular among the {('untreated', 'treated')[state]}: "
            "their inverse Mills ratio is constant, or a combination of the outcome's covariates, "
            f"so selection cannot be told from the level of y{state}. It needs an instrument that "
            "moves the probability of treatment within that arm."
        )
    X = np.column_stack([x, sign * ratio])
    solver = np.linalg.pinv(X)
    estimate = solver @ y
    residual = y - X @ estimate

    # How the estimate moves with theta, whose slope in the last regressor is this.
    slope = -curvature[:, None] * w
    through_fitted_values = -estimate[-1] * solver @ slope
    through_regressor = np.outer(solver @ solver[-1], residual @ slope)
    influence = probit.influence @ (through_fitted_values + through_regressor).T
    influence[rows] += residual[:, None] * solver.T
    return _Step(estimate, influence)


def _table(index: pd.Index, values: Array, level: float) -> pd.DataFrame:
    """Estimates and standard errors, from the values at the estimate and at each step."""
    up, down = np.split(values[1:], 2)
    estimate = values[0]
    se = np.linalg.norm(up - down, axis=0) / (2 * _NUDGE)
    reach = special.ndtri((1 + options.fraction("level", level)) / 2) * se
    columns = {"mean": estimate, "sd": se, "lower": estimate - reach, "upper": estimate + reach}
    return pd.DataFrame(columns, index)
