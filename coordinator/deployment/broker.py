"""The trial's own mosquitto."""

import os
import pwd
import shutil
import signal
from pathlib import Path
from typing import Annotated

import msgspec

from coordinator.authority import Authority
from coordinator.authority.mosquitto import CONFIG_FILE, write_broker_files
from roadwatt.config import Settings, is_loopback
from roadwatt.trust.files import write_whole

FOLDER, PID_FILE, ADDRESS_FILE = "broker", "mosquitto.pid", "trial.toml"
LOOPBACK = "127.0.0.1"


class Address(Settings, frozen=True):
    """Where devices find it."""

    host: Annotated[str, msgspec.Meta(pattern=r"^[A-Za-z0-9:]([A-Za-z0-9.:-]{0,251}[A-Za-z0-9:])?\Z")]
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)]

    @property
    def local_host(self) -> str:
        """Where the coordinator finds it."""
        return self.host if is_loopback(self.host) else LOOPBACK

    @property
    def names(self) -> list[str]:
        """What its certificate must be valid for."""
        return [self.host, LOOPBACK]


def owner() -> str:
    try:
        return pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return str(os.geteuid())


def program() -> str:
    return shutil.which("mosquitto") or "/usr/sbin/mosquitto"


def write_broker(root: Path, authority: Authority, address: Address) -> None:
    bind = address.host if is_loopback(address.host) else ""
    file = write_broker_files(root / FOLDER, authority, address.names, address.port, bind)
    process = f"""\
# Started by root, mosquitto would become the user 'mosquitto', who may not read this trial's files.
user {owner()}
# `trial revoke` finds the broker by this.
pid_file {file.with_name(PID_FILE)}
"""
    write_whole(file, process.encode() + file.read_bytes())


def reload_broker(root: Path) -> bool:
    """Have it read the revocations again. False if it is not running, or not ours to signal."""
    try:
        pid = int((root / FOLDER / PID_FILE).read_text())
        # The file may be left from a crash, and its number be another program's by now.
        process = Path("/proc", str(pid))
        arguments = os.fsdecode((process / "cmdline").read_bytes()).split("\0")
        given = Path(arguments[arguments.index("-c") + 1])
        if not (process / "cwd" / given).samefile(root / FOLDER / CONFIG_FILE):
            return False
        os.kill(pid, signal.SIGHUP)
    except (OSError, ValueError):
        return False
    return True
