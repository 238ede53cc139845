"""The record of `roy_panel`."""

import pandas as pd

from bayestreat.inputs.panels import Panel
from bayestreat.models.panel.fit import PanelFit
from bayestreat.models.panel.model import Parameters
from bayestreat.models.panel.problem import Problem, RoughFit
from bayestreat.models.panel.samplers import Run
from bayestreat.storage.schema import common, designs, priors
from bayestreat.storage.schema.records import Record, labels


def write(fit: PanelFit) -> Record:
    slopes, scale = fit._problem._rough_fit
    return {
        **common.write_fit(fit),
        **_write_panel(fit._problem.panel),
        "nu": fit._problem.nu,
        "restricted": fit._problem.restricted,
        "standardisation": {"slopes": slopes, "scale": scale},
        "parameters": {
            "coefficients": fit._run.psi.coefficients,
            "zeta": fit._run.psi.zeta,
            "G": fit._run.psi.G,
            "scatter": fit._run.scatter,
        },
    }


def read(record: Record) -> PanelFit:
    prior = priors.read(record["prior"])
    problem = Problem(_read_panel(record), record["restricted"], record["nu"], prior)
    # The parameters are relative to this, so it must not be estimated again.
    standardisation = record["standardisation"]
    vars(problem)["_rough_fit"] = RoughFit(standardisation["slopes"], standardisation["scale"])
    parameters = record["parameters"]
    run = Run(
        psi=Parameters(parameters["coefficients"], parameters["zeta"], parameters["G"]),
        method=record["method"],
        diagnostics=dict(record["diagnostics"]),
        scatter=parameters["scatter"],
    )
    return common.read_fit(PanelFit, record, _problem=problem, _run=run)


def _write_panel(panel: Panel) -> Record:
    return designs.write_selection(panel) | {
        "random_design": None if panel.r is None else designs.write_design(panel.r),
        "units": {"name": panel.labels.name, "values": panel.unit, "levels": labels(panel.labels)},
        "periods": {
            "name": panel.periods.name,
            "values": panel.period,
            "levels": labels(panel.periods),
        },
        "dropped_units": panel.dropped_units,
        "late_units": panel.late_units,
    }


def _read_panel(record: Record) -> Panel:
    random = record["random_design"]
    units = record["units"]
    periods = record["periods"]
    return Panel(
        **vars(designs.read_selection(record)),
        r=None if random is None else designs.read_design(random),
        unit=units["values"],
        period=periods["values"],
        labels=pd.Index(units["levels"], name=units["name"]),
        periods=pd.Index(periods["levels"], name=periods["name"]),
        dropped_units=record["dropped_units"],
        late_units=record["late_units"],
    )
