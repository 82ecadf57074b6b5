"""The files of an OBU as a trial deploys it: keys, TLS, a radio, a page, a map with names, and stations."""

import socket
from contextlib import ExitStack
from pathlib import Path
from random import Random

import msgspec
import tomlkit

from coordinator.trial.authority.authority import TLS_FILES, Authority
from hil.bench.processes import reserve_port
from hil.bench.rig import LOOPBACK
from hil.benchmarks.obu_rig import PROFILE, BusRig
from roadwatt.messages import COORDINATOR
from roadwatt.roads import RoadGraph, map_file
from roadwatt.roads.places import NamedPlace, pack_places

STATIONS = 28
ZONE = "main"


class ObuBundle:
    """An enrolled OBU's folder. Nobody answers it, but it signs and encrypts all that it sends."""

    def __init__(self, folder: Path, roads: RoadGraph, rig: BusRig, stack: ExitStack) -> None:
        self.authority = Authority.create(folder / "keys", folder / "whole-roster")
        self.page_port, self.broker_port = reserve_port(stack), reserve_port(stack)
        nodes = [1, *Random(0).sample(range(roads.node_count), STATIONS - 1)]
        stations = {f"s{number}": roads.position(node) for number, node in enumerate(nodes)}
        self.authority.enrol(COORDINATOR, "coordinator", ZONE)
        for name, position in stations.items():
            self.authority.enrol(name, "station", ZONE, position)
        identity = self.authority.enrol("car", "obu")
        identity.write(folder)
        air = stack.enter_context(_udp_socket())
        with _udp_socket() as free:
            radio_port = free.getsockname()[1]
        config = {
            "id": "car",
            "zone": ZONE,
            "car": {"profile": PROFILE, "battery_kwh": 50},
            "can": {"interface": "slcan", "channel": rig.can.address},
            "gps": {"port": rig.gps.address},
            "broker": {"port": self.broker_port, "tls": msgspec.to_builtins(TLS_FILES)},
            "trust": msgspec.to_builtins(identity.trust),
            "cellular": {},
            "radio": {"port": radio_port, "send_to": LOOPBACK, "send_port": air.getsockname()[1]},
            "page": {"port": self.page_port},
            "map": "roads.map",
            "stations": [
                {"id": name, "plugs": ["type2", "ccs2"], **position._asdict()}
                for name, position in stations.items()
            ],
        }
        streets = (
            NamedPlace(f"Street {n}", "street", "Town", *roads.position(n)) for n in range(roads.node_count)
        )
        (folder / "roads.map").write_bytes(
            map_file.encode(roads.network._replace(places=pack_places(streets)))
        )
        self.config = folder / "config.toml"
        self.config.write_text(tomlkit.dumps(config), encoding="utf-8")


def _udp_socket() -> socket.socket:
    bound = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    bound.bind((LOOPBACK, 0))
    return bound
