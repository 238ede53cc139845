"""Priors. Their keys are the arguments with which users make them."""

from bayestreat.models.gp.priors import Hyper, HyperPrior
from bayestreat.models.mte.priors import ABSENT, MTEPrior
from bayestreat.models.panel.priors import NEARLY_FLAT, PARTIAL_SD, Layout, PanelPrior
from bayestreat.models.priors import NormalPrior
from bayestreat.models.roy.priors import RoyJointPrior, RoyMarginalPrior
from bayestreat.storage.schema.records import Stored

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
# Keys that a record may lack, with what their absence means.
_OPTIONAL: dict[str, dict[str, Stored]] = {
    "Layout": {"first_scale": 1.0},
    "MTEPrior": ABSENT,
    "PanelPrior": {"selection_sd": NEARLY_FLAT, "partial_sd": PARTIAL_SD},
}


def write(prior: object) -> Stored:
    """A prior, or one of its settings. A user's own subclass stays as it is, for a pickle."""
    for name, (kind, keys) in _TYPES.items():
        if type(prior) is kind:
            record = {"type": name} | {key: write(getattr(prior, key)) for key in keys}
            for key, absent in _OPTIONAL.get(name, {}).items():
                if getattr(prior, key) != absent:
                    record[key] = getattr(prior, key)
            return record
    return prior


def read(record: Stored) -> Stored:
    if not isinstance(record, dict):
        return record
    kind, keys = _TYPES[record["type"]]
    settings = {key: read(record[key]) for key in keys}
    for key, absent in _OPTIONAL.get(record["type"], {}).items():
        settings[key] = record.get(key, absent)
    return kind(**settings)
