"""The folder `updates` beside a device's journal, where its agent and the privileged installer meet.

    state.json       the agent's own account of the newest push
    downloads/       files that have arrived in part
    push-N/          the files of push N, as in the bundle; `push-N.manifest` is its signed manifest
    install          holds N while the agent wants push N installed, and no drive or charge is going on
    reached          holds the digest of the code that last reached the coordinator with a release pending
    result.json      what the installer made of a push
    erase            holds signed erasures, and the newest roster, for the files that were installed
    noted            exists once the server knows that this erased vehicle is about to be removed

The agent can write all of it, so the installer believes only what the authority has signed.
"""

import contextlib
import os
from pathlib import Path

import msgspec

from roadwatt.messages import MAX_MANIFEST_BYTES, Count, Erasure
from roadwatt.trust.files import write_whole
from roadwatt.trust.roster import MAX_BYTES as MAX_ROSTER_BYTES
from roadwatt.trust.signatures import ED25519
from roadwatt.updates.manifest import BadPushError, File, Manifest, open_manifest

FOLDER_NAME = "updates"
_MAX_NOTE_BYTES = 64_000


class InstallResult(msgspec.Struct, frozen=True):
    """The installer's last word on one push."""

    number: Count
    is_installed: bool
    """If not, the release before it is running."""
    detail: str = ""


class ErasureRequest(msgspec.Struct, frozen=True):
    """What an agent wants taken out of its installed files."""

    erasures: tuple[Erasure, ...]
    roster: bytes = b""


class UpdateFolder:
    """The files through which a device's agent hands a release to the installer, and learns the result."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.state_file, self.downloads = path / "state.json", path / "downloads"
        self.request_file, self.reached_file = path / "install", path / "reached"
        self.result_file = path / "result.json"
        self.erasure_file, self.noted_file = path / "erase", path / "noted"

    def files_of(self, number: int) -> Path:
        return self.path / f"push-{number}"

    def manifest_file(self, number: int) -> Path:
        return self.path / f"push-{number}.manifest"

    def request_install(self, number: int) -> None:
        write_durably(self.request_file, b"%d\n" % number)

    def withdraw_request(self) -> None:
        self.request_file.unlink(missing_ok=True)

    def requested(self) -> int | None:
        with contextlib.suppress(OSError, ValueError):
            return int(read_at_most(self.request_file, 30))
        return None

    def mark_reached(self, code: str) -> None:
        write_durably(self.reached_file, code.encode())

    def has_reached(self, code: str) -> bool:
        """Whether an agent that runs this code has had an answer from its coordinator."""
        with contextlib.suppress(OSError):
            return read_at_most(self.reached_file, _MAX_NOTE_BYTES) == code.encode()
        return False

    def write_result(self, result: InstallResult) -> None:
        write_durably(self.result_file, msgspec.json.encode(result))

    def result(self, number: int) -> InstallResult | None:
        with contextlib.suppress(OSError, msgspec.DecodeError):
            result = msgspec.json.decode(read_at_most(self.result_file, _MAX_NOTE_BYTES), type=InstallResult)
            return result if result.number == number else None
        return None

    def request_erasure(self, request: ErasureRequest) -> None:
        write_durably(self.erasure_file, msgspec.msgpack.encode(request))

    def take_erasure_request(self) -> ErasureRequest:
        """Unchecked, and empty if there is none. An agent asks again for what is not done."""
        request = ErasureRequest(())
        with contextlib.suppress(OSError, ValueError, msgspec.DecodeError, RecursionError):
            data = read_at_most(self.erasure_file, 2 * MAX_ROSTER_BYTES)
            request = msgspec.msgpack.decode(data, type=ErasureRequest)
        with contextlib.suppress(OSError):
            self.erasure_file.unlink()
        return request

    def mark_noted(self) -> None:
        write_durably(self.noted_file, b"")

    def verified_release(
        self, number: int, authority: bytes, device: str, *, above: int
    ) -> tuple[Manifest, dict[str, bytes]]:
        """A staged push with all its files, or a `BadPushError`. Install these bytes, and read none again."""
        try:
            signed = read_at_most(self.manifest_file(number), MAX_MANIFEST_BYTES)
            manifest = open_manifest(signed, ED25519, authority, device, above=above)
            if manifest.number != number:
                raise BadPushError(f"its manifest is that of push {manifest.number}")
            return manifest, {name: self._verified(number, name, it) for name, it in manifest.files.items()}
        except OSError as error:
            raise BadPushError(f"it is not whole: {error}") from None

    def _verified(self, number: int, name: str, file: File) -> bytes:
        if not file.matches(data := read_at_most(self.files_of(number) / name, file.size_bytes + 1)):
            raise BadPushError(f"{name} is not the file that the authority signed")
        return data


def read_at_most(path: Path, size_bytes: int) -> bytes:
    """It follows no link in the file's place, and waits for no pipe."""
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb") as file:
        return file.read(size_bytes) or b""


def write_durably(path: Path, data: bytes) -> None:
    """On return the file and its name outlast a power cut. Only its owner can read it."""
    make_folder(path.parent)
    write_whole(path, data, is_secret=True)
    sync_folder(path.parent)


def make_folder(path: Path) -> None:
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(0o700, exist_ok=True)
        sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
