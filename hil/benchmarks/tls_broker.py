"""Mosquitto on loopback as a trial runs it: with TLS, client certificates and access rules."""

import socket
from contextlib import ExitStack
from pathlib import Path

from coordinator.trial.authority.authority import Authority
from coordinator.trial.authority.mosquitto import write_broker_files
from hil.bench import broker_process
from hil.bench.processes import Child
from hil.bench.rig import LOOPBACK

LOG_FILE = "broker.log"


def start_tls_broker(
    mosquitto: str, authority: Authority, port: int, folder: Path, stack: ExitStack
) -> Child:
    """It ends with `stack`."""
    config = write_broker_files(folder / "broker", authority, [LOOPBACK], port, LOOPBACK)
    # Started by root, it would change to a user that cannot read its key.
    config.write_text(f"user root\n{config.read_text()}")
    lifeline, theirs = socket.socketpair()
    stack.enter_context(lifeline)
    with theirs:
        arguments = [broker_process.__name__, str(port), mosquitto, str(config)]
        broker = Child(arguments, folder / LOG_FILE, {broker_process.LIFELINE_VARIABLE: theirs})
    stack.callback(broker.kill)
    return broker
