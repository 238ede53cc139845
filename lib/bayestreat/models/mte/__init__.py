"""Gaussian-process marginal treatment effects with any controls, weights and clusters."""

from bayestreat.models.mte.call import mte
from bayestreat.models.mte.priors import MTEPrior
