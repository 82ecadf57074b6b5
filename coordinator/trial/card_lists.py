"""Takes erased cards off the stations' lists of allowed cards, in their bundles and by a push."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from coordinator.operations.rollout import Rollout
from coordinator.store import Store
from coordinator.trial.folder import TrialFolder
from coordinator.trial.pushing import is_pushed, push, read_bundle
from coordinator.trial.setup.rendering import writing
from coordinator.trial.setup.staging import locked
from roadwatt.config import read_toml_text
from roadwatt.errors import InputError
from roadwatt.privacy.card_lists import without_erased_cards
from roadwatt.privacy.erasure import Eraser
from roadwatt.trust.files import write_whole
from roadwatt.updates.manifest import CONFIG_FILE


class ChangedLists(NamedTuple):
    """The enrolled stations whose lists have lost a card."""

    pushed: list[str]
    unpushed: list[str]
    """Their bundles hold other changes too, which are not an erasure's to send."""


def take_cards_off_lists(folder: TrialFolder, store: Store, eraser: Eraser) -> ChangedLists:
    changed = ChangedLists([], [])
    if not (folder.keys.is_dir() and folder.roster.exists()):
        return changed
    roster, rollout = folder.authority().roster(), Rollout.read(store)
    with writing(folder.bundles), locked(folder):
        for file, text in shortened_configs(folder, eraser).items():
            station, was_sent = file.parent.name, False
            with suppress(InputError):  # `trial status` says what is wrong with the bundle.
                before = read_bundle(folder, roster, station)
                was_sent = is_pushed(before, rollout) or rollout.standing(station, before.release).in_step
            write_whole(file, text.encode(), is_secret=True)
            with suppress(InputError):
                if was_sent:
                    changed.pushed.extend(push(folder, store, [read_bundle(folder, roster, station)]))
            if station in roster.members and station not in changed.pushed:
                changed.unpushed.append(station)
    return changed


def shortened_configs(folder: TrialFolder, eraser: Eraser) -> dict[Path, str]:
    """The new text of each bundle's config that lists an erased card. One that cannot be read is left out."""
    found = {}
    for file in sorted(folder.bundles.glob(f"*/{CONFIG_FILE}")):
        with suppress(InputError, ValueError):
            if (
                "access" in (text := read_toml_text(file))
                and (new := without_erased_cards(text, eraser)) != text
            ):
                found[file] = new
    return found
