"""Packs the running Roadwatt as a wheel, so that each device gets exactly what the server has.

It needs neither a checkout, a build tool nor the network, and equal files give equal bytes.
"""

import base64
import hashlib
import io
import zipfile
from collections.abc import Iterator
from importlib.metadata import distribution
from pathlib import Path

import roadwatt

PACKAGES = ("roadwatt", "obu_agent", "station_agent", "coordinator", "firmware_stubs", "hil")
_WHEEL = b"Wheel-Version: 1.0\nGenerator: roadwatt\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def pack_wheel() -> tuple[str, bytes]:
    """Its file name and its bytes."""
    installed = distribution("roadwatt")
    stem = f"roadwatt-{installed.version}"
    files = dict(_package_files())
    for name in ("METADATA", "entry_points.txt"):
        files[f"{stem}.dist-info/{name}"] = (installed.read_text(name) or "").encode()
    files[f"{stem}.dist-info/WHEEL"] = _WHEEL
    record = f"{stem}.dist-info/RECORD"
    lines = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items()]
    files[record] = f"{''.join(lines)}{record},,\n".encode()
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return f"{stem}-py3-none-any.whl", packed.getvalue()


def _package_files() -> Iterator[tuple[str, bytes]]:
    base = Path(roadwatt.__file__).parents[1]
    for package in PACKAGES:
        for path in sorted((base / package).rglob("*")):
            name = path.relative_to(base)
            if path.is_file() and not any(part == "__pycache__" or part[0] == "." for part in name.parts):
                yield name.as_posix(), path.read_bytes()


def _digest(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).rstrip(b"=").decode()
