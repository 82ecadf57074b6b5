"""A device's keys and roster on disk."""

import contextlib
import logging
import os
from pathlib import Path

from roadwatt.agent_config import AgentConfig, TrustConfig
from roadwatt.config import beside
from roadwatt.errors import InputError
from roadwatt.text import read_bytes, read_text
from roadwatt.trust.guard import Credentials
from roadwatt.trust.roster import MAX_BYTES, BadRosterError, Roster, open_roster
from roadwatt.trust.signatures import ED25519, KEY_BYTES

_log = logging.getLogger(__name__)


def write_whole(path: Path, data: bytes, *, is_secret: bool = False) -> None:
    """After a power cut the file is the old one or the new one."""
    unfinished = path.with_name(f".{path.name}.part")
    unfinished.unlink(missing_ok=True)
    with os.fdopen(
        os.open(unfinished, os.O_WRONLY | os.O_CREAT, 0o600 if is_secret else 0o644), "wb"
    ) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)


def write_key(path: Path, private_key: bytes) -> None:
    write_whole(path, f"{private_key.hex()}\n".encode(), is_secret=True)


def read_key(path: Path) -> bytes:
    with contextlib.suppress(ValueError):
        if len(key := bytes.fromhex(read_text(path, max_bytes=1_000_000))) == KEY_BYTES:
            return key
    raise InputError(path, f"is not a key: expected {2 * KEY_BYTES} hex digits")


def read_roster(path: Path, authority: bytes) -> Roster:
    try:
        return open_roster(read_bytes(path, max_bytes=MAX_BYTES), ED25519, authority)
    except BadRosterError as error:
        raise InputError(path, f"cannot be used: {error}") from None


def roster_cache(config: AgentConfig) -> str:
    """The name of the file in which an agent keeps the newest roster that it has been sent."""
    return f"{config.journal.file}.roster"


def load_credentials(
    device: str, zone: str, config: TrustConfig, config_file: Path, cache: Path
) -> Credentials:
    """`cache` holds the newest roster that the device has been sent."""
    authority, key_file = bytes.fromhex(config.authority), beside(config_file, config.key)
    private_key, roster = read_key(key_file), read_roster(beside(config_file, config.roster), authority)
    own = roster.members.get(device)
    if (own or roster.is_whole) and (own is None or own.key != ED25519.public_key(private_key)):
        raise InputError(key_file, f"is not the key of '{device}' on roster {roster.number}; enrol it again")
    if own and own.zone not in (None, zone):
        cause = f"is '{zone}', but the roster has '{device}' in '{own.zone}'; enrol it again to move it"
        raise InputError(config_file, cause, "zone")
    try:
        if cache.exists() and (cached := read_roster(cache, authority)).number > roster.number:
            roster = cached
    except InputError as error:
        _log.warning("%s; the coordinator will send it again", error)

    def keep(newer: Roster) -> None:
        try:
            write_whole(cache, newer.data)
        except OSError as error:
            _log.warning("roster %d holds only until a restart: %s", newer.number, error)

    return Credentials(ED25519, private_key, authority, roster, keep)
