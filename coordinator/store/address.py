"""Where a store is: a SQLite file, or a PostgreSQL database."""

import re
from dataclasses import dataclass
from pathlib import Path

from roadwatt.config import beside
from roadwatt.errors import InputError

URL_FORM = "postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with any @ / ? or % inside a part percent-encoded"

# Stricter than libpq, which would take part of a password with a bare @ or / for a host, and quote it.
_HOST = r"(?:\[[\w:.%]+\]|[\w.%-]*)(?::\d{1,5})?"
_URL = re.compile(
    rf"(?P<scheme>postgres(?:ql)?://)(?:(?P<user>[^:@/?]*)(?::[^@/?]*)?@)?"
    rf"(?P<place>{_HOST}(?:,{_HOST})*(?:/[^@?]*)?)(?:\?[^@]*)?"
)


@dataclass(frozen=True, repr=False)
class DatabaseUrl:
    """The URL of a PostgreSQL database. It prints without its password and its parameters."""

    with_password: str

    def __post_init__(self) -> None:
        if not _URL.fullmatch(self.with_password) or not self.with_password.isprintable():
            raise InputError("store", f"expected a file, or {URL_FORM}")

    def __repr__(self) -> str:
        parts = _URL.fullmatch(self.with_password)
        assert parts
        return parts["scheme"] + (f"{parts['user']}@" if parts["user"] else "") + parts["place"]


Address = Path | DatabaseUrl


def locate(config_file: Path, store: str) -> Address:
    """What a config's `store` names. A mistyped URL is refused, since as a file's name it would be shown."""
    if not re.search(r":/|^postgres(ql)?:|password\s*=", store):
        return beside(config_file, store)
    try:
        return DatabaseUrl(store)
    except InputError as error:
        raise InputError(config_file, error.cause, "store") from None
