"""The rig file, which moves parts of a scenario onto real hardware."""

import ipaddress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from hil.scenario.faults import (
    BrokerNodeLoss,
    ChargerIgnoresLimit,
    ClockStep,
    Fault,
    Freeze,
    Injection,
    Kill,
    StoreOutage,
)
from hil.scenario.stage import Stage
from obu_agent.input_config import CanConfig, GpsConfig
from roadwatt.config import Settings, convert, read_toml, suggest
from roadwatt.errors import InputError
from roadwatt.messages import COORDINATOR
from station_agent.chargers.settings import Password

LOOPBACK = "127.0.0.1"

FixedPort = Annotated[int, msgspec.Meta(ge=1, le=65532)]


class RigBroker(Settings, frozen=True):
    """The MQTT broker that a rig uses."""

    use: Literal["auto", "mosquitto", "embedded", "nats", "outside"] = "auto"
    host: str | None = None
    port: FixedPort = 1883

    def __post_init__(self) -> None:
        if (self.use == "outside") != (self.host is not None):
            raise ValueError('a broker that is running already needs both use = "outside" and a host')


class RigStore(Settings, frozen=True):
    use: Literal["auto", "sqlite", "postgres"] = "auto"


class OutsideAgent(Settings, frozen=True):
    """An agent that runs outside the bench. You start it, from the config that the run writes."""

    first_port: FixedPort
    """On loopback at both ends. The first is its broker; then an OBU's display, CAN and GPS, or a station's
    OCPP server."""

    @property
    def ports(self) -> range:
        return range(self.first_port, self.first_port + 4)


class RealCan(Settings, frozen=True):
    agent: CanConfig
    harness: CanConfig | None = None
    """Where the stand-in controller sends. Without it, whatever is on the bus speaks for itself."""


class RealGps(Settings, frozen=True):
    agent: GpsConfig
    harness: GpsConfig | None = None


class RealCharger(Settings, frozen=True):
    """A real charger on the rig.

    The harness listens here, passes every frame on to the station, and reads the power from them.
    """

    port: FixedPort
    host: str = LOOPBACK
    password: Password | None = None

    def __post_init__(self) -> None:
        if not ipaddress.ip_address(self.host).is_loopback and not self.password:
            raise ValueError(f"listening on '{self.host}' needs a password")


class Rig(Settings, frozen=True):
    """A rig file: which of a scenario's agents, buses, chargers and servers are real."""

    broker: RigBroker = RigBroker()
    store: RigStore = RigStore()
    agents: dict[str, OutsideAgent] = msgspec.field(default_factory=dict)
    can: dict[str, RealCan] = msgspec.field(default_factory=dict)
    gps: dict[str, RealGps] = msgspec.field(default_factory=dict)
    chargers: dict[str, RealCharger] = msgspec.field(default_factory=dict)
    wait_s: Annotated[float, msgspec.Meta(gt=0, le=86400)] = 300.0
    """How long to wait for outside agents and real chargers to connect."""

    def __post_init__(self) -> None:
        ports = [port for agent in self.agents.values() for port in agent.ports]
        ports += [charger.port for charger in self.chargers.values()]
        if twice := [port for port in ports if ports.count(port) > 1]:
            raise ValueError(f"port {twice[0]} is used twice; each agent takes four, from its first_port")

    @property
    def is_real_time(self) -> bool:
        return bool(self.agents or self.can or self.gps or self.chargers)

    @property
    def has_servers(self) -> bool:
        return self.broker.use == "nats" or self.store.use == "postgres"


def load_rig(path: Path) -> Rig:
    # Otherwise a run on stand-ins would pass for one on hardware.
    if not (tables := read_toml(path)):
        raise InputError(path, "is empty, so it moves nothing onto real devices")
    return convert(tables, Rig, path)


def fit(rig: Rig, stage: Stage, source: Path | str) -> Stage:
    """The stage without the faults that this rig cannot bring about."""
    vehicles = [vehicle.id for vehicle in stage.vehicles]
    # It would have a store of its own, which no other coordinator could share.
    movable = [COORDINATOR] if stage.zones[0].agents == [COORDINATOR] and rig.store.use != "postgres" else []
    for table, names, known in (
        ("agents", rig.agents, [*movable, *stage.floors_kw, *vehicles]),
        ("can", rig.can, vehicles),
        ("gps", rig.gps, vehicles),
        ("chargers", rig.chargers, stage.charger_names),
    ):
        for name in names:
            if name not in known:
                raise InputError(source, f"the scenario has no '{name}'; {suggest(name, known)}", table)
    if rig.chargers and stage.policy == "uncoordinated":
        why = "a real charger cannot be metered with --policy uncoordinated, which cuts it off its station"
        raise InputError(source, why, "chargers")
    notes = [f"{name} runs outside: only gaps among its stored records count as lost" for name in rig.agents]
    faults = []
    for fault in stage.faults:
        if cause := "it is a real device" if _is_out_of_reach(fault, rig) else _lacking(fault, rig, stage):
            of_target = "" if fault.strikes == "nothing" else f" of {fault.target}"
            notes.append(f"{fault.kind}{of_target} at {fault.at_s:g} s is left out: {cause}")
        else:
            faults.append(fault)
    if any(isinstance(fault, Injection) for fault in faults):
        notes += [
            f"{name} runs outside: forged_obeyed misses the messages that it took" for name in rig.agents
        ]
    return replace(stage, faults=faults, notes=stage.notes + notes)


def _lacking(fault: Fault, rig: Rig, stage: Stage) -> str | None:
    if isinstance(fault, BrokerNodeLoss) and rig.broker.use != "nats":
        return "it needs a cluster of nats-server"
    # A frozen process keeps the lock of a SQLite file.
    needs_lock = isinstance(fault, Freeze) and stage.zone_of[fault.target].has_standby
    if (needs_lock or isinstance(fault, StoreOutage)) and rig.store.use != "postgres":
        return "it needs PostgreSQL"
    return None


def _is_out_of_reach(fault: Fault, rig: Rig) -> bool:
    if isinstance(fault, Kill | Freeze | ClockStep):
        return fault.target in rig.agents
    if fault.strikes == "vehicle":
        device = (rig.gps if fault.kind == "gps_loss" else rig.can).get(fault.target)
        return device is not None and device.harness is None
    return isinstance(fault, ChargerIgnoresLimit) and fault.target in rig.chargers
