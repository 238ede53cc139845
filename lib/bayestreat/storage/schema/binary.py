"""The record of `probit` and `logit`."""

from bayestreat.models.binary.fit import BinaryFit
from bayestreat.models.binary.posterior import LOGIT, PROBIT
from bayestreat.models.classical import Estimate
from bayestreat.storage.schema import common, designs
from bayestreat.storage.schema.records import Record

_LINKS = {"probit": PROBIT, "logit": LOGIT}


def write(fit: BinaryFit) -> Record:
    return {
        **common.write_fit(fit),
        **designs.write_choices(fit._choices),
        "link": "probit" if fit._link == PROBIT else "logit",
        "step": fit._step,
        "maximum_likelihood": {
            "coefficients": fit._ml.coefficients,
            "covariance": fit._ml.covariance,
            "exists": fit._ml.exists,
        },
    }


def read(record: Record) -> BinaryFit:
    estimate = record["maximum_likelihood"]
    return common.read_fit(
        BinaryFit,
        record,
        _choices=designs.read_choices(record),
        _link=_LINKS[record["link"]],
        _ml=Estimate(estimate["coefficients"], estimate["covariance"], estimate["exists"]),
        _step=record["step"],
    )
