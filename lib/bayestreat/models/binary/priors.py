"""The prior of a probit or a logit."""

from bayestreat.errors import InputError
from bayestreat.inputs.designs import Design
from bayestreat.models.priors import NormalPrior


def completed(prior: NormalPrior | None, w: Design, sd: float) -> NormalPrior:
    """The caller's prior with its coefficients named, or else N(0, sd² (W'W / n)⁻¹)."""
    if not isinstance(prior, NormalPrior | None):
        raise InputError(f"prior must be a NormalPrior, not {type(prior).__name__}.")
    return (prior or NormalPrior.following(w, sd)).named(w.names)
