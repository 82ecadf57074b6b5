import itertools
import json
import statistics

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from coordinator.solvers.admission.sorter import Sorter
from hil.problems.admission import AdmissionProblem, AdmissionStation, Request, admit, make_bidders
from hil.studies.admission_slots import GRIDS, best_priority, make_slot
from roadwatt.admission.bucket_sort import Answer, AskSums, Bids, Question, Range, Sums, Verdict
from roadwatt.cli import main
from station_agent.admission.bidder import Bidder, Candidate

NAMES = ("a", "b", "c")


@st.composite
def slots(draw, powers_kw):
    sites = [AdmissionStation(name, draw(st.integers(0, 200)), draw(st.integers(0, 9))) for name in NAMES]
    drives = st.integers(0, 3) | st.floats(0, 40)
    rows = st.tuples(st.sampled_from(NAMES), drives, st.sampled_from(powers_kw))
    requests = [Request(f"v{n}", *row) for n, row in enumerate(draw(st.lists(rows, min_size=3, max_size=9)))]
    return AdmissionProblem(draw(st.integers(0, 200)), sites, requests)


def fits(problem, requests):
    for site in problem.stations:
        own = [request.kw for request in requests if request.station == site.id]
        if sum(own) > site.spare_kw + 1e-9 or len(own) > site.free_points:
            return False
    return sum(request.kw for request in requests) <= problem.grid_kw + 1e-9


def enumerated_priority(problem):
    subsets = (itertools.combinations(problem.requests, size) for size in range(len(problem.requests) + 1))
    return max(
        sum(1 / max(request.drive_min, 0.5) for request in subset)
        for subset in itertools.chain(*subsets)
        if fits(problem, subset)
    )


def named(problem, ids):
    return [request for request in problem.requests if request.id in ids]


def over_the_wire(value, kind):
    return msgspec.msgpack.decode(msgspec.msgpack.encode(value), type=kind)


@settings(max_examples=200)
@given(slots([20]) | slots([7.4]))
def test_equal_powers_equal_brute_force_ties_included(problem):
    admission = admit(problem)
    assert fits(problem, named(problem, admission.admitted))
    assert admission.priority_per_min == pytest.approx(enumerated_priority(problem))


@given(slots([20, 50, 150]))
def test_mixed_powers_keep_every_limit_and_the_reference_is_exact(problem):
    assert fits(problem, named(problem, admit(problem).admitted))
    roomy = replace(problem, stations=[replace(site, free_points=9) for site in problem.stations])
    assert best_priority(roomy) == pytest.approx(enumerated_priority(roomy))


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("band", [1, 4])
def test_mixed_powers_come_within_a_thousandth_of_the_optimum(band, grid):
    problems = [make_slot((20, 50, 150), band, grid, seed) for seed in range(1000, 1040)]
    assert statistics.mean(admit(one).priority_per_min / best_priority(one) for one in problems) >= 0.999


def test_a_deferred_request_outranks_any_new_one():
    requests = [Request("new", "a", 0, 0.001), Request("deferred", "a", 1e9, 1e9, deferrals=1)]
    assert admit(AdmissionProblem(1e9, [AdmissionStation("a", 1e9, 2)], requests)).admitted == ["deferred"]


@given(slots([20, 50]), st.sets(st.sampled_from(NAMES)), st.integers(0, 7), st.randoms(use_true_random=True))
def test_lost_late_and_repeated_messages_change_nothing_and_silent_stations_are_left_out(
    problem, failing, from_step, rng
):
    bidders, sorter, sent = make_bidders(problem), Sorter.open(0, list(NAMES), 1000 * problem.grid_kw), []
    while sorter.question:
        question = over_the_wire(sorter.question, Question)
        alive = [name for name in sorter.waiting_for() if name not in failing or question.step < from_step]
        if not alive:
            sorter.drop_silent()
        sent += [(name, bidders[name].answer(question)) for name in alive]
        for name, answer in rng.choices(sent[-12:], k=3) if sent else ():
            sorter.hear(name, over_the_wire(answer, Answer))
        sorter = over_the_wire(sorter, Sorter)
    assert set(NAMES) - failing <= set(sorter.verdicts)
    assert sum(verdict.granted_w for verdict in sorter.verdicts.values()) <= 1000 * problem.grid_kw
    admitted = []
    for name, verdict in sorter.verdicts.items():
        own = named(problem, bidders[name].admitted(over_the_wire(verdict, Verdict)))
        assert 1000 * sum(request.kw for request in own) <= verdict.granted_w
        admitted += [request.id for request in own]
    heard = replace(problem, stations=[site for site in problem.stations if site.id in sorter.verdicts])
    assert sorted(admitted) == admit(heard).admitted


