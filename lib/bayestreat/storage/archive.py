"""A saved fit's zip archive: a JSON manifest, and arrays that are named after their contents."""

import hashlib
import io
import json
import zipfile

import numpy as np

from bayestreat import __version__
from bayestreat.arrays import Array
from bayestreat.storage import values
from bayestreat.storage.schema import VERSION, Record

FORMAT = "bayestreat fit"
MANIFEST = "manifest.json"


def checksum(content: bytes) -> str:
    """The first half of a SHA-256 hash."""
    return hashlib.sha256(content).hexdigest()[:32]


def pack(record: Record) -> bytes:
    """The archive of a fit's record. An array that occurs twice is stored once."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

        def store(array: Array) -> str:
            member = io.BytesIO()
            np.save(member, array, allow_pickle=False)
            name = f"{checksum(member.getvalue())}.npy"
            if name not in archive.namelist():
                archive.writestr(name, member.getvalue())
            return name

        fit = values.encode(record, store)
        manifest = {
            "format": FORMAT,
            "version": VERSION,
            "library": __version__,
            "checksum": checksum(json.dumps(fit).encode()),
            "fit": fit,
        }
        archive.writestr(MANIFEST, json.dumps(manifest))
    return buffer.getvalue()


class Reader:
    """An open archive. Whatever differs from its checksum raises a ValueError."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.arrays: dict[str, Array] = {}

    def manifest(self) -> Record | None:
        """None if the archive is some other program's."""
        if MANIFEST not in self.archive.namelist():
            return None
        text = self.archive.read(MANIFEST)
        if FORMAT.encode() not in text:
            return None
        manifest = json.loads(text)
        return manifest if manifest["format"] == FORMAT else None

    def record(self, manifest: Record) -> Record:
        if checksum(json.dumps(manifest["fit"]).encode()) != manifest["checksum"]:
            raise ValueError("its manifest has changed since it was saved")
        return values.decode(manifest["fit"], self.array)

    def array(self, name: str) -> Array:
        if name not in self.arrays:
            content = self.archive.read(name)
            array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
            if name != f"{checksum(content)}.npy":
                raise ValueError(f"its array {name} has changed since it was saved")
            self.arrays[name] = array
        return self.arrays[name]
