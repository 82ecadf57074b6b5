"""No outage of the backend, and no crash of the station, loses a transaction."""

import itertools
import json
import shutil
import sqlite3
import stat

import pytest

from firmware_stubs.charger import Quirks
from firmware_stubs.charger.wire import write_time
from station_agent.chargers.backend import store
from station_agent.chargers.backend.store import BackendFile
from station_agent.chargers.interface import BackendAway, BackendBack
from tests.station_agent.chargers.conftest import EPOCH_S


def charge(site, seconds=10, id_tag="CAR"):
    site.plug_in(id_tag=id_tag)
    site.run(seconds)
    site.unplug()


@pytest.mark.parametrize(
    ("offline", "allowed"),
    [("known", {"SEEN", "LISTED"}), ("nobody", set()), ("anyone", {"SEEN", "LISTED", "NEW"})],
)
def test_the_offline_rule(protocol, site_for, offline, allowed):
    site = site_for(protocol, offline=offline).connect()
    entries = [
        site.token("LISTED") | {site.verdict_key: {"status": "Accepted"}},
        site.token("LAPSED")
        | {
            site.verdict_key: {
                "status": "Accepted",
                "expiryDate" if site.is_16 else "cacheExpiryDateTime": write_time(EPOCH_S + 9),
            }
        },
    ]
    request = {"listVersion" if site.is_16 else "versionNumber": 1, "updateType": "Full"}
    site.backend_calls("SendLocalList", request | {"localAuthorizationList": entries})
    assert site.may_charge("seen") and site.may_charge("BLOCKED")  # noqa: PT018
    site.refused = {"BLOCKED"}
    assert not site.may_charge("BLOCKED")
    site.run(301)
    site.set_away(True).restart_station()
    assert set(filter(site.may_charge, ["SEEN", "LISTED", "LAPSED", "BLOCKED", "NEW"])) == allowed
    site.wall_offset_s += 31 * 86_400
    assert site.may_charge("SEEN") == (offline == "anyone")


def test_messages_wait_on_disk_and_arrive_in_order_and_once(protocol, site_for, tmp_path):
    path, quirks = tmp_path / "queue", Quirks(repeats_transactions=True)
    site = site_for(protocol, quirks, offline="anyone", file=BackendFile(path))
    site.set_away(True).connect()
    charge(site)
    site.plug_in()
    assert site.limit(11.04, 600).accepted
    site.run(70)
    site.file.close()
    site.restart_station(BackendFile(path)).set_away(False)
    assert site.got[0][0] == "BootNotification"
    assert site.starts_and_stops() == ["start", "stop", "start"]
    name = 502 if site.is_16 else site.charger.device.connectors[1].transaction.own_id
    assert site.set_profile(1, 1, "TxProfile", {0: 10}, transactionId=name) == "Accepted"
    site.backend_calls(
        "RemoteStopTransaction" if site.is_16 else "RequestStopTransaction", {"transactionId": name}
    )
    assert site.starts_and_stops() == ["start", "stop"] * 2
    if site.is_16:
        named = [payload["transactionId"] for kind, payload in site.transaction_messages() if kind != "start"]
        assert named == [501] * 2 + [502] * 3
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_a_message_whose_answer_was_lost_is_repeated_under_the_same_id(site):
    site.delay_s = 5
    site.plug_in()
    site.run(5)
    site.delay_s = 0
    site.restart_station()
    start = site.transaction_messages()[0][1]
    starts = [name for name, (_, payload) in zip(site.ids, site.got, strict=True) if payload == start]
    assert (len(starts), len(set(starts))) == (2, 1)
    assert site.charger.device.connectors[1].transaction.given_id == (501 if site.is_16 else -1)


def test_a_start_whose_answer_never_reached_the_charger_is_not_passed_on_again(site):
    site.down_delay_s = 5
    site.plug_in()
    site.down_delay_s = 0
    site.restart_station()
    assert site.starts_and_stops() == ["start"]
    assert site.charger.device.connectors[1].transaction.given_id == (501 if site.is_16 else -1)


def test_a_refusal_that_comes_late_ends_the_charge_even_after_a_restart(protocol, site_for):
    site = site_for(protocol, offline="anyone").connect()
    site.refused = {"CAR"}
    site.set_away(True).plug_in()
    site.run(20)
    site.cut()
    site.set_away(False)
    assert (site.charger.is_charging(1), site.backend_amps()) == (True, 0)
    site.restart_station()
    assert (site.charger.is_charging(1), site.backend_amps()) == (False, None)
    assert (site.starts_and_stops(), site.alarms()) == (["start", "stop"], ["card_refused_late"])


@pytest.mark.parametrize(
    "fail", [lambda site: site.set_away(True), lambda site: setattr(site, "delay_s", 1000)]
)
def test_an_outage_stands_from_half_a_minute_until_the_backend_takes_a_message(site, fail):
    fail(site)
    site.plug_in()
    site.run(29)
    assert not site.seen(BackendAway)
    site.run(200)
    assert (len(site.seen(BackendAway)), len(site.seen(BackendBack))) == (1, 0)
    site.delay_s = 0
    site.set_away(False).run(60)
    assert (len(site.seen(BackendAway)), len(site.seen(BackendBack))) == (1, 1)


