"""All that the store holds of one participant, and nothing of any other."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec
from msgspec.structs import replace

from coordinator.store import Store
from coordinator.store.erasing import note_records
from coordinator.trial.analysis.rows import Charge, Row, SignedValue
from coordinator.trial.analysis.trial import TrialLog
from coordinator.trial.exports.csv_tables import write_csv
from coordinator.trial.exports.gpx import write_gpx
from coordinator.trial.files import whole_file
from roadwatt.messages import Entry
from roadwatt.privacy.cards import ENCRYPTED, CardKey
from roadwatt.privacy.erasure import Eraser
from roadwatt.records import SignedMeterValue

RECORDS_FILE, TRACK_FILE = "records.jsonl", "track.gpx"


def with_signed_data(rows: Iterable[Row], key: CardKey | None) -> Iterator[Row]:
    """Signed meter values as their chargers sent them. Without the card key they are left empty."""
    for row in rows:
        if isinstance(row, SignedValue) and row.signed_data:
            data = key.decrypt(row.signed_data) if key else row.signed_data
            row = replace(row, signed_data=None if data.startswith(ENCRYPTED) else data)
        yield row


def write_personal_data(store: Store, subject: Eraser, key: CardKey | None, out: Path) -> int:
    """`subject` finds what an erasure would. Returns the number of records; with none it writes nothing."""
    note_records(store, subject)
    if next(_records(store, subject), None) is None:
        return 0
    count = 0
    with whole_file(out / RECORDS_FILE) as path, path.open("wb") as file:
        for device, entry in _records(store, subject):
            line = {"device": device, "device_clock_s": entry.wall_s, "kind": entry.kind}
            file.write(msgspec.json.encode(line | {"record": _readable(entry, key)}) + b"\n")
            count += 1
    trial = TrialLog(store)
    write_csv(with_signed_data(_rows(trial, subject), key), out)
    if vehicle := next(filter(subject.is_vehicle, trial.vehicles), None):
        write_gpx(trial.samples(vehicle), out / TRACK_FILE)
    return count


def _records(store: Store, subject: Eraser) -> Iterator[tuple[str, Entry]]:
    for device, entry in store.everything():
        if subject.is_vehicle(device) or subject.blank(device, entry.kind, entry.body) != entry.body:
            yield device, entry


def _readable(entry: Entry, key: CardKey | None) -> object:
    try:
        record = msgspec.json.decode(entry.body)
    except msgspec.DecodeError:
        return entry.body
    if key and entry.kind == SignedMeterValue.kind and record.get("sample"):
        record["sample"]["data"] = key.decrypt(record["sample"]["data"])
    return record


def _rows(trial: TrialLog, subject: Eraser) -> Iterator[Row]:
    def is_own(charge: Charge) -> bool:
        return subject.is_vehicle(charge.vehicle or "") or subject.is_card(charge.id_tag or "")

    # A charger may use a charge's id again, for somebody else.
    charges = {(each.station, each.charge) for each in trial.charges if is_own(each)}
    charges -= {(each.station, each.charge) for each in trial.charges if not is_own(each)}
    for row in trial.rows():
        fields = msgspec.structs.asdict(row)
        if isinstance(row, Charge):
            is_wanted = is_own(row)
        elif "vehicle" in fields or "device" in fields:
            is_wanted = subject.is_vehicle(fields.get("vehicle") or fields.get("device") or "")
        else:
            is_wanted = (fields.get("station"), fields.get("charge")) in charges
        if is_wanted:
            yield row
