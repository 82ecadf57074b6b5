"""The bench's child processes, and the loopback ports that they listen on."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

from hil.bench.rig import LOOPBACK

TAIL_LINES = 12


class Child:
    """A child process that runs a Python module.

    It has a process group of its own, so that Ctrl-C reaches only the harness.
    """

    def __init__(self, arguments: list[str], log: Path, sockets: Mapping[str, socket.socket]) -> None:
        """`sockets` are inherited, and named to the child in environment variables."""
        self._log = log
        descriptors = {name: inherited.fileno() for name, inherited in sockets.items()}
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=os.environ | {name: str(number) for name, number in descriptors.items()},
                pass_fds=list(descriptors.values()),
                start_new_session=True,
            )

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def has_ended(self) -> bool:
        """It is not reaped here, so its id stays ours until `kill` has swept its group."""
        flags = os.WEXITED | os.WNOHANG | os.WNOWAIT
        return (
            self._process.returncode is not None or os.waitid(os.P_PID, self._process.pid, flags) is not None
        )

    def last_words(self) -> str:
        lines = self._log.read_text(errors="replace").splitlines()[-TAIL_LINES:]
        return f"the end of {self._log}:\n" + "\n".join(lines)

    def set_frozen(self, is_frozen: bool) -> None:
        os.killpg(self._process.pid, signal.SIGSTOP if is_frozen else signal.SIGCONT)

    def kill(self) -> None:
        if self._process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()


def reserve_port(stack: contextlib.ExitStack) -> int:
    """A bound socket that does not listen keeps the port from others, also while its server is dead."""
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((LOOPBACK, 0))
    return int(holder.getsockname()[1])
