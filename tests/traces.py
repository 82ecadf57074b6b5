"""Searches files for traces: their names, their bytes with free pages and logs, and whatever they pack."""

import base64
import contextlib
import re
import sqlite3
import struct
import tempfile
import zlib
from pathlib import Path

from roadwatt.trust.files import read_key
from roadwatt.trust.signatures import ED25519


def forms_of(number):
    """As JSON and as MessagePack hold it."""
    return [repr(number).encode(), struct.pack(">d", number)]


def keys_in(bundle):
    """A device's private and public key as bytes and as text, and its TLS key and certificate."""
    private = read_key(bundle / "device.key")
    raw = [private, ED25519.public_key(private)]
    last_full_lines = [(bundle / name).read_text().splitlines()[-3] for name in ("tls.key", "tls.crt")]
    return [*raw, *(key.hex() for key in raw), *last_full_lines]


def contents(path):
    data = path.read_bytes()
    cells = list(_cells(path, data)) if data.startswith(b"SQLite format 3") else []
    for part in (data, *cells):
        yield part
        yield from map(base64.b64decode, re.findall(rb"-----BEGIN [A-Z0-9 ]+-----\n([\w+/=\n]+)-----", part))
        for start in re.finditer(rb"\x78[\x01\x9c]", part):
            with contextlib.suppress(zlib.error):
                yield zlib.decompressobj().decompress(memoryview(part)[start.start() :])


def files_with(root, *needles):
    """Relative to `root`, with folders and links. A write-ahead log counts as its database."""
    needles = [each if isinstance(each, bytes) else each.encode() for each in needles]
    found = set()
    for path in root.rglob("*"):
        name = str(path.relative_to(root))
        with contextlib.suppress(FileNotFoundError):
            target = bytes(path.readlink()) if path.is_symlink() else b""
            parts = (name.encode(), target, *(contents(path) if path.is_file() else ()))
            if any(needle in part for part in parts for needle in needles):
                found.add(name.removesuffix("-wal"))
    return found


def _cells(path, data):
    """A long blob lies in pieces in the file. A copy is read, so that the search changes nothing."""
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "copy").write_bytes(data)
        with contextlib.suppress(FileNotFoundError):
            Path(scratch, "copy-wal").write_bytes(Path(f"{path}-wal").read_bytes())
        with contextlib.closing(sqlite3.connect(Path(scratch, "copy"))) as database:
            for (table,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'"):
                for row in database.execute(f"SELECT * FROM {table}"):
                    yield from (cell for cell in row if isinstance(cell, bytes))
                    yield " ".join(cell for cell in row if isinstance(cell, str)).encode()
