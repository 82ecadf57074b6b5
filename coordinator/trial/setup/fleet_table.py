"""Reads a fleet's table: a row for each car, with its id, model, battery and cards."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from coordinator.importers.tables import Layout, Row, Table, cells, plain, read_table
from coordinator.trial.setup.configs import DeviceToEnrol
from coordinator.trial.setup.vehicles import MAX_BATTERY_KWH, MIN_BATTERY_KWH, find_vehicle
from roadwatt.config import ID_PATTERN
from roadwatt.errors import InputError
from roadwatt.vehicle_models import find_model

MAX_CARDS, MAX_CARD_LENGTH = 8, 36
_MAX_MODEL_LENGTH = 200

_PLATES = "registration reg regno plate numberplate licenceplate licenseplate kennzeichen"
_IDS = (
    "id carid vehicleid deviceid obuid obu device fleetid fleetnumber fleetno carnumber carno vehiclenumber "
    f"vehicleno unit unitid fahrzeugid fahrzeugnummer {_PLATES}"
)
_CARDS = (
    "card idtag tag rfid rfidcard rfidtag chargecard chargingcard cardid carduid cardnumber karte ladekarte"
)
_CARD_COLUMNS = ["cards", *(f"card {number}" for number in range(1, MAX_CARDS + 1))]
_OTHER_COLUMNS = {
    "model": "model vehiclemodel carmodel makemodel makeandmodel modell modele modelo profile vehicleprofile "
    "vehicle car fahrzeug vehicletype cartype fahrzeugtyp type typ",
    "make": "make brand manufacturer marke hersteller marque",
    "battery": "usablekwh usablebattery usablecapacity batterykwh battery batterycapacity batterysize "
    "capacity capacitykwh kwh batterie akku kapazitat batteriekapazitat *batter*kwh *capacity*kwh",
    "cards": " ".join(f"{word}s {word}" for word in _CARDS.split()) + " karten ladekarten uid",
    **{name: " ".join(word + name[-1] for word in _CARDS.split()) for name in _CARD_COLUMNS[1:]},
    "poll": "poll polling maypoll",
    "zone": "zone",
}
# "Car" is the id beside a model, and the model beside a name.
_LAYOUTS = [
    Layout({"id": f"{_IDS} {last}", **_OTHER_COLUMNS}, required=("id", "model"))
    for last in ("car vehicle fahrzeug", "name carname vehiclename")
]
_YES, _NO = (
    {"yes", "y", "true", "1", "x", "on", "ja", "wahr"},
    {"no", "n", "false", "0", "off", "nein", "falsch"},
)
# As a phone shows a card's UID. A charger sends the same digits unbroken.
_UID_IN_BYTES = re.compile(r"[0-9A-Fa-f]{2}(?:[ :-][0-9A-Fa-f]{2}){3,9}")
_UID_IN_FOURS = re.compile(r"[0-9A-Fa-f]{4}(?: [0-9A-Fa-f]{4})+")
# As a program writes a number: in hex, or from a column that has gaps.
_UID_AS_NUMBER = re.compile(r"0x((?:[0-9A-Fa-f]{2}){4,10})|([0-9]+)\.0")
_NOT_USABLE_KWH = re.compile(r"(?<![a-z])(ah|kg|t|l|m3|m³|km|miles?|seats|gross|brutto\w*)(?![a-z])", re.I)
_LIKELY_BATTERY_SHARES = (0.4, 1.5)
"""Of a model's smallest and largest known battery."""
_ROUNDED_NUMBER = re.compile(r"[0-9](?:[.,][0-9]+)?E\+[0-9]+", re.IGNORECASE)
# A UID has 8, 14 or 20 digits. A spreadsheet takes one without letters for a number.
_UID_WITHOUT_ITS_ZERO = re.compile(r"[1-9](?:[0-9]{6}|[0-9]{12})")


def read_fleet(path: Path) -> Table:
    table = read_table(path, *_LAYOUTS)
    if table.has_other_unit("battery", "kwh") or _NOT_USABLE_KWH.search(table.heading("battery")):
        cause = f"its column {table.heading('battery')!r} must be the usable capacity in kWh"
        raise InputError(path, cause, table.place(table.header_line))
    if unread := [name for at, name in enumerate(table.header) if name and at not in table.places.values()]:
        table.notes.append(f"these columns are not read: {', '.join(map(repr, unread))}")
    return table


