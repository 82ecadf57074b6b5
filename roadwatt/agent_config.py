"""The settings that every agent has."""

from pathlib import Path
from typing import Annotated, ClassVar

import msgspec

from roadwatt.config import Id, Positive, Settings, is_loopback
from roadwatt.errors import InputError
from roadwatt.messages import COORDINATOR, EVERYONE
from roadwatt.radio_config import CellularConfig, RadioConfig

PATIENCE_S = 60
CLUSTER_PATIENCE_S = 10
"""A frozen node is then left soon enough for a lease to follow within the reaction time."""
_UNSET = 0


class TlsConfig(Settings, frozen=True):
    """The PEM files for TLS with the broker."""

    ca: str
    """The authority's certificate, as a PEM file."""
    certificate: str
    """This device's certificate, as a PEM file."""
    key: str
    """Its private key, as a PEM file."""


class TrustConfig(Settings, frozen=True):
    authority: Annotated[str, msgspec.Meta(pattern=r"^[0-9a-fA-F]{64}\Z")]
    """The public key that signs the trial's rosters, in hex."""
    key: str = "device.key"
    """The file of this device's private key, which signs and decrypts."""
    roster: str = "roster"
    """The file of the roster that it starts with."""


class BrokerAddress(Settings, frozen=True):
    """The host and port of one MQTT broker."""

    host: Annotated[str, msgspec.Meta(min_length=1)]
    """The node's name or address."""
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)] = 1883
    """Its MQTT port."""

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"


class BrokerConfig(Settings, frozen=True):
    """The settings of the link to the MQTT broker, or to the nodes of a cluster."""

    host: Annotated[str, msgspec.Meta(min_length=1)] = "127.0.0.1"
    """The broker's name or address."""
    port: Annotated[int, msgspec.Meta(ge=1, le=65535)] = 1883
    """Its MQTT port."""
    keepalive_s: Annotated[int, msgspec.Meta(ge=5, le=3600)] = _UNSET
    """The time between pings. In a cluster the default is 10."""
    max_reconnect_s: Annotated[int, msgspec.Meta(ge=1)] = _UNSET
    """The longest pause before reconnecting. In a cluster the default is 10."""
    tls: TlsConfig | None = None
    """With it, the agent connects by TLS."""
    others: tuple[BrokerAddress, ...] = ()
    """The further nodes of a broker cluster."""

    def __post_init__(self) -> None:
        for index, node in enumerate(self.nodes):
            if node in self.nodes[:index]:
                raise ValueError(f"the node {node} is listed twice")
        for key in ("keepalive_s", "max_reconnect_s"):
            if getattr(self, key) == _UNSET:
                msgspec.structs.force_setattr(self, key, CLUSTER_PATIENCE_S if self.others else PATIENCE_S)

    @property
    def nodes(self) -> tuple[BrokerAddress, ...]:
        return (BrokerAddress(self.host, self.port), *self.others)


class JournalConfig(Settings, frozen=True):
    file: str = "journal.sqlite"
    """The journal's SQLite file."""
    flush_interval_s: Positive = 5.0
    """The time between writes to disk, which is the most that a power cut can lose."""
    upload_interval_s: Positive = 120.0
    """The time between uploads. Alarms go at once."""
    max_records: Annotated[int, msgspec.Meta(ge=10)] = 500_000
    """How many records it keeps."""
    replay_mb: Annotated[float, msgspec.Meta(ge=0)] = 64.0
    """The size of the replay log. 0 keeps none."""


class AgentConfig(Settings, frozen=True, kw_only=True):
    newest_format: ClassVar[int] = 1
    format: Annotated[int, msgspec.Meta(ge=1)] = 1
    """The version of the config format. A later one is refused."""
    zone: Id = "main"
    """The zone that it belongs to. A vehicle starts each boot there."""
    broker: BrokerConfig = BrokerConfig()
    """The MQTT broker."""
    journal: JournalConfig = JournalConfig()
    """The agent's own log."""
    trust: TrustConfig | None = None
    """Without it nothing is signed, encrypted or checked, and the broker and radio must be on loopback."""
    radio: RadioConfig | None = None
    """The DSRC radio. A roadside unit needs one, and a coordinator cannot have one."""
    cellular: CellularConfig | None = None
    """With it, the agent treats its link to the broker as metered."""


def check_links(device: str, config: AgentConfig, config_file: Path) -> None:
    """Call it before any socket is opened."""
    if config.radio and device == COORDINATOR:
        raise InputError(config_file, "the coordinator has no radio; run a roadside unit beside it", "radio")
    for place, name in (("id", device), ("zone", config.zone)):
        if config.broker.others and "." in name:
            cause = f"'{name}' holds a dot, which a broker cluster such as NATS refuses in a topic"
            raise InputError(config_file, cause, place)
    if config.trust:
        return
    remedy = "needs [trust]; `roadwatt trial enrol` writes it"
    for index, node in enumerate(config.broker.nodes):
        if not is_loopback(node.host):
            place = f"broker.others[{index - 1}].host" if index else "broker.host"
            raise InputError(config_file, f"a broker on another machine {remedy}", place)
    if config.radio and not is_loopback(config.radio.host):
        raise InputError(config_file, f"a radio that strangers can reach {remedy}", "radio.host")


def is_reserved(name: str) -> bool:
    """Whether a trial keeps this id for coordinators and their standbys, present or yet to come."""
    return name in (COORDINATOR, EVERYONE) or name.startswith((f"{COORDINATOR}-", f"{COORDINATOR}."))


def require_device_id(name: str) -> None:
    """For use in `__post_init__`."""
    if name in (COORDINATOR, EVERYONE):
        raise ValueError(f"the id '{name}' is reserved")
