"""Signs a bundle as it stands, and leaves it in the store for the coordinator to pass on."""

import contextlib
import fcntl
import time
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec

from coordinator.operations.rollout import Release, Rollout
from coordinator.store import Store
from coordinator.store.pushes import Pushed
from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup.roster_copies import KEY_FILE, is_enrolled
from roadwatt.config import suggest
from roadwatt.errors import InputError
from roadwatt.limits import MB
from roadwatt.messages import MAX_MANIFEST_BYTES
from roadwatt.text import read_bytes
from roadwatt.trust.files import read_key, write_whole
from roadwatt.trust.members import DeviceRole
from roadwatt.trust.roster import Roster
from roadwatt.trust.signatures import ED25519
from roadwatt.updates.code import code_in_wheel
from roadwatt.updates.last_push import LAST_PUSH_FILE
from roadwatt.updates.manifest import (
    CONFIG_FILE,
    MAX_FILE_BYTES,
    SOFTWARE_SUFFIXES,
    File,
    Files,
    Manifest,
    digest_of,
    sign_manifest,
)
from roadwatt.updates.packing import pack
from roadwatt.updates.settings import SettingsFiles, measured

AUTHORITY_KEY = "authority.key"

_codes: dict[File, str] = {}
"""By wheel, since a fleet's bundles have few different ones."""


class Bundle(NamedTuple):
    """What a push would carry of one device's bundle."""

    device: str
    folder: Path
    settings: dict[str, File]
    software: dict[str, File]
    code: str

    @property
    def release(self) -> Release:
        return Release(digest_of(self.settings), self.code)


def devices_of(roster: Roster) -> dict[str, DeviceRole]:
    """Those that take pushes, which is all but the coordinators."""
    return {name: it.role for name, it in sorted(roster.members.items()) if it.role != "coordinator"}


def read_bundle(trial: TrialFolder, roster: Roster, device: str) -> Bundle:
    if device not in roster.members:
        raise InputError(device, f"is not enrolled; {suggest(device, devices_of(roster))}")
    if roster.members[device].role == "coordinator":
        raise InputError(device, "is a coordinator, which takes no push; restart it after a change")
    folder = trial.bundles / device
    settings = SettingsFiles.read(folder / CONFIG_FILE)
    if settings.config.get("id") != device:
        raise InputError(folder / CONFIG_FILE, f"must be '{device}', as its bundle is", "id")
    software = {
        path.name: measured(path)
        for path in sorted(folder.glob("[!.]*"))
        if path.suffix in SOFTWARE_SUFFIXES and path.is_file()
    }
    if len(wheels := [name for name in software if name.endswith(".whl")]) != 1:
        raise InputError(folder, f"has {len(wheels)} wheels and needs one; enrol '{device}' again")
    for name, file in (settings.files | software).items():
        if file.size_bytes > MAX_FILE_BYTES:
            raise InputError(folder / name, f"is larger than the {MAX_FILE_BYTES // MB} MB that a push takes")
    if (wheel := software[wheels[0]]) not in _codes:
        try:
            _codes[wheel] = code_in_wheel(read_bytes(folder / wheels[0]))
        except (zipfile.BadZipFile, zlib.error) as error:
            raise InputError(folder / wheels[0], f"is damaged ({error}); enrol '{device}' again") from None
    return Bundle(device, folder, settings.files, software, _codes[wheel])


def push(trial: TrialFolder, store: Store, bundles: list[Bundle], *, is_first: bool = False) -> list[str]:
    """Returns the devices that got a new push. One that is under way with the same files goes on.

    With `is_first` the one device tries its software at once, whoever was to before.
    """
    roster, authority_key = trial.authority().roster(), read_key(trial.keys / AUTHORITY_KEY)
    for bundle in bundles:
        _require_fit(bundle, roster, authority_key)
    with _one_at_a_time(trial):
        rollout, written = Rollout.read(store), []
        for code in {bundle.code for bundle in bundles} & rollout.first_to_try.keys():
            if is_first or not rollout.is_under_way(rollout.pushed[rollout.first_to_try[code]]):
                store.release_first(code)
        for bundle in bundles:
            if is_first or not is_pushed(bundle, rollout):
                before = [
                    it[bundle.device].number
                    for it in (rollout.pushed, rollout.running)
                    if bundle.device in it
                ]
                # By the time too, since a device may know numbers that a restored store does not.
                number = max(int(time.time()), *(it + 1 for it in before), 1)
                _write(
                    store,
                    bundle,
                    Pushed(bundle.device, number, *bundle.release, True, is_first),
                    authority_key,
                )
                written.append(bundle.device)
        store.drop_unneeded_push_files()
    return written


def is_pushed(bundle: Bundle, rollout: Rollout) -> bool:
    last = rollout.pushed.get(bundle.device)
    if last is None or Release(last.settings, last.code) != bundle.release:
        return False
    return rollout.is_under_way(last) or rollout.standing(bundle.device).in_step


def _require_fit(bundle: Bundle, roster: Roster, authority_key: bytes) -> None:
    """Before anything is written, so that nothing is half done."""
    if not is_enrolled(bundle.folder / KEY_FILE, bundle.device, roster):
        raise InputError(
            bundle.folder, f"lacks the {KEY_FILE} of '{bundle.device}'; put it back, or enrol it again"
        )
    try:
        for files in (bundle.settings, bundle.software):
            msgspec.convert(msgspec.to_builtins(files), Files)
    except msgspec.ValidationError as error:
        raise InputError(bundle.folder, f"has files that a push cannot carry: {error}") from None
    if len(_signed(bundle, 2**62, authority_key)) > MAX_MANIFEST_BYTES:
        raise InputError(bundle.folder, "has more files than a push can carry")


def _signed(bundle: Bundle, number: int, authority_key: bytes) -> bytes:
    manifest = Manifest(bundle.device, number, bundle.settings, bundle.software, bundle.code)
    return sign_manifest(manifest, ED25519, authority_key)


def _write(store: Store, bundle: Bundle, pushed: Pushed, authority_key: bytes) -> None:
    files, device_key = bundle.settings | bundle.software, read_key(bundle.folder / KEY_FILE)
    for name, file in files.items():
        if name == CONFIG_FILE or not store.has_push_file(file.sha256):  # Its keys may have changed.
            if not file.matches(data := read_bytes(bundle.folder / name)):
                raise InputError(bundle.folder / name, "changed while it was being pushed; push again")
            store.write_push_file(file.sha256, pack(name, data, device_key))
    signed = _signed(bundle, pushed.number, authority_key)
    write_whole(bundle.folder / LAST_PUSH_FILE, b"%d\n" % pushed.number)
    store.write_push(pushed, signed, [file.sha256 for file in files.values()])


@contextlib.contextmanager
def _one_at_a_time(trial: TrialFolder) -> Iterator[None]:
    """Or one would drop the files that another has just written."""
    with (trial.keys / AUTHORITY_KEY).open("rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield
