"""A real PostgreSQL server on loopback, which is thrown away with its data."""

import asyncio
import contextlib
import secrets
import shutil
import socket
import tempfile
from pathlib import Path

import psycopg

from hil.bench import postgres_process
from hil.bench.broker import RETRY_S, START_PATIENCE_S
from hil.bench.broker_process import LIFELINE_VARIABLE
from hil.bench.processes import Child, reserve_port
from hil.bench.rig import LOOPBACK
from roadwatt.errors import RunError

STOP_PATIENCE_S = 30.0


def find_postgres() -> Path | None:
    """The folder of its programs. Debian keeps them outside the PATH, by version."""
    if on_path := shutil.which("initdb"):
        return Path(on_path).resolve().parent
    found = [path.parent for path in Path("/usr/lib/postgresql").glob("*/bin/initdb")]
    return max(found, key=lambda programs: float(programs.parent.name), default=None)


class Postgres:
    """A temporary PostgreSQL server, which can be crashed and restarted with its data."""

    def __init__(self, stack: contextlib.ExitStack, log: Path | None = None) -> None:
        if not (programs := find_postgres()):
            raise RunError("PostgreSQL is not installed; on Debian, `apt-get install postgresql`")
        self._programs = programs
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="roadwatt-postgres-")))
        self._log = log or self._folder / "log"
        self.port, password = reserve_port(stack), secrets.token_hex(16)
        (self._folder / postgres_process.PASSWORD_FILE).write_text(password)
        self.url = f"postgresql://{postgres_process.USER}:{password}@{LOOPBACK}:{self.port}/postgres"
        self._child: Child | None = None
        stack.callback(self.stop)

    async def start(self) -> None:
        """Returns once it takes connections. After `stop`, it recovers the same data."""
        if not self._child:
            self._lifeline, theirs = socket.socketpair()
            arguments = [postgres_process.__name__, str(self._programs), str(self._folder), str(self.port)]
            with theirs:
                self._child = Child(arguments, self._log, {LIFELINE_VARIABLE: theirs})
        try:
            async with asyncio.timeout(START_PATIENCE_S):
                await self._reach()
        except TimeoutError:
            raise RunError(f"PostgreSQL does not start; {self._child.last_words()}") from None

    def stop(self) -> None:
        """As a crash."""
        if self._child:
            with self._lifeline, contextlib.suppress(OSError):
                self._lifeline.settimeout(STOP_PATIENCE_S)
                self._lifeline.send(b"!")
                self._lifeline.recv(1)
            self._child.kill()
            self._child = None

    def require_alive(self) -> None:
        if self._child and self._child.has_ended:
            raise RunError(f"PostgreSQL has stopped; {self._child.last_words()}")

    async def _reach(self) -> None:
        while True:
            self.require_alive()
            with contextlib.suppress(psycopg.OperationalError):
                return await (await psycopg.AsyncConnection.connect(self.url)).close()
            await asyncio.sleep(RETRY_S)
