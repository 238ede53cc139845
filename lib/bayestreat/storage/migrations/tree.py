"""Format 1's tree: the library's objects as commit cfcd4d2 laid them out, without their classes."""

from typing import Any, NamedTuple


class Node(dict[str, Any]):
    """An object's fields, and the name that its class had."""

    def __init__(self, class_name: str, fields: dict[str, Any]) -> None:
        super().__init__(fields)
        self.class_name = class_name


class Factor(NamedTuple):
    """One factor of a formula. Only a pickle has ``trusted_names``: all that the caller lent it."""

    code: str
    kind: str
    constants: dict[str, Any]
    trusted_names: dict[str, Any] | None = None


# What the library itself put on a fit, besides the names that start with an underscore.
_OUR_ATTRIBUTES = {
    *("title", "method", "rows", "settings", "prior", "hyper", "draws", "observed"),
    *("diagnostics", "notes", "warnings", "effect_draws", "imputed_draws"),
}


def is_users_attribute(name: str) -> bool:
    return name not in _OUR_ATTRIBUTES and not name.startswith("_")
