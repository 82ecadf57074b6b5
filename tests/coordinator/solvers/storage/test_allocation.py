import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coordinator.solvers.storage.allocation import allocate
from coordinator.solvers.storage.problem import Sink, Source, StorageProblem


@st.composite
def problems(draw):
    names = ["r0", "r1", "r2"][: draw(st.integers(1, 3))]
    sources = [
        Source(name, draw(st.integers(0, 6)), draw(st.integers(0, 9)), draw(st.sampled_from([1, 0, 0.3])))
        for name in names
    ]
    roads = st.dictionaries(st.sampled_from(names), st.integers(0, 20), min_size=len(names) - 1)
    sinks = [Sink(f"q{n}", draw(st.integers(0, 4)), draw(roads)) for n in range(draw(st.integers(1, 2)))]
    return StorageProblem(0.5, sources, sinks)


def given_kwh(flows, source):
    return sum(kwh for start, _, kwh in flows if start == source.id)


def cost(problem, flows):
    km = {sink.id: sink.distance_km for sink in problem.sinks}
    total = sum(problem.haul_cost_per_kwh_km * km[end][start] * kwh for start, end, kwh in flows)
    for source in problem.sources:
        kwh = given_kwh(flows, source)
        total += source.linear_cost_per_kwh * kwh + source.quadratic_cost_per_kwh2 * kwh**2
    return total


def whole_flows(problem):
    splits = [
        [
            [(start, sink.id, kwh) for start, kwh in zip(sink.distance_km, amounts, strict=True)]
            for amounts in itertools.product(range(sink.need_kwh + 1), repeat=len(sink.distance_km))
            if sum(amounts) <= sink.need_kwh
        ]
        for sink in problem.sinks
    ]
    for choice in itertools.product(*splits):
        flows = list(itertools.chain(*choice))
        if all(given_kwh(flows, source) <= source.spare_kwh for source in problem.sources):
            yield flows


@settings(max_examples=150)
@given(problems())
def test_no_flow_in_whole_kwh_carries_more_or_costs_less(problem):
    allocation = allocate(problem)
    flows = [(flow.source, flow.sink, flow.kwh) for flow in allocation.flows]
    less_kwh, least_cost = min((-sum(f[2] for f in own), cost(problem, own)) for own in whole_flows(problem))
    assert allocation.shortfall_kwh == pytest.approx(sum(sink.need_kwh for sink in problem.sinks) + less_kwh)
    assert allocation.cost == pytest.approx(cost(problem, flows))
    assert allocation.cost <= least_cost + 1e-4
    assert all(given_kwh(flows, source) <= source.spare_kwh + 1e-9 for source in problem.sources)
    for sink in problem.sinks:
        got_kwh = sum(kwh for _, end, kwh in flows if end == sink.id)
        assert got_kwh + allocation.shortfall_by_sink_kwh.get(sink.id, 0) == pytest.approx(sink.need_kwh)


@pytest.mark.parametrize("spare_kwh", [100, 1e4, 1e9])
def test_two_sources_give_until_their_marginal_costs_are_equal(spare_kwh):
    sources = [Source("a", spare_kwh, 0, 0.001), Source("b", spare_kwh, 0, 0.002)]
    allocation = allocate(StorageProblem(0, sources, [Sink("q", 100, {"a": 1, "b": 1})]))
    assert [flow.kwh for flow in allocation.flows] == pytest.approx([200 / 3, 100 / 3], abs=0.02)


def test_without_sources_all_need_is_shortfall():
    allocation = allocate(StorageProblem(0.004, [], [Sink("q", 12.5, {})]))
    assert (allocation.flows, allocation.shortfall_by_sink_kwh) == ([], {"q": 12.5})
