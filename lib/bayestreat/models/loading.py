"""Save and load fits, and the closed table of the classes that a file may hold."""

import os
from contextlib import suppress
from typing import Any

from bayestreat.errors import InputError
from bayestreat.results import saving


class Savable:
    """A fit that can be kept in a file."""

    def save(self: Any, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, for `load_fit`. A failure leaves any older file whole.

        The file holds the columns of the data that the fit used.
        """
        with suppress(InputError):  # a fit without effects is worth saving too
            self.effects()  # kept, as they may need a term that a loaded fit will not evaluate
        saving.write(self, path, _classes())


def load_fit(path: str | os.PathLike[str]) -> Savable:
    """Open a file that ``fit.save`` wrote. Nothing is sampled, and nothing in it is run as code.

    The fit has the original's tables, plots and methods. It keeps its warnings, in
    ``fit.warnings`` and in its report, but does not issue them again.

    Raises
    ------
    InputError
        If the file is missing, truncated, damaged, a pickle, of some other kind, or in a newer
        format than this library's. The message says which.

    Examples
    --------
    >>> import tempfile
    >>> import bayestreat as bt
    >>> fit = bt.gp_mte("visit", "medicaid", "lottery", bt.load("oregon"), counts="n")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/oregon.zip")
    ...     bt.load_fit(f"{folder}/oregon.zip").effects().equals(fit.effects())
    True
    """
    fit = saving.read(path, _classes())
    if not isinstance(fit, Savable):
        raise InputError(f"{path} is damaged (it holds no fit). Use another copy.")
    return fit


def _classes() -> dict[str, Any]:
    """Tags and field names are part of the format. A class may move, but its tag must stay.

    The imports wait until now because the fits themselves import this module.
    """
    from bayestreat.inputs import cells, designs, formulas, frames, grouping, options, panels
    from bayestreat.inputs.selection import Choices, Selection
    from bayestreat.mcmc import engine, evidence, modes
    from bayestreat.models import binary, classical, gp, law, panel, priors, roy

    return {
        "rows": frames.Rows,
        "settings": options.Settings,
        "equation": formulas.Equation,
        "design": designs.Design,
        "choices": Choices,
        "selection": Selection,
        "evidence": evidence.Evidence,
        "sampled": engine.Sampled,
        "mode": modes.Mode,
        "estimate": classical.Estimate,
        "law": law.Law,
        "gaussian": priors.Gaussian,
        "normal prior": priors.NormalPrior,
        "binary fit": binary.BinaryFit,
        "probit": binary.posterior.PROBIT,
        "logit": binary.posterior.LOGIT,
        "heckman fit": roy.HeckmanFit,
        "roy fit": roy.RoyFit,
        "roy data": roy.data.RoyData,
        "roy run": roy.posterior.Run,
        "roy parameters": roy.parameters.Parameters,
        "roy population": roy.population.Population,
        "roy group": roy.effects.Group,
        "joint prior": roy.RoyJointPrior,
        "joint posterior": roy.joint.model.JointPosterior,
        "marginal prior": roy.RoyMarginalPrior,
        "marginal posterior": roy.marginal.model.MarginalPosterior,
        "panel fit": panel.fit.PanelFit,
        "panel": panels.Panel,
        "panel problem": panel.problem.Problem,
        "panel prior": panel.PanelPrior,
        "panel layout": panel.layout.Layout,
        "panel run": panel.routes.Run,
        "panel parameters": panel.model.Parameters,
        "gp fit": gp.fit.GPFit,
        "cells": cells.Cells,
        "records": cells.Records,
        "roles": grouping.Roles,
        "hyper": gp.Hyper,
        "hyperprior": gp.HyperPrior,
        "gp request": gp.solving.Request,
        "gp model": gp.hyperparameters.Model,
        "gp process": gp.process.Process,
        "gp targets": gp.targets.Targets,
        "gp conditioned": gp.conditioning.Conditioned,
        "gp posterior": gp.posterior.Posterior,
        "gp sample": gp.posterior.Sample,
        "squared exponential": gp.kernels.SquaredExponential,
        "polynomial": gp.kernels.Polynomial,
        "heckit": gp.kernels.Heckit,
    }
