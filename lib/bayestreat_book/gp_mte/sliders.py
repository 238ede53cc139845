"""The Oregon MTE, for each scale and length-scale of the prior."""

from collections.abc import Callable

import numpy as np

from bayestreat.models.gp import Hyper
from bayestreat.models.gp_mte.opper import GPFit

from ..movable import Frame, Mark, Movable, Panel, Slider
from ..text import num

_U = np.arange(1, 100, 2) / 100
_MAX_EFFECT = 0.6  # the ends of the vertical axis


def band(refit: Callable[[Hyper], GPFit], centre: Hyper) -> Movable:
    """Each notch multiplies a hyperparameter by the square root of two, starting from `centre`."""

    def frame(scale: float, length: float) -> Frame:
        fit = refit(Hyper(scale, length))
        curve = fit.mte(_U)
        effects = fit.effects()
        p = fit.cells()["propensity"]
        strip_x = np.repeat([p.min(), p.max()], 2)
        strip_y = _MAX_EFFECT * np.array([-1, 1, 1, -1])
        band_x = np.append(_U, _U[::-1])
        band_y = np.append(curve["lower"], curve["upper"].to_numpy()[::-1])
        marks = [
            Mark("area", "grey", strip_x, strip_y, "Compliers"),
            Mark("area", "blue", band_x, band_y, "95% interval"),
            Mark("dashes", "ink", (0, 1), (0, 0)),
            Mark("line", "blue", _U, curve["mean"], "Posterior mean"),
        ]
        readout: dict[str, str] = {}
        for name in ("LATE", "ATE"):
            mean, lower, upper = effects.loc[name, ["mean", "lower", "upper"]]
            readout[name] = f"{num(mean)} ({num(lower)} to {num(upper)})"
        readout["Log evidence"] = num(fit.log_evidence().value, 1)
        return Frame([marks], readout)

    sliders = [
        Slider("Scale s", centre.scale * 2 ** (np.arange(-2, 3) / 2), 2, start=2),
        Slider("Length-scale ℓ", centre.length * 2 ** (np.arange(-6, 5) / 2), 2, start=6),
    ]
    panel = Panel("Resistance u", (0, 1), "Marginal treatment effect", (-_MAX_EFFECT, _MAX_EFFECT))
    return Movable(sliders, [panel], frame, stills=[(2, 0), (2, 6), (2, 10)])
