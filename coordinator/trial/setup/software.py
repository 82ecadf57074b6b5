"""The part of a bundle that is software: the wheel, its installer, and the units that run it."""

import re
from pathlib import Path

from coordinator.trial.setup.rendering import render, write_rendered
from roadwatt.trust.files import write_whole
from roadwatt.trust.members import DeviceRole

WHEELS = "roadwatt-*.whl"
EXTRAS = {
    "obu": "obu",
    "station": "station",
    "rsu": "station",
    "feeder": "station",
    "coordinator": "coordinator,postgres",
}


def names_own_unit(device: str) -> bool:
    """Whether this id would give a device the unit of the server or of a removal, or a removal's script."""
    return re.fullmatch(r"broker|prune|remove-[0-9a-f]{8}(\.sh)?", device) is not None


def write_software(
    bundle: Path, role: DeviceRole, device: str, wheel: tuple[str, bytes], authority: bytes
) -> None:
    """Into a new folder. `wheel` is its file name and its bytes. `authority` checks pushes and erasures."""
    write_whole(bundle / wheel[0], wheel[1])
    can_unit = f"roadwatt-can@{device}.service"
    values = {
        "id": device,
        "role": role,
        "authority": authority.hex(),
        "extra": EXTRAS[role],
        "needs": f"Wants={can_unit}\nAfter={can_unit}" if role == "obu" else "",
        "hardening": render("hardening.service").rstrip(),
    }
    templates = {"install.sh": "install.sh", f"roadwatt-{device}.service": "device.service"}
    # A standby takes no push, but its installed roster must lose an erased vehicle too.
    templates |= {f"roadwatt-update@{device}.{kind}": f"update.{kind}" for kind in ("service", "path")}
    if role == "obu":
        templates |= {
            can_unit: "can.service",
            "remove.sh": "remove.sh",
            "udev.rules": "obu.rules",
            "poweroff.polkit": "poweroff.polkit",
        }
    for name, template in templates.items():
        write_rendered(bundle / name, template, **values)
    (bundle / "install.sh").chmod(0o755)
