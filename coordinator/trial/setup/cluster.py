"""The files for the nodes of a NATS cluster, which takes the place of the trial's mosquitto."""

from pathlib import Path

from coordinator.trial.authority import Authority
from coordinator.trial.authority.mosquitto import write_broker_certificate
from coordinator.trial.setup.broker import FOLDER, Address
from coordinator.trial.setup.rendering import quoted
from roadwatt.envelope import topic
from roadwatt.errors import InputError
from roadwatt.messages import EVERYONE
from roadwatt.trust.files import write_whole

NODES_FOLDER, USERS_FILE = f"{FOLDER}/nodes", f"{FOLDER}/nats-users.conf"


def require_no_dot(name: str) -> None:
    if "." in name:
        raise InputError(name, "holds a dot, which a broker cluster refuses in a topic")


def write_node_certificates(root: Path, authority: Authority, address: Address) -> None:
    """Each names one node, so that the key of one cannot pass for another's."""
    for host in dict.fromkeys(node.host for node in address.nodes) if address.others else ():
        (own := root / NODES_FOLDER / host).mkdir(parents=True, exist_ok=True)
        write_broker_certificate(own, authority, [host])
        write_whole(own / authority.ca_file.name, authority.ca_file.read_bytes())


def write_users(root: Path, authority: Authority) -> None:
    """NATS has no patterns, so each enrolled device needs a line."""

    def subject(receiver: str, sender: str) -> str:
        return quoted(topic("*", receiver, sender).replace("/", "."))

    lines = [
        f'    {{ user: "CN={name}", permissions: {{ publish: {subject("*", name)},'
        f" subscribe: [{subject(name, '*')}, {subject(EVERYONE, '*')}] }} }}\n"
        for name in sorted(authority.roster().members)
    ]
    write_whole(root / USERS_FILE, f"authorization {{\n  users: [\n{''.join(lines)}  ]\n}}\n".encode())
