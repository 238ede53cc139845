"""Evaluate terms on a frame, and again on other rows in the same coding."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing
from bayestreat.inputs import factors, names, spellings, vetting


@dataclass(frozen=True, eq=False)
class Coding:
    """How some terms became columns. ``spec`` holds the same terms, if formulaic ran them."""

    terms: list[Term]
    spec: ModelSpec | None  # None if each term is the constant or a column of numbers
    role: str

    @property
    def positions(self) -> list[list[int]]:
        """Each term's columns."""
        if self.spec is None:
            return [[i] for i in range(len(self.terms))]
        return list(self.spec.term_indices.values())

    @property
    def names(self) -> tuple[str, ...]:
        used = [factor for term in self.terms for factor in term.factors]
        if self.spec is None:
            return tuple(f.expr if factors.variables(f) else "Intercept" for f in used)
        written = {factors.Code(f).text: f.expr for f in used}
        code = "|".join(map(re.escape, sorted(written, key=len, reverse=True)))
        found = (
            re.sub(f"(?<![^:])({code})(?![^:[])", lambda match: written[match[0]], name)
            for name in self.spec.column_names
        )
        return tuple(re.sub(r"(\[(?:T\.)?-?\d+)\.0\]", r"\1]", name) for name in found)  # [T.2.0]

    def subset(self, chosen: Sequence[int]) -> "Coding":
        spec = self.spec and self.spec.subset([self.spec.terms[i] for i in chosen])
        return Coding([self.terms[i] for i in chosen], spec, self.role)

    def on(
        self, frame: pd.DataFrame, fitted: pd.DataFrame, matrix: Array, everybody: bool = False
    ) -> Array:
        """The columns for the rows of ``frame``, given their ``matrix`` on the ``fitted`` rows.

        If ``everybody`` is given one value, a column's method, such as a group's mean, follows it.
        """

        def is_plain(f: Factor) -> bool:
            return vetting.is_known(f, fitted.columns) or (everybody and not factors.own(f))

        parts, known = [], [all(map(is_plain, term.factors)) for term in self.terms]
        if all(known):
            return _evaluate(self.terms, self.spec, frame, self.role)[0]
        for i, columns in enumerate(self.positions):
            if columns and known[i]:
                parts.append(self.subset([i]).on(frame, fitted, matrix, everybody))
            elif columns:
                parts.append(self.subset([i])._carried(frame, fitted, matrix[:, columns]))
        return np.hstack(parts)

    def _carried(self, frame: pd.DataFrame, fitted: pd.DataFrame, matrix: Array) -> Array:
        """A term with a function that we do not know, which may centre or rank what it is given.

        Rows that were fitted keep their values. Others are evaluated together with the fitted
        ones. If that moves those, the linear map that takes them back is applied to all.
        """
        [term], n = self.terms, len(fitted)
        used = list(dict.fromkeys(name for f in term.factors for name in factors.variables(f)))
        both = pd.concat([fitted[used], frame[used]], ignore_index=True)
        kind = both.groupby(used, observed=True, sort=False).ngroup().to_numpy()
        first = np.unique(kind, return_index=True)[1][kind]
        if first.max() < n and np.array_equal(matrix[first[:n]], matrix):
            return matrix[first[n:]]
        values = _evaluate(self.terms, self.spec, both, self.role)[0]
        if np.array_equal(values[:n], matrix):
            return values[n:]
        x = np.column_stack([values, both.select_dtypes(float)])
        x = np.column_stack([np.ones(len(x)), (x - x.mean(0)) / np.maximum(x.std(0), 1e-300)])
        values = values + x @ np.linalg.lstsq(x[:n], matrix - values[:n], rcond=1e-10)[0]
        if (np.abs(values[:n] - matrix) > 1e-9 * np.abs(matrix).max(0)).any():
            raise InputError(
                f"This needs the term {term} on other values, but its value in one row depends on "
                "the other rows. Compute the term as a column of the data, and fit again."
            )
        return values[n:]


def code(terms: Sequence[Term], frame: pd.DataFrame, role: str) -> tuple[Array, Coding]:
    """The terms' columns, and how they were made."""
    vetting.vet((factor for term in terms for factor in term.factors), frame.columns)
    return _evaluate(list(terms), None, frame, role)


def _copied(terms: list[Term], frame: pd.DataFrame) -> Array | None:
    """The matrix, if each term is the constant or a column of numbers, and so needs no coding."""
    used = [factor for term in terms for factor in term.factors]
    read = {f: frame[f.expr] for f in used if f.eval_method is Factor.EvalMethod.LOOKUP}
    plain = (read[f].dtype == float if f in read else f.expr == "1" for f in used)
    if len(used) > len({*terms}) or not all(plain):  # a product has several factors
        return None
    return np.stack([read[f].to_numpy() if f in read else np.ones(len(frame)) for f in used], 1)


def _evaluate(
    terms: list[Term], spec: ModelSpec | None, frame: pd.DataFrame, role: str
) -> tuple[Array, Coding]:
    if (copied := _copied(terms, frame)) is not None:
        return copied, Coding(terms, None, role)
    hidden = (
        Term(Factor(factors.Code(f).text, eval_method=f.eval_method) for f in term.factors)
        for term in terms
    )
    run = spec or SimpleFormula(list(hidden), _ordering="none")
    used = [factor for term in terms for factor in term.factors]
    context: dict[str, Any] = {k: v for f in used for k, v in factors.Code(f).context.items()}
    data = frame.rename(columns=lambda name: names.stand_in(names.COLUMN, name))
    try:
        with np.errstate(all="ignore"):  # what is not finite is refused below, by name
            built = run.get_model_matrix(data, context=context, output="numpy", na_action="ignore")
        if np.iscomplexobj(built):
            raise TypeError("its values are complex")
        matrix = np.ascontiguousarray(built, dtype=float)
    except MemoryError:
        raise
    except Exception as error:  # a term can run any code, and so fail in any way
        raise _failure(error, used, frame, role) from error.__cause__
    coding = Coding(terms, built.model_spec, role)
    if not np.isfinite(matrix).all():
        bad = ~np.isfinite(matrix)
        name = coding.names[position := int(bad.any(axis=0).argmax())]
        remedy = spellings.advice(name.partition("(")[0]) or "Change the term, or drop those rows."
        raise InputError(
            f"{name} in the {role} formula is infinite or undefined in "
            f"{bad[:, position].sum():,} rows. {remedy}"
        )
    return matrix, coding


def _failure(error: Exception, used: list[Factor], frame: pd.DataFrame, role: str) -> InputError:
    guilty = [f for f in used if f"`{factors.Code(f).text}`" in str(error)]
    cause = names.show(str(error.__cause__ or error)).partition("\n")[0].rstrip(".")
    computed = [f for f in guilty if not f.expr.startswith("C(")]
    labels = [v for f in computed for v in factors.variables(f) if frame[v].dtype == "category"]
    remedy = "Change the term, or compute it as a column of the data."
    if labels:
        remedy = (
            f"{listing(labels[:1])} holds categories. If they are amounts, convert the column with "
            f"astype(float); otherwise write C({names.spelt(labels[0])})."
        )
    calls = [f.expr for f in guilty or used if f.eval_method is Factor.EvalMethod.PYTHON]
    term = " or ".join(dict.fromkeys(calls)) or "a term"
    return InputError(f"Cannot evaluate {term} in the {role} formula ({cause}). {remedy}")
