"""The numbered list of enrolled devices, signed by the trial's authority. A revoked one is left out."""

from functools import lru_cache
from typing import NamedTuple

import msgspec

from roadwatt.messages import Count, Part
from roadwatt.trust.members import Member
from roadwatt.trust.signatures import Scheme
from roadwatt.trust.zones import ZoneMap

VERSION = 1
MAX_BYTES = 16_000_000
# So that nothing else that the authority signs can pass for a roster.
_PURPOSE = b"roadwatt roster"


class _Listing(Part, frozen=True):
    number: Count
    members: dict[str, Member]


class _Signed(Part, frozen=True):
    listing: bytes
    signature: bytes


class _File(Part, frozen=True):
    version: int
    roadside: _Signed
    """Everyone but the vehicles."""
    vehicles: _Signed | None
    """A vehicle's copy leaves this out: it is large, and none of its business."""


class Roster(NamedTuple):
    """The verified list of a trial's enrolled devices, with their roles, keys and zones."""

    number: int
    members: dict[str, Member]
    data: bytes
    for_vehicles: bytes
    zones: ZoneMap

    @property
    def is_whole(self) -> bool:
        return self.data != self.for_vehicles


class BadRosterError(ValueError):
    pass


def sign_roster(number: int, members: dict[str, Member], scheme: Scheme, authority_key: bytes) -> bytes:
    def signed(*, of_vehicles: bool) -> _Signed:
        chosen = {name: member for name, member in members.items() if (member.role == "obu") == of_vehicles}
        listing = msgspec.msgpack.encode(_Listing(number, chosen))
        return _Signed(listing, scheme.signer(authority_key)(_PURPOSE + bytes([of_vehicles]) + listing))

    return msgspec.msgpack.encode(_File(VERSION, signed(of_vehicles=False), signed(of_vehicles=True)))


@lru_cache(4)  # Nodes in one process share it.
def open_roster(data: bytes, scheme: Scheme, authority: bytes) -> Roster:
    try:
        file = msgspec.msgpack.decode(data, type=_File)
        if file.version > VERSION:
            raise BadRosterError(f"it is of format {file.version}, and this software reads up to {VERSION}")
        listings = []
        for index, signed in enumerate(filter(None, (file.roadside, file.vehicles))):
            if not scheme.verifies(authority, signed.signature, _PURPOSE + bytes([index]) + signed.listing):
                raise BadRosterError("it is not signed by this trial's authority")
            listings.append(msgspec.msgpack.decode(signed.listing, type=_Listing))
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise BadRosterError(f"it is not a roster: {error}") from None
    if listings[0].number != listings[-1].number:
        raise BadRosterError("its two parts are of different rosters")
    for_vehicles = msgspec.msgpack.encode(_File(file.version, file.roadside, None))
    members = listings[-1].members | listings[0].members
    whole = data if file.vehicles else for_vehicles
    return Roster(listings[0].number, members, whole, for_vehicles, ZoneMap(listings[0].members))
