"""Average marginal effects on the probability, through every term that uses a variable."""

import ast
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs.matrices.designs import Design
from bayestreat.inputs.matrices.instruments import is_step
from bayestreat.mcmc.logcdf import LogCdf
from bayestreat.models.averaging import Average
from bayestreat.models.binary.posterior import Link
from bayestreat.models.binary.ready_made import ready_made

_STEP = 1e-7  # of a variable's spread, to differentiate its terms
_SHORTER = 16  # a slope must hold over a step that is this many times shorter,
_AGREEMENT = 1e-3  # to within this share

Levels = list[Hashable]


class _Smooth(NamedTuple):
    """A variable that has a derivative. ``slopes`` holds ∂w/∂x, or is None where that is one."""

    slopes: Array | None


def marginal_effects(design: Design, link: Link, thetas: Array) -> dict[str, Array]:
    """For each variable, a value for each row of ``thetas``.

    A category or a 0/1 variable is compared with its first level. A variable that enters through
    steps is raised by one, and so is a count whose terms have no slope in some rows. Any other
    gives a derivative. An effect is undefined if its variable cannot be moved alone.
    """
    made = ready_made(design)
    undefined = np.full(len(thetas), np.nan)
    effects: dict[str, Array] = {}
    smooth: dict[str, Array | None] = {}
    for name in map(str, design.frame):
        effects[name] = undefined  # until it is found; it also holds the formula's order
        if name in made.undefined:
            continue
        try:
            found = _by_kind(design, link, thetas, name, made.siblings.get(name, []))
        except InputError:  # the terms cannot be evaluated at other values
            continue
        if isinstance(found, _Smooth):
            smooth[name] = found.slopes
            continue
        del effects[name]
        for label, values in found.items():
            is_taken = label != name and label in design.frame
            effects[f"({label})" if is_taken else label] = values
    return effects | _derivatives(design, link, thetas, smooth)


def _by_kind(
    design: Design, link: Link, thetas: Array, name: str, siblings: list[str]
) -> dict[str, Array] | _Smooth:
    """One variable's effects by label; or `_Smooth`, since all derivatives share one pass."""
    levels = design.levels(name)
    if levels:
        return _contrasts(design, link, thetas, name, levels, siblings)
    if _stands_alone(design, name):
        return _Smooth(None)
    if _has_steps(design, name):
        return _one_more(design, link, thetas, name)
    slopes = _slopes(design, name)
    if slopes is not None and slopes.any():
        return _Smooth(slopes)
    is_count = (design.frame[name].dropna() % 1 == 0).all()
    if slopes is None and not is_count:
        return {name: np.full(len(thetas), np.nan)}
    return _one_more(design, link, thetas, name)


def _contrasts(
    design: Design, link: Link, thetas: Array, name: str, levels: Levels, siblings: list[str]
) -> dict[str, Array]:
    """Each level against the first. ``siblings`` are dummies that cannot be 1 with this one."""
    labels = [name] if levels == [0, 1] else [f"{name}[{level}]" for level in levels[1:]]
    if _stands_alone(design, name) and not siblings:
        means = _means_by_level(design, link, thetas, name, levels)
        return {label: mean - means[0] for label, mean in zip(labels, means[1:], strict=True)}
    others = dict.fromkeys(siblings, 0)
    base = design.with_values(others | {name: levels[0]})
    everybody = np.ones(len(base))
    return {
        label: _change(link, thetas, base, design.with_values(others | {name: level}), everybody)
        for label, level in zip(labels, levels[1:], strict=True)
    }


def _means_by_level(
    design: Design, link: Link, thetas: Array, name: str, levels: Levels
) -> list[Array]:
    """Each level adds one number to every row's index, so the levels share a narrow design."""
    cdf = LogCdf(link.cdf)
    used = design.columns_using(name)
    examples = [(design.frame[name] == level).argmax() for level in levels]
    kept = np.delete(range(thetas.shape[1]), used[1:])
    narrow = design.matrix.take(kept, axis=1)
    narrow[:, used[0]] = 1
    average = Average(lambda index: [cdf(index)], [narrow], [np.ones((len(narrow), 1))])
    slopes = thetas[:, kept]
    means = []
    for code in design.matrix[examples][:, used]:
        slopes[:, used[0]] = thetas[:, used] @ code
        means.append(average.at(slopes)[:, 0])
    return means


