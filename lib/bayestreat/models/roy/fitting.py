"""From a posterior to a fit: choose the route, and gather what the reader must be told."""

from typing import Any

from bayestreat.inputs import options
from bayestreat.inputs.options import Settings


def check_settings(restricted: bool, method: str, *others: Any) -> Settings:
    """Only a Gibbs sampler has counterfactuals to restrict."""
    return options.check_settings("gibbs" if restricted and method == "auto" else method, *others)
