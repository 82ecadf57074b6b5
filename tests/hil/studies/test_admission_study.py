import json

from coordinator.solvers import Sorter
from hil.studies import admission_cases as cases
from hil.studies.suite import admission


def conclude():
    return admission.conclude(
        admission.QUICK, [admission.measure(admission.QUICK, seed) for seed in range(3)]
    )


def verdicts():
    return {claim.subject: claim.verdict for claim in conclude().claims}


def test_the_study_reproduces_the_papers_worked_examples():
    figures = conclude().figures
    assert figures["figure_1"]["wait_if_all_choose_cs1_min"] == [0, 4, 22]
    assert figures["figure_1"]["guided"] == {"A": ("CS1", 5), "B": ("CS1", 10), "C": ("CS2", 15)}
    moves = [it for it in figures["table_1"].values() if it["moving_min"] is not None]
    assert (len(moves), min(it["staying_min"] - it["moving_min"] for it in moves)) == (6, 15)
    assert [it["mean_wait_min"] for it in figures["table_2_deferral_alone"]] == [0, 5, 5.5, 10, 11]
    assert [it["mean_wait_min"] for it in figures["table_2_with_redirection"]] == [0, 5, 5, 5, 5]
    equal_powers = figures["optimality_by_round"]["all ask for 20 kW, up to 5 min away"]
    assert equal_powers == sorted(equal_powers)
    assert equal_powers[0] < equal_powers[-1] == 1
    numbers = figures["numbers_per_slot"]
    assert numbers["bucket_sort_formula"] < numbers["ours"] < numbers["consensus_formula"] / 5


def test_limits_and_waits_hold_until_the_grid_is_ignored_and_nobody_is_redirected(monkeypatch):
    subjects, table_2, open_sort = ("Limits", "Deferral with redirection"), cases.table_2, Sorter.open
    assert [*map(verdicts().get, subjects)] == ["holds", "holds"]
    monkeypatch.setattr(cases, "table_2", lambda may_move, *new: table_2(False, *new))
    monkeypatch.setattr(
        Sorter, "open", lambda sort, names, watts, *rest: open_sort(sort, names, 10**9, *rest)
    )
    assert [*map(verdicts().get, subjects)] == ["fails", "fails"]


def test_every_cell_of_the_tables(shared):
    vectors = json.loads((shared / "models/vectors.json").read_text())["admission"]
    for row in vectors["table_1"]["rows"]:
        expected = row["time_if_staying_min"], row["time_if_moving_min"], row["band_at_cs5"]
        assert cases.table_1(cases.TABLE_1[row["vehicle"]]) == expected
    for name, may_move in (("temporal_only", False), ("spatial_temporal", True)):
        ours = json.loads(json.dumps(cases.table_2(may_move)))
        assert ours == [list(slot.values())[1:] for slot in vectors["table_2"][name]]
