"""A user's own code, which the stored pickles name. Nothing here may move."""

from dataclasses import dataclass

import bayestreat as bt
from bayestreat.models.roy import HeckmanFit


def centre(values):
    return values - values.mean()


class MyPrior(bt.RoyJointPrior):
    pass


class MyHeckman(HeckmanFit):
    pass


@dataclass(frozen=True, slots=True)
class Holder:
    content: object
