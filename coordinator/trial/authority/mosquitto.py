"""Mosquitto's files for a trial: TLS with client certificates, and each device kept to its own topics."""

from pathlib import Path

from coordinator.trial.authority.authority import Authority
from roadwatt.envelope import MAX_BYTES, topic
from roadwatt.messages import EVERYONE
from roadwatt.trust.files import write_whole

CONFIG_FILE = "mosquitto.conf"
ROOM_FOR_TOPIC_BYTES = 1000

# %u is the name in the client's certificate.
_RIGHTS = f"""\
pattern read {topic("+", "%u", "+")}
pattern read {topic("+", EVERYONE, "+")}
pattern write {topic("+", "+", "%u")}
"""


def write_broker_certificate(folder: Path, authority: Authority, hosts: list[str]) -> None:
    pair = authority.certify_broker(hosts)
    write_whole(folder / "broker.crt", pair.certificate)
    write_whole(folder / "broker.key", pair.key, is_secret=True)


def write_broker_files(
    folder: Path, authority: Authority, hosts: list[str], port: int, bind: str = ""
) -> Path:
    """`hosts` are the names by which devices reach it. Without `bind` it listens on every address."""
    folder = folder.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    write_broker_certificate(folder, authority, hosts)
    write_whole(folder / "rights.acl", _RIGHTS.encode(), is_secret=True)
    config = f"""\
# Leave per_listener_settings off: with it, some versions lose messages.
set_tcp_nodelay true
max_packet_size {MAX_BYTES + ROOM_FOR_TOPIC_BYTES}
allow_anonymous false
acl_file {folder / "rights.acl"}

listener {port} {bind}
cafile {authority.ca_file.absolute()}
crlfile {authority.revocations_file.absolute()}
certfile {folder / "broker.crt"}
keyfile {folder / "broker.key"}
require_certificate true
use_identity_as_username true
# Otherwise a device could throw another off the broker by taking its client id.
use_username_as_clientid true
"""
    write_whole(folder / CONFIG_FILE, config.encode())
    return folder / CONFIG_FILE
