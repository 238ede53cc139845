"""Marginal treatment effects from cell means: `mte`'s model by default, or that of Opper (2024)."""

from bayestreat.models.gp_mte.call import gp_mte
