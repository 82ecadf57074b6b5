"""Billing backends in the simulator, through the real station, and the judge of their books."""

import pytest

from station_agent.chargers.backend.profiles import BackendProfiles
from station_agent.chargers.backend.settings import BackendSettings
from station_agent.chargers.backend.store import Store
from station_agent.chargers.backend.transactions import Transactions
from tests.hil.sim.sabotages import wrap

SITE = """
duration_s = 480
start = 2026-06-01T08:00:00Z
ideal = true
faults = [{faults}]
map = {{ width_km = 1, height_km = 1 }}
settings.station = {{ {policy} }}

[[stations]]
id = "inn"
limit_kw = 25
floor_kw = 10
arrivals = "arrivals.csv"
walk_ins = {{ max_ac_kw = 22 }}
chargers = [
    {{ kw = 22, backend = {{ offline = "anyone"{first} }} }},
    {{ kw = 22, protocol = "ocpp2.0.1", backend = {{ offline = "anyone" }} }},
]
"""
STAYS = [("08:00", "08:01", 0.01), ("08:01", "08:07", 20), ("08:02", "08:07", 20)]
OUTAGE = '{ kind = "backend_away", at_s = 30, for_s = 300 }, '
OUTAGE += '{ kind = "kill", target = "inn", at_s = 200, for_s = 20 }'
RUDE = '{ kind = "backend_rude", at_s = 130 }'


@pytest.fixture
def run(run_scenario, tmp_path):
    rows = "".join(f"2026-06-01 {came},2026-06-01 {left},{kwh}\n" for came, left, kwh in STAYS)
    (tmp_path / "arrivals.csv").write_text(f"arrival,departure,energy_kwh\n{rows}")
    return lambda faults="", first="", policy="", **options: run_scenario(
        SITE.format(faults=faults, first=first, policy=policy), **options
    )


def test_the_books_hold_under_random_faults(run_scenario):
    summary = run_scenario("billing", seed=1)
    assert 0 < summary["billed_kwh"] == pytest.approx(summary["energy_delivered_kwh"], abs=0.002)


@pytest.mark.long
def test_an_outage_and_a_kill_lose_nothing_on_the_bench(run):
    summary = run(f"{OUTAGE}, {RUDE}", sim=False)
    assert 1 < summary["billed_kwh"] == pytest.approx(summary["energy_delivered_kwh"], abs=0.002)
    assert {"backend_lost", "backend_refused"} <= summary["alarms_by_name"].keys()


def test_what_a_backend_keeps_from_one_car_goes_to_the_other(run):
    charges = run(first=", limit_kw = 5")["charges"][1:]
    held, free = sorted(charges, key=lambda row: row["point"])
    assert float(held["energy_kwh"]) <= 5 * 6 / 60
    assert float(free["max_kw"]) > 18


def test_an_observer_leaves_the_backend_s_limit_to_the_charger(run):
    summary = run(first=", limit_kw = 5", policy="observe_until = 2126-01-01T00:00:00Z", check=False)
    held, free = sorted(summary["charges"][1:], key=lambda row: row["point"])
    assert [float(row["max_kw"]) for row in (held, free)] == pytest.approx([5, 22], abs=0.1)
    assert (summary["billing_errors"], summary["log_errors"], summary["alarms"]) == (0, 0, 0)


def test_a_station_that_turns_active_takes_the_backend_s_limit_over(run):
    summary = run(first=", limit_kw = 5", policy="observe_until = 2026-06-01T08:01:30Z")
    held, free = sorted(summary["charges"][1:], key=lambda row: row["point"])
    assert float(held["energy_kwh"]) <= 5 * 6 / 60
    assert 17 * 6 / 60 < float(free["energy_kwh"]) < 21 * 6 / 60


def forgets_its_queue_in_a_crash(patch):
    def start(true, store, file, charger):
        file.write("DELETE FROM queue")
        true(store, file, charger)

    wrap(patch, Store, "__init__", start)


def queues_each_message_twice(patch):
    wrap(patch, Store, "push", lambda true, store, message: (true(store, message), true(store, message)))


def keeps_a_provisional_id(patch):
    patch.setattr(Transactions, "for_backend", lambda transactions, message: message.payload)


def adds_two_watt_hours(patch):
    def for_backend(true, transactions, message):
        payload = true(transactions, message)
        return payload | ({"meterStop": payload["meterStop"] + 2} if "meterStop" in payload else {})

    wrap(patch, Transactions, "for_backend", for_backend)


def passes_a_server_address(patch):
    patch.setattr(BackendSettings, "_own_status", lambda settings, name, value: "")


def passes_profiles(patch):
    def passed(profiles, request):
        return (yield request)

    patch.setattr(BackendProfiles, "set", passed)
    patch.setattr(BackendProfiles, "clear", passed)


@pytest.mark.parametrize(
    ("sabotage", "faults", "cause"),
    [
        (forgets_its_queue_in_a_crash, OUTAGE, "its backend bills"),
        (queues_each_message_twice, "", "twice"),
        (keeps_a_provisional_id, OUTAGE, "does not know"),
        (adds_two_watt_hours, "", "its backend bills"),
        (passes_a_server_address, RUDE, "new server address"),
        (passes_profiles, RUDE, "limit"),
    ],
)
def test_the_judge_finds_a_station_that(run, monkeypatch, sabotage, faults, cause):
    sabotage(monkeypatch)
    failures = run(faults, check=False)["failures"]
    assert any(cause in f"{failure['expectation']} {failure['text']}" for failure in failures), failures
