"""The notes' runs on the sparse example, by the textbook sampler."""

import numpy as np
import pandas as pd

from bayestreat.simulate import sparse
from bayestreat.textbook import roy_joint
from bayestreat.textbook.draws import Sweep
from bayestreat.textbook.iv_restricted import RestrictedSweep, Restriction

from ..ledger import published
from ..roy_joint.reported import EFFECTS, named_chain
from ..summaries import statistics

INSTRUMENTS = {
    "9.5": ["z1", "z2", "z3", "z4"],
    "9.7": ["z1", "z2", "z3", "z4"],
    "9.7.1": ["z1", "z2", "z34"],
    "9.7.2": ["z12", "z34"],
    "9.7.3": ["z1234"],
}
_BURN = 5000
_KEPT = 10_000


def model(section: str, variance: float, scale: list[float]) -> roy_joint.Model:
    """A section's data, with this prior variance of each coefficient and diagonal of S0."""
    people = sparse(200 if section == "9.5" else 20)
    x = np.ones((len(people), 1))
    w = people[INSTRUMENTS[section]].to_numpy(float)
    y = people["y"].to_numpy(float)
    d = people["d"].to_numpy()
    size = 2 + w.shape[1]
    return roy_joint.Model(y, d, x, w, np.zeros(size), np.eye(size) / variance, 12, np.diag(scale))


def sweep(section: str, model: roy_joint.Model) -> Sweep:
    """The sampler that a section describes."""
    if section == "9.5":
        return roy_joint.sweep
    return RestrictedSweep(roy_joint.impute, Restriction(model).project, roy_joint.update)


def tables(
    rng: np.random.Generator, section: str, model: roy_joint.Model, sweep: Sweep
) -> dict[str, pd.DataFrame]:
    """A section's three tables, from one chain as long as the notes'."""
    names = ["y0:Intercept", "y1:Intercept", *(f"treatment:{z}" for z in INSTRUMENTS[section])]
    draws = named_chain(rng, model, sweep, names, _KEPT, _BURN)
    found = {}
    for item in (f"{section}, coefficients", f"{section}, effects"):
        layout = published("notes-9", item)
        found[item] = statistics(draws, list(layout.index))[layout.columns]
    weighted = pd.DataFrame({"estimate": {e: draws[f"weighted {e}"].mean() for e in EFFECTS}})
    return found | {f"{section}, weighted MTE": weighted}
