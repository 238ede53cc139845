"""Average marginal effects on the probability, through every term that uses a variable."""

import re

import numpy as np

from bayestreat.arrays import Array
from bayestreat.errors import InputError
from bayestreat.inputs import formulas
from bayestreat.inputs.designs import Design
from bayestreat.mcmc.logcdf import LogCdf
from bayestreat.models.averaging import Average
from bayestreat.models.binary.posterior import Link

_JUMP = 0.005  # of a column's range: a tiny move that changes it this much has crossed a step


def marginal_effects(design: Design, link: Link, thetas: Array) -> dict[str, Array]:
    """For each variable, a value for each row of ``thetas``.

    A category or a 0/1 variable is compared with its first level, and a variable that enters
    through steps is raised by one. Any other gives a derivative. An effect is undefined if its
    variable's terms cannot be evaluated at other values.
    """
    cdf, ones = LogCdf(link.cdf), np.ones((len(design.matrix), 1))

    def change(variable: str, values: object, before: Array) -> Array:
        designs = design.with_values({variable: values}), before
        return Average(lambda a, b: [cdf(a) - cdf(b)], designs, [ones]).at(thetas)[:, 0]

    def contrasts(variable: str, levels: list) -> list[Array]:
        if not _stands_alone(design, variable):
            base = design.with_values({variable: levels[0]})
            return [change(variable, level, base) for level in levels[1:]]
        # Each level adds one number to every row's index, so the levels share a narrow design.
        used, values = design.columns_using(variable), design.frame[variable]
        codes = design.matrix[[(values == level).argmax() for level in levels]][:, used]
        narrow = design.matrix.take(kept := np.delete(range(thetas.shape[1]), used[1:]), axis=1)
        narrow[:, used[0]], slopes, means = 1, thetas[:, kept], []
        for code in codes:
            slopes[:, used[0]] = thetas[:, used] @ code
            means.append(Average(lambda a: [cdf(a)], [narrow], [ones]).at(slopes)[:, 0])
        return [mean - means[0] for mean in means[1:]]

    effects, smooth = dict[str, Array](), dict[str, Array | None]()
    for variable, values in design.frame.items():
        try:
            discrete = design.equation.is_category(values) or values.head(100).isin([0, 1]).all()
            if discrete and (levels := design.levels(variable)):
                for level, effect in zip(levels[1:], contrasts(variable, levels), strict=True):
                    effects[variable if levels == [0, 1] else f"{variable}[{level}]"] = effect
            elif _stands_alone(design, variable):
                effects[variable], smooth[variable] = np.empty(0), None
            elif (
                _has_threshold(design, variable) or not (slopes := _slopes(design, variable)).any()
            ):
                before = design.with_values({variable: values})
                effects[f"{variable} + 1"] = change(variable, values + 1, before)
            else:
                effects[variable] = np.empty(0)  # holds its place in the formula's order
                smooth[variable] = slopes
        except InputError:
            effects[variable] = np.full(len(thetas), np.nan)
    return effects | _derivatives(design, link, thetas, smooth)


def _stands_alone(design: Design, variable: str) -> bool:
    """Whether the variable is a term, as it is or as a category, and is in no other."""
    terms = [
        [f.expr for f in term.factors]
        for term in design.equation.terms
        if any(variable in formulas.variables(f) for f in term.factors)
    ]
    return terms in ([[variable]], [[f"C({variable})"]])


def _has_threshold(design: Design, variable: str) -> bool:
    factors = [f for f in design.equation.factors if variable in formulas.variables(f)]
    code = [re.sub("`[^`]*`", "", f.expr) for f in factors if f.expr != variable]
    return any(re.search("[<>]|[=!]=", text) for text in code)


def _derivatives(
    design: Design, link: Link, thetas: Array, variables: dict[str, Array | None]
) -> dict[str, Array]:
    """The mean over rows of f(w'θ) ∂w'θ/∂x, given each ∂w/∂x, or None where that is one."""
    if not variables:
        return {}
    weights, parts = [np.ones((len(design.matrix), 1))], []
    for variable, slopes in variables.items():
        start = 0 if slopes is None else sum(z.shape[1] for z in weights)
        weights += [] if slopes is None else [slopes]
        used = design.columns_using(variable)
        parts.append((slice(start, start + len(used)), thetas[:, used]))

    def effects(means: Array) -> Array:
        return np.column_stack([(means[:, own] * theta).sum(axis=1) for own, theta in parts])

    average = Average(lambda a: [link.density(a)], [design.matrix], [np.hstack(weights)])
    return dict(zip(variables, effects(average.at(thetas, effects)).T, strict=True))


def _slopes(design: Design, variable: str) -> Array:
    """∂w/∂x in the columns that use x, by a small step towards the mean, and so within range."""
    x, used = design.frame[variable].to_numpy(), design.columns_using(variable)
    moved = x + 1e-7 * x.std() * np.where(x > x.mean(), -1, 1)
    moved = np.where(moved == x, np.nextafter(x, x.mean()), moved)
    before = design.matrix[:, used]
    change = design.with_values({variable: moved})[:, used] - before
    jumps = np.abs(change) > _JUMP * np.ptp(before, axis=0)
    return np.where(jumps, 0, change) / (moved - x)[:, None]
