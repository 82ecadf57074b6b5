"""Brings up a SocketCAN interface at the car's bitrate, unable to send unless it polls."""

import subprocess

from obu_agent.input_config import CanConfig
from obu_agent.profiles import Profile
from roadwatt.errors import RunError

IP_WAIT_S = 10
BUS_OFF_RESTART_MS = 1000


def bring_up(config: CanConfig, profile: Profile) -> str:
    """Returns what it did. An adapter that cannot listen only is left down."""
    if config.interface != "socketcan":
        return f"the agent sets up its {config.interface} adapter itself"
    name, bitrate = str(config.channel), config.bitrate or profile.bitrate
    polls = config.may_send(profile)
    _ip(name, "down")
    _ip(name, "type", "can", "bitrate", str(bitrate), "listen-only", "off" if polls else "on")
    # Some USB adapters cannot restart by themselves.
    _ip(name, "type", "can", "restart-ms", str(BUS_OFF_RESTART_MS), is_optional=True)
    _ip(name, "up")
    return f"{name} is up at {bitrate} bit/s, {'and may send' if polls else 'listening only'}"


def _ip(name: str, *settings: str, is_optional: bool = False) -> None:
    command = ["ip", "link", "set", "dev", name, *settings]
    try:
        result = subprocess.run(command, capture_output=True, text=True, timeout=IP_WAIT_S, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"`{' '.join(command)}` failed: {error}") from None
    if result.returncode and not is_optional:
        raise RunError(f"`{' '.join(command)}` failed: {result.stderr.strip()}")
