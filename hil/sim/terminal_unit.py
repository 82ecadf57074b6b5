"""The feeder's terminal unit on the simulator's network."""

from functools import partial

from hil.sim.agent import Surroundings


class SimTerminalUnit:
    def __init__(self, around: Surroundings) -> None:
        name, self._timeline = around.world.stage.supply.id, around.timeline
        self._unit = around.world.connect_terminal_unit(partial(around.network.transmit, name))
        around.network.join(name, self)

    def link_came_up(self) -> None:
        pass

    def link_went_down(self) -> None:
        pass

    def data_arrived(self, sender: str, data: bytes) -> None:
        self._unit.receive(data, self._timeline.now_s)
