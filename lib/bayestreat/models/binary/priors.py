"""The prior of a probit or a logit."""

from bayestreat.inputs import options
from bayestreat.inputs.matrices.designs import Design
from bayestreat.models.priors import NormalPrior


def completed(prior: NormalPrior | None, w: Design, sd: float) -> NormalPrior:
    """The caller's prior with its coefficients named, or else N(0, sd² (W'W / n)⁻¹)."""
    options.optional("prior", prior, NormalPrior)
    return (prior or NormalPrior.following(w, sd)).named(w.names)
