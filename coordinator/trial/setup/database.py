"""A trial's store, as the set-up uses it: it holds the roster, for other machines and for a restore."""

from contextlib import closing

from coordinator.store import DatabaseUrl, Store, StoreError
from coordinator.store.address import URL_FORM
from coordinator.store.roster_relay import exchange
from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup.roster_copies import take_roster
from roadwatt.errors import InputError, RunError
from roadwatt.trust.roster import BadRosterError, open_roster
from roadwatt.trust.signatures import ED25519


def database_url(text: str) -> DatabaseUrl:
    """The error does not quote it, since it may hold a password."""
    try:
        return DatabaseUrl(text)
    except InputError:
        raise InputError("--store", f"expected {URL_FORM}") from None


def require_unused(url: DatabaseUrl) -> None:
    try:
        with closing(Store.open(url)) as store:
            if store.roster_number() or store.zones():
                raise InputError("--store", f"{url} belongs to another trial; name an empty database")
    except StoreError as error:
        raise RunError(f"{url}: {error}") from None


def share_roster(folder: TrialFolder) -> list[str]:
    """Returns a warning if that fails. The folder's roster is behind only after a restore, and catches up."""
    try:
        if folder.keys.is_dir() and (isinstance(address := folder.store, DatabaseUrl) or address.exists()):
            authority = folder.authority()
            with closing(Store.open(address)) as store:
                if newer := exchange(store, authority.roster()):
                    take_roster(folder, open_roster(newer, ED25519, authority.public_key))
    except (StoreError, InputError, BadRosterError) as error:
        return [
            f"the roster has not reached the database ({error}); coordinators on other machines will have it"
            " once one on this machine reaches the database"
        ]
    return []
