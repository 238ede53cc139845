"""The names that the studies, the results file and the tables share."""

from pathlib import Path
from typing import Any

Row = dict[str, Any]

ROOT = Path(__file__).parents[2]
MODELS = "probit", "logit", "roy_joint", "roy_marginal", "roy_panel"
BINARY = MODELS[:2]

DEFAULT = "ours, default call"
LONG = "ours, long run"
SOURCE = "ours, source's sampler"
OURS = DEFAULT, LONG, SOURCE

LOW_RANK = "NUTS, low rank"
INFORMED = "NUTS, given our covariance"
R_PACKAGES = "MCMCpack", "bayesm"
