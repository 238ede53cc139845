"""Bayesian treatment effects: the library behind the book of the same name."""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from bayestreat.errors import FitWarning, InputError

if _TYPE_CHECKING:  # for editors and type checkers, which cannot follow __getattr__
    from bayestreat.inputs.datasets import load
    from bayestreat.models.binary import logit, probit
    from bayestreat.models.gp import Hyper, HyperPrior, gp_mte
    from bayestreat.models.panel import PanelPrior, roy_panel
    from bayestreat.models.priors import NormalPrior
    from bayestreat.models.roy import (
        RoyJointPrior,
        RoyMarginalPrior,
        heckman,
        roy_joint,
        roy_marginal,
    )
    from bayestreat.results.comparison import compare
    from bayestreat.results.saving import load_fit

__version__ = "0.1.0"

# Each name is imported on first use, which keeps `import bayestreat` quick.
_HOMES = {
    "load": "inputs.datasets",
    "probit": "models.binary",
    "logit": "models.binary",
    "roy_joint": "models.roy",
    "roy_marginal": "models.roy",
    "heckman": "models.roy",
    "roy_panel": "models.panel",
    "gp_mte": "models.gp",
    "load_fit": "results.saving",
    "compare": "results.comparison",
    "NormalPrior": "models.priors",
    "RoyJointPrior": "models.roy",
    "RoyMarginalPrior": "models.roy",
    "PanelPrior": "models.panel",
    "Hyper": "models.gp",
    "HyperPrior": "models.gp",
}

__all__ = [*_HOMES, "FitWarning", "InputError"]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayestreat' has no attribute {name!r}")
    return getattr(_import_module(f"bayestreat.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)


class _OldPaths:
    """Python asks this finder last, and so only for a module that has no file."""

    def find_spec(self, name: str, *_: _Any) -> _Any:
        if name.startswith(("bayestreat.inputs.", "bayestreat.mcmc.", "bayestreat.models.")):
            return _import_module("bayestreat._released").find(name)


_sys.meta_path.append(_OldPaths())
