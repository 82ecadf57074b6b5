import re
from pathlib import Path

from coordinator.operations.alarm_conditions import CONDITIONS
from coordinator.operations.remedies import REMEDIES
from roadwatt.messages import (
    ChargerOrder,
    ChargerOrderAnswer,
    FeederReading,
    Health,
    PointTelemetry,
    StationStatus,
    StationTelemetry,
)
from roadwatt.records import Alarm, AlarmEnded, OperatorActed, VehicleSample

DAY_S = 86_400


def test_a_silent_station_raises_one_and_a_parked_car_none(operator):
    operator.upload("car-1", VehicleSample(50, 8, 60.0, 70), *[VehicleSample(50, 8, 0.0, None)] * 30)
    operator.wait(85)
    assert operator.standing() == set()
    operator.wait(DAY_S)
    operator.status("west")
    assert operator.standing() == {("device_silent", "east")}
    operator.status("east")
    assert operator.standing() == set()
    assert ("east", "ended") in [(a["device"], a["state"]) for a in operator.state()["past_alarms"]]
    assert "device_silent" in [alarm.name for _, _, alarm in operator.store.records(Alarm)]


def test_a_silent_vehicle_raises_one_where_that_is_asked_for(new_operator):
    operator = new_operator(vehicle_silent_h=2, silent_min=1000)
    operator.wait(3600)
    operator.upload("car-1")
    operator.wait(3700)
    assert operator.standing() == {("device_silent", "car-2")}


def test_driving_without_a_state_of_charge(operator):
    operator.upload("car-1", *[VehicleSample(50, 8, 50.0, None)] * 9)
    assert operator.standing() == set()
    operator.upload("car-1", VehicleSample(50, 8, 50.0, None))
    assert operator.standing() == {("no_state_of_charge", "car-1")}
    operator.upload("car-1", VehicleSample(50, 8, 50.0, 40.0))
    assert operator.standing() == set()


def test_disk_budget_and_certificate(operator):
    end_s = round(operator.true_wall_s + 31 * DAY_S)
    operator.say("car-1", Health("1", 0, 0, False, 200, end_s))
    operator.say("car-2", Health("1", 0, 0, True, 199, None))
    assert operator.standing() == {("low_disk", "car-2"), ("data_budget", "car-2")}
    operator.wall_offset_s += 2 * DAY_S
    assert ("certificate_expiry", "car-1") in operator.standing()


def test_a_station_held_at_its_floor_raises_one_unless_it_is_idle_or_capped(operator):
    def pass_time():
        for _ in range(2):
            operator.status("east", wanted_kw=100)
            operator.status("west")
            standing = operator.standing()
            operator.wait(901)
        return standing

    assert pass_time() == set()
    operator.say("feeder", FeederReading(1e4))
    overloaded = {("feeder_overloaded", "coordinator")}
    assert pass_time() == overloaded | {("station_at_floor", "east")}
    operator.order(order="cap", device="east", kw=10)
    assert pass_time() == overloaded
    operator.flush()
    logged = [alarm.name for _, _, alarm in operator.store.records(Alarm)]
    assert (logged.count("feeder_overloaded"), logged.count("station_at_floor")) == (1, 1)


def test_a_backend_s_outage_stands_while_its_station_reports_it(operator):
    operator.say("east", StationStatus(0, 0, 0, 0, 0, (), operator.true_wall_s, backends_away=2))
    assert operator.standing() == {("backend_away", "east")}
    operator.status("east")
    assert operator.standing() == set()


def test_the_webhook_gets_each_alarm_once_and_is_tried_again(new_operator, hook):
    operator = new_operator(webhook=hook.url)
    hook.statuses = [500, 302]
    operator.upload("east", Alarm("charger_over_limit", "<!channel> cp1"))
    operator.until(lambda: len(hook.posts) == 3)
    assert [post[:2] for post in hook.posts] == [("/hook?key=1", status) for status in (500, 302, 204)]
    assert hook.posts[-1][2]["text"] == "east: charger_over_limit, &lt;!channel&gt; cp1"
    operator.boot()
    for free_mb in (5, 5000):
        operator.say("car-1", Health("1", 0, 0, False, free_mb, None))
        operator.state()
    operator.until(lambda: hook.posts[-1][2]["alarms"][-1]["state"] == "ended")
    later = [(alarm["name"], alarm["state"]) for *_, body in hook.posts[3:] for alarm in body["alarms"]]
    assert later == [("low_disk", "standing"), ("low_disk", "ended")]


def posted(hook):
    return [
        (it["name"], it["state"]) for _, status, body in hook.posts if status == 204 for it in body["alarms"]
    ]


def test_a_failing_webhook_is_shown_and_gets_all_that_it_missed_after_a_restart(new_operator, hook):
    operator = new_operator(webhook=hook.url)
    hook.statuses = [503] * 10_000
    for device, free_mb in (("car-1", 5), ("car-1", 5000), ("car-2", 5)):
        operator.say(device, Health("1", 0, 0, False, free_mb, None))
        operator.state()
    operator.until(lambda: "503" in (operator.state()["webhook"]["failure"] or ""))
    operator.boot()
    hook.statuses = []
    operator.say("car-2", Health("1", 0, 0, False, 5000, None))
    operator.until(lambda: len(posted(hook)) >= 4)
    assert posted(hook) == [("low_disk", "standing"), ("low_disk", "ended")] * 2
    assert operator.until(lambda: operator.state()["webhook"] == {"failure": None, "dropped": 0})


