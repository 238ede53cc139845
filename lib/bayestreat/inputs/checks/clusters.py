"""The column that names each row's cluster."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import pandas as pd

from bayestreat.arrays import Array
from bayestreat.errors import InputError, listing
from bayestreat.inputs.messages import Messages
from bayestreat.inputs.rows import codes

MIN_CLUSTERS = 5  # with fewer, a cluster-robust variance means little

#: What a caller gives as a column's name. It is checked when the column is read.
GivenName: TypeAlias = Any


def one_name(cluster: GivenName) -> GivenName:
    """``cluster=``, which may be a list of one name."""
    if isinstance(cluster, str | pd.Series) or not isinstance(cluster, Iterable):
        return cluster
    given = list(cluster)
    if not given or not all(isinstance(name, str) for name in given):
        return cluster
    if len(given) > 1:
        raise InputError(
            f"One level of clustering is offered, and cluster= names {listing(given)}. If one "
            "lies within another, give the coarser. If they cross, there is no two-way "
            "clustering: give the one at which the instrument was assigned."
        )
    return given[0]


def numbered(labels: pd.Series, messages: Messages) -> Array:
    """Each row's cluster, numbered from 0 in the order in which they appear."""
    codes.check_identifiers(labels, messages)
    numbers, clusters = pd.factorize(labels)
    if len(clusters) < MIN_CLUSTERS:
        raise InputError(
            f"{labels.name!r} makes {len(clusters)} clusters, and their variation cannot be "
            f"estimated from fewer than {MIN_CLUSTERS}. Cluster at a finer level."
        )
    return numbers
