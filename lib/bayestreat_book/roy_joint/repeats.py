"""The simulations of the slides and the notes, each repeated on new samples."""

import numpy as np
import pandas as pd

from bayestreat.simulate import prototypical, sample_effects

from ..repeats import study
from ..summaries import QUANTILES, statistics
from . import reported, variants
from .reported import EFFECTS, RANGE


@study(199)
def slides(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    people = prototypical(1000, rng)
    estimates = reported.two_step(people)
    return {
        "truth": sample_effects(people).to_frame("value"),
        "two-step": estimates.to_frame("estimate"),
        "two-step at mean x": variants.two_step_at_mean_x(people, estimates).to_frame("estimate"),
        "stated prior": statistics(reported.gibbs(rng, people, 4, [3, 3, 1], 5000), QUANTILES),
        "notes' prior": statistics(variants.notes_prior(rng, people, 5000), QUANTILES),
    }


@study(99)
def notes(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    samples = [prototypical(5000, rng) for _ in range(20)]
    chains = [pd.DataFrame(variants.notes_prior(rng, people, 1000)) for people in samples]
    weighted = {e: np.array([chain[f"weighted {e}"].mean() for chain in chains]) for e in EFFECTS}
    pooled = pd.concat(chains).filter(regex="^(?!weighted)")
    return {
        "pooled": statistics(dict(pooled), RANGE),
        "truth": statistics(dict(pd.DataFrame(map(sample_effects, samples))), RANGE),
        "weighted MTE": statistics(weighted, RANGE),
    }
