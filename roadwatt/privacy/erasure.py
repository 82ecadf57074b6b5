"""Finds an erased vehicle or card in records, text and state, by its digest alone, and blanks it."""

import base64
import hashlib
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

import msgspec

from roadwatt.messages import Erasure
from roadwatt.privacy.cards import CardKey
from roadwatt.records import (
    BookingChanged,
    ChargeReceipt,
    ClockHeard,
    OfferMade,
    SignedMeterValue,
    StationsWeighed,
    V2gOffered,
)

ERASED = "(erased)"
NAME_FIELDS, PROSE_FIELDS = ("vehicle", "device", "sender"), ("text", "reason", "detail")
NOTED_KINDS = BookingChanged.kind, ChargeReceipt.kind

# What else goes from a record that names an erased vehicle. Its boot's number, with which its bookings' ids
# begin, links its records to each other. Distances, arrival times and offered stations tell where it was.
_BLANKS: dict[str, dict[str, object]] = {
    BookingChanged.kind: {"booking": ERASED, "point": "", "start_in_s": 0, "duration_s": 0, "power_kw": 0},
    ChargeReceipt.kind: {"booking": ERASED},
    ClockHeard.kind: {"boot": 0, "mono_s": 0},
    OfferMade.kind: {"station": ERASED, "distance_km": 0, "power_kw": 0, "reason": ""},
    StationsWeighed.kind: {"stations": []},
    V2gOffered.kind: {"station": ERASED, "power_kw": 0, "energy_kwh": 0, "price_cents_per_kwh": 0},
}
# A vehicle chooses its bookings' ids, so only those of the usual form are looked for in text.
_BOOKING_ID = re.compile(r"[0-9a-f]{8}(?:-\d+)+")
_MAY_NAME = re.compile("|".join(f'"{field}":' for field in (*NAME_FIELDS, *PROSE_FIELDS, "id_tag")))
ID_WORD = re.compile(r"[\w-]+(?:\.[\w-]+)*")
# An id, or else a card, which may be a hash or be written with colons.
_WORDS = ID_WORD, re.compile(r"#?[\w-]+(?:[.:*][\w-]+)*")


def digest(order_id: str, name: str | bytes) -> bytes:
    data = name if isinstance(name, bytes) else name.encode(errors="replace")
    return hashlib.blake2b(data, digest_size=16, salt=order_id.encode()).digest()


def signed_part(erasure: Erasure) -> bytes:
    fields = erasure.id, erasure.at_s, erasure.vehicle, erasure.vehicle_key, erasure.cards
    return b"roadwatt erasure" + msgspec.msgpack.encode(fields)


def is_of_vehicle(erasure: Erasure, device: str, public_key: bytes) -> bool:
    """Whether it erases this very device, and not an earlier one of the same id."""
    own = digest(erasure.id, device), digest(erasure.id, public_key)
    return (erasure.vehicle, erasure.vehicle_key) == own


