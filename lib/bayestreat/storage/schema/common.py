"""The keys that every fit has, and those that every Bayesian fit has."""

from typing import Any, TypeVar

import pandas as pd

from bayestreat.errors import FitWarning
from bayestreat.inputs.messages import Rows
from bayestreat.mcmc.chains import Settings
from bayestreat.mcmc.evidence import Evidence
from bayestreat.results.fit import Fit
from bayestreat.storage.schema import priors
from bayestreat.storage.schema.records import Record, labels, pairs

AnyFit = TypeVar("AnyFit", bound=Fit)


def write_report(fit: Any) -> Record:
    return {
        "rows": _write_rows(fit.rows),
        "notes": list(fit.notes),
        "warnings": [str(warning) for warning in fit.warnings],
    }


def read_rows(record: Record) -> Rows:
    rows = record["rows"]
    return Rows(
        used=rows["used"],
        dropped=rows["dropped"],
        warnings=tuple(rows["warnings"]),
        notes=tuple(rows["notes"]),
        accepted=tuple(rows.get("accepted", ())),
        labels=_read_labels(rows["labels"]) if "labels" in rows else None,
    )


def _write_rows(rows: Rows) -> Record:
    record: Record = {
        "used": rows.used,
        "dropped": rows.dropped,
        "warnings": list(rows.warnings),
        "notes": list(rows.notes),
    }
    if rows.accepted:
        record["accepted"] = list(rows.accepted)
    if rows.labels is not None:
        levels = (rows.labels.get_level_values(i) for i in range(rows.labels.nlevels))
        record["labels"] = [_write_labels(level) for level in levels]
    return record


def _write_labels(level: pd.Index) -> Record:
    """Numbers and plain dates are one array. A position of -1 is a missing label."""
    values = level.to_numpy()
    if values.dtype.kind in "biufmM":
        return {"name": level.name, "values": values, "levels": None}
    positions, distinct = pd.factorize(level)
    return {"name": level.name, "values": positions, "levels": labels(distinct)}


def _read_labels(columns: list[Record]) -> pd.Index:
    levels = []
    for column in columns:
        values = column["values"]
        if column["levels"] is not None:
            distinct = pd.Index(column["levels"], tupleize_cols=False)
            values = distinct.array.take(values, allow_fill=True)
        levels.append(pd.Index(values, name=column["name"], tupleize_cols=False))
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def read_warnings(record: Record) -> list[FitWarning]:
    return [FitWarning(message) for message in record["warnings"]]


def write_fit(fit: Fit) -> Record:
    """Effects and evidence are written if the fit has found them. Nothing is computed here."""
    effects = vars(fit).get("effect_draws")
    evidence = fit._log_evidence
    return write_report(fit) | {
        "title": fit.title,
        "method": fit.method,
        "settings": {
            "method": fit.settings.method,
            "draws": fit.settings.draws,
            "burn": fit.settings.burn,
            "chains": fit.settings.chains,
            "seed": fit.settings.seed,
            "progress": fit.settings.progress,
        },
        "prior": priors.write(fit.prior),
        "draws": pairs(fit.draws),
        "observed": pairs(fit.observed),
        "diagnostics": pairs(fit.diagnostics),
        "effects": None if effects is None else pairs(effects),
        "log_evidence": None if evidence is None else {"value": evidence.value, "se": evidence.se},
    }


def read_settings(record: Record) -> Settings:
    settings = record["settings"]
    return Settings(
        method=settings["method"],
        draws=settings["draws"],
        burn=settings["burn"],
        chains=settings["chains"],
        seed=settings["seed"],
        progress=settings["progress"],
    )


def read_evidence(record: Record) -> Evidence:
    return Evidence(record["log_evidence"]["value"], record["log_evidence"]["se"])


def read_fit(kind: type[AnyFit], record: Record, **own_fields: Any) -> AnyFit:
    """``own_fields`` are those that this kind adds to `Fit`."""
    fit = kind(
        title=record["title"],
        method=record["method"],
        rows=read_rows(record),
        settings=read_settings(record),
        prior=priors.read(record["prior"]),
        draws=dict(record["draws"]),
        observed=dict(record["observed"]),
        diagnostics=dict(record["diagnostics"]),
        notes=record["notes"],
        warnings=read_warnings(record),
        _log_evidence=None if record["log_evidence"] is None else read_evidence(record),
        _is_new=False,
        **own_fields,
    )
    if record["effects"] is not None:
        fit.effect_draws = dict(record["effects"])
    return fit
