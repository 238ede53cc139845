"""The names of the parameters."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bayestreat.arrays import Array
from bayestreat.inputs.panels import Panel


@dataclass(frozen=True)
class Layout:
    """Which parameters a specification has."""

    coefficients: tuple[str, ...]
    effects: tuple[str, ...]
    periods: tuple[str, ...]
    restricted: bool

    @classmethod
    def of(cls, panel: Panel, restricted: bool) -> "Layout":
        equations = ("y0", panel.x), ("y1", panel.x), ("treatment", panel.w)
        names = tuple(f"{label}:{name}" for label, design in equations for name in design.names)
        effects = panel.r.names if panel.r else ()
        return cls(names, effects, tuple(map(str, panel.periods)), restricted)

    def named(self, coefficients: Array, zeta: Array, G: Array) -> dict[str, Array]:
        """Each parameter's values by name; the arrays may have any leading axes."""
        values = dict(zip(self.coefficients, np.moveaxis(coefficients, -1, 0), strict=True))
        tags = [""] if self.restricted else [f"[{period}]" for period in self.periods]
        parts = {"sigma": np.exp(zeta[..., : len(tags)]), "rho": zeta[..., len(tags) :]}
        for kind, part in parts.items():
            for j, t in np.ndindex(*part.shape[-2:]):
                values[f"{kind}{j}{tags[t]}"] = part[..., j, t]
        for k, name in enumerate(self.effects):
            values[f"var:{name}"] = G[..., k, k]
        for k, other in combinations(range(len(self.effects)), 2):
            values[f"cov:{self.effects[k]},{self.effects[other]}"] = G[..., k, other]
        return values
