"""New certificates and keys for what runs on the trial's own machines."""

from datetime import datetime

from coordinator.trial.authority.authority import TLS_FILES
from coordinator.trial.authority.mosquitto import write_broker_certificate
from coordinator.trial.folder import TrialFolder
from coordinator.trial.setup import broker, cluster
from coordinator.trial.setup.coordinators import write_keys
from coordinator.trial.setup.rendering import writing
from coordinator.trial.setup.roster_copies import catch_up
from coordinator.trial.setup.zones import TrialZone
from roadwatt.checks import certificate_end
from roadwatt.trust.files import write_whole


def renew_certificates(folder: TrialFolder) -> datetime:
    """Of every broker node and coordinator, which are issued together and so end together. Returns when."""
    authority, address, configs = folder.authority(), broker.read_address(folder.root), folder.configs()
    with writing(folder.root):
        if address.others:
            cluster.write_node_certificates(folder.root, authority, address)
        else:
            write_broker_certificate(folder.root / broker.FOLDER, authority, address.names)
        for file, config in configs.items():
            tls = authority.recertify(config.id)
            write_whole(file.with_name(TLS_FILES.ca), authority.ca_file.read_bytes())
            write_whole(file.with_name(TLS_FILES.certificate), tls.certificate)
            write_whole(file.with_name(TLS_FILES.key), tls.key, is_secret=True)
    return min(
        certificate_end(folder.config_file.with_name(it)) for it in (TLS_FILES.certificate, TLS_FILES.ca)
    )


def replace_keys(folder: TrialFolder, zone: TrialZone) -> None:
    """The old ones are revoked."""
    catch_up(folder)
    with writing(folder.root):
        write_keys(zone.file.parent, folder.authority().enrol(zone.config.id, "coordinator", zone.name))
    broker.reload_broker(folder.root)
