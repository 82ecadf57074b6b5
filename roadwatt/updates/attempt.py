"""Takes a device through one push: accepting it, checking it, trying it, and keeping or undoing it.

Files are on disk before the state that refers to them, and are deleted only after it. So a power cut at any
moment leaves settings that the agent can start with.
"""

import contextlib
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from roadwatt.messages import PUSH_PART_BYTES, UNDER_WAY, PushPart, PushPhase
from roadwatt.trust.guard import Credentials
from roadwatt.updates.changes import changes_between
from roadwatt.updates.download import Download
from roadwatt.updates.folder import write_durably
from roadwatt.updates.last_push import lowest_number
from roadwatt.updates.manifest import CONFIG_FILE, BadPushError, Manifest, open_manifest
from roadwatt.updates.settings import SettingsFiles, config_in_force, update_folder
from roadwatt.updates.state import PushedSettings, PushState, installed_release, read_state, write_state

MAX_CUT_SHORT = 3
_COPY_OF_INSTALLED = 0


class Device(NamedTuple):
    """The device that a push is for."""

    id: str
    credentials: Credentials
    config_file: Path
    """The installed one."""
    code: str
    """The digest of the code that it runs."""
    check: Callable[[Path], object]
    """Raises an `InputError` if the agent could not run with this pushed config."""


