"""Orders an erasure, carries it out on the server, and at last takes the vehicle off the roster."""

import secrets
import shutil
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from msgspec.structs import replace

from coordinator.store import Store, StoreError
from coordinator.store.erasing import erase, hide_cards
from coordinator.trial.card_keys import authority_key, card_key_of
from coordinator.trial.card_lists import shortened_configs
from coordinator.trial.erasure_files import erase_in_files, keep_erasures, kept_erasures, outside_file
from coordinator.trial.erasure_status import erased_among, members_of
from coordinator.trial.folder import STORE_NAME, TrialFolder
from coordinator.trial.setup import broker
from coordinator.trial.setup.announcing import announce_roster
from coordinator.trial.setup.bundles import CONFIG_FILE, revoke
from coordinator.trial.setup.rendering import writing
from roadwatt.config import read_toml
from roadwatt.errors import InputError, RunError
from roadwatt.messages import Erasure
from roadwatt.privacy.cards import CardKey
from roadwatt.privacy.erasure import Eraser, digest, is_of_vehicle, signed_part
from roadwatt.records import ChargeReceipt, VehicleDescribed
from roadwatt.trust.files import write_whole
from roadwatt.trust.signatures import ED25519


def new_erasure(vehicle: str | None, public_key: bytes | None, cards: Iterable[str]) -> Erasure:
    """`cards` are as `stored_form` gives them. `public_key` is None for a vehicle that is not enrolled."""
    order = secrets.token_hex(8)
    own, key = (None if name is None else digest(order, name) for name in (vehicle, public_key))
    return Erasure(order, time.time(), own, key, tuple(sorted(digest(order, card) for card in cards)))


def signed(erasure: Erasure, folder: TrialFolder) -> Erasure:
    key = authority_key(folder)
    return replace(erasure, signature=ED25519.signer(key)(signed_part(erasure))) if key else erasure


def stored_form(cards: Iterable[str], key: CardKey | None) -> set[str]:
    return {key.hash_once(card.upper()) if key else card.upper() for card in cards if card}


def cards_of(vehicle: str, folder: TrialFolder, store: Store) -> set[str]:
    """Those in its config, those that it has logged, and those that its booked charges began with."""
    cards = _cards_in_bundle(vehicle, folder)
    for device, _, car in store.records(VehicleDescribed):
        cards.update(car.id_tags if device == vehicle else ())
    receipts = (receipt for _, _, receipt in store.records(ChargeReceipt))
    return cards | {receipt.id_tag for receipt in receipts if receipt.vehicle == vehicle and receipt.id_tag}


def cards_of_others(vehicle: str, folder: TrialFolder, store: Store) -> set[str]:
    """Those in the configs of the cars that stay. A pool's card must go on working for them."""
    members, cards = members_of(folder, store), set()
    for other in members.keys() - erased_among(members, store) - {vehicle}:
        with suppress(InputError):  # A mistake in another's config must not hold up an erasure.
            cards |= _cards_in_bundle(other, folder)
    return cards


def _cards_in_bundle(vehicle: str, folder: TrialFolder) -> set[str]:
    config = folder.bundles / vehicle / CONFIG_FILE
    return set(map(str, read_toml(config).get("car", {}).get("id_tags", ()))) if config.exists() else set()


def erase_in_backup(unpacked: TrialFolder, folder: TrialFolder) -> Path:
    """Before any of it is put back: what has been erased since, and the clear cards of an old release.

    Returns where the roster of the last erasure may be, which no longer has its vehicle.
    """
    key = card_key_of(unpacked)
    try:
        with closing(Store.open(unpacked.root / STORE_NAME)) as store:
            if key:
                hide_cards(store, key)
            roster_file = outside_file(unpacked, store, "roster")
            eraser = _erase_again(store, kept_erasures(folder, unpacked, store), key)
    except StoreError as error:
        raise RunError(f"the backup's store: {error}") from None
    if eraser.erasures:
        erase_in_files(unpacked, eraser)
        for bundle in unpacked.bundles.glob("*"):
            if eraser.is_vehicle(bundle.name):
                shutil.rmtree(bundle)
        for file, text in shortened_configs(unpacked, eraser).items():
            write_whole(file, text.encode(), is_secret=True)
    return roster_file


def keep_erased(folder: TrialFolder, store: Store) -> list[str]:
    """After a restore, or once another tool has put the store back. Returns warnings."""
    _erase_again(store, kept_erasures(folder, folder, store), card_key_of(folder))
    warnings = retire_erased(folder, store) + keep_erasures(folder, store)
    if store.erasures():
        store.scrub()
    return warnings


def _erase_again(store: Store, kept: list[Erasure], key: CardKey | None) -> Eraser:
    """Returns the eraser of those that the store lacked."""
    eraser = Eraser(set(kept).difference(store.erasures()), key)
    if eraser.erasures:
        erase(store, eraser)
        store.add_erasures(eraser.erasures)
        store.scrub()
    return eraser


def retire_erased(folder: TrialFolder, store: Store) -> list[str]:
    """Revokes each erased vehicle that has forgotten, and deletes what still names those that are revoked.

    One that has yet to forget stays enrolled, since it could not be told otherwise. Returns warnings.
    """
    if not (folder.keys.is_dir() and folder.roster.exists() and (ledger := store.erasure_ledger()).erasures):
        return []
    eraser, warnings = Eraser(ledger.erasures, None), []
    done = [
        name
        for name, member in folder.authority().roster().members.items()
        if eraser.is_vehicle(name)
        for erasure in ledger.erasures
        if is_of_vehicle(erasure, name, member.key) and ledger.is_cleared(erasure.id, name)
    ]
    for name in set(done):
        revoke(folder, name)
    if done:
        broker.reload_broker(folder.root)
        warnings = announce_roster(folder)
    with writing(folder.root):
        _delete_traces(folder, eraser)
    return warnings


def _delete_traces(folder: TrialFolder, eraser: Eraser) -> None:
    """The revocation list keeps the certificates' numbers."""
    roster = folder.authority().roster()

    def is_gone(name: str) -> bool:
        return name not in roster.members and eraser.is_vehicle(name)

    for certificate in folder.keys.glob("revoked/*.crt"):
        if is_gone(certificate.stem.rpartition("-")[0]):
            certificate.unlink()
    for superseded in folder.keys.glob("issued/*.superseded"):
        if is_gone(superseded.stem):
            shutil.rmtree(superseded)
    for bundle in folder.bundles.glob("*"):
        member = roster.members.get(bundle.name)
        if is_gone(bundle.name):
            shutil.rmtree(bundle)
        elif (copy := bundle / folder.roster.name).exists() and not (member and member.role == "obu"):
            write_whole(copy, roster.data)
