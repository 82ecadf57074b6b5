"""Runs a scenario on the bench."""

import asyncio
import secrets
import time
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path

from coordinator.store import Store
from hil.bench.assembly import Assembly
from hil.bench.collect import collect, copy_uploads
from hil.bench.folder import RunFolder
from hil.bench.lockstep import PATIENCE_S, Lockstep
from hil.bench.real_charger import MeteredCharger
from hil.bench.rig import Rig
from hil.bench.signals import Signals
from hil.results.outcome import Outcome, Watcher
from hil.scenario.enrolment import Enrolment
from hil.scenario.faults import BrokerRestart, ClockStep, Fault, Kill
from hil.scenario.stage import Stage
from hil.world.world import World
from roadwatt.errors import RunError
from roadwatt.messages import COORDINATOR
from roadwatt.trust.signatures import ED25519

REAL_TIME_TICK_S = 0.05


def run_on_bench(
    stage: Stage,
    rig: Rig,
    out: Path,
    watcher: Watcher,
    *,
    speed: float | None = None,
    signals: Mapping[str, Signals] | None = None,
    has_dashboard: bool = False,
) -> Outcome:
    """`speed` is the most that the clock may outrun real time. `signals` replace a vehicle's stand-ins."""
    folder = RunFolder(out)
    folder.clear()
    enrolment = Enrolment(stage, ED25519, secrets.token_bytes)
    world = World(stage, enrolment, watcher.moment, {name: MeteredCharger() for name in rig.chargers})

    async def main() -> Assembly:
        with ExitStack() as stack:
            bench = Assembly(world, rig, folder, stack)
            bench.links.taps.append(
                lambda sender, to, data: world.overhear(sender, to, data, bench.timeline.now_s)
            )
            if COORDINATOR in rig.agents:
                store = stack.enter_context(closing(Store.open(folder.store)))
                bench.links.taps.append(copy_uploads(store))
            link = bench.add_dashboard() if has_dashboard else None
            await bench.build(signals or {})
            for name in rig.agents:
                watcher.notice(f"waiting for {name}: start it with {folder.config(name)}")
            for name, charger in rig.chargers.items():
                watcher.notice(f"waiting for {name}: point it at ws://{charger.host}:{charger.port}")
            await _Conductor(bench, watcher, speed).conduct(link)
        return bench

    bench = asyncio.run(main())
    books, digest = collect(world, folder, list(bench.agents), list(rig.agents))
    return Outcome(stage, "bench", world.end_s, world.truth, books, digest, bench.broker.name)


class _Conductor:
    def __init__(self, bench: Assembly, watcher: Watcher, speed: float | None) -> None:
        self._bench, self._world, self._watcher, self._speed = bench, bench.world, watcher, speed
        self._lockstep = Lockstep(bench)

    async def conduct(self, dashboard_link: str | None) -> None:
        """A cable's task ends only by failing."""
        tasks = [asyncio.create_task(self._play(dashboard_link))]
        tasks += [asyncio.create_task(cable.run()) for cable in self._bench.cables]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _play(self, dashboard_link: str | None) -> None:
        bench, world = self._bench, self._world
        await self._lockstep.settle(bench.rig.wait_s if bench.rig.is_real_time else PATIENCE_S)
        if dashboard_link:
            self._watcher.notice(f"watch it at {dashboard_link}")
        self._began_s = time.monotonic()
        for now_s in world.steps(self._has_backlog):
            await self._reach(now_s)
            for fault in world.change_conditions(now_s):
                await self._apply(fault, now_s)
            world.step(now_s)
            if bench.radios:
                bench.radios.follow(now_s)
            for name in world.switched:
                self._follow_power(name, now_s)
            for name, car in bench.cars.items():
                car.send(now_s, is_powered=bench.is_powered(name))
            world.speak(now_s)
            await self._catch_up()
            self._watcher.progress(now_s, world.end_s)
        try:
            await asyncio.wait_for(asyncio.gather(*(a.stop() for a in bench.agents.values())), PATIENCE_S)
        except TimeoutError:
            raise RunError(f"an agent did not exit within {PATIENCE_S:g} s") from None

    async def _reach(self, now_s: float) -> None:
        timeline = self._bench.timeline
        if self._bench.rig.is_real_time:
            while (real_s := time.monotonic() - self._began_s) < now_s:
                timeline.run_until(real_s)
                await self._catch_up()
                await asyncio.sleep(min(REAL_TIME_TICK_S, now_s - real_s))
        elif self._speed and now_s <= self._world.end_s:
            await asyncio.sleep(self._began_s + now_s / self._speed - time.monotonic())
        timeline.run_until(now_s)

    async def _catch_up(self) -> None:
        bench = self._bench
        if bench.rig.is_real_time:
            await self._lockstep.tick()
        else:
            await self._lockstep.settle()
            await self._lockstep.let_radios_finish()
        for name, car in bench.cars.items():
            for guidance in car.shown():
                self._world.show(name, guidance, bench.timeline.now_s)

    async def _apply(self, fault: Fault, now_s: float) -> None:
        bench, conditions = self._bench, self._world.conditions
        match fault:
            case BrokerRestart() if conditions.of(BrokerRestart):
                bench.broker.stop()
                bench.links.cut_all()
            case BrokerRestart() if not bench.broker.is_up:
                await bench.broker.start()
            case ClockStep():
                bench.agents[fault.target].clock.follow_steps()
            case Kill():
                self._follow_power(fault.target, now_s)
        bench.mend_cables()

    def _follow_power(self, name: str, now_s: float) -> None:
        """An agent on another board keeps its power."""
        agent = self._bench.agents.get(name)
        if agent and not self._world.has_power(name):
            agent.kill()
            if antenna := self._bench.antennas.get(name):
                antenna.device_died()
            if car := self._bench.cars.get(name):
                car.reset()
        elif agent and not agent.is_running:
            agent.start(now_s)

    def _has_backlog(self) -> bool:
        bench, journal = self._bench, self._world.stage.scenario.settings.journal
        # An outside agent cannot be asked, so it is given the time that an upload can take.
        batch_s = max(journal.upload_interval_s, self._world.stage.scenario.settings.cellular.batch_s)
        outside_done_s = self._world.quiet_s + journal.flush_interval_s + batch_s
        if bench.rig.agents and bench.timeline.now_s < outside_done_s:
            return True
        return any(agent.progress and agent.progress.has_backlog for agent in bench.agents.values())
