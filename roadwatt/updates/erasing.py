"""The installer's part in an erasure: it changes the installed files, which the agent may not.

It acts only on erasures and rosters that the authority has signed, and no path comes from the agent.
"""

import logging
import os
import shutil
from collections.abc import Iterable
from pathlib import Path

import msgspec

from roadwatt.config import read_toml_text
from roadwatt.errors import InputError
from roadwatt.messages import Erasure
from roadwatt.privacy.card_lists import without_erased_cards
from roadwatt.privacy.erasure import Eraser, is_of_vehicle, signed_part
from roadwatt.trust.card_files import shared_card_key
from roadwatt.trust.files import read_key, read_roster
from roadwatt.trust.roster import Roster, open_roster
from roadwatt.trust.signatures import ED25519
from roadwatt.updates.folder import ErasureRequest, sync_folder, write_durably
from roadwatt.updates.manifest import CONFIG_FILE
from roadwatt.updates.state import FORMER_NAMES_FILE, former_names_for

KEY_FILE, ROSTER_FILE = "device.key", "roster"
_LINKS = ("current", "good", "ready", "trying")

_log = logging.getLogger(__name__)


class Removal(msgspec.Struct, frozen=True):
    """Root's own note that this vehicle is erased. From then on its removal needs nothing of the agent."""

    erasure: Erasure
    starts: int = 0


def releases_in(home: Path) -> list[Path]:
    return sorted(home.glob("release-*"))


def removal_file(home: Path, erasure: Erasure) -> Path:
    """The agent can see that it exists."""
    return home / f"erased-{erasure.id}"


class InstalledFiles:
    """The releases of one device, as root changes them. Each step may be cut off, and done again."""

    def __init__(self, device: str, authority: bytes, home: Path) -> None:
        self._device, self._authority, self._home = device, authority, home

    def removal(self, asked: Iterable[Erasure]) -> Removal | None:
        """The one that was begun or is now asked for, with this start counted. None if it is not erased."""
        begun = []
        for file in self._home.glob("erased-*"):
            if self._erases_itself((noted := msgspec.json.decode(file.read_bytes(), type=Removal)).erasure):
                begun.append(noted)
            else:  # It has been installed with new keys since.
                file.unlink()
        found = begun or [Removal(each) for each in asked if self._erases_itself(each)]
        if not found:
            return None
        removal = Removal(found[0].erasure, found[0].starts + 1)
        write_durably(removal_file(self._home, removal.erasure), msgspec.json.encode(removal))
        return removal

    def forget(self, request: ErasureRequest) -> None:
        """Gives each release the newer roster, and takes the erased cards off its list."""
        erasures = list(filter(self._is_signed, request.erasures))
        if len(erasures) < len(request.erasures):
            _log.warning("an erasure is ignored: it is not signed by this trial's authority")
        linked = {(self._home / name).resolve() for name in _LINKS}
        for release in releases_in(self._home) if erasures else ():
            try:
                if release.resolve() not in linked:  # A power cut has left it.
                    shutil.rmtree(release)
                    continue
                _take_cards_off(release, Eraser(erasures, shared_card_key(release)))
                if request.roster:
                    self._put_roster(release, open_roster(request.roster, ED25519, self._authority))
            except (OSError, ValueError, InputError) as error:
                _log.warning("%s still has what was erased: %s", release, error)

    def _is_signed(self, erasure: Erasure) -> bool:
        return ED25519.verifies(self._authority, erasure.signature, signed_part(erasure))

    def _erases_itself(self, erasure: Erasure) -> bool:
        own_key = ED25519.public_key(read_key(self._home / "good" / KEY_FILE))
        return self._is_signed(erasure) and is_of_vehicle(erasure, self._device, own_key)

    def _put_roster(self, release: Path, newer: Roster) -> None:
        old = read_roster(release / ROSTER_FILE, self._authority)
        if not (old.is_whole and newer.is_whole and newer.number > old.number):
            return
        own_key = ED25519.public_key(read_key(release / KEY_FILE))
        then, now = (
            [(name, member.zone) for name, member in roster.members.items() if member.key == own_key]
            for roster in (old, newer)
        )
        if now != then:  # The agent would not start on it.
            raise ValueError(f"roster {newer.number} has revoked or moved this device; install its bundle")
        _replace(release / ROSTER_FILE, newer.data, like=release / ROSTER_FILE)
        _log.info("roster %d is installed", newer.number)


def _take_cards_off(release: Path, eraser: Eraser) -> None:
    config = release / CONFIG_FILE
    old = read_toml_text(config)
    if (new := without_erased_cards(old, eraser)) != old:
        # First, or the edit would supersede the pushed settings, and with them the site's limits.
        _replace(release / FORMER_NAMES_FILE, former_names_for(config, new.encode()), like=config)
        _replace(config, new.encode(), like=config)
        _log.info("erased cards are off the installed list")


def _replace(path: Path, data: bytes, *, like: Path) -> None:
    """It has its owner and mode before it has its name, so the agent can always read it."""
    status, unfinished = like.stat(), path.with_name(f".{path.name}.new")
    write_durably(unfinished, data)
    with unfinished.open("rb") as file:
        os.fchmod(file.fileno(), status.st_mode & 0o660)
        os.fchown(file.fileno(), status.st_uid, status.st_gid)
        os.fsync(file.fileno())
    unfinished.replace(path)
    sync_folder(path.parent)
