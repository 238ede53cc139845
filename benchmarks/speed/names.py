"""The names that the studies, the results file and the tables share."""

from pathlib import Path
from typing import Any

Row = dict[str, Any]

ROOT = Path(__file__).parents[2]
MODELS = "probit", "logit", "roy_joint", "roy_marginal", "roy_panel"
BINARY = MODELS[:2]

#: The studies that set us beside peers, and what the tables call each one's data.
CASES = {
    "side_by_side": "Few covariates",
    "wide": "40 covariates",
    "wider": "100 covariates",
    "factor": "50 levels",
    "real": "Real data",
}

DEFAULT = "ours, default call"
LONG = "ours, long run"
SOURCE = "ours, source's sampler"
OURS = DEFAULT, LONG, SOURCE

LOW_RANK = "NUTS, low rank"
INFORMED = "NUTS, given our covariance"
R_PACKAGES = "MCMCpack", "bayesm"
PEERS = LOW_RANK, INFORMED, *R_PACKAGES
WITH_R = "side_by_side", "wide", "real"  # studies, for the probit and the logit
