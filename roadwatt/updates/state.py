"""A device's own account of its newest push. It is one file, so each step is taken whole or not at all."""

import contextlib
import hashlib
import logging
import os
from pathlib import Path

import msgspec

from roadwatt.messages import PushPhase
from roadwatt.text import read_bytes
from roadwatt.updates.folder import UpdateFolder, write_durably

FORMER_NAMES_FILE = ".former-names.json"
"""Beside an installed config that an erasure has edited."""

_log = logging.getLogger(__name__)


class PushedSettings(msgspec.Struct, frozen=True):
    """The settings of one push, which stand in for those of one installed release."""

    number: int
    installed: str


class PushState(msgspec.Struct, frozen=True):
    number: int = 0
    """The highest that the device has seen."""
    phase: PushPhase = "none"
    detail: str = ""
    is_software: bool = False
    installed: str = ""
    """The release that was installed when the push came."""
    starts: int = 0
    """Of the agent, with settings that it is trying."""
    needs_broker: bool = False
    """It was on the broker before it tried them, so the radio alone proves nothing."""
    changes: tuple[str, ...] = ()
    is_logged: bool = True
    kept: PushedSettings | None = None
    """The last that proved good. Without any, the installed settings hold."""
    cut_short: int = 0
    """How often in a row the agent ended while it unpacked or checked a file."""

    @property
    def is_trying_settings(self) -> bool:
        return self.phase == "trying" and not self.is_software

    def ended(self, phase: PushPhase, detail: str = "") -> "PushState":
        return msgspec.structs.replace(self, phase=phase, detail=detail[:400], is_logged=False)


def installed_release(config_file: Path) -> str:
    """A name for what is installed. Each installation has a folder of its own, and an edit counts as one.

    An erasure's edit does not: the release keeps its former name, and so its pushed settings.
    """
    name = _name(config_file, read_bytes(config_file))
    return _former_names(config_file).get(name, name)


def former_names_for(config_file: Path, edited: bytes) -> bytes:
    """What `FORMER_NAMES_FILE` must hold before the config is edited so."""
    names = _former_names(config_file) | {_name(config_file, edited): installed_release(config_file)}
    return msgspec.json.encode(names)


def _name(config_file: Path, config: bytes) -> str:
    return hashlib.sha256(os.fsencode(config_file.resolve()) + config).hexdigest()[:16]


def _former_names(config_file: Path) -> dict[str, str]:
    with contextlib.suppress(OSError, msgspec.DecodeError):
        return msgspec.json.decode(config_file.with_name(FORMER_NAMES_FILE).read_bytes(), type=dict[str, str])
    return {}


def read_state(folder: UpdateFolder) -> PushState:
    try:
        return msgspec.json.decode(folder.state_file.read_bytes(), type=PushState)
    except (FileNotFoundError, NotADirectoryError):
        pass
    except (OSError, msgspec.DecodeError) as error:
        _log.warning("%s cannot be used, so the installed settings hold: %s", folder.state_file, error)
    return PushState()


def write_state(folder: UpdateFolder, state: PushState) -> None:
    write_durably(folder.state_file, msgspec.json.encode(state))
