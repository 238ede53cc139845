"""From format 1's tree to format 2: the parts that several kinds of fit share."""

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

from bayestreat.storage.migrations.tree import Factor, Node, Old

Record: TypeAlias = dict[str, Old]

_KERNELS = {
    "SquaredExponential": "squared_exponential",
    "Polynomial": "polynomial",
    "Heckit": "heckit",
}


def pick(node: Mapping[str, Old], /, *same: str, **renamed: str) -> Record:
    """Some of a node's fields, under the ``same`` names or as ``new_name="old_name"``."""
    record = {name: node[name] for name in same}
    return record | {new: node[old] for new, old in renamed.items()}


def pairs(mapping: Mapping[Old, Old]) -> list[list[Old]]:
    return [[name, value] for name, value in mapping.items()]


def report(fit: Node) -> Record:
    """The earliest fits kept no warnings or notes with their rows."""
    rows = fit["rows"]
    messages = {"warnings": list(rows.get("doubts", ())), "notes": list(rows.get("notes", ()))}
    return {
        "rows": pick(rows, "used", "dropped") | messages,
        "notes": list(fit["notes"]),
        "warnings": [str(warning) for warning in fit["warnings"]],
    }


def bayesian(fit: Node, evidence: Mapping[str, float] | None) -> Record:
    effects = fit.get("effect_draws")
    return {
        **report(fit),
        **pick(fit, "title", "method"),
        "settings": pick(fit["settings"], "method", "draws", "burn", "chains", "seed", "progress"),
        "prior": prior(fit["prior"]),
        "draws": pairs(fit["draws"]),
        "observed": pairs(fit["observed"]),
        "diagnostics": pairs(fit["diagnostics"]),
        "effects": None if effects is None else pairs(effects),
        "log_evidence": None if evidence is None else pick(evidence, "value", "se"),
    }


def prior(old: Old) -> Old:
    """A prior keeps its fields. A plain value, or a user's own subclass, stays as it is."""
    if not isinstance(old, Node):
        return old
    return {"type": old.class_name} | {name: prior(value) for name, value in old.items()}


def choices(old: Node) -> Record:
    return pick(old, "treatment", treated="d") | {"treatment_design": design(old["w"])}


def selection(old: Node) -> Record:
    return {
        **choices(old),
        **pick(old, "outcome", outcomes="y"),
        "outcome_design": design(old["x"]),
        "instruments": list(old["instruments"]),
    }


def design(old: Node) -> Record:
    equation = old["equation"]
    response = equation["response"]
    return {
        **pick(equation, "role", formula="text"),
        "response": None if response is None else _factor(response),
        "terms": [[_factor(factor) for factor in term] for term in equation["terms"]],
        "columns": list(old["names"]),
        "matrix": old["matrix"],
        "variables": [_variable(values) for _, values in old["frame"].items()],
    }


def coded(name: Old, codes: Old, levels: pd.Index) -> Record:
    numbers = levels.to_numpy().dtype.kind in "biuf"
    return {"name": name, "values": codes, "levels": levels.to_numpy() if numbers else list(levels)}


def curves(fit: Node) -> Record:
    posterior = fit["_posterior"]
    conditioned = posterior["conditioned"]
    process = conditioned["process"]
    kernel = process["kernel"]
    known = process.get("known")
    grid = pick(posterior, "scales", "weights", propensities="propensity")
    return {
        **bayesian(fit, posterior["evidence"]),
        "kernel": {"name": _KERNELS[kernel.class_name], "degree": kernel.get("degree")},
        "known_arm": None if known is None else pick(known, "arm", "value"),
        "grid": grid | {"lengths": conditioned["lengths"]},
        "sample": pick(fit["_sample"], "scale", "length", "values", slice="slices"),
    }


def _factor(old: Old) -> Record:
    if not isinstance(old, Factor):  # or a file could forge one with trusted names
        raise ValueError("it holds a term that is not one")
    return {
        "code": old.code,
        "kind": old.kind,
        "constants": pairs(old.constants),
        "_trusted_names": None if old.trusted_names is None else pairs(old.trusted_names),
    }


def _variable(values: pd.Series) -> Record:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return coded(values.name, values.cat.codes.to_numpy(), values.cat.categories)
    return {"name": values.name, "values": values.to_numpy(), "levels": None}
