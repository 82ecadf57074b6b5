import pytest

from coordinator.config import CoordinatorConfig, FeederConfig, StationSite
from coordinator.grid import twelve_bus
from coordinator.importers.feeders import corrected, feeder_to_toml, read_daily_load, read_load_readings
from coordinator.role import load_setup
from roadwatt.errors import InputError


def read(tmp_path, text):
    (path := tmp_path / "readings.csv").write_text(text)
    return read_load_readings(path)


@pytest.mark.parametrize(
    "text",
    [
        "time,kw\n07:30,80\n08:00,\n19:00,120\n",
        "Timestamp;Load (kW)\n2026-06-01 07:30:00;60\n2026-06-02T07:30:12;80\n02.06.2026 19:00;120,0\n",
        "date,power_kw\n6/1/2026 7:30 AM,80\n6/1/2026 7:00:00 PM,120\n",
        "time,kw\n1 Mar 2026 07:30,80\n3/14/2026 7:00\u202fPM,120\nTotal,200\n",
        "time,load\n,[kW]\n46095.3125,80\n46095.791667,120\n",
        "time,kw\n07:30-08:00,80\n19:00-20:00,120\n",
        "Date,Hour,kW\n2026-01-05 00:00,7.5,80\n2026-01-05 00:00,19,120\n",
        "time,kw\n202601050730,80\n2026010519,120\n",
    ],
)
def test_the_highest_reading_of_each_time_of_day_is_kept(tmp_path, text):
    assert read(tmp_path, text) == {450: 80, 1140: 120}


@pytest.mark.parametrize(
    "text",
    [
        "time,kw\n",
        "time,load (MW)\n07:00,1\n",
        "time,kw\nnoon,1\n",
        "time,kw\n-,MW\n07:00,1\n",
        'time,kw\n07:00,"1,200"\n',
        "time\tkw\n07:00\t950\n18:00\t1.200\n",
        "time,kw\n2026-01-05 18:00-19:00,1\n",
        *(f"time,{load}\n07:00,1\n" for load in ("load_kwh", "power_w", "Load (Megawatts)", "Load (%)")),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text):
    with pytest.raises(InputError):
        read(tmp_path, text)


@pytest.mark.parametrize("time", ["2026-06-01T07:00Z", "2026-06-01 08:00+01:00", "1780297200"])
def test_a_time_with_a_zone_is_moved_to_the_clock_of_the_feeder(tmp_path, time):
    (path := tmp_path / "readings.csv").write_text(f"time,kw\n{time},1\n")
    assert read_load_readings(path, timezone="UTC+02:00") == {9 * 60: 1}


def test_measured_load_is_not_taken_for_factors(tmp_path):
    (path := tmp_path / "daily.csv").write_text("time,Load (MW)\n07:00,1.2\n")
    with pytest.raises(InputError, match="must be a factor"):
        read_daily_load(path)


def test_readings_raise_the_forecast_for_an_hour_at_most_and_never_lower_it():
    factors = corrected((1.0, 2.0), {60: 150, 90: 50, 1410: 300}, load_kw=[100])
    assert factors == (3.0, 1.0, 1.5, *[1.0] * 21, *[2.0] * 23, 3.0)


def test_the_config_names_the_readings(tmp_path):
    (tmp_path / "feeder.toml").write_text(feeder_to_toml(twelve_bus()))
    (tmp_path / "read.csv").write_text("hour,kw\n12,64000\n")
    feeders = (FeederConfig("feeder.toml", readings="read.csv"),)
    config = CoordinatorConfig(stations=(StationSite("mill", 50, 8, 100, bus=2),), feeders=feeders)
    (segment,) = load_setup(config, tmp_path / "config.toml").segments
    assert segment.daily_load == (*[1.0] * 12, 2.0, *[1.0] * 11)


@pytest.mark.parametrize(
    ("times", "hours"),
    [
        (["2026-01-05T07:00Z"], [8]),
        (["2026-07-05T07:00Z"], [9]),
        (["1783234800000"], [9]),
        (["2026-10-25T00:00Z", "2026-10-25T01:00Z"], [2]),
        (["2026-03-29 02:00", "2026-07-05 07:00"], [2, 7]),
        (["01/07/2026 07:00Z", "20/07/2026 07:00Z"], [9]),
        (["01/07/2026 07:00Z", "01/20/2026 07:00Z"], [8]),
        (["01/07/2026 07:00Z"], [8, 9]),
        (["07:00Z"], [8, 9]),
    ],
)
def test_each_reading_is_moved_by_the_offset_of_its_own_day(tmp_path, times, hours):
    (path := tmp_path / "readings.csv").write_text("time,kw\n" + "".join(f"{time},1\n" for time in times))
    assert read_load_readings(path, "Europe/Berlin") == {60 * hour: 1 for hour in hours}


@pytest.mark.parametrize("heading", ["Wert (kW)", "Wirkleistung [kW]", "Demand (kW)"])
def test_a_grid_companys_headings(tmp_path, heading):
    assert read(tmp_path, f"Datum;Uhrzeit;{heading}\n01.06.2026;17:30;312,5\n") == {1050: 312.5}
