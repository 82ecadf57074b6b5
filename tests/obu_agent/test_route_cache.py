import tracemalloc

from obu_agent.config import ObuConfig
from obu_agent.role import OBU, load_setup
from obu_agent.sensors import PositionRead, SocRead
from roadwatt.config import load_toml
from roadwatt.core import Booted, Now
from roadwatt.geo import Position, offset
from roadwatt.roads import NetworkBuilder, RoadGraph

CONFIG = """
id = "car"
map = "roads.map"
route_cache_mb = 1
car = { profile = "obd2", battery_kwh = 50 }
can = { channel = "can0" }
gps = { port = "loop://" }
policy = { offer_wait_s = 0 }
stations = [{ id = "mill", lat = 52, lon = 10 }]
"""


def test_a_long_drive_stays_within_the_route_cache(tmp_path):
    start, builder = Position(52, 10), NetworkBuilder()
    ends = builder.node(0, start), builder.node(1, offset(start, 5, 0))
    builder.connect(*ends, 50)
    builder.connect(*reversed(ends), 50)
    (tmp_path / "roads.map").write_bytes(RoadGraph(builder.build()).to_bytes())
    (file := tmp_path / "config.toml").write_text(CONFIG)
    core = OBU.make_core(load_setup(load_toml(file, ObuConfig), file), None)
    core.handle(Booted(1, 0.0), Now(0, 0))
    core.handle(SocRead(20), Now(0, 0))
    tracemalloc.start()
    for metres in range(1000):
        core.handle(PositionRead(*offset(start, 2 + metres / 1000, 0), 50), Now(metres / 100, 0))
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert 20_000 < held_bytes < 200_000
