"""`roadwatt obu doctor`: reads the car with the agent's own drivers, and says where that stops."""

import argparse
import asyncio
from collections.abc import Iterator

from obu_agent.config import ObuConfig
from obu_agent.drivers.inputs import read_car
from obu_agent.profiles import Profile, load_profile
from obu_agent.role import load_setup
from obu_agent.sensors import PositionRead, SocRead
from obu_agent.sensors.frames import CanFrame
from obu_agent.sensors.nmea import NmeaParser
from roadwatt.checks import Check
from roadwatt.core import Event
from roadwatt.doctor import Probe, check_listening, check_plugin, check_serial_port, common_checks, is_running
from roadwatt.updates.settings import load_in_force


def examine(arguments: argparse.Namespace) -> Iterator[Check]:
    file = arguments.config
    config = load_in_force(file, ObuConfig)
    profile = load_profile(config.car.profile, file.parent)
    load_setup(config, file)
    yield from common_checks(config.id, config, file)
    yield from check_plugin("choice", config.policy.choice, file)
    if is_running(config, file):
        return
    if config.can.interface in ("slcan", "elm327"):
        yield check_serial_port("can port", str(config.can.channel))
    yield check_serial_port("gps port", config.gps.port)
    if config.display:
        yield check_serial_port("display port", config.display.port)
    if config.page:
        yield check_listening("page", config.page.host, config.page.port)
    car = _Car(config, profile)
    asyncio.run(car.listen(arguments.wait))
    yield from (car.check_traffic(), car.check_charge(), car.check_fix())


def _evidence(profile: Profile) -> str:
    checks = dict.fromkeys(source.checked_against for source in profile.sources if source.checked_against)
    status = f"was checked against {'; '.join(checks)}" if checks else "is unchecked"
    return f"The profile '{profile.name}' {status}"


class _Car(Probe):
    def __init__(self, config: ObuConfig, profile: Profile) -> None:
        super().__init__()
        self._config, self._profile = config, profile
        self._frames = self._gps_bytes = 0
        self._nmea = NmeaParser()
        self._soc: SocRead | None = None
        self._fix: PositionRead | None = None

    async def listen(self, wait_s: float) -> None:
        def is_settled() -> bool:
            lost = self.alarms.keys()
            return bool(
                (self._soc or lost & {"can_lost", "polling_off"}) and (self._fix or "gps_lost" in lost)
            )

        async with self.driving(read_car(self._profile, self._config.can, self._config.gps, self, self)):
            await self.until(is_settled, wait_s)

    def on_frame(self, frame: CanFrame) -> None:
        self._frames += 1

    def on_nmea(self, data: bytes) -> None:
        self._gps_bytes += len(data)
        self._nmea.feed(data)

    def post(self, event: Event) -> None:
        if isinstance(event, SocRead):
            self._soc = event
        elif isinstance(event, PositionRead):
            self._fix = event

    def check_traffic(self) -> Check:
        can = self._config.can
        if self._frames:
            return Check("can", True, f"{self._frames:,} frames")
        if cause := self.alarms.get("can_lost"):
            remedy = "Check the adapter and can.channel."
            if can.interface == "socketcan":
                remedy += " `ip link` must list it, and `sudo roadwatt obu can-up` brings it up."
            return Check("can", False, cause, remedy)
        remedy = (
            f"Switch the car on. Check CAN-H and CAN-L, and that the bus runs at"
            f" {can.bitrate or self._profile.bitrate} bit/s. Many OBD sockets are silent until asked."
        )
        return Check("can", False, "no frame was heard", remedy)

    def check_charge(self) -> Check:
        if self._soc:
            found = f"{self._soc.soc_pct:.1f} %; compare it with the dashboard"
            return Check("charge", True, f"{found}. {_evidence(self._profile)}")
        if cause := self.alarms.get("polling_off"):
            return Check("charge", False, cause, "Set can.poll = true, if the car's owner agrees.")
        remedy = "Mend CAN first."
        if self._frames:
            remedy = (
                "Check car.profile, and that this is the right bus. `roadwatt obu record` keeps a sample."
            )
        return Check("charge", False, f"'{self._profile.name}' decoded no state of charge", remedy)

    def check_fix(self) -> Check:
        if self._fix:
            return Check("gps", True, f"a fix at {self._fix.lat:.5f}, {self._fix.lon:.5f}")
        if self._nmea.sentences:
            remedy = "Give the antenna a view of the sky. A first fix can take minutes."
            return Check("gps", False, "the receiver talks, but has no fix", remedy)
        if self._gps_bytes:
            remedy = f"Try another gps.baud than {self._config.gps.baud}, or switch the receiver to NMEA."
            return Check("gps", False, "bytes arrive, but no NMEA sentence", remedy)
        cause = self.alarms.get("gps_lost", "the receiver is silent")
        return Check("gps", False, cause, "Check gps.port and the cable, and that no console or gpsd has it.")
