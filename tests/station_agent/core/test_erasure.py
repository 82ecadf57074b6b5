import pytest

from roadwatt.core import Erased
from tests.erasing import eraser_of
from tests.station_agent.core.rigs import dc, station


@pytest.mark.parametrize("is_linked", [True, False])
def test_a_reservation_does_not_keep_an_erased_car_even_if_its_charger_is_away(is_linked):
    rig, eraser = station(dc("a"), lease_kw=50), eraser_of("van")
    connector = rig.chargers["a"].device.connectors[1]
    rig.request("van", 60, 10)
    rig.run(5)
    assert connector.reservation
    rig.cables["a"].set_linked(is_linked)
    rig.run(5)
    assert rig.core.state.chargers["a"].is_ready == is_linked
    rig.post(Erased(tuple(eraser.names_in(rig.core.state))))
    rig.run(5)
    assert (eraser.names_in(rig.core.state), connector.reservation is None) == (set(), is_linked)
