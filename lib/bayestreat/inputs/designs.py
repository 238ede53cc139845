"""Design matrices: built from a formula, checked, and rebuilt on other values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term

from bayestreat.arrays import Array, Mask, blocks, well_conditioned
from bayestreat.errors import InputError, listing
from bayestreat.inputs import columns, formulas, frames, matrices, screening
from bayestreat.inputs.formulas import ONE, Equation
from bayestreat.memory import check_memory

MOST_COLUMNS = 300
#: Beside its designs a fit holds up to this many copies, as bases, arms, residuals and influences.
WORKING_COPIES = 6


@dataclass(frozen=True, eq=False)
class Design:
    """The right-hand side of one equation: ``matrix`` has a column for each of ``names``.

    ``matrix == basis @ root``, where ``basis' basis = n I`` and ``root`` is upper triangular.
    Coefficients on ``basis`` are ``root @ beta``. They are of unit scale, and do not change
    when a covariate is shifted or rescaled. With an intercept, ``basis[:, 0]`` is all ones.
    """

    equation: Equation
    names: tuple[str, ...]
    matrix: Array
    frame: pd.DataFrame

    @cached_property
    def coding(self) -> matrices.Coding:
        """How the columns were coded. A saved fit leaves it out, and finds it from ``frame``."""
        return matrices.code(self.equation.terms, self.frame, self.equation.role)[1]

    @cached_property
    def root(self) -> Array:
        """The Cholesky factor of ``matrix' matrix / n``."""
        return _root(self.matrix)

    @cached_property
    def inverse_root(self) -> Array:
        """Takes coefficients on ``basis`` back to the data's units."""
        return np.triu(np.linalg.inv(self.root))

    @property
    def basis(self) -> Array:
        """Orthogonal columns of unit mean square that span the same space as ``matrix``."""
        return self.matrix @ self.inverse_root

    def columns_using(self, variable: str) -> list[int]:
        """The positions of the columns that depend on one variable of the data."""
        return [
            position
            for term, positions in zip(self.equation.terms, self.coding.positions, strict=True)
            if any(variable in formulas.variables(factor) for factor in term.factors)
            for position in positions
        ]

    def levels(self, variable: str) -> list[Any]:
        """The values of a category or of a 0/1 variable; nothing for any other."""
        values = columns.labels(self.frame[variable]).cat.categories.tolist()
        coded = self.equation.is_category(self.frame[variable])
        return values if coded or values == [0, 1] else []

    def with_values(self, changes: Mapping[str, Any]) -> Array:
        """The matrix with some variables set to other values, one for all rows or one each."""
        frame, matrix = self.frame.copy(deep=False), self.matrix.copy()
        for name, values in changes.items():
            if np.ndim(values) and np.shape(values) != (len(frame),):
                raise InputError(
                    f"Give {name!r} one value, or one for each of the {len(frame):,} rows used."
                )
            in_order = values.array if isinstance(values, pd.Series) else values
            frame[name] = self._like(name, pd.Series(in_order, frame.index, name=name))
        moved = sorted({position for name in changes for position in self.columns_using(name)})
        if terms := [i for i, own in enumerate(self.coding.positions) if {*own} & {*moved}]:
            coding, alike = self.coding.subset(terms), not any(map(np.ndim, changes.values()))
            matrix[:, moved] = coding.on(frame, self.frame, matrix[:, moved], alike)
        return matrix

    def basis_with(self, changes: Mapping[str, Any]) -> Array:
        """`with_values` in the coordinates of ``basis``, without a second copy in memory."""
        matrix = self.with_values(changes)
        for rows in blocks(len(matrix), 1):
            matrix[rows] = matrix[rows] @ self.inverse_root
        return matrix

    def on(self, data: Any) -> Array:
        """The matrix for new rows, coded as the fitted ones were."""
        given = frames.as_frame(data)
        frame = pd.DataFrame(index=given.index)
        for series in formulas.read_columns(given, self.equation.factors):
            frame[series.name] = self._like(str(series.name), series)
        return self.coding.on(frame, self.frame, self.matrix)

    def _like(self, name: str, series: pd.Series) -> pd.Series:
        fitted = frames.column(self.frame, name)
        if series.isna().any():
            raise InputError(f"{name!r} is missing in row {series.isna().argmax() + 1}.")
        labelled = isinstance(fitted.dtype, pd.CategoricalDtype)
        if self.equation.is_category(fitted):
            unseen = series[~series.isin(fitted.unique())].unique()
            if len(unseen):
                raise InputError(f"The fitted data has no level {listing(unseen)} of {name!r}.")
        return series.astype(object).astype(fitted.dtype) if labelled else columns.numeric(series)


