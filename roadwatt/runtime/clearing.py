"""The second half of an erasure: it sees that the device's rosters and configs lose the erased too.

An erasure is *cleared* once they have. What was installed belongs to root, so the installer is asked.
"""

import asyncio
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from roadwatt.config import read_toml_text
from roadwatt.drivers import DriverHost, sleep_until
from roadwatt.errors import InputError
from roadwatt.messages import Erasure
from roadwatt.privacy.card_lists import erased_cards_in
from roadwatt.privacy.cards import CardKey
from roadwatt.privacy.erasure import Eraser, digest, is_of_vehicle
from roadwatt.runtime.forgetting import Forgetting
from roadwatt.trust.files import read_roster
from roadwatt.trust.guard import Credentials
from roadwatt.trust.roster import Roster
from roadwatt.updates.erasing import ROSTER_FILE, releases_in, removal_file
from roadwatt.updates.folder import FOLDER_NAME, ErasureRequest, UpdateFolder
from roadwatt.updates.manifest import CONFIG_FILE
from roadwatt.updates.settings import config_in_force, update_folder

LOOK_INTERVAL_S, REPORT_AGAIN_S, ASK_AGAIN_S = 2.0, 20.0, 600.0
_FAULTS = (OSError, ValueError, InputError)


class Clearing:
    """Follows each erasure that the journal is through with, until no file of the device has the erased."""

    def __init__(
        self,
        config_file: Path,
        forgetting: Forgetting,
        host: DriverHost,
        credentials: Credentials | None,
        cards: CardKey | None,
    ) -> None:
        self._config_file, self._forgetting, self._host = config_file, forgetting, host
        self._credentials, self._cards = credentials, cards
        release = config_file.resolve().parent
        self._home = (
            release.parent if (release / "venv").is_symlink() and release.match("release-*") else None
        )
        """Of its releases. None unless `install.sh` has installed it; its folder is then its user's."""
        self._folder = UpdateFolder(release / "state" / FOLDER_NAME)
        self._settled: set[str] = set()
        """The erasures that need no further look until the roster changes."""
        self._asked: ErasureRequest | None = None
        self._asked_s = self._reported_s = -math.inf
        self._woken = asyncio.Event()
        forgetting.on_progress = self._woken.set
        if credentials:
            credentials.keep_roster = partial(self._take_roster, credentials.keep_roster)

    def _take_roster(self, keep: Callable[[Roster], object], roster: Roster) -> None:
        keep(roster)
        self._settled = set()
        self._woken.set()

    async def run(self) -> None:
        while True:
            self._woken.clear()
            try:
                is_done = self._leave() if self._forgetting.is_withdrawn else await self._clear()
                pause_s = LOOK_INTERVAL_S
            except _FAULTS as error:
                self._host.alarm("erasure_failed", f"its configs and rosters cannot be cleared: {error}")
                is_done, pause_s = False, ASK_AGAIN_S
            if is_done:
                await self._woken.wait()
            else:
                await sleep_until(self._host, self._host.now().mono_s + pause_s, self._woken)

    def _leave(self) -> bool:
        """An erased vehicle confirms once its removal is certain, and while it still has its keys."""
        forgetting, now_s = self._forgetting, self._host.now().mono_s
        if not (erasures := forgetting.finished):
            return True
        if self._home and not any(removal_file(self._home, each).exists() for each in erasures):
            self._ask(ErasureRequest(tuple(erasures)))
            return False
        if self._home and forgetting.noted.issuperset(each.id for each in erasures):
            self._folder.mark_noted()
            return True
        is_new = not forgetting.cleared.issuperset(each.id for each in erasures)
        if is_new or (self._home and now_s >= self._reported_s + REPORT_AGAIN_S):
            self._reported_s = now_s
            forgetting.report_cleared(erasures)
        return self._home is None

    async def _clear(self) -> bool:
        """Returns whether only a new roster or erasure can bring more to do."""
        forgetting, settled, for_installer, is_done = self._forgetting, self._settled, [], True
        roster = self._credentials.roster if self._credentials else None
        for erasure in [each for each in forgetting.finished if each.id not in settled]:
            await asyncio.sleep(0)  # Each takes a digest of every name on the roster.
            if erasure.cards and self._lists_cards(self._own_configs(), erasure):
                is_done = False  # Only a push may change who can charge.
            elif roster and self._is_installed_with(erasure, roster):
                for_installer.append(erasure)
            else:
                settled.add(erasure.id)
                members = roster.members.items() if roster and erasure.vehicle_key else ()
                is_enrolled = any(is_of_vehicle(erasure, name, member.key) for name, member in members)
                if not is_enrolled and erasure.id not in forgetting.cleared:
                    forgetting.report_cleared([erasure])
        if roster and for_installer:
            self._ask(ErasureRequest(tuple(for_installer), roster.data))
        return is_done and not for_installer

    def _own_configs(self) -> list[Path]:
        """The one in force, and every pushed one, which it may yet take or go back to."""
        pushed = update_folder(self._config_file).path.glob(f"push-*/{CONFIG_FILE}")
        return [config_in_force(self._config_file), *pushed]

    def _lists_cards(self, configs: list[Path], erasure: Erasure) -> bool:
        eraser = Eraser([erasure], self._cards)
        return any(erased_cards_in(read_toml_text(file), eraser) for file in configs)

    def _is_installed_with(self, erasure: Erasure, in_force: Roster) -> bool:
        """Whether a release lists its cards, or has the vehicle as the roster in force no longer does."""
        assert self._credentials
        releases = releases_in(self._home) if self._home else []
        try:
            rosters = [read_roster(each / ROSTER_FILE, self._credentials.authority) for each in releases]
            return self._lists_cards([each / CONFIG_FILE for each in releases], erasure) or any(
                member != in_force.members.get(name) and digest(erasure.id, name) == erasure.vehicle
                for roster in rosters
                if roster.number < in_force.number
                for name, member in roster.members.items()
            )
        except _FAULTS:  # Such as a release that a power cut has left half made.
            return True

    def _ask(self, request: ErasureRequest) -> None:
        now_s = self._host.now().mono_s
        if request == self._asked:
            if now_s < self._asked_s + ASK_AGAIN_S:
                return
            self._host.alarm("erasure_failed", "the installer has not taken the erased out of its files")
        self._folder.request_erasure(request)
        self._asked, self._asked_s = request, now_s
