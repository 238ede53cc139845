"""Roy models: an outcome equation for each state, and a choice between the states."""

from bayestreat.models.roy.fit import RoyFit
from bayestreat.models.roy.joint.model import roy_joint
from bayestreat.models.roy.joint.prior import RoyJointPrior
from bayestreat.models.roy.marginal.model import roy_marginal
from bayestreat.models.roy.marginal.prior import RoyMarginalPrior
from bayestreat.models.roy.two_step import HeckmanFit, heckman

__all__ = [
    "HeckmanFit",
    "RoyFit",
    "RoyJointPrior",
    "RoyMarginalPrior",
    "heckman",
    "roy_joint",
    "roy_marginal",
]
