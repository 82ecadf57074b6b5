"""Values on the wire. Chargers bend the schemas, so a reader takes what it can and never raises."""

import hashlib
from datetime import UTC, datetime
from typing import Any

Payload = dict[str, Any]

MAX_TEXT = 1000
MAX_NUMBER = 1e15
LAST_INSTANT_S = 2.0**34


def number(value: object) -> float | None:
    if not isinstance(value, (str, int, float)) or value is True or value is False:
        return None
    try:
        result = float(value)
    except (ValueError, OverflowError):
        return None
    return result if -MAX_NUMBER < result < MAX_NUMBER else None


def integer(value: object) -> int | None:
    result = number(value)
    return int(result) if result is not None and result.is_integer() else None


def text(value: object) -> str:
    if not isinstance(value, (str, int)):
        return ""
    # JSON can carry half a surrogate pair, which no journal could store.
    return str(value)[:MAX_TEXT].encode(errors="replace").decode()


def table(value: object) -> Payload:
    return value if isinstance(value, dict) else {}


def tables(value: object) -> list[Payload]:
    """A list of objects, even where the charger sent just the one."""
    if isinstance(value, list):
        return [item for item in value if isinstance(item, dict)]
    return [value] if isinstance(value, dict) else []


def instant(value: object) -> float | None:
    """Unix time. A stamp without a zone is UTC."""
    if not isinstance(value, str):
        return None
    try:
        moment = datetime.fromisoformat(value)
    except ValueError:
        return None
    unix_s = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    return unix_s if 0 <= unix_s < LAST_INSTANT_S else None


def stamp(unix_s: float) -> str:
    """In whole seconds, rounded down."""
    return datetime.fromtimestamp(unix_s // 1, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def derived_id(*content: object) -> int:
    """A positive 32-bit id that needs no stored counter: equal content gives the same one after a restart."""
    digest = hashlib.blake2s(repr(content).encode(), digest_size=8).digest()
    return int.from_bytes(digest) % (2**31 - 1) + 1
