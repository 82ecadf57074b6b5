"""Changes of the clocks in 2026, and local time by the standard library alone."""

from datetime import datetime
from zoneinfo import ZoneInfo


def unix_s(text):
    return round(datetime.fromisoformat(text).timestamp())


def local_hour(wall_s, name):
    moment = datetime.fromtimestamp(wall_s, ZoneInfo(name))
    return moment.hour + moment.minute / 60 + moment.second / 3600


CLOCK_CHANGES = [
    ("Europe/Berlin", unix_s("2026-03-29T01:00Z"), 3600),
    ("Europe/Berlin", unix_s("2026-10-25T01:00Z"), -3600),
    ("America/Santiago", unix_s("2026-04-05T03:00Z"), -3600),
    ("America/Santiago", unix_s("2026-09-06T04:00Z"), 3600),
    ("Australia/Lord_Howe", unix_s("2026-04-04T15:00Z"), -1800),
    ("Australia/Lord_Howe", unix_s("2026-10-03T15:30Z"), 1800),
]
"""The zone, the Unix time, and how far the clocks go forward."""
