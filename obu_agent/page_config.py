"""The `[page]` table of an OBU's config."""

from typing import Annotated

import msgspec

from roadwatt.config import Settings, is_loopback


class PageConfig(Settings, frozen=True):
    """The address and access token of the driver's page."""

    host: Annotated[str, msgspec.Meta(min_length=1)] = "127.0.0.1"
    """The address to listen on. Any but loopback needs a token."""
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)] = 8080
    """The port to listen on."""
    token: str | None = None
    """The secret that pairs a phone: 16 to 128 letters, digits, `-` and `_`."""
    url: Annotated[str, msgspec.Meta(pattern=r"^https?://[^\s#]{1,200}\Z")] | None = None
    """Where a phone finds the page, if not at `host` and `port`."""
    currency: Annotated[str, msgspec.Meta(max_length=8)] = ""
    """Shown after prices."""

    def __post_init__(self) -> None:
        if self.token is None and not is_loopback(self.host):
            raise ValueError(f"the page tells where the car is going, so on '{self.host}' it needs a token")
        if self.token is not None and not (
            16 <= len(self.token) <= 128
            and all(c.isascii() and (c.isalnum() or c in "-_") for c in self.token)
        ):
            raise ValueError("a token is 16 to 128 letters, digits, '-' and '_'")

    def pairing_link(self) -> str | None:
        """None where no phone could use it. The token is a fragment, which a browser sends to nobody."""
        if self.token is None or (self.url is None and self.host in ("0.0.0.0", "::")):
            return None
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.url or f'http://{host}:{self.port}/'}#{self.token}"
