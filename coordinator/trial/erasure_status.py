"""Who has yet to carry out each erasure, and the last pruning."""

from collections.abc import Iterator
from typing import Literal, get_args

import msgspec

from coordinator.store import Store
from coordinator.trial.analysis.clocks import utc_text
from coordinator.trial.folder import TrialFolder
from roadwatt.config import beside
from roadwatt.privacy.erasure import is_of_vehicle
from roadwatt.records import Started
from roadwatt.trust.files import read_roster
from roadwatt.trust.members import DeviceRole, Member

MAX_SHOWN = 20


class ErasureStatus(msgspec.Struct, frozen=True):
    """How far one order to forget has come. It does not say whom it erased, since that is not kept."""

    id: str
    what: Literal["vehicle", "card", "retention"]
    time_utc: str
    waiting: list[str]
    """The enrolled devices that have yet to confirm it, for their records or their installed files."""
    is_still_enrolled: bool = False
    """The erased vehicle is on the roster, so that it can be told."""


def members_of(folder: TrialFolder, store: Store) -> dict[str, Member]:
    """By the roster. A trial without keys has none, so there the store tells, and every key is empty."""
    if folder.keys.is_dir() and folder.roster.exists():
        return folder.authority().roster().members
    trust = folder.config().trust if folder.config_files else None
    if trust and (file := beside(folder.config_file, trust.roster)).exists():
        return read_roster(file, bytes.fromhex(trust.authority)).members
    roles = {device: started.role for device, _, started in store.records(Started)}
    known = {role: role for role in get_args(DeviceRole)}
    return {device: Member(known[role], b"") for device, role in roles.items() if role in known}


def erasure_status(folder: TrialFolder, store: Store) -> list[ErasureStatus]:
    """The oldest first."""
    ledger, found = store.erasure_ledger(), []
    members = members_of(folder, store) if ledger.erasures or ledger.retention else {}
    fixed = [name for name, member in members.items() if member.role != "obu"]
    for erasure in ledger.erasures:
        own = [name for name, member in members.items() if is_of_vehicle(erasure, name, member.key)]
        # Until it is revoked, the others' rosters must keep the vehicle.
        is_done = ledger.is_confirmed if own else ledger.is_cleared
        waiting = [name for name in fixed if not is_done(erasure.id, name)]
        waiting = sorted(waiting + [name for name in own if not ledger.is_cleared(erasure.id, name)])
        what: Literal["vehicle", "card"] = "vehicle" if erasure.vehicle else "card"
        found.append(ErasureStatus(erasure.id, what, utc_text(erasure.at_s), waiting, bool(own)))
    if order := ledger.retention:
        waiting = sorted(name for name in members if not ledger.is_confirmed(order.id, name))
        found.append(ErasureStatus(order.id, "retention", utc_text(order.before_s + order.keep_s), waiting))
    return found


def erased_among(members: dict[str, Member], store: Store) -> set[str]:
    """The vehicles that are still enrolled only so that they can be told to forget."""
    erasures = store.erasure_ledger().erasures
    return {
        name
        for name, member in members.items()
        if any(is_of_vehicle(erasure, name, member.key) for erasure in erasures if erasure.vehicle)
    }


def in_words(statuses: list[ErasureStatus]) -> Iterator[str]:
    """A line for each that is unfinished."""
    for status in statuses:
        what = "pruning" if status.what == "retention" else f"erasure of a {status.what}"
        more = f" and {len(status.waiting) - MAX_SHOWN:,} more" if len(status.waiting) > MAX_SHOWN else ""
        if status.waiting:
            yield f"The {what} at {status.time_utc} waits for {', '.join(status.waiting[:MAX_SHOWN])}{more}."
        elif status.is_still_enrolled:
            yield f"All have carried out the {what} at {status.time_utc}; repeat `trial erase` to revoke it."