def test_answers_that_do_not_fit_the_question_are_ignored():
    sorter = Sorter.open(7, ["a"], 100)
    assert not sorter.hear("stranger", Range(7, 0, 1, 90, 500))
    assert not any(
        sorter.hear("a", odd) for odd in (Range(6, 0, 1, 90, 500), Range(7, 0, 90, 1, 500), Bids(7, 0, ()))
    )
    assert sorter.hear("a", Range(7, 0, 1, 100, 500))
    assert sorter.question == AskSums(7, 1, (100, 75, 50, 25, 0))
    assert not sorter.hear("a", Sums(7, 1, (5,)))
    assert sorter.waiting_for() == ["a"]


def test_a_station_reports_sums_and_books_within_both_its_grant_and_its_own_limit():
    candidates = tuple(Candidate(f"v{key}", key, 20) for key in (95, 80, 62, 55, 30))
    bidder = Bidder(3, candidates, spare_w=80, free_points=9)
    assert bidder.answer(AskSums(3, 1, (100, 75, 50, 25, 0))) == Sums(3, 1, (40, 40, 0, 0))
    assert bidder.answer(AskSums(2, 1, (100, 0))) is None
    assert bidder.admitted(Verdict(3, 59)) == ["v95", "v80"]
    assert bidder.admitted(Verdict(3, 500)) == ["v95", "v80", "v62", "v55"]
    assert bidder.admitted(Verdict(2, 40)) == []


@pytest.mark.parametrize(
    ("spare_kw", "grid_kw", "deferrals", "winner"),
    [
        (150, 500, 0, "large"),  # the station swaps them
        (150, 500, 1, "small"),  # but never at the cost of one that has waited longer
        (500, 150, 0, "small"),  # the known miss: a bucket that was accepted is not opened again
    ],
)
def test_a_small_request_against_a_large_one_of_more_priority(spare_kw, grid_kw, deferrals, winner):
    requests = [Request("small", "a", 5, 20, deferrals), Request("large", "a", 1, 150)]
    assert admit(AdmissionProblem(grid_kw, [AdmissionStation("a", spare_kw, 9)], requests)).admitted == [
        winner
    ]


def test_reference_case(shared, capsys):
    name = "admission-two-stations.json"
    assert main(["solve", "admission", str(shared / "cases" / name), "--json"]) == 0
    expected = json.loads((shared / "cases/expected.json").read_text())[name]
    assert json.loads(capsys.readouterr().out)["admitted"] == expected["admitted"]


def test_the_command_breaks_a_tie_and_names_an_unknown_station(tmp_path, capsys):
    requests = [{"id": name, "station": "mill", "drive_min": 7, "kw": 20} for name in "xyz"]
    case = {
        "grid_kw": 40,
        "stations": [{"id": "mill", "spare_kw": 99, "free_points": 5}],
        "requests": requests,
    }
    (path := tmp_path / "case.json").write_text(json.dumps(case))
    assert main(["solve", "admission", str(path)]) == 0
    assert "2 of 3 requests admitted" in capsys.readouterr().out
    path.write_text(json.dumps(case | {"stations": []}))
    assert main(["solve", "admission", str(path)]) == 2
    assert "requests[0].station" in capsys.readouterr().err
