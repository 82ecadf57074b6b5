"""A feeder's terminal unit on the simulator's network."""

from functools import partial

from hil.scenario.zones import ZonePlan
from hil.sim.agent import Surroundings


class SimTerminalUnit:
    """A feeder's simulated remote terminal unit, connected to the simulated broker."""

    def __init__(self, zone: ZonePlan, around: Surroundings) -> None:
        self.name = self.device = zone.segment.id
        self._zone, self._timeline = zone.name, around.timeline
        transmit = partial(around.network.transmit, self, zone.name)
        self._unit = around.world.connect_terminal_unit(zone, transmit)
        around.network.join(self)

    def takes_from(self, zone: str) -> bool:
        return zone == self._zone

    def link_came_up(self) -> None:
        pass

    def link_went_down(self) -> None:
        pass

    def data_arrived(self, sender: str, data: bytes) -> None:
        self._unit.receive(data, self._timeline.now_s)
