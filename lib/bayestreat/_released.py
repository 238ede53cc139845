"""The paths and signatures of version 0.1, for the programs and the pickles that name them.

Nothing in the library uses this module. It is imported when an old path is first asked for.
"""

from collections.abc import Callable
from dataclasses import field, fields, make_dataclass
from functools import wraps
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from inspect import isfunction
from operator import attrgetter
from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple

from bayestreat.models import binary, gp, population, roy
from bayestreat.models.binary.posterior import Posterior, chib_jeliazkov
from bayestreat.models.panel.model import Model as PanelModel
from bayestreat.models.panel.model import Parameters
from bayestreat.textbook import gp_mte, logit, panel, probit, roy_joint, roy_marginal

# Each module, and the old ones that it stands in for. Where two share one, the later prevails.
_HEIRS = {
    "simulate.roy": "inputs.roy_designs",
    "simulate.panel": "inputs.panel_designs",
    "simulate.gp": "models.gp.simulate",
    "inputs.selection": "inputs.instruments",
    "mcmc.engine": "mcmc.metropolis",
    "models.priors": "results.prior",
    "models.classical": "models.doubts",
    "models.binary.call": "models.binary.api",
    "models.binary.posterior": "models.binary.gibbs",
    "models.roy.call": "models.roy.fitting models.roy.joint.model models.roy.marginal.model",
    "models.roy.priors": "models.roy.prior models.roy.joint.prior models.roy.marginal.prior",
    "models.roy.model": "models.roy.data models.roy.parameters",
    "models.roy.posterior": "models.roy.restriction",
    "models.roy.effects": "models.roy.distributions models.roy.population",
    "models.panel.call": "models.panel.api",
    "models.panel.priors": "models.panel.prior models.panel.layout",
    "models.panel.model": "models.panel.densities models.panel.simulation models.panel.curvature",
    "models.panel.posterior": "models.panel.routes models.panel.ordinates",
    "models.gp.call": "models.gp.model",
    "models.gp.process": "models.gp.kernels models.gp.conditioning",
    "models.gp.effects": "models.gp.targets",
    "textbook.draws": "mcmc.draws",
    "textbook.probit": "models.binary.gibbs",
    "textbook.logit": "mcmc.metropolis models.binary.random_walk",
    "textbook.roy_joint": "models.roy.joint.gibbs models.roy.joint.nobile",
    "textbook.roy_marginal": "models.roy.marginal.gibbs",
    "textbook.panel": "models.panel.gibbs models.panel.tailored",
}


def _arrays(posterior: Posterior) -> tuple[Any, Any, Any, Any]:
    return posterior.d, posterior.w, posterior.prior.mean, posterior.prior.precision


def _holding_data(new: Any, *more: Any) -> type:
    """A Roy textbook's ``Model``, with one ``data`` in place of its first four arrays."""
    kept = [(f.name, Any, field(default=f.default)) for f in fields(new)[4:]]
    methods = {name: item for name, item in vars(new).items() if not name.startswith("__")}
    arrays = {name: property(attrgetter(f"data.{name}")) for name in "ydxw"}
    kind = make_dataclass("Model", ["data", *kept, *more], namespace=methods | arrays, frozen=True)
    kind.__module__ = __name__
    return kind


_JointModel = _holding_data(roy_joint.Model, ("restriction", Any, None))


def _joint_sweep(model: Any, rng: Any, state: Any) -> Any:
    outcomes = roy_joint.impute(rng, state, model)
    if model.restriction is not None:
        outcomes = model.restriction.project(outcomes)
    return roy_joint.update(rng, outcomes, state, model)


class _JointPosterior(roy.posterior.JointPosterior):
    def gibbs_model(self, restriction: Any = None) -> Any:
        return _JointModel(self.data, *[*vars(super().gibbs_model()).values()][4:], restriction)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__class__ = roy.posterior.JointPosterior  # type: ignore[assignment]


class _PanelState(NamedTuple):
    psi: Parameters
    b: Any


def _panel_sweep(rng: Any, state: _PanelState, model: PanelModel, anchor: Any) -> _PanelState:
    *psi, b = panel.sweep(rng, panel.State(*state.psi, state.b), model.as_arrays(), anchor)
    return _PanelState(Parameters(*psi), b)


def _on_arrays(function: Callable[..., Any]) -> Callable[..., Any]:
    def plain(value: Any) -> Any:
        return value.as_arrays() if isinstance(value, PanelModel) else value

    return wraps(function)(
        lambda *a, **k: function(*map(plain, a), **{name: plain(k[name]) for name in k})
    )


def _refit(*_: Any) -> None:
    """Stands for the function that a pickled fit holds for its refits, which a method makes."""


# What differs, in an old module, from its heirs.
_CHANGED: dict[str, dict[str, Any]] = {
    "models.binary.api": {"_fit": _refit},
    "models.binary.gibbs": {
        "prepare": lambda posterior: probit.Model(*_arrays(posterior)),
        "sample": Posterior.by_gibbs,
    },
    "models.binary.random_walk": {
        "Model": lambda posterior, shape, tuning: logit.Model(*_arrays(posterior), shape, tuning),
        "sample": Posterior.by_random_walk,
        "chib_jeliazkov": lambda rng, thetas, heights, step, posterior: chib_jeliazkov(
            rng, thetas, heights, step, logit.Model(*_arrays(posterior))
        ),
    },
    "models.roy.fitting": {"_fit_again": _refit, "fit": roy.RoyFit.of},
    "models.roy.joint.model": {"JointPosterior": _JointPosterior},
    "models.roy.joint.gibbs": {"Model": _JointModel, "sweep": _joint_sweep},
    "models.roy.marginal.gibbs": {
        "Model": _holding_data(roy_marginal.Model),
        "sweep": lambda model, rng, state: roy_marginal.sweep(rng, state, model),
    },
    "models.panel.api": {"_fit_again": _refit},
    "models.panel.ordinates": {"Ordinates": SimpleNamespace},
    "models.panel.curvature": {"Arm": type("Arm", (tuple,), {"__new__": lambda *_: ()})},
    "models.panel.gibbs": {n: _on_arrays(f) for n, f in vars(panel).items() if isfunction(f)}
    | {"State": _PanelState, "sweep": _panel_sweep},
    "models.gp.kernels": {"_average_twice": gp_mte.average_twice},
    "models.gp.targets": {"effects": gp.effects.averages},
}


def _open_binary_fit(fit: binary.BinaryFit, state: dict[str, Any]) -> None:
    if "_again" in state:
        state["_step"] = state.pop("_again").args[3]
    vars(fit).update(state)


# These belong to modules that stayed. A pickle names an old path before it needs them.
vars(roy.effects)["Group"] = population.Group
binary.BinaryFit.__setstate__ = _open_binary_fit  # type: ignore[attr-defined]
Posterior.at = lambda self, theta: float(self.log_density(theta[None])[0])  # type: ignore[attr-defined]


class _Alias(Loader):
    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__.removeprefix("bayestreat.")
        for heir in (heir for heir, olds in _HEIRS.items() if old in olds.split()):
            items = vars(import_module(f"bayestreat.{heir}")).items()
            vars(module).update({name: item for name, item in items if name[:2] != "__"})
        vars(module).update(_CHANGED.get(old, {}))


def find(name: str) -> ModuleSpec | None:
    """How to import an old path, or a package on the way to one; None for any other."""
    olds = " ".join(_HEIRS.values()).split()
    known = any(f"bayestreat.{old}.".startswith(f"{name}.") for old in olds)
    return ModuleSpec(name, _Alias(), is_package=True) if known else None
