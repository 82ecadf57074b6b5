"""The trial's own mosquitto."""

import os
import pwd
import re
import shutil
import signal
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import msgspec

from coordinator.trial.authority import Authority
from coordinator.trial.authority.mosquitto import CONFIG_FILE, write_broker_files
from coordinator.trial.setup.rendering import node_lines, write_rendered
from roadwatt.agent_config import BrokerAddress
from roadwatt.config import Settings, is_loopback, load_toml, require_unique
from roadwatt.errors import InputError
from roadwatt.trust.files import write_whole

FOLDER, PID_FILE, ADDRESS_FILE = "broker", "mosquitto.pid", "trial.toml"
LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 8883
HOST_PATTERN = r"[A-Za-z0-9:]([A-Za-z0-9.:-]{0,251}[A-Za-z0-9:])?"


class Address(Settings, frozen=True):
    """The address at which devices find the trial's broker, or the nodes of its cluster."""

    host: Annotated[str, msgspec.Meta(pattern=rf"^{HOST_PATTERN}\Z")]
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)]
    others: tuple[BrokerAddress, ...] = ()
    """The further nodes of a cluster."""

    def __post_init__(self) -> None:
        require_unique(map(str, self.nodes), "node")
        for node in self.others:
            if not re.fullmatch(HOST_PATTERN, node.host):
                raise ValueError(f"{node.host!r} is neither a host name nor an IP address")

    @property
    def nodes(self) -> tuple[BrokerAddress, ...]:
        return (BrokerAddress(self.host, self.port), *self.others)

    @property
    def from_the_server(self) -> tuple[BrokerAddress, ...]:
        """Where the coordinators find it. The trial's own mosquitto runs beside them."""
        return self.nodes if self.others or is_loopback(self.host) else (BrokerAddress(LOOPBACK, self.port),)

    def joined_by(self, nodes: Iterable[BrokerAddress]) -> "Address":
        try:
            return Address(self.host, self.port, (*self.others, *nodes))
        except ValueError as error:
            raise InputError("the broker's nodes", str(error)) from None

    @property
    def names(self) -> list[str]:
        """What its certificate must be valid for."""
        return [self.host, LOOPBACK]


def parse_node(text: str) -> BrokerAddress:
    if found := re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([^:]+))(?::([0-9]{1,5}))?", text):
        host, port = found[1] or found[2], int(found[3] or DEFAULT_PORT)
        if re.fullmatch(HOST_PATTERN, host) and 1 <= port <= 65535:
            return BrokerAddress(host, port)
    raise InputError(repr(text), "is not a node such as n2.example.org, 192.0.2.2:8883 or [2001:db8::2]:8883")


def read_address(root: Path) -> Address:
    return load_toml(root / ADDRESS_FILE, Address)


def write_address(root: Path, address: Address) -> None:
    write_rendered(root / ADDRESS_FILE, "trial.toml", nodes=node_lines(address.nodes))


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
# Or the system's log would keep when and from where each car connected, and no erasure could edit that.
connection_messages false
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
