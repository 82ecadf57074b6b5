"""What every agent's `doctor` shares: the command, the common checks, and a host for trying drivers."""

import argparse
import asyncio
import contextlib
import math
import os
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from pathlib import Path
from typing import Any

import msgspec
from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion

from roadwatt.agent_config import AgentConfig, BrokerAddress, check_links
from roadwatt.checks import ENROLMENT, Check, passive_checks
from roadwatt.config import beside
from roadwatt.core import Event
from roadwatt.errors import InputError, RunError
from roadwatt.journal.opening import only_writer
from roadwatt.plugins.names import PluginError, located, source_of
from roadwatt.plugins.process import Plugin
from roadwatt.runtime.clocks import SystemClock
from roadwatt.runtime.mqtt import tls_context
from roadwatt.trust.files import load_credentials, roster_cache

BROKER_WAIT_S = 10.0
POLL_S = 0.02
CERTIFICATE_EXPIRED = 10  # OpenSSL's X509_V_ERR_CERT_HAS_EXPIRED
STABLE_PORTS = Path("/dev/serial/by-id")

Examination = Callable[[argparse.Namespace], Iterator[Check]]


def add_doctor_command(
    commands: "argparse._SubParsersAction[argparse.ArgumentParser]", examine: Examination
) -> argparse.ArgumentParser:
    command = commands.add_parser("doctor", help="check the config, wiring and links, and say what to mend")
    command.add_argument("--config", type=Path, required=True, metavar="FILE")
    command.add_argument(
        "--wait", type=parse_seconds, default=30.0, metavar="SECONDS", help="for silent hardware (default 30)"
    )
    command.add_argument("--json", action="store_true")
    command.set_defaults(run=lambda arguments: _report(examine(arguments), as_json=arguments.json))
    return command


def common_checks(
    device: str, config: AgentConfig, config_file: Path, *, may_log_in: bool = True
) -> Iterator[Check]:
    """`may_log_in` is false where another process may be on the broker under this name."""
    check_links(device, config, config_file)
    yield Check("config", True, f"{config_file} is valid")
    yield from passive_checks(config, config_file, time.time())
    yield _check_keys(device, config, config_file)
    if running := is_running(config, config_file):
        yield Check("agent", True, "it is running, so its ports were NOT checked; stop it to check them")
    if config.cellular is None or config.cellular.enabled:
        for node in config.broker.nodes:
            yield _check_broker(device, node, config, config_file, may_log_in=may_log_in and not running)
    if config.radio and not running:
        yield check_listening("radio", config.radio.host, config.radio.port, socket.SOCK_DGRAM)


def check_plugin(key: str, name: str, config_file: Path) -> Iterator[Check]:
    """Nothing for a built-in algorithm."""
    if not source_of(name):
        return
    try:
        Plugin(key, located(name, config_file, f"policy.{key}")).start_over()
    except PluginError as error:
        yield Check(
            "plug-in", False, f"{name} {error}", "Mend it. Until then the built-in algorithm decides."
        )
    else:
        yield Check("plug-in", True, f"{name} loads")


def is_running(config: AgentConfig, config_file: Path) -> bool:
    journal = beside(config_file, config.journal.file)
    try:
        # A lock file that root created would shut the agent out of its journal.
        if Path(f"{journal}.lock").exists():
            with only_writer(journal):
                pass
    except RunError:
        return True
    except OSError as error:
        raise RunError(f"{journal}: {error.strerror}; run this as the agent's user") from None
    return False


def check_listening(name: str, host: str, port: int, kind: int = socket.SOCK_STREAM) -> Check:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=kind)[0]
        with socket.socket(family, kind) as trial:
            trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, kind == socket.SOCK_STREAM)
            trial.bind(address)
    except OSError as error:
        remedy = "Use an address of this machine, and a port that `ss -tulpn` does not list."
        return Check(name, False, f"cannot listen on {host}:{port}: {error.strerror}", remedy)
    return Check(name, True, f"{host}:{port} is free")


def check_serial_port(name: str, port: str) -> Check:
    """A URL is left to its driver."""
    path = Path(port.rpartition("@")[0] or port)
    if "://" in port:
        return Check(name, True, port)
    if not path.exists():
        present = ", ".join(map(str, sorted(STABLE_PORTS.glob("*")))) or "none"
        return Check(name, False, f"{path} does not exist", f"Plug it in, or name one of these: {present}.")
    if not os.access(path, os.R_OK | os.W_OK):
        return Check(name, False, f"{path} may not be opened", "Add this user to the group 'dialout'.")
    if path.name.startswith(("ttyUSB", "ttyACM")):
        stable = next((link for link in STABLE_PORTS.glob("*") if link.resolve() == path), STABLE_PORTS)
        return Check(name, False, f"{path} may be another device after a reboot", f"Name it by {stable}.")
    return Check(name, True, str(path))


