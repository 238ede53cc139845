"""Give the treatment's design the controls that it lacks, so that none passes for an instrument."""

from itertools import compress

import numpy as np
import pandas as pd

from bayestreat.arrays import Array
from bayestreat.inputs.matrices import designs, spans
from bayestreat.inputs.matrices.designs import Design
from bayestreat.inputs.terms import vetting
from bayestreat.inputs.terms.factors import Term


def with_controls(w: Design, terms: list[Term], frame: pd.DataFrame) -> tuple[Design, list[Term]]:
    """The treatment's design with what it does not span of some terms, and the terms added."""
    equation = w.equation
    lacking = [term for term in terms if term not in equation.terms and term.degree]
    if not lacking:
        return w, []
    wanted = designs.build(equation.with_terms(lacking), frame)
    small_w, small_wanted = spans.centred(w.matrix, wanted.matrix)
    is_new = spans.outside(small_wanted, small_w)
    added = list(dict.fromkeys(compress(wanted.owners, is_new)))  # a term may have several columns
    if not added:
        return w, []
    wider = designs.build(equation.with_terms([*equation.terms, *added]), frame)
    is_added = np.array([term in added for term in wider.owners])
    [small] = spans.centred(wider.matrix)
    kept = ~is_added
    kept[is_added] = spans.extending(small[:, is_added], small[:, ~is_added])
    return wider.keeping(kept), added


def own_terms(w: Design, x: Design, rows: Array | slice = slice(None)) -> list[Term]:
    """The terms of those controls that the treatment has only in products with an instrument.

    Without g's own term, ``g:z`` would take its place, and a control would count as an instrument.
    """
    recoded = recoded_controls(w, x, rows)
    known = {*x.equation.variables, *recoded}
    beside: set[str] = set()
    for term in w.equation.terms:
        is_row_by_row = all(vetting.is_known(factor, w.frame.columns) for factor in term.factors)
        has_instrument = not known.issuperset(term.variables)
        if is_row_by_row and has_instrument:
            beside.update(known.intersection(term.variables))
    beside -= {term.variables[0] for term in w.equation.terms if len(term.variables) == 1}
    candidates = [Term((factor,)) for factor in w.equation.factors if factor.column in recoded]
    candidates += [t for t in x.equation.terms if set(t.variables) <= set(w.equation.variables)]
    return [term for term in candidates if beside.intersection(term.variables)]


def recoded_controls(w: Design, x: Design, rows: Array | slice) -> set[str]:
    """The variables in products that the outcome has under other names, as dummies, say."""
    found = set()
    products = [term for term in w.equation.terms if term.degree > 1]
    for factor in {factor for term in products for factor in term.factors}:
        if factor.column is None or factor.column in x.frame:
            continue
        own = designs.build(w.equation.with_terms([Term((factor,))]), w.frame)
        small_x, small_own = spans.centred(x.matrix[rows], own.matrix)
        if not spans.outside(small_own, small_x).any():
            found.add(factor.column)
    return found
