"""The journal's tables, and what its blobs hold."""

from collections.abc import Iterable

import msgspec

from roadwatt.database import Format
from roadwatt.messages import Span

JOURNAL = Format(
    name="journal",
    application_id=0x52574A4C,
    version=1,
    # Each flush rewrites a few pages, so small pages spare the SD card.
    page_bytes=1024,
    schema="""
        CREATE TABLE device (
            id TEXT NOT NULL, role TEXT NOT NULL, saved BLOB, store_generation INTEGER, budget BLOB,
            used_bytes INTEGER NOT NULL DEFAULT 0
        );
        CREATE TABLE records (
            id INTEGER PRIMARY KEY, boot INTEGER NOT NULL, sequence INTEGER NOT NULL,
            mono_s REAL NOT NULL, wall_s REAL NOT NULL, kind TEXT NOT NULL, body TEXT NOT NULL,
            routine INTEGER NOT NULL, acknowledged INTEGER NOT NULL DEFAULT 0
        );
        CREATE INDEX waiting ON records (boot, sequence) WHERE NOT acknowledged;
        -- 2 stands for "by another generation of the store", which this one may lack.
        CREATE INDEX doubted ON records (boot, sequence) WHERE acknowledged = 2;
        -- A row with a setup is a checkpoint of the core's state; the rows after it hold its steps.
        CREATE TABLE replay (id INTEGER PRIMARY KEY, setup TEXT, data BLOB NOT NULL);
        CREATE TABLE setups (digest TEXT PRIMARY KEY, data BLOB NOT NULL);
    """,
    cache_kb=512,
)

ENTRY_COLUMNS = "boot, sequence, mono_s, wall_s, kind, body"


class Saved(msgspec.Struct, frozen=True):
    """The state that a core starts from after a reboot, and when it was saved."""

    mono_s: float
    wall_s: float
    state: msgspec.Raw


class Step(msgspec.Struct, frozen=True, array_like=True):
    """One event, and what the core decided on it."""

    mono_s: float
    wall_s: float
    event: msgspec.Raw
    decisions: msgspec.Raw


def spans_of(keys: Iterable[tuple[int, int]]) -> list[Span]:
    """The fewest spans that name exactly these (boot, sequence) pairs."""
    return merged(Span(boot, sequence, sequence) for boot, sequence in keys)


def merged(spans: Iterable[Span]) -> list[Span]:
    """The fewest spans that name the same records, in order."""
    joined: list[Span] = []
    for span in sorted(spans, key=lambda span: (span.boot, span.first)):
        if joined and joined[-1].boot == span.boot and span.first <= joined[-1].last + 1:
            joined[-1] = Span(span.boot, joined[-1].first, max(joined[-1].last, span.last))
        elif span.first <= span.last:
            joined.append(span)
    return joined
