"""What the model observes and reports, as weighted averages of its two curves.

``mu(u)`` is the mean untreated outcome at resistance ``u`` and ``tau(u)`` the marginal treatment
effect. Propensity scores have shape (slices, groups): one row when they are taken as known, and
one row per draw when they are not.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs.cells import Cells

EFFECTS = ["ATE", "ATT", "ATUT", "LATE", "ATATE", "NTATE"]

#: A policy: a number to add to every propensity score, or a function from the old ones to the new.
Shift: TypeAlias = float | Callable[[Array], Array]
CurveName: TypeAlias = Literal["mu", "tau", "mu + tau"]

_MIN_CHANGE_IN_TAKE_UP = 1e-12  # any less is rounding error


class AnyTargets(Protocol):
    """Linear functions of the two curves: `Targets`, or whatever else a process understands."""

    @property
    def mu(self) -> Array: ...

    @property
    def tau(self) -> Array: ...

    def with_multiples(self, mu: Array, tau: Array) -> Self: ...

    def at(self, i: int) -> Self: ...

    def join(self, other: Self) -> Self: ...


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

    def with_multiples(self, mu: Array, tau: Array) -> "Targets":
        """The same pieces, with other multiples of the two curves."""
        return replace(self, mu=mu, tau=tau)

    def at(self, i: int) -> "Targets":
        """These targets in slice ``i`` alone."""
        one = slice(i, i + 1) if len(self.lower) > 1 else slice(None)
        weights = None if self.weights is None else self.weights[one]
        return replace(self, lower=self.lower[one], upper=self.upper[one], weights=weights)

    def join(self, other: "Targets") -> "Targets":
        """These targets followed by the other's."""
        slices = max(len(self.lower), len(other.lower))

        def side_by_side(*parts: Array) -> Array:
            in_every_slice = [np.repeat(part, slices // len(part), axis=0) for part in parts]
            return np.concatenate(in_every_slice, axis=1)

        own_pieces = len(self.mu)
        identity = np.eye(own_pieces + len(other.mu))
        own_weights = self.combine(identity[None, :own_pieces])
        other_weights = other.combine(identity[None, own_pieces:])
        return Targets(
            lower=side_by_side(self.lower, other.lower),
            upper=side_by_side(self.upper, other.upper),
            mu=np.concatenate([self.mu, other.mu]),
            tau=np.concatenate([self.tau, other.tau]),
            covariates=np.concatenate([self.covariates, other.covariates]),
            weights=side_by_side(own_weights, other_weights),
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
    """The treated average ``mu + tau`` over u < p, and the untreated ``mu`` over u > p."""
    p = propensity[:, cells.group]
    treated = cells.treated
    return Targets(
        lower=np.where(treated, 0.0, p),
        upper=np.where(treated, p, 1.0),
        mu=np.ones(len(treated)),
        tau=treated.astype(float),
        covariates=cells.dummies[cells.stratum[cells.group]],
    )


def curve(cells: Cells, name: CurveName, lower: Array, upper: Array) -> Targets:
    """A curve's average over each interval, at the sample's mean covariates."""
    count = len(lower)
    return Targets(
        lower=lower[None],
        upper=upper[None],
        mu=np.zeros(count) if name == "tau" else np.ones(count),
        tau=np.zeros(count) if name == "mu" else np.ones(count),
        covariates=np.zeros((count, cells.dummies.shape[1])),
    )


def shifts(cells: Cells) -> Targets:
    """How far each level of each covariate moves ``mu``, then ``tau``, from the sample's mean."""
    contrasts = np.vstack([np.zeros(cells.dummies.shape[1]), cells.level_dummies])
    k = len(contrasts)
    against_mean = np.hstack([-np.ones((k - 1, 1)), np.eye(k - 1)])
    middle = np.full((1, 2 * k), 0.5)  # a shift is the same at every resistance
    is_mu = np.repeat([1.0, 0.0], k)
    return Targets(
        lower=middle,
        upper=middle,
        mu=is_mu,
        tau=1 - is_mu,
        covariates=np.tile(contrasts, (2, 1)),
        weights=np.kron(np.eye(2), against_mean)[None],
    )


class _Population(NamedTuple):
    """People in pieces. Each piece is an interval of resistance within part of a stratum."""

    lower: Array  # (slices, pieces)
    upper: Array
    stratum: Array  # (pieces,)
    share: Array  # of the sample, at all resistances

    @property
    def is_never_empty(self) -> bool:
        """Whether it has some people in every slice."""
        return bool((self.upper > self.lower).any(axis=1).all())


def averages(cells: Cells, propensity: Array) -> tuple[list[str], Targets]:
    """The average effects whose groups are not empty, with their names."""
    strata = np.arange(len(cells.dummies))
    stratum_share = np.bincount(cells.stratum, cells.share)
    in_each_stratum = [propensity[:, cells.stratum == stratum] for stratum in strata]
    lowest = np.stack([p.min(axis=1) for p in in_each_stratum], axis=1)
    highest = np.stack([p.max(axis=1) for p in in_each_stratum], axis=1)
    populations = {
        "ATE": _Population(np.zeros_like(lowest), np.ones_like(lowest), strata, stratum_share),
        "ATT": _Population(np.zeros_like(propensity), propensity, cells.stratum, cells.share),
        "ATUT": _Population(propensity, np.ones_like(propensity), cells.stratum, cells.share),
        "LATE": _Population(lowest, highest, strata, stratum_share),
        "ATATE": _Population(np.zeros_like(lowest), lowest, strata, stratum_share),
        "NTATE": _Population(highest, np.ones_like(highest), strata, stratum_share),
    }
    defined = {name: people for name, people in populations.items() if people.is_never_empty}
    return list(defined), _population_averages(cells, list(defined.values()))


def counterfactual_means(cells: Cells, propensity: Array) -> Targets:
    """E[Y0 | D = 1], and then E[Y1 | D = 0]."""
    seen = cell_means(cells, propensity)
    sizes = np.where([cells.treated, ~cells.treated], cells.size, 0)
    weights = np.tile(sizes / sizes.sum(axis=1, keepdims=True), (len(propensity), 1, 1))
    return replace(seen, tau=1 - seen.tau, weights=weights)


def take_up(shift: Shift, now: Array, share: Array) -> Array:
    """The propensity scores under a policy. ``share`` weights their last axis."""
    if not (callable(shift) or (isinstance(shift, Real) and -1 <= shift <= 1)):
        raise InputError(f"shift must be a function, or lie between -1 and 1; not {shift!r}.")
    new = shift(now.copy()) if callable(shift) else now + shift
    try:
        new = np.broadcast_to(np.asarray(new, dtype=float), now.shape).clip(0, 1)
    except (TypeError, ValueError):
        raise InputError(
            "shift must return a number for each propensity score given to it."
        ) from None
    if not (np.abs((new - now) @ share) > _MIN_CHANGE_IN_TAKE_UP).all():
        raise InputError("This policy leaves overall take-up unchanged or undefined.")
    return new


def policy(cells: Cells, propensity: Array, new: Array) -> Targets:
    """The effect of moving take-up to ``new``: per net person moved, then per head."""
    moved = cells.share * (new - propensity)
    weights = np.stack([moved / moved.sum(axis=1, keepdims=True), moved], axis=1)
    lower = np.minimum(propensity, new)
    upper = np.maximum(propensity, new)
    return _effect_pieces(lower, upper, cells.dummies[cells.stratum], weights)


def _population_averages(cells: Cells, populations: list[_Population]) -> Targets:
    """The average of ``tau`` over each population."""
    lower = np.hstack([people.lower for people in populations])
    upper = np.hstack([people.upper for people in populations])
    stratum = np.concatenate([people.stratum for people in populations])
    share = np.concatenate([people.share for people in populations])
    numbers = np.arange(len(populations))
    owner = np.repeat(numbers, [len(people.stratum) for people in populations])
    piece_mass = share * (upper - lower)
    mass = np.where(owner == numbers[:, None], piece_mass[:, None, :], 0)
    weights = mass / mass.sum(axis=-1, keepdims=True)
    return _effect_pieces(lower, upper, cells.dummies[stratum], weights)


def _effect_pieces(lower: Array, upper: Array, covariates: Array, weights: Array) -> Targets:
    pieces = len(covariates)
    return Targets(lower, upper, np.zeros(pieces), np.ones(pieces), covariates, weights)
