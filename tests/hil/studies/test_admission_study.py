import json

from hil.studies import admission_cases as cases
from hil.studies.suite import admission


def test_the_study_reproduces_the_paper(monkeypatch):
    monkeypatch.setattr(admission, "SLOTS_A_ROW", 3)
    findings = admission.run(1, lambda text: None)
    figure_1, table_1, *table_2 = findings.claims[:4]
    assert all(claim.ours == claim.paper for claim in (figure_1, *table_2))
    assert table_1.ours == "6 of 7 move, and save 15 min or more"
    assert findings.figures["figure_1"]["guided"] == {"A": ("CS1", 5), "B": ("CS1", 10), "C": ("CS2", 15)}
    equal_powers = findings.figures["optimality_by_round"]["20 kW, band 1"]
    assert equal_powers == sorted(equal_powers)
    assert equal_powers[0] < equal_powers[-1] == 1
    numbers = findings.figures["numbers_per_slot"]
    assert numbers["bucket_sort_in_the_paper"] < numbers["ours"] < numbers["consensus"] / 5


def test_every_cell_of_the_tables(shared):
    vectors = json.loads((shared / "models/vectors.json").read_text())["admission"]
    for row in vectors["table_1"]["rows"]:
        expected = row["time_if_staying_min"], row["time_if_moving_min"], row["band_at_cs5"]
        assert cases.table_1(cases.TABLE_1[row["vehicle"]]) == expected
    for name, may_move in (("temporal_only", False), ("spatial_temporal", True)):
        ours = json.loads(json.dumps(cases.table_2(may_move)))
        assert ours == [list(slot.values())[1:] for slot in vectors["table_2"][name]]