class Probe(SystemClock):
    """A stand-in for the agent, on which `doctor` runs a driver and collects its events and alarms."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self.alarms: dict[str, str] = {}
        self._tasks: list[asyncio.Task[None]] = []

    @contextlib.asynccontextmanager
    async def driving(self, driver: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
        self._loop = asyncio.get_running_loop()
        self._tasks.append(task := asyncio.create_task(driver))
        try:
            yield
        finally:
            self._tasks.remove(task)
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)

    async def until(self, condition: Callable[[], object], wait_s: float) -> bool:
        """Raises what a driver raised."""
        deadline_s = self.now().mono_s + wait_s
        while True:
            await asyncio.sleep(POLL_S)
            for task in self._tasks:
                if task.done():
                    task.result()
            if (holds := bool(condition())) or self.now().mono_s >= deadline_s:
                return holds

    def post(self, event: Event) -> None:
        self.events.append(event)

    def post_threadsafe(self, callback: Callable[[], object]) -> None:
        self._loop.call_soon_threadsafe(callback)

    def alarm(self, kind: str, text: str) -> None:
        self.alarms[kind] = text

    def end_alarm(self, kind: str) -> None:
        """A fault that came and went is still a finding."""


def _check_keys(device: str, config: AgentConfig, config_file: Path) -> Check:
    if config.trust is None:
        return Check("keys", True, "none, which is allowed on loopback")
    try:
        cache = beside(config_file, roster_cache(config))
        roster = load_credentials(device, config.zone, config.trust, config_file, cache).roster
    except InputError as error:
        return Check("keys", False, str(error), ENROLMENT)
    return Check("keys", True, f"roster {roster.number}, signed by the trial's authority")


def _check_broker(
    device: str, node: BrokerAddress, config: AgentConfig, config_file: Path, *, may_log_in: bool
) -> Check:
    """A second login under its name would throw a running agent off the broker."""
    host, port = node.host, node.port

    def failed(cause: object, remedy: str) -> Check:
        return Check("broker", False, f"{host}:{port}: {cause}", remedy)

    try:
        tls = tls_context(config.broker.tls, config_file) if config.broker.tls else None
        with socket.create_connection((host, port), BROKER_WAIT_S) as link:
            if tls:
                tls.wrap_socket(link, server_hostname=host).close()
    except InputError as error:
        return failed(error.cause, ENROLMENT)
    except ssl.SSLCertVerificationError as error:
        if error.verify_code == CERTIFICATE_EXPIRED:
            remedy = (
                "If this clock is right, run `roadwatt trial renew` on the server, and restart the broker."
            )
            return failed("the broker's certificate has expired", remedy)
        return failed(error.verify_message, "Use the host given to `trial init`, and a bundle of that trial.")
    except (socket.gaierror, UnicodeError):
        return failed("the name is unknown", "Check it in [broker], and the modem: `nmcli device`.")
    except OSError as error:
        remedy = "Start the broker, and open its port in the server's firewall. Check the modem and the VPN."
        return failed(error.strerror or error, remedy)
    if not may_log_in:
        return Check("broker", True, f"{host}:{port} answers")
    if refusal := _log_in(f"doctor-{device}", host, port, tls):
        return failed(refusal, "If the device was revoked, enrol it again. The broker's log has the cause.")
    return Check("broker", True, f"{host}:{port} lets this device in")


def _log_in(name: str, host: str, port: int, tls: ssl.SSLContext | None) -> str:
    """Why it failed, or nothing."""
    answers: list[str] = []
    client = paho.Client(CallbackAPIVersion.VERSION2, name)
    client.on_connect = lambda *given: answers.append(
        f"it refuses: {given[3]}" if given[3].is_failure else ""
    )
    if tls:
        client.tls_set_context(tls)
    deadline_s = time.monotonic() + BROKER_WAIT_S
    with contextlib.suppress(OSError):
        client.connect(host, port)
        while not answers and time.monotonic() < deadline_s and client.loop(0.2) == paho.MQTT_ERR_SUCCESS:
            pass
        client.disconnect()
    return answers[0] if answers else "it does not let this device in"


def _report(checks: Iterator[Check], *, as_json: bool) -> int:
    done = []
    for check in checks:
        done.append(check)
        if not as_json:
            remedy = f"\n{'':<21}{check.remedy}" if check.remedy else ""
            print(f"{'ok' if check.ok else 'FAIL':<6}{check.name:<14} {check.finding}{remedy}", flush=True)
    passed = all(check.ok for check in done)
    if as_json:
        print(msgspec.json.encode({"passed": passed, "checks": done}).decode())
    return 0 if passed else 1


def parse_seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 <= (seconds := float(text)) < math.inf:
            return seconds
    raise argparse.ArgumentTypeError(f"'{text}' is not a number of seconds")
