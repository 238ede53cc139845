"""From format 1's tree to a record of format 2: a function for each kind of fit."""

import math

import numpy as np

from bayestreat.storage.migrations import parts
from bayestreat.storage.migrations.parts import Record, pairs, pick
from bayestreat.storage.migrations.tree import Node, Old, is_users_attribute


def upgrade(fit: Old) -> Record:
    if not isinstance(fit, Node) or fit.class_name not in _KINDS:
        raise ValueError("it holds no fit")
    attributes = {name: fit[name] for name in fit if is_users_attribute(fit.class_name, name)}
    return _KINDS[fit.class_name](fit) | {"_attributes": pairs(attributes)}


def _binary(fit: Node) -> Record:
    return {
        "kind": "binary",
        **parts.bayesian(fit, fit["_log_evidence"]),
        **parts.choices(fit["_choices"]),
        "link": fit["_link"].class_name.lower(),
        "step": fit["_step"],
        "maximum_likelihood": pick(fit["_ml"], "coefficients", "covariance", "exists"),
    }


def _roy(fit: Node) -> Record:
    posterior = fit["_posterior"]
    run = fit["_run"]
    sampled = run["sampled"]
    evidence = fit.get("_stored_evidence") if sampled is None else sampled["evidence"]
    imputed = run["imputed"]
    if imputed is None and "imputed_draws" in fit:
        imputed = np.column_stack([chains.ravel() for chains in fit["imputed_draws"].values()])
    return {
        "kind": "roy",
        **parts.bayesian(fit, evidence),
        **parts.selection(posterior["selection"]),
        "joint": posterior.class_name == "JointPosterior",
        "nu": posterior["law"]["nu"],
        "restrict_instruments": fit["_restricted"],
        "parameters": _roy_parameters(run["parameters"]),
        "imputed_effects": imputed,
    }


def _heckman(fit: Node) -> Record:
    compliers = fit["_population"].get("_compliers")
    return {
        "kind": "heckman",
        **parts.report(fit),
        **parts.selection(fit["_selection"]),
        "parameters": _roy_parameters(fit["_psi"]),
        "compliers": None if compliers is None else pick(compliers, "share", "x", "v"),
    }


def _roy_parameters(parameters: Node) -> Record:
    return pick(parameters, "beta", "theta", "omega", "tau", partial_correlation="partial")


def _panel(fit: Node) -> Record:
    problem = fit["_problem"]
    panel = problem["panel"]
    run = fit["_run"]
    standardisation = _standardisation(fit)
    evidence = fit.get("_stored_evidence")
    if evidence is None and run["evidence"] is not None:
        # The sampler's own estimate is that of the standardised outcomes.
        log_jacobian = -len(panel["y"]) * math.log(standardisation["scale"])
        evidence = {"value": run["evidence"]["value"] + log_jacobian, "se": run["evidence"]["se"]}
    return {
        "kind": "panel",
        **parts.bayesian(fit, evidence),
        **parts.selection(panel),
        "random_design": None if panel["r"] is None else parts.design(panel["r"]),
        "units": parts.coded(panel["labels"].name, panel["unit"], panel["labels"]),
        "periods": parts.coded(panel["periods"].name, panel["period"], panel["periods"]),
        **pick(panel, "dropped_units", "late_units"),
        **pick(problem, "nu", "restricted"),
        "standardisation": standardisation,
        "parameters": pick(run["psi"], "coefficients", "zeta", "G") | {"scatter": run["scatter"]},
    }


def _standardisation(fit: Node) -> Record:
    """Format 1 left this out. It follows from any one draw, which is stored on both scales."""
    design = fit["_problem"]["panel"]["x"]
    standardised = fit["_run"]["psi"]
    first_draw = {name: chains[0, 0] for name, chains in fit["draws"].items()}

    sigma = next(value for name, value in first_draw.items() if name.startswith("sigma0"))
    scale = float(sigma / np.exp(standardised["zeta"][0, 0, 0, 0]))

    rows, columns = design["matrix"].shape
    upper = np.asarray(np.linalg.qr(design["matrix"], mode="r"))
    root = upper * np.sign(np.diag(upper))[:, None] / math.sqrt(rows)
    beta0 = [first_draw[f"y0:{name}"] for name in design["names"]]
    beta1 = [first_draw[f"y1:{name}"] for name in design["names"]]
    beta = np.array([beta0, beta1])
    standardised_beta = standardised["coefficients"][0, 0, : 2 * columns].reshape(2, columns)
    return {"slopes": beta @ root.T - scale * standardised_beta, "scale": scale}


def _gp_mte(fit: Node) -> Record:
    request = fit["_request"]
    roles = request["roles"]
    cells = fit["_model"]["cells"]
    columns = pick(roles, "outcome", "treatment", "instrument", "counts", "cluster")
    return {
        "kind": "gp_mte",
        **parts.curves(fit),
        "hyper": parts.prior(fit["hyper"]),
        **pick(request, "propensity_error", empirical_bayes="empirical"),
        "columns": columns | {"covariates": list(roles["covariates"])},
        "data": pick(cells["rows"], "cell", "outcome", "count", "cluster"),
        "cells": pick(cells, "treated", "group"),
        "groups": pick(cells, "stratum", name="group_names"),
        "levels": pick(cells, name="level_names", covariate="level_owner", in_stratum="levels"),
        "covariance": fit["_posterior"]["conditioned"]["noise"],
    }


def _mte(fit: Node) -> Record:
    study = fit["_study"]
    survey = study["survey"]
    model = study["model"]
    return {
        "kind": "mte",
        **parts.curves(fit),
        **parts.selection(survey["selection"]),
        "weights": pick(survey, name="weighted_by", values="weight"),
        "clusters": pick(survey, name="clustered_by", values="cluster"),
        "zero_weight_rows": survey["weightless"],
        "added_controls": list(survey["added"]),
        "probit": pick(model, "theta", inverse_information="inverse"),
        "controls": pick(model, matrix="x", rank="r"),
        "max_contrasts": list(model["most"]),
        "moments": pick(study["moments"], "m", "A", "Sigma", "offset", "slope", "root", "pilot"),
        "late": pick(study["move"], "instrument", "low", "high"),
        "reach": study["reach"],
        "average_effects": pick(fit["_averages"], "offset", "noise", loadings="on_c"),
    }


_KINDS = {
    "BinaryFit": _binary,
    "RoyFit": _roy,
    "HeckmanFit": _heckman,
    "PanelFit": _panel,
    "GPFit": _gp_mte,
    "MTEFit": _mte,
}
