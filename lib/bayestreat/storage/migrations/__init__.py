"""Convert what older versions stored:

    a pickle of commit 09b5b1a or cfcd4d2 -> format 1's tree -> a record of format 2

Every name here is one that those versions wrote, or a key of format 2. This folder imports none of
today's classes, so no change to a private one can call for a change here.
"""

from collections.abc import Callable

from bayestreat.storage.migrations import format_1, pickled_fields
from bayestreat.storage.migrations.parts import Record
from bayestreat.storage.migrations.to_format_2 import upgrade
from bayestreat.storage.migrations.tree import Old
from bayestreat.storage.migrations.unpickling import unpickle


def from_format_1(nodes: Old, fetch: Callable[[str], Old]) -> Record:
    """The record of a manifest's ``fit``. ``fetch`` returns the array of a name."""
    return upgrade(format_1.decode(nodes, fetch))


def from_pickled_fields(class_name: str, fields: dict[str, Old]) -> Record:
    """The record of a fit that was pickled field by field."""
    return upgrade(pickled_fields.fit_tree(class_name, fields))
