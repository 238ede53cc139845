"""Find the columns that were made from other columns, as ``expersq`` is from ``exper``."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.inputs.rows import columns

_ROWS = 5000  # an exact relation shows in any sample of the rows
_SPARE_ROWS = 10  # beyond one for each variable; with fewer, a relation could be chance
_EXACT = 1e-4  # of a product's size, which allows for columns that were saved rounded
_ORDERED_PAIRS = 50  # of rows, that two variables must both tell apart before their order counts
_ONE_TO_ONE = 0.9  # of one variable's distinct values, which allows for rounding
_PROBES = 3  # random vectors; one alone could be nearly orthogonal to a product by chance
_SEED = 0  # so that the relations depend only on the data
_BEYOND_CHANCE = 5  # rows in which two independent dummies would both be 1


class Relation(NamedTuple):
    """``made`` is the product of two ``sources``, or rises or falls with one, without exception.

    It is not smooth if it stays level anywhere, as steps and hinges do.
    """

    made: str
    sources: tuple[str, ...]
    is_smooth: bool = True


def sample(frame: pd.DataFrame) -> pd.DataFrame:
    """Some rows of the variables that are numbers or have two labels, and that vary in them."""
    if len(frame) > _ROWS:
        frame = frame.iloc[np.random.default_rng(_SEED).choice(len(frame), _ROWS, replace=False)]
    found = {}
    for name, variable in frame.items():
        if variable.isna().any() or variable.nunique() < 2:
            continue
        if not columns.is_labels(variable):
            found[name] = variable.to_numpy(dtype=float)
        elif len(variable.cat.categories) == 2:
            found[name] = variable.cat.codes.to_numpy(dtype=float)
    return pd.DataFrame(found)


def find(numbers: pd.DataFrame) -> list[Relation]:
    """The relations in a `sample`."""
    if numbers.shape[1] < 2 or len(numbers) < numbers.shape[1] + _SPARE_ROWS:
        return []
    products = _products(numbers)
    related = [{product.made, *product.sources} for product in products]
    # A positive variable's square also rises with it, and is listed only as a product.
    others = [found for found in _monotone(numbers) if {found.made, *found.sources} not in related]
    return products + others


def in_one_order(a: Array, b: Array) -> bool:
    """Whether b never falls as a rises, or never rises."""
    return _never_falls(a, b) or _never_falls(a, -b)


def _never_falls(a: Array, b: Array) -> bool:
    order = np.lexsort([b, a])  # by a, and by b among its ties
    return bool((np.diff(b[order]) >= 0).all())


def exclusive(frame: pd.DataFrame) -> dict[str, list[str]]:
    """For each of some 0/1 variables, the others that are never 1 with it, as one factor's are."""
    dummies = frame.to_numpy(dtype=float)
    together = dummies.T @ dummies
    ones = dummies.sum(axis=0)
    never = together == 0
    by_chance = np.outer(ones, ones) / len(frame)
    # A rare level is told from chance by all the other levels at once.
    certain = np.where(never, by_chance, 0).sum(axis=1) >= _BEYOND_CHANCE
    linked = never & certain & certain[:, None]
    return {str(name): list(frame.columns[row]) for name, row in zip(frame, linked, strict=True)}


def _monotone(numbers: pd.DataFrame) -> list[Relation]:
    """The pairs of variables that rise or fall together.

    Comparing random pairs of rows rules out nearly all of them at once. Sorting checks the rest.
    """
    counts = numbers.nunique()
    names = counts.index[counts > 2]
    values = numbers[names].to_numpy()
    pairs = np.random.default_rng(_SEED).integers(len(values), size=(2, _ROWS))
    signs = np.sign(values[pairs[0]] - values[pairs[1]])
    ordered = np.abs(signs).T @ np.abs(signs)
    always_alike = (np.abs(signs.T @ signs) == ordered) & (ordered >= _ORDERED_PAIRS)
    found = []
    for a, b in np.argwhere(np.triu(always_alike & ~_is_trivial(values), 1)):
        if in_one_order(values[:, a], values[:, b]):
            source, made = sorted(names[[a, b]], key=lambda name: -counts[name])
            is_smooth = counts[made] > _ONE_TO_ONE * counts[source]
            found.append(Relation(made, (source,), is_smooth))
    return found


def _products(numbers: pd.DataFrame) -> list[Relation]:
    """The variables that are the product of two others.

    Such a product lies in the variables' span, and so is orthogonal to any vector that is
    orthogonal to them all. A few random vectors of that kind test every pair at once.
    """
    v = ((numbers - numbers.mean()) / numbers.std()).to_numpy()
    regressors = np.column_stack([np.ones(len(v)), v])
    solver = np.linalg.pinv(regressors, rcond=1e-10)
    probes = np.random.default_rng(_SEED).standard_normal((len(v), _PROBES))
    probes -= regressors @ (solver @ probes)
    sizes = np.sqrt((v**2).T @ v**2)
    spanned = np.ones_like(sizes, dtype=bool)
    for probe in probes.T:
        spanned &= np.abs((v.T * probe) @ v) < _EXACT * sizes

    names = list(numbers.columns)
    found = []
    for a, b in np.argwhere(np.triu(spanned & ~_is_trivial(numbers.to_numpy()))):
        weights = np.abs(solver @ (v[:, a] * v[:, b]))[1:]
        weights[[a, b]] = 0
        if weights.max() > _EXACT:
            found.append(Relation(names[weights.argmax()], (names[a], names[b])))
    return found


def _is_trivial(values: Array) -> Array:
    """The pairs whose product is zero, or is one of the two, as a dummy's square is."""
    present = (values != 0).astype(float)
    together = present.T @ present
    is_dummy = (values == present).all(axis=0)
    within_dummy = is_dummy[:, None] & (together == present.sum(axis=0))
    return (together == 0) | within_dummy | within_dummy.T
