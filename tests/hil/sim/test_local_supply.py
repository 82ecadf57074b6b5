import pytest

from hil.scenario.source import BUILTIN


def without(name, *settings):
    """The built-in scenario, with its expectations and these tables of settings left out."""
    tables = (BUILTIN / f"{name}.toml").read_text().split("\n\n")
    return "\n\n".join(
        table for table in tables if not any(head in table for head in (*settings, "[expect]"))
    )


@pytest.mark.long
def test_the_market_delivers_more_than_the_feeder_alone(run_scenario):
    trading, alone = run_scenario("market-peak"), run_scenario(without("market-peak", "coordinator.market]"))
    assert trading["energy_delivered_kwh"] > alone["energy_delivered_kwh"] + 0.8 * trading["v2v_kwh"]
    assert (alone["v2v_kwh"], trading["settlement_imbalance_cents"]) == (0, 0)
    assert trading["exported_kwh"] < 0.005 * trading["v2v_kwh"]


@pytest.mark.long
def test_trucks_keep_weak_stations_available(run_scenario):
    connections_kwh = 2 * 60 * 8
    assert run_scenario("storage-day")["energy_delivered_kwh"] > 1.2 * connections_kwh


def test_without_its_truck_a_weak_station_fails_the_expectation(run_scenario):
    text = without("storage-short", "coordinator.storage]") + "\n[expect]\nmin_availability = { pier = 0.5 }"
    summary = run_scenario(text, check=False)
    assert (summary["passed"], summary["availability"], summary["truck_kwh"]) == (False, {"pier": 0}, 0)


def test_the_hour_slows_the_drive_and_the_booking_knows_it(run_scenario):
    text = """
        duration_s = 3600
        map.speed_factors = [{}]
        stations = [
            {{ id = "here", x_km = 0, y_km = 0, chargers = [{{ plug = "chademo" }}] }},
            {{ x_km = 4, y_km = 0 }},
        ]
        fleet = [{{ soc_pct = 20, start_at = "here", depart_s = 60, trips = 0 }}]
        settings.station.no_show_s = 60
    """
    free, slow = (run_scenario(text.format(factor)) for factor in (1, 0.2))
    assert slow["mean_wait_min"] > free["mean_wait_min"] + 10
    assert slow["guidance"] == free["guidance"] == {"coordinator": 1, "own_plan": 0, "nearest": 0}