def test_the_backend_sees_the_charger_go_but_gets_what_waits(site):
    site.set_away(True)
    charge(site)
    site.cut()
    site.set_away(False)
    assert (site.starts_and_stops(), site.has_backend) == (["start", "stop"], False)


def test_a_passing_error_is_tried_again_and_a_lasting_one_is_set_aside(site_for):
    site = site_for("ocpp1.6").connect()
    site.scripts["StopTransaction"] = lambda _: (4, "InternalError", "", {})
    charge(site)
    site.run(100)
    site.scripts["StopTransaction"] = lambda _: (4, "FormationViolation", "", {})
    assert site.alarms() == []
    site.run(100)
    assert (site.starts_and_stops().count("stop"), site.alarms()) == (5, ["backend_message_lost"])
    assert "meterStop" in site.file.read("SELECT body FROM set_aside")[0][0]
    assert site.got[-1][1]["status"] == "Available"


def test_a_full_queue_gives_up_readings_then_new_charges_and_never_a_stop(protocol, site_for, monkeypatch):
    monkeypatch.setattr(store, "MAX_QUEUED_MESSAGES", 24)
    site = site_for(protocol, offline="anyone").connect().set_away(True)
    charge(site, 900)
    assert (site.may_charge("NEW"), site.alarms()) == (True, ["backend_queue_full"])
    for _ in range(8):
        charge(site)
    assert (site.file.queued("cp"), bool(site.charger.firmware.outbox.stored)) == (24, True)
    site.set_away(False).run(31)
    assert site.starts_and_stops() == ["start", "stop"] * 9


def test_a_disk_that_fails_loses_nothing_while_the_station_lives(site_for, tmp_path):
    site = site_for("ocpp1.6", offline="anyone", file=BackendFile(tmp_path / "queue"))
    site.connect().set_away(True).plug_in()
    site.file.read("PRAGMA query_only = ON")
    site.unplug()
    assert (site.alarms(), site.may_charge("NEW")) == (["backend_queue_failed"], False)
    assert site.set_away(False).starts_and_stops() == ["start", "stop"]


@pytest.mark.parametrize("damage", ["zeros", "row"])
def test_a_damaged_file_is_set_aside(site_for, tmp_path, damage):
    path = tmp_path / "queue"
    site_for("ocpp1.6", file=BackendFile(path)).connect().file.close()
    if damage == "zeros":
        path.write_bytes(bytes(5000))
    else:
        with sqlite3.connect(path) as database:
            database.execute("UPDATE chargers SET body = '{\"protocol\": 3}'")
        database.close()
    site = site_for("ocpp1.6", file=BackendFile(path)).connect()
    assert (site.alarms(), site.may_charge("CAR")) == (["backend_queue_failed"], True)
    assert (tmp_path / "queue.damaged-1").exists()


def test_a_whole_queue_that_is_set_aside_is_kept_within_a_bound(monkeypatch):
    monkeypatch.setattr(store, "MAX_QUEUED_BYTES", 30_000)
    file, numbers = BackendFile(), itertools.count()
    for name in "other", "bay", "bay", "bay", "bay":
        queue, ids = store.Store(file, name), []
        while queue.fill < 1:
            ids.append(f"{next(numbers):05}")
            queue.push(store.Message(ids[-1], "ocpp1.6", "StopTransaction", {"meterStop": 7}))
        while queue.head:
            queue.pop(set_aside=True)
        kept = [row for (row,) in file.read("SELECT body FROM set_aside WHERE charger = ?", name)]
        assert [json.loads(body)[0] for body in kept[-len(ids) :]] == ids
        assert len("".join(kept)) <= 60_000
    assert file.read("SELECT count(*) FROM set_aside WHERE charger = 'other'") == [(len(ids),)]


def test_a_wal_that_is_cut_short_raises_an_alarm(site_for, tmp_path):
    site = site_for("ocpp1.6", file=BackendFile(tmp_path / "live" / "queue")).connect().set_away(True)
    site.run(10)
    killed = shutil.copytree(tmp_path / "live", tmp_path / "killed")
    (killed / "queue-wal").write_bytes((killed / "queue-wal").read_bytes()[:-1])
    assert site_for("ocpp1.6", file=BackendFile(killed / "queue")).connect().alarms() == [
        "backend_queue_failed"
    ]


def test_a_charger_s_own_backlog_leaves_its_last_charge_running(site):
    site.cut()
    charge(site)
    site.plug_in()
    site.connect()
    assert site.starts_and_stops() == ["start", "stop", "start"]
    assert site.set_profile(1, 1, "TxProfile", {0: 10}) == "Accepted"


def test_a_refusal_of_a_known_card_is_on_disk_at_once(site_for, tmp_path):
    site = site_for("ocpp1.6", file=BackendFile(tmp_path / "queue")).connect()
    assert site.may_charge("CAR")
    site.file._database.commit()
    site.refused = {"CAR"}
    assert not site.may_charge("CAR")
    site.file._database.rollback()
    assert not site.set_away(True).restart_station().may_charge("CAR")
