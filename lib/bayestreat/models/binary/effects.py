"""Average marginal effects on the probability, through every term that uses a variable."""

import re
from collections.abc import Callable, Iterator

import numpy as np

from bayestreat.arrays import Array, blocks
from bayestreat.errors import InputError
from bayestreat.inputs import formulas
from bayestreat.inputs.designs import Design
from bayestreat.models.binary.posterior import Link

_JUMP = 0.005  # of a column's range: a tiny move that changes it this much has crossed a step


def marginal_effects(design: Design, link: Link, thetas: Array) -> dict[str, Array]:
    """For each variable, a value for each row of ``thetas``.

    A category or a 0/1 variable is compared with its first level, and a variable that enters
    through steps is raised by one. Any other gives a derivative. An effect is undefined if its
    variable's terms cannot be evaluated at other values.
    """

    def mean_probability(variable: str, values: object) -> Array:
        matrix = design.with_values({variable: values})
        return _average(link.cdf, thetas, matrix, np.ones((len(matrix), 1)))[:, 0]

    effects, smooth = {}, {}
    for variable, values in design.frame.items():
        try:
            if levels := design.levels(variable):
                base = mean_probability(variable, levels[0])
                for level in levels[1:]:
                    name = variable if levels == [0, 1] else f"{variable}[{level}]"
                    effects[name] = mean_probability(variable, level) - base
            elif (
                _has_threshold(design, variable) or not (slopes := _slopes(design, variable)).any()
            ):
                raised = mean_probability(variable, values + 1)
                effects[f"{variable} + 1"] = raised - mean_probability(variable, values)
            else:
                effects[variable] = np.empty(0)  # holds its place in the formula's order
                smooth[variable] = slopes
        except InputError:
            effects[variable] = np.full(len(thetas), np.nan)
    return effects | dict(_derivatives(design, link, thetas, smooth))


def _has_threshold(design: Design, variable: str) -> bool:
    factors = [f for f in design.equation.factors if variable in formulas.variables(f)]
    code = [re.sub("`[^`]*`", "", f.expr) for f in factors if f.expr != variable]
    return any(re.search("[<>]|[=!]=", text) for text in code)


def _derivatives(
    design: Design, link: Link, thetas: Array, variables: dict[str, Array]
) -> Iterator[tuple[str, Array]]:
    """The mean over rows of f(w'θ) ∂w'θ/∂x, with one pass over the data for all variables."""
    if not variables:
        return
    used = [design.columns_using(variable) for variable in variables]
    means = _average(link.density, thetas, design.matrix, np.hstack([*variables.values()]))
    ends = np.cumsum([len(columns) for columns in used])
    for variable, columns, part in zip(variables, used, np.hsplit(means, ends[:-1]), strict=True):
        yield variable, (part * thetas[:, columns]).sum(axis=1)


def _slopes(design: Design, variable: str) -> Array:
    """∂w/∂x in the columns that use x, by a small step towards the mean, and so within range."""
    x, used = design.frame[variable].to_numpy(), design.columns_using(variable)
    moved = x + 1e-7 * x.std() * np.where(x > x.mean(), -1, 1)
    moved = np.where(moved == x, np.nextafter(x, x.mean()), moved)
    before = design.matrix[:, used]
    change = design.with_values({variable: moved})[:, used] - before
    jumps = np.abs(change) > _JUMP * np.ptp(before, axis=0)
    return np.where(jumps, 0, change) / (moved - x)[:, None]


def _average(
    function: Callable[[Array], Array], thetas: Array, matrix: Array, weights: Array
) -> Array:
    """``function(thetas @ matrix.T) @ weights / n``, without the whole matrix in memory."""
    total = np.zeros((len(thetas), weights.shape[1]))
    for rows in blocks(len(matrix), 1, cells=2048):
        for batch in blocks(len(thetas), len(matrix[rows])):
            total[batch] += function(thetas[batch] @ matrix[rows].T) @ weights[rows]
    return total / len(matrix)
