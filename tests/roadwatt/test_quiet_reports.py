from types import SimpleNamespace

import pytest

from roadwatt.messages import VehicleReport
from roadwatt.node.quiet_reports import FRESH_S, QuietReports

QUIET = VehicleReport(52.0, 10.0, 60.0, None)
NEEDY = VehicleReport(52.0, 10.0, 10.0, SimpleNamespace())


def sent(reports, messages, now_s=0.0):
    reports.records_stored(0.0)
    return [not reports.leaves_out(message, now_s) for message in messages]


def test_every_need_is_told_and_its_end_twice():
    messages = [QUIET] * 3 + [NEEDY] * 3 + [QUIET] * 3
    assert sent(QuietReports(), messages) == [True, True, False, True, True, True, True, True, False]


def test_a_car_whose_log_does_not_get_through_reports():
    assert all(sent(QuietReports(), [QUIET] * 4, FRESH_S + 1))


@pytest.mark.parametrize("report", [VehicleReport(None, None, 60.0, None), VehicleReport(52, 10, None, None)])
def test_a_missing_reading_is_told(report):
    assert all(sent(QuietReports(), [report] * 4))


def test_a_new_coordinator_or_connection_hears_it_anew():
    sent(reports := QuietReports(), [QUIET] * 3)
    reports.start_over()
    assert sent(reports, [QUIET] * 3) == [True, True, False]