class PushAttempt:
    """A device's newest push on its disk, with the steps from one phase to the next."""

    def __init__(self, device: Device) -> None:
        self._device, self.folder = device, update_folder(device.config_file)
        self.state, self._installed = read_state(self.folder), installed_release(device.config_file)
        self._in_force = config_in_force(device.config_file)
        self.running = SettingsFiles.read(self._in_force)
        self._running_config = self._in_force.read_bytes()
        self._manifest: Manifest | None = None
        self.download: Download | None = None

    @property
    def must_restart(self) -> bool:
        """Whether the agent has yet to take up the settings to be tried, or runs on ones that are undone."""
        runs_them = self._in_force.parent == self.folder.files_of(self.state.number)
        return self.state.phase in ("refused", "undone") if runs_them else self.state.is_trying_settings

    def resume(self) -> None:
        """From where the last boot left it."""
        state = self.state
        self.folder.withdraw_request()
        if state.phase not in UNDER_WAY:
            self._tidy()
            return
        manifest = self._manifest = self._open(self.folder.manifest_file(state.number).read_bytes(), above=0)
        if state.is_software and manifest.code == self._device.code and state.phase != "fetching":
            self._save(replace(state, phase="trying", detail=""))
        elif state.installed != self._installed:
            self.end("undone", "another bundle was installed meanwhile")
        elif state.phase == "fetching":
            self._fetch(manifest)
        elif state.is_software:
            self._save(replace(state, phase="waiting"))
        elif self.must_restart:
            self.end("undone", "its config is gone")

    def verified(self, signed: bytes) -> Manifest | None:
        """None for the one that it has already. Raises `BadPushError`, and changes nothing."""
        with contextlib.suppress(OSError):
            if signed == self.folder.manifest_file(self.state.number).read_bytes():
                return None
        return self._open(signed, above=max(self.state.number, lowest_number(self._device.config_file) - 1))

    def begin(self, manifest: Manifest, signed: bytes) -> None:
        """It supersedes one that is being fetched, or that waits."""
        kept, installed = self.state.kept, installed_release(self._device.config_file)
        is_software = manifest.code != self._device.code
        self.folder.withdraw_request()
        self._manifest, self.download = manifest, None
        self.state = PushState(manifest.number, "fetching", "", is_software, installed, kept=kept)
        if installed != self._installed:
            # The agent runs in its bundle, and that has been edited. So the way back is a copy.
            if kept is None or self._in_force == self._device.config_file:
                write_durably(self.folder.files_of(_COPY_OF_INSTALLED) / CONFIG_FILE, self._running_config)
                kept = PushedSettings(_COPY_OF_INSTALLED, installed)
            kept = replace(kept, installed=installed)
        shutil.rmtree(self.folder.files_of(manifest.number), ignore_errors=True)
        write_durably(self.folder.manifest_file(manifest.number), signed)
        self._save(replace(self.state, kept=kept))
        self._tidy()
        if not is_software and manifest.settings == self.running.files:
            self.end("taken")
        else:
            self._fetch(manifest)

    def take(self, part: PushPart) -> bool:
        """Whether it was the one that was needed."""
        if self.download is None or not self.download.needs(part):
            return False
        is_last = len(part.data or b"") < PUSH_PART_BYTES
        with self._counted() if is_last else contextlib.nullcontext():
            self.download.take(part)
        return True

    def finish_fetching(self, *, is_on_broker: bool) -> None:
        """Software now waits. Settings are checked, and are in force from the agent's next start."""
        config_file = self.folder.files_of(self.state.number) / CONFIG_FILE
        with self._counted():
            try:
                if not self.state.is_software:  # Only the new code can judge the config that comes with it.
                    self._device.check(config_file)
                changes = changes_between(self.running, SettingsFiles.read(config_file))
            except Exception as error:  # Whatever it is, the agent would have failed on it too.
                cause = str(error)
                for folder in (config_file.parent.absolute(), config_file.parent):
                    cause = cause.replace(f"{folder}/", "")
                raise BadPushError(cause or type(error).__name__) from None
        phase: PushPhase = "waiting" if self.state.is_software else "trying"
        if self.state.is_software and self._manifest:
            changes = (f"code: {self._device.code} -> {self._manifest.code}", *changes)
        self.download = None
        self._save(replace(self.state, phase=phase, detail="", changes=changes, needs_broker=is_on_broker))

    def keep(self) -> None:
        """What was tried has proved good. A new release brought its settings along."""
        state = self.state
        kept = None if state.is_software else PushedSettings(state.number, state.installed)
        self._save(replace(state.ended("taken"), kept=kept))
        self._tidy()

    def end(self, phase: PushPhase, detail: str = "") -> None:
        """It works on a full disk too, where the state may hold only until a restart."""
        self.state, self.download = self.state.ended(phase, detail), None
        with contextlib.suppress(OSError):
            self.folder.withdraw_request()
            write_state(self.folder, self.state)
        self._tidy()

    def forget(self) -> None:
        """Deletes every pushed config, so the installed one holds from the next start.

        The running agent may still read a pushed map, so the other files go only then.
        """
        folder, self._manifest, self.download = self.folder, None, None
        folder.withdraw_request()
        self._save(PushState(self.state.number))
        for file in (*folder.path.glob(f"push-*/*{CONFIG_FILE}*"), *folder.path.glob("*.manifest")):
            file.unlink()
        folder.result_file.unlink(missing_ok=True)
        if folder.downloads.exists():
            shutil.rmtree(folder.downloads)

    def explain(self, detail: str) -> None:
        """Why it does not get on. That is not worth a write."""
        self.state = replace(self.state, detail=detail)

    def mark_logged(self) -> None:
        self.state = replace(self.state, is_logged=True)
        with contextlib.suppress(OSError):
            write_state(self.folder, self.state)

    @contextlib.contextmanager
    def _counted(self) -> Iterator[None]:
        """For a step that may take more memory or time than there is, and so end the agent each time."""
        if self.state.cut_short >= MAX_CUT_SHORT:
            raise BadPushError(f"the agent ended {MAX_CUT_SHORT} times while it unpacked or checked a file")
        self._save(replace(self.state, cut_short=self.state.cut_short + 1))
        yield
        self._save(replace(self.state, cut_short=0))

    def _open(self, signed: bytes, *, above: int) -> Manifest:
        trust = self._device.credentials
        return open_manifest(signed, trust.scheme, trust.authority, self._device.id, above=above)

    def _fetch(self, manifest: Manifest) -> None:
        files = manifest.files if self.state.is_software else manifest.settings
        key = self._device.credentials.private_key
        self.download = Download(self.folder, manifest.number, files, self.running, key)

    def _save(self, state: PushState) -> None:
        if state != read_state(self.folder):
            write_state(self.folder, state)
        self.state = state

    def _tidy(self) -> None:
        """Only the kept settings and the newest push stay."""
        state, folder = self.state, self.folder
        needed = {folder.manifest_file(state.number)}
        needed |= {folder.files_of(state.kept.number)} if state.kept else set()
        needed |= {folder.files_of(state.number), folder.downloads} if state.phase in UNDER_WAY else set()
        with contextlib.suppress(OSError):
            for path in {*folder.path.glob("push-*"), *folder.path.glob(folder.downloads.name)} - needed:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
