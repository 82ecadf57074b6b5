from contextlib import closing

import pytest

from coordinator.store import Store
from hil.bench.nats import find_nats
from hil.bench.postgres import find_postgres
from hil.replay import replay
from roadwatt.cli import main
from roadwatt.records import LeadershipChanged


@pytest.mark.system
def test_on_a_nats_cluster_and_postgresql(run_scenario, processes_of, wait_for):
    """A broker node and the active coordinator are killed, another is frozen, and the database crashes."""
    if not (find_nats() and find_postgres()):
        pytest.skip("needs nats-server and PostgreSQL")
    summary = run_scenario("two-zones", sim=False, seed=1)
    out = summary["out"]
    assert (summary["broker"], summary["store"]) == ("nats", "postgres")
    assert summary["skipped"] == {}
    assert (summary["limit_violations"], summary["records_lost"]) == (0, 0)
    assert 0 < summary["slowest_renewal_s"] <= 30
    assert summary["alarms_by_name"]["standby_took_over"] >= 2
    wait_for(lambda: not processes_of(out))

    with closing(Store.read_only(out / "store.sqlite")) as store:
        changes = [
            (device, entry.boot, change.state) for device, entry, change in store.records(LeadershipChanged)
        ]
    frozen = next(
        boot for device, boot, state in changes if (device, state) == ("coordinator-east", "active")
    )
    assert [state for _, boot, state in changes if boot == frozen][:3] == ["active", "lost", "standby"]
    for journal in (out / "journals").iterdir():
        assert replay(journal).differences == 0, journal
    assert main(["trial", "report", str(out), "--out", str(out / "trial.html")]) == 0
    assert all(station in (out / "trial.html").read_text() for station in ("mill", "harbour"))


@pytest.mark.long
def test_on_one_broker_and_one_sqlite_file(run_scenario, tmp_path):
    (tmp_path / "rig.toml").write_text('broker.use = "embedded"\nstore.use = "sqlite"')
    summary = run_scenario("two-zones", rig=tmp_path / "rig.toml", seed=2, check=False)
    assert summary["failures"] == []
    assert summary["alarms_by_name"]["standby_took_over"] == 1
    assert len(summary["skipped"]) == 3
