"""What running coordinators tell each other: snapshots, flags and the newest roster."""

import secrets
from collections.abc import Collection

from coordinator.store.tables import Tables


class BulletinTables(Tables):
    """The store's part for status snapshots, liveness flags and the roster of devices."""

    def write_snapshot(self, zone: str, part: str, body: bytes, holder: str | None = None) -> None:
        """It replaces the last. With a `holder`, only if that was the last to take the zone."""
        condition = "TRUE" if holder is None else "EXISTS (SELECT 1 FROM zones WHERE zone = ? AND holder = ?)"
        self._engine.write(
            f"INSERT INTO snapshots SELECT ?, ?, ?, ? WHERE {condition} ON CONFLICT (zone, part)"
            " DO UPDATE SET edition = excluded.edition, body = excluded.body",
            *(zone, part, secrets.randbits(63), body, *(() if holder is None else (zone, holder))),
        )

    def snapshot_editions(self) -> dict[tuple[str, str], int]:
        """By zone and part. Each write makes another."""
        rows = self._engine.read("SELECT zone, part, edition FROM snapshots")
        return {(zone, part): edition for zone, part, edition in rows}

    def snapshot(self, zone: str, part: str) -> bytes | None:
        rows = self._engine.read("SELECT body FROM snapshots WHERE zone = ? AND part = ?", zone, part)
        return bytes(rows[0][0]) if rows else None

    def forget_snapshots(self) -> int:
        return self._engine.write("DELETE FROM snapshots")

    def show_flag(self, flag: str, is_up: bool) -> None:
        """A sign of life that costs no write. It falls as a zone's lock does, so show it again and again."""
        if is_up:
            self._engine.hoist(flag, alone=False)
        else:
            self._engine.lower(flag)

    def claim_flag(self, flag: str) -> bool:
        """Whether this store is the one that flies it. It does until it is closed or loses its database."""
        return self._engine.hoist(flag, alone=True)

    def flags_of_others(self, flags: Collection[str]) -> set[str]:
        """Those of `flags` that another open store flies."""
        return self._engine.flown_by_others(flags)

    def roster_number(self) -> int:
        """0 while it has none."""
        return int(self._engine.read("SELECT number FROM roster")[0][0])

    def roster(self) -> bytes | None:
        signed = self._engine.read("SELECT signed FROM roster")[0][0]
        return None if signed is None else bytes(signed)

    def offer_roster(self, number: int, signed: bytes) -> None:
        """Only a newer one is kept."""
        self._engine.write(
            "UPDATE roster SET number = ?, signed = ? WHERE number < ?", number, signed, number
        )
