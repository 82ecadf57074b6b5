"""erase a vehicle or a card from the server and from every device"""

import argparse
import time
from pathlib import Path

from coordinator.store import Store
from coordinator.store.erasing import Erased, erase, hide_cards, is_named
from coordinator.trial.card_keys import card_key_of
from coordinator.trial.card_lists import take_cards_off_lists
from coordinator.trial.erasure import (
    cards_of,
    cards_of_others,
    new_erasure,
    retire_erased,
    signed,
    stored_form,
)
from coordinator.trial.erasure_files import delete_leftovers, erase_in_files, files_naming, keep_erasures
from coordinator.trial.erasure_status import ErasureStatus, erasure_status, in_words, members_of
from coordinator.trial.files import opened_store
from coordinator.trial.folder import TrialFolder
from coordinator.trial.participants import add_participant_arguments, participant_in
from coordinator.trial.setup.console import warn
from roadwatt.config import suggest
from roadwatt.errors import InputError
from roadwatt.messages import Erasure
from roadwatt.privacy.cards import CardKey
from roadwatt.privacy.erasure import Eraser, digest, is_of_vehicle

WAIT_S, LOOK_INTERVAL_S = 20.0, 0.2
MAX_FILES_SHOWN = 10
UNREACHABLE = (
    "'{0}' is not enrolled, so it cannot be told. If it was installed, run on its board:"
    " sudo sh /opt/roadwatt/{0}/current/remove.sh --yes"
)
UNKNOWN_CARD = "no stored record had this card. If you expected some, check how the chargers read it"
IN_BUNDLES = "take it out of each bundle's config, and install that bundle again"
UNPUSHED = (
    "the list of {0} stays in force until you push; it was not sent, since the bundle has other changes"
)
KEPT = "What remains is the erasure itself, with salted hashes. Your backups and exports are not changed."


def configure(parser: argparse.ArgumentParser) -> None:
    add_participant_arguments(parser)
    parser.add_argument(
        "--wait", type=float, default=WAIT_S, metavar="SECONDS", help="for the devices (default %(default)g)"
    )


def run(arguments: argparse.Namespace) -> int:
    if not 0 <= arguments.wait <= 86_400:
        raise InputError("--wait", "must be from 0 to 86400")
    folder = TrialFolder.existing(arguments.folder)
    key = card_key_of(folder)
    with opened_store(folder.root, to_write=True) as store:
        vehicle, cards = participant_in(arguments, folder, store)
        erasure = _order(vehicle, cards, folder, store, key)
        store.add_erasures([erasure])
        keep_erasures(folder, store)
        if key:
            hide_cards(store, key)
        eraser, newest_id = Eraser([erasure], key), store.newest_id()
        erased = erase(store, eraser)
        warnings = erase_in_files(folder, eraser)
        lists = take_cards_off_lists(folder, store, eraser)
        warnings += map(UNPUSHED.format, lists.unpushed)
        was_enrolled = _wait(erasure, folder, store, arguments.wait).is_still_enrolled
        # What came in before the coordinators had read the order.
        erased = Erased(*map(sum, zip(erased, erase(store, eraser, after_id=newest_id), strict=True)))
        warnings += retire_erased(folder, store) + keep_erasures(folder, store)
        store.scrub()
        status = _status(erasure, folder, store)
        if was_enrolled and not status.is_still_enrolled:  # Now for the roster without it.
            status = _wait(erasure, folder, store, arguments.wait)
        has_left = vehicle and store.erasure_ledger().is_cleared(erasure.id, vehicle)
        if vehicle and not (status.is_still_enrolled or has_left):
            warnings.append(UNREACHABLE.format(vehicle))
    delete_leftovers(folder)
    if vehicle:
        print(
            f"{erased.deleted:,} records of its own are deleted, and {erased.rewritten:,} no longer name it."
        )
    else:
        print(f"{erased.rewritten:,} records no longer name the card.")
        warnings += [] if erased.rewritten else [UNKNOWN_CARD]
    if stations := sorted(lists.pushed + lists.unpushed):
        print(f"It is off the list of allowed cards at {', '.join(stations)}.")
    if was_enrolled and has_left and not status.is_still_enrolled:
        print(f"'{vehicle}' is revoked. If it was installed on a board, Roadwatt removes itself from that.")
    _tell_what_is_left(status, folder)
    print(KEPT)
    warn(warnings + _about_files(folder, eraser, vehicle))
    return 0


def _order(
    vehicle: str | None, named_cards: list[str], folder: TrialFolder, store: Store, key: CardKey | None
) -> Erasure:
    """A vehicle's earlier erasure is taken up again, unless the id has had a new owner or new cards."""
    if vehicle is None:
        return signed(new_erasure(None, None, stored_form(named_cards, key)), folder)
    members = members_of(folder, store)
    own = stored_form(cards_of(vehicle, folder, store), key)
    own -= stored_form(cards_of_others(vehicle, folder, store) if own else (), key)
    member, cards = members.get(vehicle), own | stored_form(named_cards, key)
    has_records = any(boot.device == vehicle for boot in store.boots())
    for old in reversed(store.erasures()):
        is_same = is_of_vehicle(old, vehicle, member.key) if member else not has_records
        has_cards = {digest(old.id, card) for card in cards}.issubset(old.cards)
        if old.vehicle == digest(old.id, vehicle) and is_same and has_cards:
            return old
    erasure = new_erasure(vehicle, member.key if member else None, cards)
    if not (member or (folder.bundles / vehicle).exists() or is_named(store, Eraser([erasure], key))):
        vehicles = [name for name, other in members.items() if other.role == "obu"]
        raise InputError(vehicle, f"is in no record; {suggest(vehicle, vehicles)}")
    return signed(erasure, folder)


def _status(erasure: Erasure, folder: TrialFolder, store: Store) -> ErasureStatus:
    return next(status for status in erasure_status(folder, store) if status.id == erasure.id)


def _wait(erasure: Erasure, folder: TrialFolder, store: Store, wait_s: float) -> ErasureStatus:
    end_s = time.monotonic() + (wait_s if any(map(store.is_held_elsewhere, store.zones())) else 0)
    while (status := _status(erasure, folder, store)).waiting and time.monotonic() < end_s:
        time.sleep(LOOK_INTERVAL_S)
    return status


def _tell_what_is_left(status: ErasureStatus, folder: TrialFolder) -> None:
    if not status.waiting:
        print("Every enrolled device has forgotten it.")
        return
    print(
        *in_words([status]), "Each forgets when it is next heard, and `trial status` shows who has not yet."
    )
    if status.is_still_enrolled and folder.keys.is_dir():
        print("Then run this command again, to revoke the vehicle and delete its bundle.")


def _about_files(folder: TrialFolder, eraser: Eraser, vehicle: str | None) -> list[str]:
    own = folder.bundles / (vehicle or "")
    files = [str(path) for path in files_naming(folder, eraser) if not (vehicle and own in path.parents)]
    more = f" and {len(files) - MAX_FILES_SHOWN:,} more" if len(files) > MAX_FILES_SHOWN else ""
    listed = ", ".join(files[:MAX_FILES_SHOWN])
    advice = [IN_BUNDLES] if any(folder.bundles in Path(file).parents for file in files) else []
    return [f"these files of yours still name it: {listed}{more}", *advice] if files else []
