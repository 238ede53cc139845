"""The record of `mte`."""

import numpy as np

from bayestreat.inputs.moves import Contrast
from bayestreat.inputs.surveys import Survey
from bayestreat.models.mte.fit import MTEFit
from bayestreat.models.mte.posterior import Curves, Loadings
from bayestreat.models.mte.study import Study
from bayestreat.storage.schema import common, curves, designs, priors
from bayestreat.storage.schema.records import Record
from bayestreat.textbook.mte import Model, Moments


def write(fit: MTEFit) -> Record:
    return {
        **curves.write(fit, fit._posterior.conditioned.process.kernel),
        **_write_study(fit._study),
        "average_effects": {
            "offset": fit._averages.offset,
            "loadings": fit._averages.on_c,
            "noise": fit._averages.noise,
        },
    }


def read(record: Record) -> MTEFit:
    study = _read_study(record)
    prior = priors.read(record["prior"])
    hierarchy = Curves(study.moments, curves.read_kernel(record), prior, curves.read_known(record))
    averages = record["average_effects"]
    return common.read_fit(
        MTEFit,
        record,
        _posterior=curves.read_posterior(record, hierarchy.condition(record["grid"]["lengths"])),
        _sample=curves.read_sample(record),
        _study=study,
        _averages=Loadings(averages["offset"], averages["loadings"], averages["noise"]),
    )


def _write_study(study: Study) -> Record:
    return {
        **_write_survey(study.survey),
        "probit": {"theta": study.model.theta, "inverse_information": study.model.inverse},
        "controls": {"matrix": study.model.x, "rank": study.model.r},
        "max_contrasts": list(study.model.most),
        "moments": _write_moments(study.moments),
        "late": {
            "instrument": study.move.instrument,
            "low": study.move.low,
            "high": study.move.high,
        },
        "reach": study.reach,
    }


def _read_study(record: Record) -> Study:
    survey = _read_survey(record)
    model = Model(
        y=survey.selection.y,
        d=survey.selection.d,
        w=survey.selection.w.basis,
        weight=survey.weight,
        cluster=survey.cluster,
        theta=record["probit"]["theta"],
        inverse=record["probit"]["inverse_information"],
        x=record["controls"]["matrix"],
        r=record["controls"]["rank"],
        most=tuple(record["max_contrasts"]),
    )
    late = record["late"]
    move = Contrast(late["instrument"], late["low"], late["high"])
    return Study(survey, model, _read_moments(record["moments"]), move, record["reach"])


def _write_survey(survey: Survey) -> Record:
    record = designs.write_selection(survey.selection)
    if survey.counted_by is not None:
        record["counts"] = {"name": survey.counted_by, "values": survey.count}
    return record | {
        "weights": {"name": survey.weighted_by, "values": survey.weight},
        "clusters": {"name": survey.clustered_by, "values": survey.cluster},
        "zero_weight_rows": survey.weightless,
        "added_controls": list(survey.added),
    }


def _read_survey(record: Record) -> Survey:
    once_each = {"name": None, "values": np.ones(len(record["weights"]["values"]))}
    counts = record.get("counts", once_each)
    return Survey(
        selection=designs.read_selection(record),
        weight=record["weights"]["values"],
        count=counts["values"],
        counted_by=counts["name"],
        cluster=record["clusters"]["values"],
        weighted_by=record["weights"]["name"],
        clustered_by=record["clusters"]["name"],
        weightless=record["zero_weight_rows"],
        added=tuple(record["added_controls"]),
    )


def _write_moments(moments: Moments) -> Record:
    return {
        "m": moments.m,
        "A": moments.A,
        "Sigma": moments.Sigma,
        "offset": moments.offset,
        "slope": moments.slope,
        "root": moments.root,
        "pilot": moments.pilot,
    }


def _read_moments(record: Record) -> Moments:
    return Moments(
        m=record["m"],
        A=record["A"],
        Sigma=record["Sigma"],
        offset=record["offset"],
        slope=record["slope"],
        root=record["root"],
        pilot=record["pilot"],
    )
