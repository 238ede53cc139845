"""The notes' examples many times over, by the stated sampler and by its variants."""

import pandas as pd
from numpy.random import Generator

from bayestreat import simulate

from ..repeats import study
from . import reported, variants
from .reported import Tables

SIZE = 1000  # the notes give none; their standard deviations imply this one
# For each simulated sample.
DRAWS = 2000
BURN = 250
# As in the notes.
SPARSE_DRAWS = 10_000
SPARSE_BURN = 5000


def _prototypical(rng: Generator) -> pd.DataFrame:
    return simulate.prototypical(SIZE, rng, binary_instrument=True)


@study(199)
def prototypical(rng: Generator) -> Tables:
    return reported.tables(rng, _prototypical(rng), DRAWS, BURN)


@study(199)
def prototypical_variant(rng: Generator) -> Tables:
    return variants.three_departures(rng, _prototypical(rng), DRAWS, BURN)


@study(199)
def high(rng: Generator) -> Tables:
    return reported.tables(rng, simulate.high_correlation(SIZE, rng), DRAWS, BURN)


@study(199)
def high_variant(rng: Generator) -> Tables:
    return variants.three_departures(rng, simulate.high_correlation(SIZE, rng), DRAWS, BURN)


@study(20)
def one_mended(rng: Generator) -> Tables:
    """Each departure undone in turn, and the simultaneous estimation of the notes' footnote."""
    strong = simulate.high_correlation(SIZE, rng)
    found = {f"block {k}": variants.all_but(rng, strong, DRAWS // 2, BURN, k) for k in (1, 2, 3)}
    found["footnote"] = variants.all_but(rng, _prototypical(rng), DRAWS // 2, BURN, 2)
    return {name: table.loc[["mean", "sd"]] for name, table in found.items()}


@study(20)
def sparse(rng: Generator) -> Tables:
    found = reported.tables(rng, simulate.sparse(), SPARSE_DRAWS, SPARSE_BURN)
    return found | {"effects": found["effects"].assign(LATE=float("nan"))}  # no binary instrument


@study(20)
def sparse_variant(rng: Generator) -> Tables:
    model = reported.model(simulate.sparse())
    chain = variants.given_covariances(rng, model, SPARSE_DRAWS, BURN)
    found = reported.parameters(chain, model)
    found["covariances"][["omega0", "omega1", "eta0", "eta1"]] = float("nan")  # these went in
    return found | {"effects": variants.zeros_for_others(rng, chain, model)}


@study(20)
def sparse_guesses(rng: Generator) -> Tables:
    return variants.guessed_utilities(rng, simulate.sparse(), DRAWS // 2, BURN)
