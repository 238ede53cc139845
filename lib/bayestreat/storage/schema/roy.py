"""The records of `roy_joint` and `roy_marginal`, and of `heckman`."""

import numpy as np

from bayestreat.arrays import Array
from bayestreat.models.law import Law
from bayestreat.models.population import Group, Population
from bayestreat.models.roy.fit import RoyFit
from bayestreat.models.roy.model import Parameters
from bayestreat.models.roy.posterior import JointPosterior, MarginalPosterior, Run
from bayestreat.models.roy.two_step import HeckmanFit
from bayestreat.storage.schema import common, designs, priors
from bayestreat.storage.schema.records import Record


def write(fit: RoyFit) -> Record:
    return {
        **common.write_fit(fit),
        **designs.write_selection(fit._posterior.selection),
        "joint": fit._posterior.joint,
        "nu": fit._posterior.law.nu,
        "restrict_instruments": fit._restricted,
        "parameters": _write_parameters(fit._run.parameters),
        "imputed_effects": _imputed_effects(fit),
    }


def read(record: Record) -> RoyFit:
    model = JointPosterior if record["joint"] else MarginalPosterior
    selection = designs.read_selection(record)
    return common.read_fit(
        RoyFit,
        record,
        _posterior=model(selection, Law(record["nu"]), priors.read(record["prior"])),
        _run=Run(_read_parameters(record["parameters"]), record["imputed_effects"]),
        _restricted=record["restrict_instruments"],
    )


def write_heckman(fit: HeckmanFit) -> Record:
    """The compliers are kept, as they may need a term that a loaded fit will not evaluate."""
    group = vars(fit._population).get("_compliers")
    return {
        **common.write_report(fit),
        **designs.write_selection(fit._selection),
        "parameters": _write_parameters(fit._psi),
        "compliers": None if group is None else {"share": group.share, "x": group.x, "v": group.v},
    }


def read_heckman(record: Record) -> HeckmanFit:
    selection = designs.read_selection(record)
    parameters = _read_parameters(record["parameters"])
    population = Population(selection, Law(), parameters.theta)
    group = record["compliers"]
    if group is not None:
        vars(population)["_compliers"] = Group(group["share"], group["x"], group["v"])
    return HeckmanFit(
        rows=selection.rows,
        notes=record["notes"],
        warnings=common.read_warnings(record),
        _selection=selection,
        _psi=parameters,
        _population=population,
    )


def _imputed_effects(fit: RoyFit) -> Array | None:
    """A Gibbs run records them. After any other they are drawn when first asked for."""
    if fit._run.imputed is not None or "imputed_draws" not in vars(fit):
        return fit._run.imputed
    return np.column_stack([chains.ravel() for chains in fit.imputed_draws.values()])


def _write_parameters(parameters: Parameters) -> Record:
    return {
        "beta": parameters.beta,
        "theta": parameters.theta,
        "omega": parameters.omega,
        "tau": parameters.tau,
        "partial_correlation": parameters.partial,
    }


def _read_parameters(record: Record) -> Parameters:
    return Parameters(
        beta=record["beta"],
        theta=record["theta"],
        omega=record["omega"],
        tau=record["tau"],
        partial=record["partial_correlation"],
    )
