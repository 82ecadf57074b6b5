"""What keeps large fleets and long sweeps small in memory changes no result."""

import gc
import weakref

from hil.results.outcome import Watcher
from hil.scenario.source import load_scenario
from hil.scenario.stage import set_stage
from hil.sim import journals, simulate

KILL = '[[faults]]\nkind = "kill"\ntarget = "{}"\nat_s = 200\nfor_s = 20\n'


def test_a_run_is_the_same_with_its_journals_packed_away(run_scenario, small, monkeypatch):
    text = small(KILL.format("car") + KILL.format("west"), duration_s=600)
    plain = run_scenario(text)
    monkeypatch.setattr(journals, "MAX_OPEN", 1)
    packed = run_scenario(text)
    for key in ("digest", "cellular_bytes", "records_stored", "records_lost"):
        assert packed[key] == plain[key]


def test_journals_stay_few_and_a_power_cut_still_undoes_what_was_not_committed(monkeypatch):
    monkeypatch.setattr(journals, "MAX_OPEN", 3)
    disks = journals.Journals()
    first = disks.create("first", "obu")
    first.execute("UPDATE device SET used_bytes = 5")
    others = [disks.create(f"car-{number}", "obu") for number in range(20)]
    assert len(disks.open) == 3
    for _ in range(2):
        assert first.execute("SELECT used_bytes FROM device").fetchone() == (5,)
        for other in others:
            other.commit()
    first.rollback()
    assert first.execute("SELECT used_bytes FROM device").fetchone() == (0,)
    assert others[0].execute("SELECT id FROM device").fetchone() == ("car-0",)
    disks.close()


def test_what_earlier_runs_left_can_be_collected_during_a_run(small, tmp_path):
    class Collector(Watcher):
        was_collected = None

        def progress(self, now_s, end_s):
            if self.was_collected is None:
                gc.collect()
                self.was_collected = remains() is None

    earlier = Collector()
    earlier.cycle, remains = earlier, weakref.ref(earlier)
    gc.collect()  # Now it is old, as the objects of a finished run are.
    del earlier
    (file := tmp_path / "short.toml").write_text(small(duration_s=60))
    simulate(set_stage(load_scenario(str(file)), 0), collector := Collector())
    assert collector.was_collected
