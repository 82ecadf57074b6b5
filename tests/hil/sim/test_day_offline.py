import pytest

DAY_OFF = '[[faults]]\nkind = "broker_restart"\nat_s = 100\nfor_s = 86400\n'


@pytest.mark.long
@pytest.mark.parametrize(
    ("journal", "overflows"), [("", False), ("[settings.journal]\nmax_records = 300", True)]
)
def test_after_a_day_without_the_broker_each_record_is_stored_or_reported(
    run_scenario, small, journal, overflows
):
    summary = run_scenario(small(DAY_OFF + journal, duration_s=88000, station="floor_kw = 20"))
    assert summary["charges_completed"] > 0
    assert (summary["records_lost"], summary["records_dropped"] > 0) == (0, overflows)
