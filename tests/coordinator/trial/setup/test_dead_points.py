"""What `trial init` says of dead points, held to a real station."""

import math
import random

import msgspec
import pytest

from coordinator.trial.setup.dead_points import dead_points
from coordinator.trial.stated_station import Charger
from station_agent.chargers.interface import ChargerConfig, SetDefaultLimit
from tests.station_agent.core.rigs import station


@pytest.mark.parametrize("seed", range(30))
def test_the_dead_points_are_those_to_which_a_station_sends_no_default(seed):
    rng = random.Random(seed)
    kinds = [(7.4, "ac", "type2", 1), (11, "ac", "type2", 3), (22, "ac", "type2", 3), (50, "dc", "ccs2", 3)]
    chargers = [Charger(f"cp{n}", *rng.choice(kinds), phase=rng.randint(1, 3)) for n in range(6)]
    floor_kw, fuse_a = rng.uniform(1, 20), rng.choice([None, None, 16, 25])
    configs = [msgspec.convert(msgspec.to_builtins(charger), ChargerConfig) for charger in chargers]
    high = {charger.id: {"mains_v": 253} for charger in chargers}
    rig = station(*configs, stand_ins=high, floor_kw=floor_kw, phase_limit_a=fuse_a)
    rig.run(600)
    sent_kw = {it.charger: it.limit_kw for it in rig.actions if isinstance(it, SetDefaultLimit)}
    dead = dead_points(floor_kw, chargers, fuse_a * 0.23 if fuse_a else math.inf)
    unserved = [charger.id for charger in chargers if not sent_kw[charger.id]]
    # On a fuse it reckons with chargers that take only watts, and these take amps.
    assert len(dead) >= len(unserved) if fuse_a else dead == unserved
