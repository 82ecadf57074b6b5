import pytest

from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from roadwatt.errors import InputError
from station_agent.config import SiteConfig


@pytest.fixture
def stage_of(tmp_path):
    def stage(text, seed=0):
        (tmp_path / "mine.toml").write_text(text)
        return set_stage(load_scenario(str(tmp_path / "mine.toml")), seed)

    return stage


@pytest.mark.parametrize("more", ["", "[feeder]"])
def test_stations_keep_the_scenarios_time_zone(stage_of, small, more):
    stage = stage_of(small(more, top="start = 2026-06-01T10:00:00-07:00"))
    assert stage.station_setup(stage.stations[0]).site.timezone == "UTC-07:00"


def test_a_list_off_the_map_is_refused_also_after_another_station(tmp_path, stage_of):
    (tmp_path / "street.osm").write_text(
        '<osm version="0.6"><node id="1" lat="50" lon="8"/><node id="2" lat="50.002" lon="8"/>'
        '<way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/></way></osm>'
    )
    (tmp_path / "far.csv").write_text("name,lat,lon,kw\nHof,48,11,22\n")
    text = 'duration_s = 60\nmap.file = "street.osm"\nstations = [{}, { file = "far.csv" }]\nfleet = [{}]'
    with pytest.raises(InputError, match=r"stations\[1\].*no station of far.csv lies on the map"):
        stage_of(text)


@pytest.mark.parametrize("ability", ["two_way = true", "swap = {}"])
@pytest.mark.parametrize("others", ["", ", { kw = 11 }"])
def test_listed_chargers_are_like_the_first_stated_one(tmp_path, stage_of, small, ability, others):
    (tmp_path / "list.csv").write_text("name,lat,lon,kw,points\nHof,48,11,7,2\n")
    first = f'{{ protocol = "ocpp2.1", overrides.timing = "Absolute", phase = 3, {ability} }}'
    stage = stage_of(small(f'[[stations]]\nfile = "list.csv"\nchargers = [{first}{others}]'))
    stated, listed = stage.scenario.stations[1].chargers[0], stage.stations[1]
    assert [(c.kw, c.quirks, c.phase, c.two_way, c.swap) for c in listed.chargers] == [
        (7, stated.overrides, 3, stated.two_way, stated.swap)
    ] * 2
    assert [spec.protocol for spec in listed.charger_specs] == ["ocpp2.1"] * 2


@pytest.mark.parametrize(("own", "floor_kw"), [("", 5), ("floor_kw = 8", 8), ("limit_kw = 4", 4)])
def test_a_lists_floor_holds_unless_the_scenario_has_its_own(tmp_path, stage_of, small, own, floor_kw):
    (tmp_path / "list.csv").write_text("name,lat,lon,kw,points,floor_kw\nHof,48,11,7,2,5\n")
    assert stage_of(small(f'[[stations]]\nfile = "list.csv"\n{own}')).floors_kw["hof"] == floor_kw


def test_a_drawn_node_loss_gives_way_to_a_stated_one(stage_of, small):
    drawn = '[random_faults]\ncount = 6\nkinds = ["broker_node_loss"]\n'
    stated = '[[faults]]\nkind = "broker_node_loss"\nnode = 1\nat_s = 600\nfor_s = 100'
    for seed in range(10):
        alone, stage = stage_of(small(drawn), seed).faults, stage_of(small(drawn + stated), seed)
        clear = [fault for fault in alone if fault.until_s < 600 or fault.at_s > 700]
        assert [fault for fault in stage.faults if fault.node == 0] == clear
        assert len(stage.faults) == len(clear) + 1
        assert sum("is left out" in note for note in stage.notes) == len(alone) - len(clear)


@pytest.mark.parametrize(("station", "planned_kw"), [("", 60), ("floor_kw = 12", 12), ("floor_kw = 0", 0)])
def test_a_station_gets_a_floor_of_its_own_only_where_one_is_stated(stage_of, small, station, planned_kw):
    stage = stage_of(small(station=f"limit_kw = 60\n{station}"))
    site = stage.station_setup(stage.stations[0]).site
    assert site.initial_floor_kw == planned_kw
    assert site.floor_kw == (planned_kw if station else SiteConfig(0, 0).floor_kw)
