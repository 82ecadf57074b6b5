"""What the driver may say to the OBU, on its page or on a display's buttons."""

import msgspec

from obu_agent.config import ObuPolicy
from obu_agent.core.preferences import Answered, Preferences, PreferencesSet
from roadwatt.config import Id
from roadwatt.core import Event


class Controls(msgspec.Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    preferences: Preferences | None = msgspec.field(default=None, name="wishes")
    accept: Id | None = None
    """The station of the guidance that is answered."""
    decline: Id | None = None


def read_controls(data: bytes, policy: ObuPolicy) -> Event:
    """Raises ValueError with a cause that can be shown."""
    try:
        controls = msgspec.json.decode(data, type=Controls)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ValueError(str(error)) from None
    match controls:
        case Controls(Preferences() as preferences, None, None):
            preferences.applied_to(policy)
            return PreferencesSet(preferences)
        case Controls(None, str(station), None):
            return Answered(station, accepts=True)
        case Controls(None, None, str(station)):
            return Answered(station, accepts=False)
    raise ValueError("give one of wishes, accept and decline")
