"""The keys that `gp_mte` and `mte` share: a kernel, and a posterior on a grid."""

from bayestreat.inputs.cells import Known
from bayestreat.models.gp.curves import CurveFit
from bayestreat.models.gp.kernels import Heckit, Kernel, Polynomial, SquaredExponential
from bayestreat.models.gp.posterior import Posterior, Sample
from bayestreat.models.gp.process import Conditioned, OneArm
from bayestreat.storage.schema import common
from bayestreat.storage.schema.records import Record, Stored

_KERNELS = {"squared_exponential": SquaredExponential, "polynomial": Polynomial, "heckit": Heckit}


def write(fit: CurveFit, kernel: Kernel) -> Record:
    posterior = fit._posterior
    process = posterior.conditioned.process
    known = process.known if isinstance(process, OneArm) else None
    return common.write_fit(fit) | {
        "kernel": _write_kernel(kernel),
        "known_arm": None if known is None else {"arm": known.arm, "value": known.value},
        "grid": {
            "lengths": posterior.conditioned.lengths,
            "propensities": posterior.propensity,
            "scales": posterior.scales,
            "weights": posterior.weights,
        },
        "sample": {
            "slice": fit._sample.slices,
            "scale": fit._sample.scale,
            "length": fit._sample.length,
            "values": fit._sample.values,
        },
    }


def read_kernel(record: Record) -> Kernel:
    kernel = record["kernel"]
    if not isinstance(kernel, dict):  # a user's own, from a pickle
        return kernel
    if kernel["name"] == "polynomial":
        return Polynomial(kernel["degree"])
    return _KERNELS[kernel["name"]]()


def read_known(record: Record) -> Known | None:
    known = record["known_arm"]
    return None if known is None else Known(known["arm"], known["value"])


def read_posterior(record: Record, conditioned: Conditioned) -> Posterior:
    grid = record["grid"]
    evidence = common.read_evidence(record)
    return Posterior(conditioned, grid["propensities"], grid["scales"], grid["weights"], evidence)


def read_sample(record: Record) -> Sample:
    sample = record["sample"]
    return Sample(sample["slice"], sample["scale"], sample["length"], sample["values"])


def _write_kernel(kernel: Kernel) -> Stored:
    """A user's own kernel stays as it is, for a pickle."""
    for name, kind in _KERNELS.items():
        if type(kernel) is kind:
            return {"name": name, "degree": getattr(kernel, "degree", None)}
    return kernel