class Eraser:
    """Applies some erasures. Others' records stay, so that energy still adds up, but name nobody erased."""

    def __init__(self, erasures: Iterable[Erasure], cards: CardKey | None) -> None:
        self.erasures, self._cards = tuple(erasures), cards
        self.is_vehicle = lru_cache(20_000)(self._is_vehicle)
        self.is_card = lru_cache(20_000)(self._is_card)
        self._charges: set[tuple[str, str, object]] = set()
        self._bookings: set[str] = set()

    def is_erased(self, name: str) -> bool:
        return self.is_vehicle(name) or self.is_card(name) or name in self._bookings

    def blank_text(self, text: str, stand_in: Callable[[str], str] = lambda name: ERASED) -> str:
        if self.is_erased(text):
            return stand_in(text)
        for words in _WORDS:
            text = words.sub(lambda word: stand_in(word[0]) if self.is_erased(word[0]) else word[0], text)
        return text

    def names_in(self, value: object) -> set[str]:
        """The erased ids and cards in a core's state, or in any plain data."""
        texts = set(_texts_in(value))
        found = (word for text in texts for words in _WORDS for word in words.findall(text))
        return set(filter(self.is_erased, texts.union(found)))

    def note(self, station: str, kind: str, body: str) -> None:
        """Call it for the `NOTED_KINDS` first. A signed value may name only a charge, an alarm a booking."""
        with suppress(msgspec.DecodeError):
            if kind == BookingChanged.kind:
                step = msgspec.json.decode(body, type=BookingChanged)
                if self.is_vehicle(step.vehicle) and _BOOKING_ID.fullmatch(step.booking):
                    self._bookings.add(step.booking)
            elif kind == ChargeReceipt.kind:
                receipt = msgspec.json.decode(body, type=ChargeReceipt)
                if self.is_vehicle(receipt.vehicle or "") or self.is_card(receipt.id_tag or ""):
                    self._charges.add((station, receipt.point.rpartition("/")[0], receipt.charge))

    def blank(self, device: str, kind: str, body: str) -> str:
        """The JSON of one of `device`'s records. One that names nobody erased stays as it is."""
        if _MAY_NAME.search(body):
            with suppress(msgspec.DecodeError, RecursionError):
                record = msgspec.json.decode(body, type=dict[str, Any])
                if (blanked := record | self._blanked_fields(device, kind, record)) != record:
                    return msgspec.json.encode(blanked).decode()
        return body

    def _blanked_fields(self, device: str, kind: str, record: dict[str, Any]) -> dict[str, Any]:
        """Field by field, since a short id may also be a point's name or a state."""
        texts = {field: value for field, value in record.items() if isinstance(value, str)}
        fields: dict[str, Any] = {it: self.blank_text(texts[it]) for it in PROSE_FIELDS if it in texts}
        fields |= {it: ERASED for it in NAME_FIELDS if self.is_vehicle(texts.get(it, ""))}
        if "id_tag" in texts and ("vehicle" in fields or self.is_card(texts["id_tag"])):
            fields["id_tag"] = None
        if not fields.keys().isdisjoint(NAME_FIELDS):
            # A walk-in's receipt has no booking, and must not count as booked.
            fields |= {it: blank for it, blank in _BLANKS.get(kind, {}).items() if record.get(it) is not None}
        if kind == SignedMeterValue.kind and self._signs_for_erased(device, record):
            fields |= {"id_tag": None, "sample": None}  # It cannot be edited, so it goes whole.
        return fields

    def _signs_for_erased(self, station: str, record: dict[str, Any]) -> bool:
        value = msgspec.convert(record, SignedMeterValue)
        is_of_charge = (station, value.charger, value.charge) in self._charges
        # The card counts before the charge's id, which a charger may use again.
        if self.is_card(value.id_tag) if value.id_tag else is_of_charge:
            return True
        data = value.sample.data if value.sample else ""
        forms = _forms(self._cards.decrypt(data) if self._cards else data)
        return any(self.is_card(part) for form in forms for part in form.split('"')[1:-1])

    def _is_vehicle(self, name: str) -> bool:
        return any(each.vehicle == digest(each.id, name) for each in self.erasures)

    def _is_card(self, name: str) -> bool:
        forms = {name.upper(), self._cards.hash(name)} if self._cards else {name.upper()}
        return any(digest(each.id, form) in each.cards for each in self.erasures for form in forms)


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, msgspec.Struct):
        yield from _texts_in(msgspec.structs.astuple(value))
    elif isinstance(value, dict | list | tuple | set | frozenset):
        for part in value.items() if isinstance(value, dict) else value:
            yield from _texts_in(part)


def _forms(data: str) -> Iterator[str]:
    """Chargers send OCMF as it is, in hex or in Base64."""
    yield data
    for decode in (bytes.fromhex, base64.b64decode):
        with suppress(ValueError):
            yield decode(data).decode(errors="replace")