def test_a_new_webhook_gets_what_stands_but_not_the_past(new_operator, operator, hook):
    operator.upload("east", Alarm("long_ago", ""))
    operator.say("car-1", Health("1", 0, 0, False, 5, None))
    operator.state()
    operator.close()
    later = new_operator(webhook=hook.url)
    later.until(lambda: hook.posts)
    assert posted(hook) == [("low_disk", "standing")]


def test_alarms_and_their_acknowledgement_outlast_a_restart_and_end_only_on_news(operator):
    offline = StationTelemetry((PointTelemetry("cp1/1", "offline", 0),), {"cp1": 40})
    operator.wait(100)
    operator.say("west", offline)
    before = operator.state()["alarms"]
    assert {(it["name"], it["subject"]) for it in before} == {
        ("charger_silent", "cp1"),
        ("device_silent", ""),
    }
    assert operator.order(order="acknowledge", alarms=[before[0]["id"]]) == 200
    assert operator.order(order="acknowledge", alarms=[before[0]["id"]]) == 409
    operator.boot()
    after = operator.state()["alarms"]
    assert [(it["id"], it["at_s"]) for it in after] == [(it["id"], it["at_s"]) for it in before]
    assert [it["acknowledged_by"] for it in after] == ["shared token", None]
    assert [act.action for *_, act in operator.store.records(OperatorActed)] == ["acknowledge"]
    operator.say("west", StationTelemetry(offline.points, {"cp1": 0}))
    assert len(operator.standing()) == 2
    operator.say("west", StationTelemetry((PointTelemetry("cp1/1", "free", 0),), {}))
    operator.status("east")
    assert operator.standing() == set()


def test_a_dead_broker_is_the_one_alarm_and_the_stations_get_time_to_come_back(operator):
    operator.is_broker_up = False
    assert operator.standing() == set()
    operator.wait(3600)
    assert operator.standing() == {("broker_down", "broker")}
    operator.boot()
    assert operator.standing() == {("broker_down", "broker")}
    operator.is_broker_up = True
    assert operator.standing() == set()
    operator.wait(95)
    operator.status("west")
    assert operator.standing() == {("device_silent", "east")}


def test_a_dead_broker_ends_no_alarm(operator):
    operator.wait(100)
    operator.say("west", StationTelemetry((PointTelemetry("cp1/1", "offline", 0),), {"cp1": 40}))
    before = operator.standing()
    operator.is_broker_up = False
    assert operator.standing() == before == {("charger_silent", "west"), ("device_silent", "east")}


def test_what_passes_quickly_at_a_station_raises_none(operator):
    def tell(offline_s):
        points = PointTelemetry("a/1", "faulted", 0), PointTelemetry("b/1", "offline", 0)
        operator.say("west", StationTelemetry(points, {"b": offline_s}, is_meter_silent=True))
        return {name for name, _ in operator.standing()}

    assert tell(0) == set()
    operator.wait(32)
    assert tell(32) == {"charger_faulted", "charger_silent", "meter_silent"}


def test_a_report_waits_for_its_acknowledgement_and_so_does_a_stop_that_went_nowhere(operator):
    operator.upload("west", Alarm("limit_refused", "cp1"), Alarm("charger_absent", "cp2"))
    assert operator.order(order="stop", device="west", charger="cp2") == 200
    order = operator.last_sent(ChargerOrder)["west"]
    operator.say("west", ChargerOrderAnswer(order.id, "refused", "cp2 is not connected"))
    operator.state()
    reports = operator.state()["reports"]
    assert [(it["name"], it["device"]) for it in reports] == [
        ("stop_failed", "west"),
        ("limit_refused", "west"),
    ]
    operator.order(order="acknowledge", alarms=[it["id"] for it in reports])
    operator.boot()
    state = operator.state()
    assert (state["reports"], len(state["past_alarms"])) == ([], 3)


def test_a_report_ends_when_its_device_takes_it_back(new_operator, hook):
    def waiting(*records):
        operator.wait(1)
        operator.upload("car-1", *records)
        operator.state()
        return [(it["name"], it["device"]) for it in operator.state()["reports"]]

    operator = new_operator(webhook=hook.url)
    operator.upload("car-2", AlarmEnded("gps_lost"), AlarmEnded("can_lost"))
    lost = [Alarm("gps_lost", ""), Alarm("can_lost", "")]
    assert waiting(*lost, AlarmEnded("gps_lost")) == [("can_lost", "car-1")]
    operator.boot()
    assert waiting(AlarmEnded("can_lost"), AlarmEnded("gps_lost")) == []
    assert waiting(AlarmEnded("can_lost")) == []
    assert waiting(Alarm("can_lost", "again")) == [("can_lost", "car-1")]
    operator.until(lambda: len(posted(hook)) >= 5)
    assert posted(hook) == [
        ("gps_lost", "reported"),
        ("can_lost", "reported"),
        ("gps_lost", "ended"),
        ("can_lost", "ended"),
        ("can_lost", "reported"),
    ]


def test_every_alarm_in_the_code_has_its_remedy():
    root, named = Path(__file__).parents[3], set(CONDITIONS)
    raising = re.compile(r'(?:[aA]larm\(|_while\([^"]*)\s*"([a-z]+_[a-z_]+)",')
    for package in ("roadwatt", "obu_agent", "station_agent", "coordinator"):
        named.update(
            name for file in (root / package).rglob("*.py") for name in raising.findall(file.read_text())
        )
    assert len(named) > 60
    assert named - REMEDIES.keys() == set()
