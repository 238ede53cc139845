"""What lets a fit be saved or pickled.

`storage` does the work. It knows every kind of fit, and so is imported only when it is needed.
"""

import os
from typing import Any


class Savable:
    """A fit that can be kept in a file."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit to one file, for `load_fit`. A failure leaves any older file whole.

        The file holds the columns of the data that the fit used. A read-only file is not replaced.
        """
        from bayestreat.storage import files

        files.save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        from bayestreat.storage import pickles

        return pickles.reduce(self)

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """Only a pickle from before format 2 has fields to set."""
        from bayestreat.storage import pickles

        pickles.fill(self, fields)
