"""The records of `gp_mte`: of Opper's model, and of the default, which extends `mte`'s."""

from dataclasses import replace

from bayestreat.inputs.cells import Cells, Records
from bayestreat.inputs.grouping import Roles
from bayestreat.models.gp.hyperparameters import Model
from bayestreat.models.gp_mte.fit import CellFit
from bayestreat.models.gp_mte.opper import GPFit
from bayestreat.models.gp_mte.solving import Request
from bayestreat.models.mte.fit import MTEFit
from bayestreat.storage.schema import common, curves, mte, priors
from bayestreat.storage.schema.records import Record


def write(fit: GPFit) -> Record:
    return curves.write(fit, fit._model.kernel) | {
        "hyper": priors.write(fit.hyper),
        "empirical_bayes": fit._request.empirical,
        "propensity_error": fit._request.propensity_error,
        "columns": _write_roles(fit._roles),
        **_write_cells(fit._model.cells),
        "covariance": fit._posterior.conditioned.noise,
    }


def read(record: Record) -> GPFit:
    model = Model(_read_cells(record), curves.read_kernel(record), priors.read(record["prior"]))
    grid = record["grid"]
    conditioned = model.condition(grid["lengths"], grid["propensities"])
    conditioned = replace(conditioned, noise=record["covariance"])
    return common.read_fit(
        GPFit,
        record,
        hyper=priors.read(record["hyper"]),
        _cells=model.cells,
        _roles=_read_roles(record),
        _model=model,
        _posterior=curves.read_posterior(record, conditioned),
        _sample=curves.read_sample(record),
        _request=_read_request(record),
    )


def write_default(fit: CellFit) -> Record:
    return mte.write(fit) | {
        "hyper": priors.write(fit.hyper),
        "empirical_bayes": fit._empirical,
        "columns": _write_roles(fit._roles),
        **_write_cells(fit._cells),
    }


def read_default(record: Record) -> MTEFit:
    return mte.read(
        record,
        CellFit,
        hyper=priors.read(record["hyper"]),
        _empirical=record["empirical_bayes"],
        _cells=_read_cells(record),
        _roles=_read_roles(record),
    )


def _write_roles(roles: Roles) -> Record:
    return {
        "outcome": roles.outcome,
        "treatment": roles.treatment,
        "instrument": roles.instrument,
        "counts": roles.counts,
        "covariates": list(roles.covariates),
        "cluster": roles.cluster,
    }


def _read_roles(record: Record) -> Roles:
    columns = record["columns"]
    return Roles(
        outcome=columns["outcome"],
        treatment=columns["treatment"],
        instrument=columns["instrument"],
        counts=columns["counts"],
        covariates=tuple(columns["covariates"]),
        cluster=columns["cluster"],
    )


def _read_request(record: Record) -> Request:
    return Request(
        roles=_read_roles(record),
        rows=common.read_rows(record),
        settings=common.read_settings(record),
        empirical=record["empirical_bayes"],
        propensity_error=record["propensity_error"],
    )


def _write_cells(cells: Cells) -> Record:
    return {
        "data": {
            "cell": cells.rows.cell,
            "outcome": cells.rows.outcome,
            "count": cells.rows.count,
            "cluster": cells.rows.cluster,
        },
        "cells": {"treated": cells.treated, "group": cells.group},
        "groups": {"name": cells.group_names, "stratum": cells.stratum},
        "levels": {
            "name": cells.level_names,
            "covariate": cells.level_owner,
            "in_stratum": cells.levels,
        },
    }


def _read_cells(record: Record) -> Cells:
    data = record["data"]
    cells = Cells(
        rows=Records(data["cell"], data["outcome"], data["count"], data["cluster"]),
        treated=record["cells"]["treated"],
        group=record["cells"]["group"],
        stratum=record["groups"]["stratum"],
        group_names=record["groups"]["name"],
        levels=record["levels"]["in_stratum"],
        level_names=record["levels"]["name"],
        level_owner=record["levels"]["covariate"],
    )
    vars(cells)["known"] = curves.read_known(record)  # as the fit judged it, whatever today's rule
    return cells
