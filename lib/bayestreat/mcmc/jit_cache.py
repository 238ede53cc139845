"""numba's disk cache, kept apart for each version of the library, and never the end of a fit.

numba notices a change only in a compiled function's own file, although its code includes the
functions and constants that it takes from other files. pip leaves that cache in place.
"""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache

_LIBRARY = Path(__file__).resolve().parents[1]


@cache
def _source_hash() -> str:
    """Any change to the library's source changes this."""
    digest = hashlib.sha256()
    for file in sorted(_LIBRARY.rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


class _FileNames(CompileResultCacheImpl):
    """Adds the library's hash to the names of a function's files."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        self.function_name = fullname
        return f"{super().get_filename_base(fullname, abiflags)}.{_source_hash()}"


class DiskCache(FunctionCache):
    """Code that cannot be read or written is compiled afresh, which costs only time."""

    _impl_class = _FileNames

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can fail in any way
            self._remove(self._files())
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        self._remove([file for file in self._files() if _source_hash() not in file.name])
        try:
            super().save_overload(signature, code)
        except OSError:  # as on a full disk, where the index may now name code that is not there
            self._remove(self._files())

    def _files(self) -> list[Path]:
        """This function's, from any version."""
        return list(Path(self.cache_path).glob(f"{self._impl.function_name}-*.nb[ic]"))

    def _remove(self, files: list[Path]) -> None:
        for file in files:
            with suppress(OSError):
                file.unlink()
