"""Bayesian treatment effects: the library behind the book of the same name."""

import typing as _typing
from importlib import import_module as _import_module

from bayestreat.errors import FitWarning, InputError

if _typing.TYPE_CHECKING:  # for editors and type checkers, which cannot follow __getattr__
    from bayestreat.inputs.datasets import load
    from bayestreat.models.binary import logit, probit
    from bayestreat.models.gp import Hyper, HyperPrior
    from bayestreat.models.gp_mte import gp_mte
    from bayestreat.models.mte import MTEPrior, mte
    from bayestreat.models.panel import PanelPrior, roy_panel
    from bayestreat.models.priors import NormalPrior
    from bayestreat.models.roy import heckman, roy_joint, roy_marginal
    from bayestreat.models.roy.priors import RoyJointPrior, RoyMarginalPrior
    from bayestreat.results.comparison import compare, table
    from bayestreat.results.tables import mixing
    from bayestreat.storage.files import load_fit
    from bayestreat.storage.pickles import load_pickle

__version__ = "0.2.0"

# Each name is imported on first use, which keeps `import bayestreat` quick.
_NAMES = {
    "inputs.datasets": ["load"],
    "models.binary": ["probit", "logit"],
    "models.priors": ["NormalPrior"],
    "models.roy": ["roy_joint", "roy_marginal", "heckman", "RoyJointPrior", "RoyMarginalPrior"],
    "models.panel": ["roy_panel", "PanelPrior"],
    "models.gp_mte": ["gp_mte"],
    "models.gp": ["Hyper", "HyperPrior"],
    "models.mte": ["mte", "MTEPrior"],
    "storage.files": ["load_fit"],
    "storage.pickles": ["load_pickle"],
    "results.comparison": ["table", "compare"],
    "results.tables": ["mixing"],
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names}

__all__ = [*_HOMES, "FitWarning", "InputError"]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayestreat' has no attribute {name!r}")
    return getattr(_import_module(f"bayestreat.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
