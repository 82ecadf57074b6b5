"""A list of charging stations."""

from coordinator.importers.stations import is_station_list, read_whole_list
from hil.commands.inspect.findings import Findings, Question


def recognises(head: bytes) -> bool:
    return is_station_list(head)


def describe(question: Question) -> Findings:
    listing = read_whole_list(question.path)
    facts: dict[str, object] = {
        "format": listing.format,
        "stations": len(listing.stations),
        "charge_points": sum(station.point_count for station in listing.stations),
        "skipped": listing.skipped,
    }
    return Findings(facts, listing.notes)
