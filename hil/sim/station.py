"""A station in the simulator: the real OCPP driver and the stand-in charger exchange real frames."""

import math

from firmware_stubs.charger import Charger
from firmware_stubs.modbus_meter import ModbusMeter
from hil.sim.agent import SimAgent, Surroundings
from hil.world.site import Bay, Site
from roadwatt.core import Action
from roadwatt.records import Alarm
from station_agent.chargers.driver import OcppDriver, Output
from station_agent.chargers.interface import ChargerCommand
from station_agent.chargers.server import ANSWER_TIMEOUT_S
from station_agent.meter.interface import SILENT_AFTER_S, SiteMetered, SiteMeterLost
from station_agent.role import STATION

FRAME_S = 0.02
CONNECT_S = 0.5


class SimStation(SimAgent):
    def __init__(self, site: Site, around: Surroundings) -> None:
        super().__init__(site.plan.id, STATION, around.world.stage.station_setup(site.plan), around)
        self._cables = {bay.config.id: _Cable(self, bay) for bay in site.bays}
        self._metered_s = 0.0
        if site.building:
            self.timeline.after(CONNECT_S, self._read_meter, site.building.meter)

    def start(self) -> None:
        for cable in self._cables.values():
            cable.new_driver()
        super().start()
        self.timeline.after(CONNECT_S, self.mend_cables)

    def kill(self) -> None:
        super().kill()
        self.mend_cables()

    def mend_cables(self) -> None:
        for cable in self._cables.values():
            cable.set_linked(self.node is not None and self.world.may_link(cable.bay))

    def perform(self, action: Action) -> None:
        assert isinstance(action, ChargerCommand)
        # Not at once: the driver may be in the middle of handing over the event that caused it.
        self.timeline.after(0.0, self._cables[action.charger].command, action, self.boots)

    def _read_meter(self, meter: ModbusMeter) -> None:
        """Once in each of the world's steps. The bench reads it over Modbus."""
        self.timeline.after(self.world.step_s, self._read_meter, meter)
        if meter.fault is None:
            self._metered_s = self.timeline.now_s
            self.post(SiteMetered(sum(meter.phase_kw), meter.phase_kw))
        elif self.node and self.timeline.now_s >= self._metered_s + SILENT_AFTER_S:
            self._metered_s = math.inf
            self.node.log(Alarm("meter_silent", "The site meter gives no reading"), self.now())
            self.post(SiteMeterLost())


class _Cable:
    """One charger's connection. Frames under way when it breaks are lost."""

    def __init__(self, station: SimStation, bay: Bay) -> None:
        assert isinstance(bay.charger, Charger)
        self.bay, self._charger, self._station, self._timeline = bay, bay.charger, station, station.timeline
        self._connections = 0
        self._timed_call: str | None = None
        bay.send = self._to_station

    def new_driver(self) -> None:
        policy = self._station.world.stage.scenario.settings.station
        self._driver = OcppDriver(self.bay.config, policy.meter_interval_s)

    def set_linked(self, is_linked: bool) -> None:
        if is_linked == self.bay.is_linked:
            return
        self.bay.is_linked = is_linked
        self._connections += 1
        if is_linked:
            self._hand_over(self._driver.connected(self._charger.protocol, self._station.now()))
            self._to_station(self._charger.connected(self._timeline.now_s))
        else:
            self._charger.disconnected(self._timeline.now_s)
            self._hand_over(self._driver.disconnected(self._station.now()))

    def command(self, command: ChargerCommand, boots: int) -> None:
        if boots == self._station.boots:
            self._hand_over(self._driver.command(command, self._station.now()))

    def _hand_over(self, output: Output) -> None:
        for event in output.events:
            self._station.post(event)
        if (call := self._driver.call_in_flight) != self._timed_call:
            self._timed_call = call
            if call:
                self._timeline.after(ANSWER_TIMEOUT_S, self._time_out, call, self._connections)
        for frame in output.frames:
            self._timeline.after(FRAME_S, self._reach_charger, frame, self._connections)

    def _time_out(self, call: str, connection: int) -> None:
        if connection == self._connections and call == self._driver.call_in_flight:
            self._hand_over(self._driver.timed_out(self._station.now()))

    def _to_station(self, frames: list[str]) -> None:
        for frame in frames:
            self._timeline.after(FRAME_S, self._reach_station, frame, self._connections)

    def _reach_charger(self, frame: str, connection: int) -> None:
        if connection == self._connections:
            self._to_station(self._charger.received(frame, self._timeline.now_s))

    def _reach_station(self, frame: str, connection: int) -> None:
        if connection == self._connections:
            self._hand_over(self._driver.received(frame, self._station.now()))
