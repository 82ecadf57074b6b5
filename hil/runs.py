"""One run of a scenario, from its file to its results."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from hil.bench.folder import RunFolder
from hil.bench.rig import Rig, fit, load_rig
from hil.bench.run import run_on_bench
from hil.bench.servers import with_servers
from hil.results.files import Results, results_folder, write_results
from hil.results.outcome import Watcher
from hil.scenario.source import Source
from hil.scenario.stage import Policy, set_stage
from hil.sim import simulate
from roadwatt.config import suggest
from roadwatt.errors import InputError

MAX_BENCH_AGENTS = 100


@dataclass(frozen=True)
class Run:
    """One run of a scenario, with its seed, its policy, and whether on the bench or in the simulator."""

    source: Source
    out: Path
    seed: int = 0
    policy: Policy = "roadwatt"
    is_simulated: bool = False
    rig_file: Path | None = None
    speed: float | None = None
    has_dashboard: bool = False

    def __post_init__(self) -> None:
        if self.policy not in get_args(Policy):
            raise InputError(self.policy, f"is not a policy; {suggest(self.policy, get_args(Policy))}")

    @property
    def command(self) -> str:
        """The one that repeats it."""
        words = ["roadwatt", "hil", "run", self.source.name, "--seed", str(self.seed)]
        words += ["--sim"] if self.is_simulated else []
        words += ["--rig", str(self.rig_file)] if self.rig_file else []
        words += ["--policy", self.policy] if self.policy != "roadwatt" else []
        return shlex.join(words)

    def carry_out(self, watcher: Watcher, command: str | None = None) -> Results:
        rig = load_rig(self.rig_file) if self.rig_file else Rig()
        stage = set_stage(self.source, self.seed, self.policy, starts_now=rig.is_real_time)
        if not self.is_simulated:
            rig = with_servers(rig, stage)
            stage = fit(rig, stage, self.rig_file or "")
        agents = len(stage.vehicles) + len(stage.stations)
        if agents > MAX_BENCH_AGENTS and not self.is_simulated:
            cause = f"has {agents:,} agents, and the bench starts at most {MAX_BENCH_AGENTS}; use --sim"
            raise InputError(self.source.name, cause)
        check = None if self.is_simulated else RunFolder(self.out).refuse_foreign_files
        with results_folder(self.out, check):
            watcher.begin(stage)
            if self.is_simulated:
                outcome = simulate(stage, watcher)
            else:
                outcome = run_on_bench(
                    stage, rig, self.out, watcher, speed=self.speed, has_dashboard=self.has_dashboard
                )
            return write_results(outcome, self.out, command or self.command)
