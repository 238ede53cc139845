"""What lets a fit be saved or pickled.

`storage` does the work. It knows every kind of fit, and so is imported only when it is needed.
"""

import os
from typing import Any, SupportsIndex


class Savable:
    """A fit that can be kept in a file."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, for `load_fit`. A failure leaves any older file whole.

        The file holds the columns of the data that the fit used. A read-only file is not replaced.
        """
        from bayestreat.storage import files

        files.save(self, path)

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        from bayestreat.storage import pickles, schema

        base_class = schema.base_class(self)
        if base_class is None:
            return super().__reduce_ex__(protocol)
        return pickles.reduce(self, base_class)

    def __setstate__(self, state: dict[str, Any]) -> None:
        from bayestreat.storage import pickles

        pickles.set_state(self, state)
