"""A station in the simulator: the real OCPP driver and the stand-in charger exchange real frames."""

from firmware_stubs.charger import Charger
from hil.sim.agent import SimAgent, Surroundings
from hil.world.site import Bay, Site
from roadwatt.core import Action
from station_agent.chargers.driver import OcppDriver, Output
from station_agent.chargers.interface import ChargerCommand
from station_agent.role import STATION

FRAME_S = 0.02
CONNECT_S = 0.5


class SimStation(SimAgent):
    def __init__(self, site: Site, around: Surroundings) -> None:
        super().__init__(site.plan.id, STATION, around.world.stage.station_setup(site.plan), around)
        self._cables = {bay.config.id: _Cable(self, bay) for bay in site.bays}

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


class _Cable:
    """One charger's connection. Frames under way when it breaks are lost."""

    def __init__(self, station: SimStation, bay: Bay) -> None:
        assert isinstance(bay.charger, Charger)
        self.bay, self._charger, self._station, self._timeline = bay, bay.charger, station, station.timeline
        self._connections = 0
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
        for frame in output.frames:
            self._timeline.after(FRAME_S, self._reach_charger, frame, self._connections)

    def _to_station(self, frames: list[str]) -> None:
        for frame in frames:
            self._timeline.after(FRAME_S, self._reach_station, frame, self._connections)

    def _reach_charger(self, frame: str, connection: int) -> None:
        if connection == self._connections:
            self._to_station(self._charger.received(frame, self._timeline.now_s))

    def _reach_station(self, frame: str, connection: int) -> None:
        if connection == self._connections:
            self._hand_over(self._driver.received(frame, self._station.now()))
