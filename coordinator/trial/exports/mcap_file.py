"""MCAP: a JSON channel for each table, and each vehicle's fixes in the shape that Foxglove draws on a map."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgspec
from mcap.writer import Writer

from coordinator.trial.analysis.clocks import is_date
from coordinator.trial.analysis.rows import Row, Sample
from coordinator.trial.analysis.tables import TABLES
from coordinator.trial.exports.columns import columns, time_columns, values
from coordinator.trial.files import whole_file

_FIX = {"latitude": {"type": "number"}, "longitude": {"type": "number"}, "frame_id": {"type": "string"}}


def write_mcap(rows: Iterable[Row], out: Path) -> None:
    """A row without a date is left out, since every message needs a time."""
    with whole_file(out, b"\x89MCAP") as path, path.open("wb") as file:
        writer = Writer(file)
        writer.start(library="roadwatt")
        channels = {table: _table_channel(writer, table) for table in TABLES}
        fix_schema, fix_channels = _schema(writer, "foxglove.LocationFix", _FIX), {}
        for row in rows:
            table = type(row)
            time_s = getattr(row, columns(table)[time_columns(table)[0]].column)
            if time_s is None or not is_date(time_s):
                continue
            named = {column.column: value for column, value in zip(columns(table), values(row), strict=True)}
            _add(writer, channels[table], time_s, named)
            if isinstance(row, Sample) and row.lat is not None:
                if row.vehicle not in fix_channels:
                    fix_channels[row.vehicle] = writer.register_channel(
                        f"/fix/{row.vehicle}", "json", fix_schema
                    )
                fix = {"latitude": row.lat, "longitude": row.lon, "frame_id": row.vehicle}
                _add(writer, fix_channels[row.vehicle], time_s, fix)
        writer.finish()  # type: ignore[no-untyped-call]


def _table_channel(writer: Writer, table: type[Row]) -> int:
    properties = {c.column: {"type": [c.type, "null"], "description": c.meaning} for c in columns(table)}
    schema = _schema(writer, f"roadwatt.{table.table}", properties)
    return int(writer.register_channel(f"/{table.table}", "json", schema))


def _schema(writer: Writer, name: str, properties: dict[str, Any]) -> int:
    schema = msgspec.json.encode({"type": "object", "properties": properties})
    return int(writer.register_schema(name, "jsonschema", schema))


def _add(writer: Writer, channel: int, time_s: float, message: dict[str, Any]) -> None:
    time_ns = round(time_s * 1000) * 1_000_000
    writer.add_message(channel, time_ns, msgspec.json.encode(message), time_ns)
