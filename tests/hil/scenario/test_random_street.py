from itertools import product
from random import Random

import numpy as np
import pytest

from coordinator.importers.feeders import read_opendss_commands
from hil.scenario.random_street import draw_street
from hil.world.network.flow import UnbalancedFlow


@pytest.mark.long
def test_a_street_is_within_its_limits_whichever_phases_are_at_their_peak():
    lowest_pu = []
    for seed, limit_pu in product(range(12), (0.9, 0.94)):
        network = read_opendss_commands(draw_street(limit_pu, Random(seed)).model, "street", notes := [])
        assert (notes, network.unrated) == ([], ())
        assert max(max(shape.most) for shape in network.shapes) <= 1
        solver = UnbalancedFlow(network, [])
        for *factors, generation in product((0.0, 1.0), repeat=4):
            load_factors = np.array([factors[load.phases[0] - 1] for load in network.loads])
            flow = solver.solve(load_factors, generation, np.zeros(0), ())
            assert limit_pu < flow.voltages_pu.min() <= flow.voltages_pu.max() < 1.1
            assert flow.loadings.max() < 1
            lowest_pu.append(flow.voltages_pu.min())
    assert min(lowest_pu) < 0.96, "no street is weak"
