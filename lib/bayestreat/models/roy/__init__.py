"""Roy models: an outcome equation for each state, and a choice between the states."""

from bayestreat.models.roy.call import roy_joint, roy_marginal
from bayestreat.models.roy.fit import RoyFit
from bayestreat.models.roy.priors import RoyJointPrior, RoyMarginalPrior
from bayestreat.models.roy.two_step import HeckmanFit, heckman
