"""The erasures and the retention order, and which devices have carried them out. They name no device."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple, TypeVar

import msgspec

from coordinator.store.orders import EVERY_ZONE, OrderTables
from roadwatt.messages import Erasure, Retention
from roadwatt.privacy.erasure import digest

T = TypeVar("T")

# Kinds of order. An order's id, or a digest, stands in the place of a device.
ERASURE, RETENTION, FORGOTTEN = "erasure", "retention", "forgotten"


class ErasureLedger(NamedTuple):
    """The orders to forget that stand in a store, and the confirmations of them."""

    erasures: list[Erasure]
    """The oldest first."""
    retention: Retention | None
    confirmations: set[str]

    def is_confirmed(self, order_id: str, device: str) -> bool:
        return confirmation(order_id, device) in self.confirmations

    def is_cleared(self, order_id: str, device: str) -> bool:
        """Whether its rosters and configs are through with the erasure too."""
        return self.is_confirmed(order_id, files_of(device))

    def unconfirmed(self, device: str) -> tuple[Erasure, ...]:
        return tuple(each for each in self.erasures if not self.is_confirmed(each.id, device))


def files_of(device: str) -> str:
    """The name under which a device confirms that an erasure is cleared. No id has a space."""
    return f"{device} files"


def confirmation(order_id: str, device: str) -> str:
    return digest(order_id, f"forgotten by {device}").hex()


class ErasureTables(OrderTables):
    """The store's part for erasures. They are never removed, so that nothing brings the erased back."""

    def erasures(self) -> list[Erasure]:
        return sorted(self._decoded(ERASURE, Erasure), key=lambda erasure: erasure.at_s)

    def erasure_ledger(self) -> ErasureLedger:
        retention = next(iter(self._decoded(RETENTION, Retention)), None)
        return ErasureLedger(self.erasures(), retention, set(self.orders(EVERY_ZONE, FORGOTTEN)))

    def add_erasures(self, erasures: Iterable[Erasure]) -> None:
        if bodies := {each.id: msgspec.json.encode(each).decode() for each in erasures}:
            self.write_orders(EVERY_ZONE, ERASURE, bodies)

    def order_retention(self, retention: Retention) -> None:
        """It replaces the last."""
        with self._engine.transaction():
            self._reissue_orders()
            for old in self.orders(EVERY_ZONE, RETENTION):
                query = "DELETE FROM orders WHERE (kind = ? AND device = ?) OR (kind = ? AND body = ?)"
                self._engine.write(query, RETENTION, old, FORGOTTEN, old)
            self.write_orders(EVERY_ZONE, RETENTION, {retention.id: msgspec.json.encode(retention).decode()})

    def confirm_forgotten(self, confirmed: Iterable[tuple[str, str]], *, is_news: bool) -> None:
        """(order's id, device). Unless it `is_news`, coordinators are not made to read all orders anew."""
        rows = [(EVERY_ZONE, FORGOTTEN, confirmation(order, device), order) for order, device in confirmed]
        with self._engine.transaction():
            if is_news:
                self._reissue_orders()
            self._write_rows("INSERT INTO orders VALUES {} ON CONFLICT DO NOTHING", rows)

    def _decoded(self, kind: str, as_type: type[T]) -> list[T]:
        found = []
        for body in self.orders(EVERY_ZONE, kind).values():
            with suppress(msgspec.DecodeError):
                found.append(msgspec.json.decode(body, type=as_type))
        return found
