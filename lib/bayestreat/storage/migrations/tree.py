"""Format 1's tree: the library's objects as commit cfcd4d2 laid them out, without their classes."""

from typing import Any, NamedTuple, TypeAlias

#: Whatever an older version stored: decoded JSON, or any unpickled object.
Old: TypeAlias = Any


class Node(dict[str, Old]):
    """An object's fields, and the name that its class had."""

    def __init__(self, class_name: str, fields: dict[str, Old]) -> None:
        super().__init__(fields)
        self.class_name = class_name


class Factor(NamedTuple):
    """One factor of a formula. Only a pickle has ``trusted_names``, the caller's objects."""

    code: str
    kind: str
    constants: dict[str, Old]
    trusted_names: dict[str, Old] | None = None


# What the library itself put on a fit, caches included.
_ON_HECKMAN = "rows notes warnings _selection _psi _population"
_ON_BAYESIAN = (
    "title method rows settings prior hyper draws observed diagnostics notes warnings "
    "effect_draws imputed_draws _again _averages _choices _effects _link _log_evidence _mixing _ml "
    "_model _ordinates _population _posterior _problem _request _restricted _run _sample _step "
    "_stored_evidence _study _with_prior"
)


def is_users_attribute(class_name: str, name: str) -> bool:
    ours = _ON_HECKMAN if class_name == "HeckmanFit" else _ON_BAYESIAN
    return name not in ours.split()
