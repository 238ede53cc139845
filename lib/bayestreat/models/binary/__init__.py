"""The probit and the logit."""

from bayestreat.models.binary.call import logit, probit
from bayestreat.models.binary.fit import BinaryFit