def car_in(row: Row) -> DeviceToEnrol:
    """A column that the table lacks changes nothing in a bundle. An empty battery or card cell does."""
    if not re.match(ID_PATTERN, car := _id(row)):
        raise row.error("id", "must be 1 to 40 letters, digits, dots, dashes or underscores, such as car-1")
    name = _model(row)
    try:
        model = find_vehicle(name).model
    except InputError as error:
        raise row.error("model", error.cause if error.source == name else f"is no profile: {error}") from None
    battery_kwh = row.number("battery", "kwh")
    if battery_kwh is None and model is None:
        raise row.error("model", "is no model whose battery is known, so the row needs one in kWh")
    if battery_kwh is None and model and "battery" in row.table.places:
        battery_kwh = min(model.batteries_kwh)
    if battery_kwh is not None and not MIN_BATTERY_KWH <= battery_kwh <= MAX_BATTERY_KWH:
        raise row.error("battery", f"must be from {MIN_BATTERY_KWH} to {MAX_BATTERY_KWH:,} kWh")
    if battery_kwh and model and "kwh" not in f"{row.table.heading('battery')} {row.text('battery')}".lower():
        low, high = _LIKELY_BATTERY_SHARES
        if not low * min(model.batteries_kwh) <= battery_kwh <= high * max(model.batteries_kwh):
            raise row.error("battery", "is far from this model's battery; if it is right, write kWh after it")
    return DeviceToEnrol(
        "obu",
        car,
        name,
        zone=row.text("zone") or None,
        battery_kwh=battery_kwh,
        poll=_poll(row),
        id_tags=_cards(row),
    )


def as_chargers_send(card: str) -> str:
    if number := _UID_AS_NUMBER.fullmatch(card):
        return number[1] or number[2]
    return re.sub("[ :-]", "", card) if _UID_IN_BYTES.fullmatch(card) else card


def _id(row: Row) -> str:
    """A number plate such as 'MÜ AB 123' gives the id MU-AB-123."""
    if plain(row.table.heading("id")) not in _PLATES.split():
        return row.text("id")
    letters = unicodedata.normalize("NFKD", row.text("id"))
    return "-".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def _model(row: Row) -> str:
    """As `--vehicle` would have it. A profile's file counts from the table's folder."""
    name, make = row.text("model"), row.text("make")
    if not 0 < len(name) <= _MAX_MODEL_LENGTH:
        raise row.error("model", 'must name the car\'s model, such as "Kia EV6"')
    with suppress(OSError):
        if (file := row.table.path.parent / name).is_file():
            return str(file.absolute())
    if not make or plain(name).startswith(plain(make)):
        return name
    # "VW ID.3" beside "Volkswagen" repeats its make. "Kona" beside "Kia" contradicts it.
    model = find_model(name)
    return name if model and model == find_model(f"{make} {model.model}") else f"{make} {name}"


def _poll(row: Row) -> bool | None:
    answer = cells.tidy(row.text("poll"))
    if answer and answer not in _YES | _NO:
        raise row.error("poll", "must be yes or no")
    return answer in _YES if "poll" in row.table.places else None


def _cards(row: Row) -> tuple[str, ...] | None:
    columns = [column for column in _CARD_COLUMNS if column in row.table.places]
    cards = tuple({card.upper(): card for column in columns for card in _cards_in(row, column)}.values())
    if len(cards) > MAX_CARDS:
        raise row.error(columns[0], f"gives the car {len(cards)} cards, and it may have {MAX_CARDS}")
    return cards if columns else None


def _cards_in(row: Row, column: str) -> Iterator[str]:
    cell = row.text(column).removeprefix("'") if cells.tidy(row.text(column)) else ""
    if _ROUNDED_NUMBER.search(cell):
        raise row.error(column, "was rounded by a spreadsheet; format the column as text, and enter it again")
    if _UID_WITHOUT_ITS_ZERO.fullmatch(uid := as_chargers_send(cell)) and not row.text(column).startswith(
        "'"
    ):
        remedy = f"format the column as text and enter 0{uid}, or '{uid} if that is what the chargers read"
        raise row.error(column, f"seems to have lost a leading zero in a spreadsheet; {remedy}")
    for part in re.split(r"[,;|/\n]", cell):
        part = " ".join(part.split())
        if _UID_IN_FOURS.fullmatch(part):
            raise row.error(column, "may be one card or several; leave out the spaces, or put commas between")
        for card in [part] if _UID_IN_BYTES.fullmatch(part) else part.split():
            card = as_chargers_send(card)
            if not re.fullmatch(rf"[!-~]{{4,{MAX_CARD_LENGTH}}}", card):
                cause = f"has {card[:40]!r}, but a card is 4 to {MAX_CARD_LENGTH} plain letters and digits"
                raise row.error(column, cause)
            yield card
