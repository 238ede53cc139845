"""Gaussian processes for two curves in resistance, which `mte` and `gp_mte` both build on."""

from bayestreat.models.gp.priors import Hyper, HyperPrior
