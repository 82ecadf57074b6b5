"""Row and position readers that the public charger registers' tables share."""

from collections.abc import Iterator

from coordinator.importers.stations.listing import NO_POSITION, Collector
from coordinator.importers.tables.reader import Row, Table
from roadwatt.errors import InputError
from roadwatt.geo import Position


def numbered_rows(table: Table, collector: Collector) -> Iterator[Row]:
    for row in table.rows():
        collector.at = row.line
        yield row


def position_or_skip(row: Row, collector: Collector) -> Position | None:
    """A register has its slips, and one of them must not cost the user all its other rows."""
    try:
        position = row.position()
    except InputError:
        collector.skip("skipped, because its position cannot be read")
        return None
    if position is None:
        collector.skip(NO_POSITION)
    return position
