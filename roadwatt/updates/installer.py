"""The privileged installer: it verifies a pushed release, and takes `install.sh` through its steps.

It runs as root in a unit of its own. The device's id and the authority's key come from that unit's file. It
enters the agent's folder only with the agent's rights, and installs only what the authority has signed.
On a signed erasure it also clears the installed files, or removes the erased vehicle altogether.
"""

import contextlib
import fcntl
import logging
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import msgspec
from msgspec.structs import replace

from roadwatt.updates.erasing import InstalledFiles, Removal
from roadwatt.updates.folder import FOLDER_NAME, InstallResult, UpdateFolder, write_durably
from roadwatt.updates.manifest import SOFTWARE_SUFFIXES, BadPushError

REACH_S = 120.0
"""In which a release that has come up must have an answer from its coordinator."""
LOOK_INTERVAL_S = 0.5
MAX_TRIES = 3
"""Of one push, since its release may be what brings the board down."""
CONFIRM_S = 600.0
"""In which an erased vehicle may tell the server of its removal. It cannot afterwards."""
SCRIPT, REMOVE_SCRIPT = "install.sh", "remove.sh"

_log = logging.getLogger(__name__)


class StepError(Exception):
    """A step of the installation failed. Its text says why, for the operator."""


class Progress(msgspec.Struct, frozen=True):
    """Root's own note of the newest signed push."""

    number: int = 0
    tries: int = 0
    release: str = ""
    """The folder in which it was last tried."""
    result: InstallResult | None = None


