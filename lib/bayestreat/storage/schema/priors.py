"""Priors. Their keys are the arguments with which users make them."""

from typing import Any

from bayestreat.models.gp.priors import Hyper, HyperPrior
from bayestreat.models.mte.priors import MTEPrior
from bayestreat.models.panel.priors import Layout, PanelPrior
from bayestreat.models.priors import NormalPrior
from bayestreat.models.roy.priors import RoyJointPrior, RoyMarginalPrior

_ROY = ["treatment", "outcome", "outcome_scale", "df"]
_CURVES = ["scale", "scale_spread", "length", "length_spread", "level", "level_sd", "covariate_sd"]
_PANEL = ["coefficients", "log_sigma_mean", "log_sigma_sd", "rho_sd", "g_df", "g_scale", "layout"]

_TYPES: dict[str, tuple[type, list[str]]] = {
    "NormalPrior": (NormalPrior, ["mean", "sd", "correlation_root", "names"]),
    "RoyJointPrior": (RoyJointPrior, [*_ROY, "treatment_scale"]),
    "RoyMarginalPrior": (RoyMarginalPrior, [*_ROY, "omega_mean", "omega_variance"]),
    "PanelPrior": (PanelPrior, _PANEL),
    "Layout": (Layout, ["coefficients", "effects", "periods", "restricted"]),
    "Hyper": (Hyper, ["scale", "length", "level", "level_sd"]),
    "HyperPrior": (HyperPrior, _CURVES),
    "MTEPrior": (MTEPrior, [*_CURVES, "tails", "drift"]),
}


def write(prior: Any) -> Any:
    """A prior, or one of its settings. A user's own subclass stays as it is, for a pickle."""
    for name, (kind, keys) in _TYPES.items():
        if type(prior) is kind:
            record = {"type": name} | {key: write(getattr(prior, key)) for key in keys}
            if isinstance(prior, MTEPrior) and prior.selection_sd != 0:
                record["selection_sd"] = prior.selection_sd
            return record
    return prior


def read(record: Any) -> Any:
    if not isinstance(record, dict):
        return record
    kind, keys = _TYPES[record["type"]]
    settings = {key: read(record[key]) for key in keys}
    if kind is MTEPrior:
        settings["selection_sd"] = record.get("selection_sd", 0.0)
    return kind(**settings)