def _one_more(design: Design, link: Link, thetas: Array, name: str) -> dict[str, Array]:
    values = design.frame[name]
    before = design.with_values({name: values})
    after = design.with_values({name: values + 1})
    if np.array_equal(before, after):
        return {name: np.full(len(thetas), np.nan)}
    return {f"{name} + 1": _change(link, thetas, before, after, _among_recorded(values))}


def _change(link: Link, thetas: Array, before: Array, after: Array, weight: Array) -> Array:
    cdf = LogCdf(link.cdf)
    average = Average(lambda a, b: [cdf(a) - cdf(b)], [after, before], [weight[:, None]])
    return average.at(thetas)[:, 0]


def _among_recorded(values: pd.Series) -> Array:
    """Weights that average over the rows that have the variable, where a term fills the others."""
    recorded = values.notna().to_numpy()
    return recorded / recorded.mean()


def _stands_alone(design: Design, name: str) -> bool:
    """Whether the variable is a term, as it is or as a category, and is in no other."""
    terms = [term for term in design.equation.terms if name in term.variables]
    return len(terms) == 1 and [factor.column for factor in terms[0].factors] == [name]


def _has_steps(design: Design, name: str) -> bool:
    for factor in design.equation.factors:
        if name not in factor.variables or name in factor.filled:
            continue
        compares = any(isinstance(node, ast.Compare) for node in ast.walk(factor.tree))
        if compares or is_step(design, factor):
            return True
    return False


def _derivatives(
    design: Design, link: Link, thetas: Array, variables: dict[str, Array | None]
) -> dict[str, Array]:
    """The mean over rows of f(w'θ) ∂w'θ/∂x, given each ∂w/∂x, or None where that is one."""
    if not variables:
        return {}
    weights = [np.ones((len(design.matrix), 1))]
    parts = []
    for name, slopes in variables.items():
        start = 0
        if slopes is not None:
            start = sum(weight.shape[1] for weight in weights)
            weights.append(slopes)
        used = design.columns_using(name)
        parts.append((slice(start, start + len(used)), thetas[:, used]))

    def effects(means: Array) -> Array:
        return np.column_stack([(means[:, own] * theta).sum(axis=1) for own, theta in parts])

    average = Average(lambda a: [link.density(a)], [design.matrix], [np.hstack(weights)])
    return dict(zip(variables, effects(average.at(thetas, effects)).T, strict=True))


def _slopes(design: Design, name: str) -> Array | None:
    """∂w/∂x in the columns that use x; or None if some row has none, as the root of zero has not.

    A row whose slope changes as the step shrinks is tried again, on the scale of its own value.
    """
    values = design.frame[name].astype(float)
    x = values.to_numpy()
    usual = np.full(len(x), _STEP * np.nanstd(x))
    own = np.where(x == 0, usual, np.minimum(usual, _STEP * np.abs(x))) / _SHORTER
    slopes = np.zeros((len(x), len(design.columns_using(name))))
    pending = values.notna().to_numpy(copy=True)
    for step in (usual, own):
        long = _difference(design, name, x, step)
        short = _difference(design, name, x, step / _SHORTER)
        typical = np.nanquantile(np.abs(short), 0.9, axis=0)
        agree = (np.abs(long - short) <= _AGREEMENT * (np.abs(short) + typical)).all(axis=1)
        slopes[pending & agree] = long[pending & agree]
        pending &= ~agree
        if not pending.any():
            return slopes * _among_recorded(values)[:, None]
    return None


def _difference(design: Design, name: str, x: Array, step: Array) -> Array:
    """The quotient over a step towards the mean, and so within the variable's range."""
    mean = np.nanmean(x)
    moved = np.where(x > mean, x - step, x + step)
    moved = np.where(moved == x, np.nextafter(x, np.where(x > mean, -np.inf, np.inf)), moved)
    used = design.columns_using(name)
    change = design.columns_with({name: moved}, used) - design.matrix[:, used]
    return change / (moved - x)[:, None]