def build(equation: Equation, frame: pd.DataFrame) -> Design:
    """Build and check a right-hand side on cleaned, complete rows."""
    equation = _without_constants(equation, frame)
    frame = pd.DataFrame(
        {name: frame[name] for name in equation.variables}, frame.index, copy=False
    )
    for name in frame.select_dtypes("category"):
        frame[name] = frame[name].cat.remove_unused_categories()
        _check_levels(frame[name], explicit=name in equation.declared)
    _check_width(equation, frame)
    matrix, coding = matrices.code(equation.terms, frame, equation.role)
    design = Design(equation, coding.names, matrix, frame)
    vars(design)["coding"] = coding  # fills the cache
    for name, size in zip(design.names, np.maximum(-matrix.min(0), matrix.max(0)), strict=True):
        columns.check_size(name, size)
    check_rank(design)
    return design


def evaluate(factor: Factor, frame: pd.DataFrame, role: str) -> pd.Series:
    """The values of a left-hand side, such as ``y``, ``log(y)`` or ``I(educ > 12)``."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return frame[factor.expr]
    matrix, _ = matrices.code([Term([factor])], frame[formulas.variables(factor)], role)
    if matrix.shape[1] != 1:
        raise InputError(f"{factor.expr} must give one number for each row of the {role} formula.")
    return pd.Series(matrix[:, 0], frame.index, name=factor.expr)


def _without_constants(equation: Equation, frame: pd.DataFrame) -> Equation:
    """Leave out each variable that takes one value, as a subsample's often do.

    A number stays where it does a job: as the constant, or in a product that has no other term.
    """
    terms, notes = list(equation.terms), list(equation.notes)
    for name in equation.variables:
        if ((cells := (values := frame[name]).values) != cells[0]).any():
            continue
        labelled = equation.is_category(values)
        kept = []
        for term in terms:
            rest = Term([f for f in term.factors if formulas.variables(f) != [name]] or ONE.factors)
            zero = not labelled and name in term.factors and values.iloc[0] == 0
            kept += [] if zero else [rest if labelled or rest in terms else term]
        if kept != terms:
            terms = list(dict.fromkeys(kept)) or [ONE]
            notes.append(screening.left_out(values))
    return replace(equation, terms=SimpleFormula(terms), notes=tuple(notes))


def _check_levels(series: pd.Series, explicit: bool) -> None:
    levels = pd.Series(series.cat.categories.astype(str))
    twins = levels[levels.str.casefold().duplicated(keep=False)]
    if len(twins) and not explicit:
        raise InputError(
            f"{series.name!r} has levels that differ only in case: {listing(twins)}. "
            "Make them agree, or wrap the column in C(...) if they are distinct."
        )


def _check_width(equation: Equation, frame: pd.DataFrame) -> None:
    """Refuse a design that would be too wide, before any of it is built."""
    labelled = {*frame.select_dtypes("category"), *equation.declared}
    levels = {name: frame[name].nunique() for name in labelled}

    def width(factor: Factor) -> int:
        coded = formulas.is_categorical(factor) or factor.expr in levels
        return math.prod(levels.get(v, 2) - 1 for v in formulas.variables(factor)) if coded else 1

    widths = {term: math.prod(map(width, term.factors)) for term in equation.terms}
    if sum(widths.values()) > MOST_COLUMNS:
        widest = max(widths, key=widths.__getitem__)
        raise InputError(
            f"The {equation.role} formula makes {sum(widths.values()):,} columns, "
            f"{widths[widest]:,} of them from {str(widest)!r}; the limit is {MOST_COLUMNS}. "
            "If that is an identifier, drop it; otherwise merge its levels."
        )
    values = len(frame) * sum(widths.values())
    check_memory(values, f"The {equation.role} equation's design", copies=1 + WORKING_COPIES)


def check_rank(design: Design, rows: Mask | None = None, among: str = "") -> None:
    """Refuse collinear columns, by name. ``among`` describes ``rows``: "among the treated"."""
    matrix = design.matrix if rows is None else design.matrix[rows]
    where = f"the {design.equation.role} equation {among}".strip()
    if len(matrix) <= matrix.shape[1]:
        raise InputError(
            f"There are {len(matrix)} rows for the {matrix.shape[1]} coefficients of {where}. "
            "Use fewer terms or more rows."
        )
    root = design.root if rows is None else _root(matrix)
    guilty = [design.names[position] for position in _collinear(matrix, root)]
    if not guilty:
        return
    fault = (
        f"{listing(guilty)} {'is constant' if len(guilty) == 1 else 'are collinear'} in {where}."
    )
    if rows is not None and (absent := _absent_level(design, rows, among)):
        raise InputError(f"{fault} {absent}")
    remedy = "Drop it, or merge its level." if len(guilty) == 1 else "Drop one of them."
    raise InputError(f"{fault} {remedy}")


def _absent_level(design: Design, rows: Mask, among: str) -> str:
    """Name a level that these rows lack, if there is one."""
    for name, column in design.frame.items():
        if design.equation.is_category(column):
            values = columns.labels(column)
            seen = values[rows].unique()
            if len(absent := values.value_counts().drop(seen)):
                return screening.absent_level(name, absent.index[0], absent.iloc[0], seen, among)
    return ""


def _root(matrix: Array) -> Array:
    """`Design.root`. Given a constant, the other columns are centred, so that no shift matters."""
    shift = np.r_[0, matrix.mean(axis=0)[1:]] * (matrix[:, 0] == 1).all()
    pieces = [matrix[rows] for rows in blocks(len(matrix), 1, 2048)]  # that fit in the cache
    products = np.asarray(sum(part.T @ part for part in (piece - shift for piece in pieces)))
    if well_conditioned(products):
        upper = np.linalg.cholesky(products).T
    else:
        stacked = np.vstack([np.linalg.qr(piece - shift, mode="r") for piece in pieces])
        upper = np.asarray(np.linalg.qr(stacked, mode="r"))
    upper[0] += upper[0, 0] * shift
    return upper * np.sign(np.diag(upper))[:, None] / math.sqrt(len(matrix))


def _collinear(matrix: Array, root: Array) -> list[int]:
    """The first column that earlier ones explain, after those that explain it."""
    upper = root.copy()
    if (matrix[:, 0] == 1).all():  # centring makes the test indifferent to shifts
        upper[0, 1:], mean = 0, root[0]
        for j in np.flatnonzero(np.linalg.norm(upper, axis=0) <= 1e-12 * np.abs(mean)):
            if np.abs(matrix[:, j] - mean[j]).max() <= 1e-12 * abs(mean[j]):  # only rounding
                upper[:, j] = 0
    upper /= np.maximum(np.linalg.norm(upper, axis=0), np.finfo(float).tiny)
    # Single precision, as in Stata's files, keeps a dependency only to about 1e-7.
    dependent = np.flatnonzero(np.abs(np.diag(upper)) < 3e-7)
    if not len(dependent):
        return []
    first = int(dependent[0])
    weights = np.linalg.solve(upper[:first, :first], upper[:first, first])
    return [*np.flatnonzero(np.abs(weights) > 1e-5).tolist(), first]
