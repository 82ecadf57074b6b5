"""The routes of the driver's page, and who may use them."""

import asyncio
import hmac
import io
from collections.abc import Callable
from importlib.resources import files
from urllib.parse import urlsplit

import msgspec

from obu_agent.config import ObuPolicy
from obu_agent.core.vehicle import View
from obu_agent.drivers.controls import read_controls
from obu_agent.page.http import Connections, Request, Response
from obu_agent.page_config import PageConfig
from roadwatt.config import is_loopback
from roadwatt.drivers import DriverHost

RETRY_S = 10.0
JSON = "application/json"
_FILES = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
}


class Page:
    """The web server of the driver's page, which shows guidance and takes preferences."""

    def __init__(
        self, config: PageConfig, policy: ObuPolicy, host: DriverHost, view: Callable[[], View]
    ) -> None:
        self._config, self._policy, self._host, self._view = config, policy, host, view

    async def run(self) -> None:
        """Until cancelled. The car's own network may come up later than the agent."""
        config, connections, has_alarmed = self._config, Connections(self._respond), False
        while True:
            try:
                server = await asyncio.start_server(connections.serve, config.host, config.port)
                break
            except (OSError, UnicodeError) as error:
                if not has_alarmed:
                    text = f"the page cannot be served on {config.host} port {config.port} yet: {error}"
                    self._host.alarm("page_unavailable", text)
                has_alarmed = True
                await asyncio.sleep(RETRY_S)
        try:
            await asyncio.Event().wait()
        finally:
            server.close()
            connections.close()

    def _respond(self, request: Request) -> Response:
        if request.method in ("GET", "HEAD") and request.path in _FILES:
            name, content_type = _FILES[request.path]
            return Response(200, (files(__package__) / "static" / name).read_bytes(), content_type)
        if refusal := self._refusal(request):
            return refusal
        match request.method, request.path:
            case "GET", "/state":
                return self._state()
            case "POST", "/controls":
                return self._control(request)
            case "GET", "/pair.svg" if link := self._config.pairing_link():
                return Response(200, _qr_code(link), "image/svg+xml")
        return Response(404, b"there is no such route")

    def _refusal(self, request: Request) -> Response | None:
        if token := self._config.token:
            given = request.headers.get(b"authorization", b"")
            is_paired = hmac.compare_digest(given, f"Bearer {token}".encode())
            return None if is_paired else Response(401, b"this device is not paired with the car")
        # Otherwise another site, open in the same browser, could point its own name at this address.
        try:
            name = urlsplit(f"//{request.headers.get(b'host', b'').decode('latin-1')}").hostname
        except ValueError:
            name = None
        return None if is_loopback(name or "") else Response(403, b"without a token, use a loopback address")

    def _control(self, request: Request) -> Response:
        # No other site can send this type without asking first, and asking is refused.
        if request.headers.get(b"content-type", b"").partition(b";")[0].strip() != JSON.encode():
            return Response(415, b"the body must be application/json")
        try:
            event = read_controls(request.body, self._policy)
        except ValueError as error:
            return Response(400, str(error).encode(errors="replace"))
        self._host.post(event)
        return self._state()

    def _state(self) -> Response:
        own = {"currency": self._config.currency, "can_pair": self._config.pairing_link() is not None}
        return Response(200, msgspec.json.encode(msgspec.to_builtins(self._view()) | own), JSON)


def _qr_code(link: str) -> bytes:
    import segno  # Seldom needed, so it takes no memory until then.

    image = io.BytesIO()
    segno.make(link).save(image, kind="svg", scale=8, light="white")
    return image.getvalue()
