"""The keys that every fit has, and those that every Bayesian fit has."""

from typing import Any, TypeVar

from bayestreat.errors import FitWarning
from bayestreat.inputs.frames import Rows
from bayestreat.mcmc.chains import Settings
from bayestreat.mcmc.evidence import Evidence
from bayestreat.results.fit import Fit
from bayestreat.storage.schema import priors
from bayestreat.storage.schema.records import Record, pairs

AnyFit = TypeVar("AnyFit", bound=Fit)


def write_report(fit: Any) -> Record:
    return {
        "rows": {
            "used": fit.rows.used,
            "dropped": fit.rows.dropped,
            "warnings": list(fit.rows.doubts),
            "notes": list(fit.rows.notes),
        },
        "notes": list(fit.notes),
        "warnings": [str(warning) for warning in fit.warnings],
    }


def read_rows(record: Record) -> Rows:
    rows = record["rows"]
    return Rows(rows["used"], rows["dropped"], tuple(rows["warnings"]), tuple(rows["notes"]))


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
