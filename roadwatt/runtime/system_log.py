"""What an agent writes to the system's log. No erasure can edit that, so it names no other vehicle."""

import logging
import re
from collections.abc import Callable, Mapping

from roadwatt.privacy.erasure import ID_WORD
from roadwatt.trust.members import Member

A_VEHICLE, A_STRANGER = "(a vehicle)", "(not enrolled)"

Members = Callable[[], Mapping[str, Member] | None]


class WithoutVehicles(logging.Formatter):
    """Formats an agent's lines, with a stand-in for each vehicle's id. The journal has the whole text."""

    def __init__(self, device: str, members: Members) -> None:
        super().__init__("%(message)s")
        self._device, self._members = device, members

    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        if members := self._members():
            text = _blanked(text, members)
        return f"{record.levelname} {self._device}: {text}"


def log_to_system(device: str, members: Members) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(WithoutVehicles(device, members))
    logging.basicConfig(level=logging.INFO, handlers=[handler])


def _blanked(text: str, members: Mapping[str, Member]) -> str:
    if text.startswith("message_refused"):  # Its sender may be a vehicle that is not on this roster.
        text = re.sub(r"'([\w.-]+)'", lambda it: it[0] if it[1] in members else A_STRANGER, text)
    return ID_WORD.sub(
        lambda it: A_VEHICLE if it[0] in members and members[it[0]].role == "obu" else it[0], text
    )
