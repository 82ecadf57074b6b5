"""A stand-in billing backend for a deployed station, in real time and on loopback."""

import contextlib
import time
from base64 import b64encode
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from http import HTTPStatus
from pathlib import Path
from threading import Thread
from urllib.parse import urlsplit

from websockets.exceptions import WebSocketException
from websockets.http11 import Request, Response
from websockets.sync.server import ServerConnection, serve
from websockets.typing import Subprotocol

from firmware_stubs.backend import Backend
from hil.bench.rig import LOOPBACK
from roadwatt.errors import InputError
from station_agent.chargers.interface import ChargerConfig

PROTOCOLS = [Subprotocol(name) for name in ("ocpp2.1", "ocpp2.0.1", "ocpp1.6")]


def serve_backends(
    chargers: Sequence[ChargerConfig], file: Path, tell: Callable[[str], None], stack: ExitStack
) -> None:
    """At each charger's `backend.url`, until the stack is closed."""
    by_port: dict[int, dict[str, _Account]] = {}
    for charger in chargers:
        if charger.backend:
            url = urlsplit(charger.backend.url)
            if url.scheme != "ws" or url.hostname != LOOPBACK or not url.port:
                cause = f'the backend of {charger.id} must be at "ws://{LOOPBACK}:PORT/ID" for a stand-in'
                raise InputError(file, cause, "chargers")
            account = _Account(charger.id, charger.backend.user, charger.backend.password, tell)
            by_port.setdefault(url.port, {})[url.path] = account
    if not by_port:
        raise InputError("--backend", "needs a charger with a backend in the config")
    for port, accounts in by_port.items():
        try:
            _serve(port, accounts, stack)
        except OSError as error:
            raise InputError(file, f"the backend cannot listen on port {port}: {error.strerror}") from None


class _Account:
    """One charger's books, which outlast its links."""

    def __init__(self, charger: str, user: str, password: str | None, tell: Callable[[str], None]) -> None:
        self.login = password and f"Basic {b64encode(f'{user}:{password}'.encode()).decode()}"
        self._charger, self._tell = charger, tell
        self._backend: Backend | None = None
        self._told: set[int | str] = set()

    def converse(self, link: ServerConnection) -> None:
        backend = self._backend = self._backend or Backend(str(link.subprotocol), "", epoch_s=0.0)
        self._tell(f"the backend hears {self._charger}")
        with contextlib.suppress(WebSocketException):
            frames = backend.connected(time.time())
            while True:
                for frame in frames:
                    link.send(frame)
                frames = backend.received(str(link.recv()), time.time())
                self._tell_of_bills(backend)

    def _tell_of_bills(self, backend: Backend) -> None:
        for name, bill in backend.bills.items():
            if bill.stop_wh is not None and name not in self._told:
                self._told.add(name)
                energy_kwh = (bill.stop_wh - bill.start_wh) / 1000
                self._tell(f"the backend bills {bill.id_tag} for {energy_kwh:.2f} kWh at {self._charger}")


def _serve(port: int, accounts: dict[str, _Account], stack: ExitStack) -> None:
    """`accounts` are by path."""

    def admit(link: ServerConnection, request: Request) -> Response | None:
        account = accounts.get(urlsplit(request.path).path)
        is_known = account and request.headers.get("Authorization") == account.login
        return None if is_known else link.respond(HTTPStatus.UNAUTHORIZED, "")

    def converse(link: ServerConnection) -> None:
        assert link.request
        accounts[urlsplit(link.request.path).path].converse(link)

    server = stack.enter_context(
        serve(converse, LOOPBACK, port, subprotocols=PROTOCOLS, process_request=admit)
    )
    Thread(target=server.serve_forever, daemon=True).start()
