"""The Oregon MTE, for each scale and length of the prior."""

from collections.abc import Callable

import numpy as np

from bayestreat.models.gp import Hyper
from bayestreat.models.gp_mte.opper import GPFit

from ..movable import Frame, Mark, Movable, Panel, Slider
from ..text import num

_U = np.arange(1, 100, 2) / 100
_REACH = 0.6


def band(refit: Callable[[Hyper], GPFit], centre: Hyper) -> Movable:
    """Each notch multiplies a hyperparameter by the square root of two, starting from `centre`."""

    def frame(scale: float, length: float) -> Frame:
        fit = refit(Hyper(scale, length))
        curve, effects, p = fit.mte(_U), fit.effects(), fit.cells()["propensity"]
        outline = np.r_[_U, _U[::-1]], np.r_[curve["lower"], curve["upper"].to_numpy()[::-1]]
        strip = np.repeat([p.min(), p.max()], 2), _REACH * np.array([-1, 1, 1, -1])
        marks = [
            Mark("area", "grey", *strip, "Compliers"),
            Mark("area", "blue", *outline, "95% interval"),
            Mark("dashes", "ink", (0, 1), (0, 0)),
            Mark("line", "blue", _U, curve["mean"], "Posterior mean"),
        ]
        readout = {
            name: "{} ({} to {})".format(*map(num, effects.loc[name, ["mean", "lower", "upper"]]))
            for name in ("LATE", "ATE")
        }
        return Frame([marks], readout | {"Log evidence": num(fit.log_evidence().value, 1)})

    sliders = [
        Slider("Scale s", centre.scale * 2 ** (np.arange(-2, 3) / 2), 2, start=2),
        Slider("Length ℓ", centre.length * 2 ** (np.arange(-6, 5) / 2), 2, start=6),
    ]
    panel = Panel("Resistance u", (0, 1), "Marginal treatment effect", (-_REACH, _REACH))
    return Movable(sliders, [panel], frame, [(2, 0), (2, 6), (2, 10)])
