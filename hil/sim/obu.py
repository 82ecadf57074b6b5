"""An OBU in the simulator. Its real filters get values where the bench sends bytes."""

from hil.inputs.drive import Playback
from hil.scenario.faults import CanNoise, CanSilence, GpsLoss
from hil.scenario.fleet import VehiclePlan
from hil.scenario.source import random_for
from hil.sim.agent import SimAgent, Surroundings
from hil.world.vehicle import Vehicle
from obu_agent.core.guide import Show
from obu_agent.core.preferences import PreferencesSet
from obu_agent.input_config import CanConfig
from obu_agent.role import OBU, make_worker
from obu_agent.sensors import Fix, Sensors, SocRead
from obu_agent.sensors.polling import PollingPolicy
from roadwatt.core import Action, Event, Work

WILD_READINGS_PER_STEP = 3


class SimObu(SimAgent):
    """A simulated OBU, which reads its car's state of charge and position through the real filters."""

    def __init__(self, plan: VehiclePlan, around: Surroundings) -> None:
        setup = around.world.stage.obu_setup(plan)
        super().__init__(plan.id, OBU, setup, around)
        self._worker = make_worker(setup)
        self._is_polled = plan.is_polled
        drive = plan.recordings
        self._fixes, self._charges = Playback(drive.fixes), Playback(drive.soc_pct if drive.frames else ())
        self._is_located = len(around.world.stage.zones) > 1 or self._config.radio is not None
        """Nothing else here depends on it, and a large fleet is spared the time."""

    def start(self) -> None:
        self._sensors = Sensors()
        super().start()
        self._polling = (
            PollingPolicy(CanConfig().poll_interval_s, self.now().mono_s) if self._is_polled else None
        )

    def sense(self, vehicle: Vehicle) -> None:
        fixes = [] if self._fixes.is_over else self._fixes.until(vehicle.trace_s)
        charges_pct = [] if self._charges.is_over else self._charges.until(vehicle.trace_s)
        if self.node is None:
            return
        now_s, conditions, sensors = self.timeline.now_s, self.world.conditions, self._sensors
        mono_s = now_s + self.clock.mono_offset_s
        is_sound = not conditions.strike(self.device)
        body, polling = vehicle.body, self._polling
        preferences = vehicle.take_preferences()
        events: list[Event] = [PreferencesSet(preferences)] if preferences else []
        if self._fixes.is_over:
            fixes = [Fix(body.position, body.speed_kmh)]
        if fixes and (is_sound or not conditions.of(GpsLoss, self.device)):
            fix = fixes[-1]
            if self._is_located:
                self.locate(fix.position)
            events += sensors.fix(fix, mono_s)
            if polling:
                polling.fix(fix, mono_s)
        is_told = polling is None or polling.due_s(mono_s) == mono_s
        if polling and is_told:
            polling.asked(mono_s)
        if is_told and self._charges.is_over:
            charges_pct = [body.gauge_pct]
        if charges_pct and (is_sound or not conditions.of(CanSilence, self.device)):
            if is_sound or not conditions.of(CanNoise, self.device):
                events += sensors.soc(charges_pct[-1], mono_s)
            else:
                rng = random_for(self.world.stage.seed, f"noise of {self.device} at {now_s}")
                for _ in range(WILD_READINGS_PER_STEP):
                    events += sensors.soc(rng.uniform(0, 128), mono_s)
        events += sensors.flush(mono_s)
        if polling:
            for event in events:
                if isinstance(event, SocRead):
                    polling.soc(event.soc_pct, mono_s)
        self.post(*events)

    def fall_asleep(self) -> None:
        """The readings that were held back come out when they are due, as the driver's timer sees to."""
        if self.node and (due_s := self._sensors.due_s) is not None:
            delay_s = max(0.0, due_s - self.clock.mono_offset_s - self.timeline.now_s)
            self.timeline.after(delay_s, self._flush, self._sensors)

    def perform(self, action: Action) -> None:
        if isinstance(action, Work):
            self.solve(self._worker, action)
            return
        assert isinstance(action, Show)
        self.world.show(self.device, action.guidance, self.timeline.now_s)

    def _flush(self, sensors: Sensors) -> None:
        if sensors is self._sensors:
            self.post(*sensors.flush(self.now().mono_s))
            if self.device not in self.world.awake:
                self.fall_asleep()
