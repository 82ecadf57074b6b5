"""Times as loggers and spreadsheets write them. Only their differences matter; no zone means UTC."""

import re
from datetime import UTC, datetime

SECONDS_PER_DAY = 86_400

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?P<date>.*?)[ t,]*(?<![0-9:])"
    r"(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    r" ?(?P<half>am|pm)? ?(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_h>[0-9]{2}):?(?P<zone_min>[0-9]{2})?)?"
)


def has_date(text: str) -> bool:
    clock = _CLOCK.fullmatch(text.lower())
    return clock is None or bool(clock["date"])


def seconds(text: str, *, day_first: bool = True) -> float:
    """Since 1970, or since midnight if there is no date. ValueError if it is not a time."""
    clock = _CLOCK.fullmatch(text.lower()) if len(text) < 80 else None
    if clock is None:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", "."))
    if hour > (12 if clock["half"] else 24) or minute > 59 or second >= 61:
        raise ValueError(text)
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    zone_s = 3600 * int(clock["zone_h"] or 0) + 60 * int(clock["zone_min"] or 0)
    midnight_s = _midnight_s(clock["date"], day_first) if clock["date"] else 0
    return midnight_s + 3600 * hour + 60 * minute + second + (zone_s if clock["sign"] == "-" else -zone_s)


def _midnight_s(date: str, day_first: bool) -> float:
    numbers = [int(number) for number in re.findall("[0-9]+", date)]
    if month := next((at for at, name in enumerate(_MONTHS, start=1) if name in date), None):
        day, year = reversed(numbers) if numbers and numbers[0] > 31 else numbers
    elif re.match("[0-9]{4}", date):
        year, month, day = numbers
    elif day_first or "." in date:
        day, month, year = numbers
    else:
        month, day, year = numbers
    if max(day, month, year) > 9999:
        raise ValueError(date)
    return datetime(year + 2000 if year < 100 else year, month, day, tzinfo=UTC).timestamp()
