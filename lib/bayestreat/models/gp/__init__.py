"""Gaussian-process marginal treatment effects, after Opper (2024)."""

from bayestreat.models.gp.call import gp_mte
from bayestreat.models.gp.priors import Hyper, HyperPrior
