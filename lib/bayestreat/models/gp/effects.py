"""What the model observes and reports, as weighted averages of its two curves.

``mu(u)`` is the mean untreated outcome at resistance ``u`` and ``tau(u)`` the marginal treatment
effect. Propensities have shape (slices, groups): one row when they are taken as known, and one
row per draw when they are not.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs.cells import Cells

EFFECTS = ["ATE", "ATT", "ATUT", "LATE", "ATATE", "NTATE"]

#: `Targets`, or whatever else a process understands, with ``at``, ``join`` and ``weighing``.
AnyTargets: TypeAlias = Any
Shift: TypeAlias = float | Callable[[Array], Array]


@dataclass(frozen=True)
class Targets:
    """Weighted sums of pieces; a piece averages ``mu·mu(u) + tau·tau(u)`` over an interval."""

    lower: Array  # (slices, pieces)
    upper: Array
    mu: Array  # (pieces,)
    tau: Array
    covariates: Array  # (pieces, dummies), centred at the sample's shares
    weights: Array | None = None  # (slices, targets, pieces); None makes each piece a target

    def combine(self, rows: Array) -> Array:
        """Turn a row for each piece into a row for each target."""
        return rows if self.weights is None else self.weights @ rows

    def weighing(self, mu: Array, tau: Array) -> "Targets":
        return replace(self, mu=mu, tau=tau)

    def at(self, i: int) -> "Targets":
        """These targets in slice ``i`` alone."""
        one = slice(i, i + 1) if len(self.lower) > 1 else slice(None)
        weights = None if self.weights is None else self.weights[one]
        return replace(self, lower=self.lower[one], upper=self.upper[one], weights=weights)

    def join(self, other: "Targets") -> "Targets":
        """These targets followed by the other's."""
        slices, pair = max(len(self.lower), len(other.lower)), (self, other)
        mine = len(self.mu)
        identity = np.eye(mine + len(other.mu))
        weights = [self.combine(identity[None, :mine]), other.combine(identity[None, mine:])]

        def stack(parts: list[Array]) -> Array:
            return np.concatenate([np.repeat(x, slices // len(x), axis=0) for x in parts], axis=1)

        return Targets(
            stack([t.lower for t in pair]),
            stack([t.upper for t in pair]),
            np.concatenate([t.mu for t in pair]),
            np.concatenate([t.tau for t in pair]),
            np.concatenate([t.covariates for t in pair]),
            stack(weights),
        )

    def design(self, features: Array | None = None) -> Array:
        """Regressors of each target: ``features`` (a constant by default) and the covariates,
        once for ``mu`` and once for ``tau``."""
        if features is None:
            features = np.ones((1, len(self.mu), 1))
        dummies = np.broadcast_to(self.covariates, (len(features), *self.covariates.shape))
        columns = np.concatenate([features, dummies], axis=-1)
        both = [self.mu[:, None] * columns, self.tau[:, None] * columns]
        return self.combine(np.concatenate(both, axis=-1))


def cell_means(cells: Cells, propensity: Array) -> Targets:
    """The treated average ``mu + tau`` below their propensity, the untreated ``mu`` above it."""
    p, treated = propensity[:, cells.group], cells.treated
    return Targets(
        lower=np.where(treated, 0.0, p),
        upper=np.where(treated, p, 1.0),
        mu=np.ones(len(treated)),
        tau=treated.astype(float),
        covariates=cells.dummies[cells.stratum[cells.group]],
    )


def curve(cells: Cells, name: str, lower: Array, upper: Array) -> Targets:
    """Averages of ``"mu"``, ``"tau"`` or ``"mu + tau"`` at the sample's mean covariates."""
    ones = np.ones(len(lower))
    covariates = np.zeros((len(lower), cells.dummies.shape[1]))
    return Targets(
        lower[None], upper[None], ones * ("mu" in name), ones * ("tau" in name), covariates
    )


def shifts(cells: Cells) -> Targets:
    """How far each level of each covariate moves ``mu``, then ``tau``, from the sample's mean."""
    contrasts = np.vstack([np.zeros(cells.dummies.shape[1]), cells.level_dummies])
    k = len(contrasts)
    against_mean = np.hstack([-np.ones((k - 1, 1)), np.eye(k - 1)])
    middle, is_mu = np.full((1, 2 * k), 0.5), np.repeat([1.0, 0.0], k)
    weights = np.kron(np.eye(2), against_mean)[None]
    return Targets(middle, middle, is_mu, 1 - is_mu, np.tile(contrasts, (2, 1)), weights)


def averages(cells: Cells, propensity: Array) -> tuple[list[str], Targets]:
    """The average effects whose groups are not empty, with their names."""
    strata = np.arange(len(cells.dummies))
    least = np.stack([propensity[:, cells.stratum == s].min(axis=1) for s in strata], axis=1)
    most = np.stack([propensity[:, cells.stratum == s].max(axis=1) for s in strata], axis=1)
    by_stratum = strata, np.bincount(cells.stratum, cells.share)
    by_group = cells.stratum, cells.share
    populations = {
        "ATE": (np.zeros_like(least), np.ones_like(least), *by_stratum),
        "ATT": (np.zeros_like(propensity), propensity, *by_group),
        "ATUT": (propensity, np.ones_like(propensity), *by_group),
        "LATE": (least, most, *by_stratum),
        "ATATE": (np.zeros_like(least), least, *by_stratum),
        "NTATE": (most, np.ones_like(most), *by_stratum),
    }
    defined = {name: p for name, p in populations.items() if (p[1] > p[0]).any(axis=1).all()}
    return list(defined), _population_averages(cells, list(defined.values()))


def counterfactual_means(cells: Cells, propensity: Array) -> Targets:
    """The mean outcome of the treated had they gone without, then of the untreated had they not."""
    seen = cell_means(cells, propensity)
    share = np.stack([cells.treated, ~cells.treated]) * cells.size
    weights = np.tile(share / share.sum(axis=1, keepdims=True), (len(propensity), 1, 1))
    return replace(seen, tau=1 - seen.tau, weights=weights)


def take_up(shift: Shift, now: Array, share: Array) -> Array:
    """The propensities under a policy. ``share`` weights their last axis."""
    if not (callable(shift) or (isinstance(shift, Real) and -1 <= shift <= 1)):
        raise InputError(f"shift must be a function, or lie between -1 and 1; not {shift!r}.")
    new = shift(now.copy()) if callable(shift) else now + shift
    try:
        new = np.broadcast_to(np.asarray(new, dtype=float), now.shape).clip(0, 1)
    except (TypeError, ValueError):
        raise InputError("shift must return a number for each propensity given to it.") from None
    if not (np.abs((new - now) @ share) > 1e-12).all():
        raise InputError("This policy leaves overall take-up unchanged or undefined.")
    return new


def policy(cells: Cells, propensity: Array, new: Array) -> Targets:
    """The effect of moving take-up to ``new``: per net person moved, then per head."""
    moved = cells.share * (new - propensity)
    weights = np.stack([moved / moved.sum(axis=1, keepdims=True), moved], axis=1)
    ends = np.minimum(propensity, new), np.maximum(propensity, new)
    return _effect_pieces(*ends, cells.dummies[cells.stratum], weights)


def _population_averages(cells: Cells, populations: list[tuple]) -> Targets:
    """Average ``tau`` over each population, given as (lower, upper, stratum, share) pieces."""
    lower, upper, stratum, share = (
        np.concatenate(part, axis=-1) for part in zip(*populations, strict=True)
    )
    owner = np.repeat(np.arange(len(populations)), [len(p[2]) for p in populations])
    mass = (share * (upper - lower))[:, None, :] * (owner == np.arange(len(populations))[:, None])
    weights = mass / mass.sum(axis=-1, keepdims=True)
    return _effect_pieces(lower, upper, cells.dummies[stratum], weights)


def _effect_pieces(lower: Array, upper: Array, covariates: Array, weights: Array) -> Targets:
    pieces = len(covariates)
    return Targets(lower, upper, np.zeros(pieces), np.ones(pieces), covariates, weights)