class Installer:
    """Installs the releases that one device's agent asks for. It may be cut off at any moment."""

    def __init__(self, device: str, authority: bytes, root: Path = Path("/")) -> None:
        self._device, self._authority = device, authority
        self._home, self._state = root / "opt/roadwatt" / device, root / "var/lib/roadwatt" / device
        self._good, self._ready, self._trying = (self._home / it for it in ("good", "ready", "trying"))
        self._incoming, self._progress_file = self._home / "incoming", self._home / "progress.json"
        self._folder = UpdateFolder(self._state / FOLDER_NAME)
        self._installed = InstalledFiles(device, authority, self._home)

    def run(self) -> None:
        with (self._home / "lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            with self._as_agent():
                request = self._folder.take_erasure_request()
            if removal := self._installed.removal(request.erasures):
                self._remove(removal)
                return
            self._recover()
            self._installed.forget(request)
            if (number := self._requested()) is not None and (result := self._result_for(number)):
                self._tell(result)
                self._end_trial()
            with self._as_agent():
                self._folder.withdraw_request()

    def _remove(self, removal: Removal) -> None:
        """Short drives must not put it off for ever, so it waits only in its first starts."""
        _log.info("this vehicle has been erased, and is removed once the server knows")
        deadline_s = time.monotonic() + (CONFIRM_S if removal.starts <= MAX_TRIES else 0)
        while time.monotonic() < deadline_s and not self._is_noted():
            time.sleep(LOOK_INTERVAL_S)
        self._step(self._good, "--yes", REMOVE_SCRIPT)

    def _recover(self) -> None:
        """From a power cut, which may also have come between the result and its telling."""
        shutil.rmtree(self._incoming, ignore_errors=True)
        progress = self._progress()
        if progress.result is None and progress.release == str(self._good.resolve()):
            self._finish(InstallResult(progress.number, True))
        # First, since nothing that the agent does to its folder may hold up the way back.
        self._end_trial()
        if result := self._progress().result:
            self._tell(result)

    def _end_trial(self) -> None:
        """Unless the release on trial has become the good one, that one is put back."""
        if self._trying.is_symlink():
            self._step(self._good, "--recover")

    def _result_for(self, number: int) -> InstallResult | None:
        """None if the time is not right. The agent then asks again."""
        progress = self._progress()
        if progress.result and progress.number == number:
            return progress.result
        try:
            with self._as_agent():
                manifest, files = self._folder.verified_release(
                    number, self._authority, self._device, above=progress.number - 1
                )
        except BadPushError as error:
            return InstallResult(number, False, f"the installer refused it: {error}")
        if progress.number != number:
            self._note(Progress(number))
        try:
            if self._progress().tries >= MAX_TRIES:
                raise StepError(f"its installation was cut off {MAX_TRIES} times")
            self._prepare(files)
            if not self._is_still_wanted(number):
                return None
            self._try(manifest.code)
        except (StepError, OSError) as error:
            return self._finish(InstallResult(number, False, str(error)))
        self._step(self._trying, "--keep")
        return self._finish(InstallResult(number, True))

    def _prepare(self, files: Mapping[str, bytes]) -> None:
        self._incoming.mkdir(0o700)
        try:
            self._assemble(files)
            self._step(self._incoming, "--prepare")
        finally:
            shutil.rmtree(self._incoming)

    def _assemble(self, files: Mapping[str, bytes]) -> None:
        """A push holds no keys, certificates or roster, so those of the running release are added."""
        for kept in self._good.iterdir():
            if not kept.is_symlink() and kept.suffix not in SOFTWARE_SUFFIXES:
                (shutil.copytree if kept.is_dir() else shutil.copyfile)(kept, self._incoming / kept.name)
        for name, data in files.items():
            (self._incoming / name).parent.mkdir(parents=True, exist_ok=True)
            (self._incoming / name).write_bytes(data)

    def _is_still_wanted(self, number: int) -> bool:
        """Only an agent that runs can withdraw its request when a drive or a charge begins."""
        command = ["systemctl", "is-active", "--quiet", f"roadwatt-{self._device}.service"]
        return subprocess.run(command).returncode == 0 and self._requested() == number

    def _try(self, code: str) -> None:
        progress = self._progress()
        self._note(replace(progress, tries=progress.tries + 1, release=str(self._ready.resolve())))
        with self._as_agent():
            self._folder.reached_file.unlink(missing_ok=True)
        self._step(self._ready, "--try")
        deadline_s = time.monotonic() + REACH_S
        while not self._has_reached(code):
            if time.monotonic() >= deadline_s:
                raise StepError(f"the new release did not reach the coordinator within {REACH_S:.0f} s")
            time.sleep(LOOK_INTERVAL_S)

    def _step(self, bundle: Path, step: str, script: str = SCRIPT) -> None:
        """Each release knows its own files, so its own script puts them in place."""
        done = subprocess.run(
            ["sh", bundle.resolve() / script, step], stderr=subprocess.PIPE, text=True, errors="replace"
        )
        sys.stderr.write(done.stderr)
        if done.returncode:
            last_line = done.stderr.strip().rpartition("\n")[2].removeprefix(f"{script}: ")
            raise StepError(last_line or f"{script} {step} ended with {done.returncode}")

    def _progress(self) -> Progress:
        with contextlib.suppress(FileNotFoundError, msgspec.DecodeError):
            return msgspec.json.decode(self._progress_file.read_bytes(), type=Progress)
        return Progress()

    def _note(self, progress: Progress) -> None:
        write_durably(self._progress_file, msgspec.json.encode(progress))

    def _finish(self, result: InstallResult) -> InstallResult:
        self._note(replace(self._progress(), result=result))
        return result

    def _tell(self, result: InstallResult) -> None:
        with self._as_agent():
            if self._folder.result(result.number) != result:
                _log.info("push %d: %s", result.number, "installed" if result.is_installed else result.detail)
                self._folder.write_result(result)

    def _requested(self) -> int | None:
        with self._as_agent():
            return self._folder.requested()

    def _has_reached(self, code: str) -> bool:
        with self._as_agent():
            return self._folder.has_reached(code)

    def _is_noted(self) -> bool:
        with self._as_agent():
            return os.path.lexists(self._folder.noted_file)

    @contextlib.contextmanager
    def _as_agent(self) -> Iterator[None]:
        """So that no link of the agent's making leads to a file that only root may touch."""
        agent, uid, gid = self._state.stat(), os.geteuid(), os.getegid()
        os.setegid(agent.st_gid)
        os.seteuid(agent.st_uid)
        try:
            yield
        finally:
            os.seteuid(uid)
            os.setegid(gid)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    Installer(sys.argv[1], bytes.fromhex(sys.argv[2])).run()
