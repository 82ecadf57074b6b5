"""put back from a backup whatever the folder lacks"""

import argparse
import time
from datetime import UTC
from pathlib import Path

from coordinator.core.operating import cap_in_words
from coordinator.operations.cap_scheduling import in_words
from coordinator.operations.standing_orders import StandingOrders
from coordinator.trial.backup import Restored, restore
from coordinator.trial.caps import caps_in, keep_caps
from coordinator.trial.card_keys import upgrade_cards
from coordinator.trial.erasure import keep_erased
from coordinator.trial.files import opened_store
from coordinator.trial.folder import TrialFolder
from coordinator.trial.rewind import mark_as_rewound
from coordinator.trial.setup.console import warn
from coordinator.trial.setup.database import share_roster

DOUBTFUL_ROSTER = (
    "the roster is the backup's. If it changed after that, the first station to be heard brings the newer"
    " one. Wait for that before you enrol or revoke, or else repeat every revocation since the backup. Until"
    " then, drivers whom you have erased since may be back too, so export nothing yet"
)


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "backup", metavar="FILE", type=Path, nargs="?", help="an archive made by `trial backup`"
    )
    source.add_argument(
        "--in-place",
        action="store_true",
        help="make safe a store that pg_restore has put back, or whose -wal is cut",
    )
    parser.add_argument(
        "--key", metavar="FILE", type=Path, help="the private key, unless it is where `trial backup` put it"
    )


def run(arguments: argparse.Namespace) -> int:
    folder = TrialFolder(arguments.folder)
    if arguments.in_place:
        with opened_store(folder.root, to_write=True, may_be_cut=True) as store:
            unknown_zones = mark_as_rewound(store, folder)
            keep_caps(store, folder)
        print("Each station counts at its maximum for one lease term.")
        warn(share_roster(folder))
    else:
        restored = restore(arguments.backup, folder.root, arguments.key)
        unknown_zones = restored.unknown_zones
        _describe(restored, folder)
    upgrade_cards(folder)
    with opened_store(folder.root, to_write=True) as store:
        warn(keep_erased(folder, store))
    print("Once the coordinator runs, the devices will send again what the store lacks.")
    with opened_store(folder.root) as store:
        for station, cap_kw in caps_in(store).items():
            print(f"'{station}' is {cap_in_words(cap_kw)}.")
        for cap in StandingOrders(store.every_order()).scheduled_caps:
            if cap.end_s is None or cap.end_s > time.time():
                print(f"{in_words(cap, UTC)}.")
    for zone in unknown_zones:
        print(f"The zone '{zone}' has no config here: keep its coordinator stopped for one lease term.")
    return 0


def _describe(restored: Restored, folder: TrialFolder) -> None:
    print(f"{folder.root}: {restored.written} files restored, {restored.kept} were there and are kept")
    if restored.merged_records is not None:
        print(f"The store that was there has gained {restored.merged_records:,} records.")
    for name in restored.revoked:
        print(f"The keys in {name} have been revoked since, and are left out.")
    warn(restored.warnings)
    if restored.is_roster_doubtful:
        warn([DOUBTFUL_ROSTER])
