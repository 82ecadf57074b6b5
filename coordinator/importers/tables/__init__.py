"""Reads users' tables, and the headings, numbers and times in their cells."""

from coordinator.importers.tables import cells, times
from coordinator.importers.tables.headings import LATITUDE, LONGITUDE, TIME, Layout, plain
from coordinator.importers.tables.reader import Row, Table, columns_in, read_table, table_heads

__all__ = [
    "LATITUDE",
    "LONGITUDE",
    "TIME",
    "Layout",
    "Row",
    "Table",
    "cells",
    "columns_in",
    "plain",
    "read_table",
    "table_heads",
    "times",
]
