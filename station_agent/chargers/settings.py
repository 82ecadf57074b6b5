"""What an installer may set about chargers. Cheap to import, so that checking a file loads no server."""

import re
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import unquote, urlsplit

import msgspec

from roadwatt.config import Id, Port, Settings, is_loopback
from roadwatt.errors import InputError

# OCPP 1.6 allows no longer tag.
IdTag = Annotated[str, msgspec.Meta(min_length=1, max_length=20)]
Password = Annotated[str, msgspec.Meta(min_length=16, max_length=64)]
RateUnit = Literal["A", "W"]
Timing = Literal["Relative", "Absolute"]


class ChargerQuirks(Settings, frozen=True):
    """Overrides for a charger that deviates from OCPP. What is left out is asked, or found by trying."""

    rate_unit: RateUnit | None = None
    """The only unit that it obeys."""
    stack_level: Annotated[int, msgspec.Meta(ge=0)] | None = None
    """The highest stack level that it really takes."""
    timing: Timing | None = None
    """The only kind of profile that it obeys."""
    keep_measurands: bool | None = None
    """Never change its measurands, for a charger that crashes on that."""
    ignore_composite_schedule: bool | None = None
    """Its composite schedule is not what it does, as `doctor --expiry` shows."""
    clear_maximum: bool | None = None
    """True clears any maximum profile that the charger holds, and false none. Otherwise only one of 6 A or
    less is cleared."""


class PilotWiring(Settings, frozen=True):
    serial: Annotated[str, msgspec.Meta(min_length=1)]
    """The path of the board's port."""
    id_tag: IdTag = "PILOT"
    """The board reads no cards, so every charge carries this tag."""
    current_sensor: bool = False
    """It has a current sensor. Without one, power and energy are unknown."""


class BackendConfig(Settings, frozen=True):
    """A charger's OCPP backend, to which the station connects as that charger."""

    url: str
    """As the charger had it, such as `wss://HOST/PATH/ID`. Its last part is the user name."""
    password: Annotated[str, msgspec.Meta(min_length=1)] | None = None
    """As the charger had it. It needs `wss://`, except on loopback."""
    ca: str | None = None
    """A PEM file of the authority that signed the backend's certificate. By default, the system's."""
    certificate: str | None = None
    """A PEM file, if the backend asks for a client certificate."""
    key: str | None = None
    """The PEM file of its key, unless that is in the certificate's file."""
    offline: Literal["known", "nobody", "anyone"] = "known"
    """Who may start a charge while the backend is away. `known` cards are those that it has accepted at this
    charger within 30 days, or has put on its local list."""

    def __post_init__(self) -> None:
        try:  # No message quotes the URL, which may hold a secret.
            parts = urlsplit(self.url)
            is_valid = parts.scheme in ("ws", "wss") and parts.hostname and parts.port != 0 and self.user
        except ValueError:
            is_valid = False
        if not is_valid or not re.fullmatch(r"[!-~]+", self.url) or "#" in self.url:
            raise ValueError(
                "url must be like wss://HOST/PATH/ID, where ID is the charger's name at the backend"
            )
        if "@" in parts.netloc:
            raise ValueError("url cannot hold a user name or a password; give the password as 'password'")
        if self.password and not self.is_confidential:
            raise ValueError("a password goes in clear only to loopback; use the backend's wss:// address")
        if (self.ca or self.certificate) and not self.has_tls:
            raise ValueError("'ca' and 'certificate' need a wss:// url")
        if self.key and not self.certificate:
            raise ValueError("a key needs a certificate")

    def __repr__(self) -> str:
        return f"BackendConfig({self.host})"

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""

    @property
    def user(self) -> str:
        return unquote(urlsplit(self.url).path.rstrip("/").rpartition("/")[2])

    @property
    def has_tls(self) -> bool:
        return urlsplit(self.url).scheme == "wss"

    @property
    def is_confidential(self) -> bool:
        return self.has_tls or is_loopback(self.host)


class Access(Settings, frozen=True):
    who: Literal["anyone", "listed"] = "anyone"
    """With `listed`, only `tags` and the tags of booked vehicles may charge."""
    tags: Annotated[tuple[IdTag, ...], msgspec.Meta(max_length=1000)] = ()
    """The cards that may charge. Chargers store them, so they work while the agent is down."""


class OcppServerConfig(Settings, frozen=True):
    """The settings of the OCPP server: its address, passwords, TLS, and who may charge."""

    host: str = "127.0.0.1"
    """The address to listen on."""
    port: Port = 9000
    """The port to listen on."""
    passwords: dict[Id, Password] = msgspec.field(default_factory=dict)
    """By charger id, 16 to 64 characters. Off loopback, every charger needs one."""
    certificate: str | None = None
    """A PEM file. With it the server speaks only TLS. `trial enrol` makes one."""
    key: str | None = None
    """The PEM file of its key, unless that is in the certificate's file."""
    access: Access = Access()
    """Who may charge."""

    def __post_init__(self) -> None:
        if self.key and not self.certificate:
            raise ValueError("a key needs a certificate")
        if not self.on_loopback and not self.passwords:
            raise ValueError(f"listening on '{self.host}' needs a password for each charger, in 'passwords'")

    def check_passwords(self, chargers: set[str], source: Path | str) -> None:
        if strangers := self.passwords.keys() - chargers:
            raise InputError(source, f"there is no charger '{min(strangers)}'", "ocpp.passwords")
        if not self.on_loopback and (unprotected := chargers - self.passwords.keys()):
            cause = f"listening on '{self.host}' needs one for '{min(unprotected)}'"
            raise InputError(source, cause, "ocpp.passwords")

    @property
    def on_loopback(self) -> bool:
        return is_loopback(self.host)
