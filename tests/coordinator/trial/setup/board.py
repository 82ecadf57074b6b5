"""A scratch root for install.sh. Its PATH holds only harmless tools and the stand-ins below."""

import re
import shlex
import shutil
import subprocess

from tests.traces import files_with

HARMLESS = "cat chmod cp cut dirname flock grep install ln mkdir mktemp mv readlink rm sh sha256sum touch"
STAND_INS = {
    "id": 'echo "${FAKE_UID:-0}"',
    "getconf": 'echo "${FAKE_BITS:-64}"',
    "getent": '[ -f "$ROADWATT_ROOT/user" ]',
    "useradd": 'touch "$ROADWATT_ROOT/user"',
    **dict.fromkeys(("chown", "udevadm", "journalctl", "sleep", "sync"), ""),
    "python3": """[ "$2" = venv ] || exit 0
for venv; do :; done
mkdir -p "$venv/bin" "$venv/lib" && cp "$PATH/pip" "$venv/bin/python"
""",
    "pip": '[ -z "$FAKE_OFFLINE" ]',
    # An agent fails at once, or soon after it has started, as its config says. Else it is heard.
    "systemctl": """for config in "$ROADWATT_ROOT"/opt/roadwatt/*/current/config.toml; do :; done
wants=$ROADWATT_ROOT/etc/systemd/system/multi-user.target.wants
case $1 in
enable) shift 2 && mkdir -p "$wants" && for unit; do ln -sf "../$unit" "$wants/$unit"; done ;;
restart)
    readlink "${config%/*}" >"$ROADWATT_ROOT/running"
    ! grep -q fails-at-once "$config" || exit 1
    updates=${config%/*}/state/updates
    if [ -d "$updates" ] && ! grep -q never-heard "$config"; then printf new-code >"$updates/reached"; fi
    ;;
is-active) [ -f "$ROADWATT_ROOT/running" ] ;;
show) if grep -q keeps-restarting "$config"; then echo $$; else echo 100; fi ;;
esac""",
}


class Board:
    def __init__(self, trial, device="car-1"):
        self.trial, self.device = trial, device
        self.root, self.tools = (trial.folder / f"{device} {name}" for name in ("root", "tools"))
        self.current = self.root / "opt/roadwatt" / device / "current"
        self.environment = {"PATH": str(self.tools), "ROADWATT_ROOT": str(self.root)}
        for folder in (self.root, self.tools):
            folder.mkdir()
        for name in HARMLESS.split():
            (self.tools / name).symlink_to(shutil.which(name))
        for name, body in STAND_INS.items():
            self.stand_in(name, body)

    def stand_in(self, name, body):
        (self.tools / name).write_text(f'#!/bin/sh\necho "{name} $*" >>"$ROADWATT_ROOT/calls"\n{body}\n')
        (self.tools / name).chmod(0o755)

    def install(self, *arguments, **variables):
        (self.root / "calls").write_text("")
        command = [self.trial.config(self.device).with_name("install.sh"), *arguments]
        variables |= self.environment
        result = subprocess.run(command, env=variables, capture_output=True, text=True)
        assert "not found" not in result.stderr
        return result

    def run_removal_units(self):
        """As systemd would, at once or at a boot."""
        for unit in self.root.glob("etc/systemd/system/*.wants/roadwatt-remove-*"):
            for line in (
                re.findall("^ExecStart=(.*)", unit.read_text(), re.MULTILINE) if unit.exists() else ()
            ):
                subprocess.run(shlex.split(line), env=self.environment, check=True)

    def files_with(self, *needles):
        """In the machine's own folders. The stand-ins keep their notes beside these."""
        tops = [top for top in self.root.iterdir() if top.is_dir()]
        return {f"{top.name}/{name}" for top in tops for name in files_with(top, *needles)}

    def calls(self, program):
        return [line for line in (self.root / "calls").read_text().splitlines() if line.startswith(program)]

    def change_software(self):
        (wheel,) = self.trial.config(self.device).parent.glob("*.whl")
        wheel.write_bytes(wheel.read_bytes() + b"\0")
