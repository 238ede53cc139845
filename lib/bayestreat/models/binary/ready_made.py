"""Columns that were made from one another before the fit, and so cannot move one at a time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayestreat.errors import listing
from bayestreat.inputs.matrices import relations
from bayestreat.inputs.matrices.designs import Design
from bayestreat.inputs.matrices.relations import Relation
from bayestreat.inputs.rows import columns
from bayestreat.inputs.terms.names import spelt


class ReadyMade(NamedTuple):
    """The variables that have no marginal effect, and for each dummy the others of its factor."""

    undefined: set[str]
    siblings: dict[str, list[str]]
    notes: list[str]


def ready_made(design: Design) -> ReadyMade:
    undefined: set[str] = set()
    notes = []
    for relation in relations.find(relations.sample(design.frame)):
        members = list(dict.fromkeys([*relation.sources, relation.made]))
        if not undefined.issuperset(members):
            undefined.update(members)
            notes.append(
                f"The marginal effects of {listing(members)} are undefined. {_why(relation)}"
            )

    dummies = design.frame[[name for name, values in design.frame.items() if _is_dummy(values)]]
    siblings = relations.exclusive(dummies)
    for name, others in siblings.items():
        if not others or name in undefined:
            continue
        factor = [dummy for dummy in dummies if dummy == name or dummy in others]
        if dummies[factor].any(axis="columns").all():
            undefined.add(name)
            notes.append(
                f"Every row has one of {listing(factor)}, so there is no base level, and their "
                "marginal effects are undefined. Write C(...) of the column that they came from."
            )
        else:
            notes.append(
                f"No row has two of {listing(factor)}, so the marginal effect of each is the "
                "change from having none."
            )
    return ReadyMade(undefined, siblings, list(dict.fromkeys(notes)))


def _is_dummy(variable: pd.Series) -> bool:
    return not columns.is_labels(variable) and bool(np.isin(variable, (0, 1)).all())


def _why(relation: Relation) -> str:
    first, *rest = map(spelt, relation.sources)
    if not rest:
        how = f"rises or falls with {relation.sources[0]!r}, without exception"
        term = f"log({first}) or pmax({first}, 0)"
    elif rest == [first]:
        how = f"follows from the square of {relation.sources[0]!r}"
        term = f"I({first}**2)"
    else:
        how = f"follows from the product of {listing(relation.sources)}"
        term = f"{first}:{rest[0]}"
    return (
        f"{relation.made!r} {how}, so one cannot change while the others stay. In place of the "
        f"column that was computed from the others, write its formula, as in {term}."
    )
