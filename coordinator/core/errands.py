"""Sends a seller or a truck on an errand, and tells the station to expect it."""

from collections.abc import Mapping

from coordinator.config import CoordinatorPolicy
from coordinator.core.accounts import Account
from roadwatt.core import Turn
from roadwatt.geo import Position
from roadwatt.messages import Errand, ErrandOffer, ErrandOrder, LocalSupply, Stamp
from roadwatt.records import ErrandOffered


class Errands:
    def __init__(
        self, policy: CoordinatorPolicy, accounts: Mapping[str, Account], positions: Mapping[str, Position]
    ) -> None:
        self._policy, self._accounts, self._positions = policy, accounts, positions

    def local_supply(self, station: str) -> LocalSupply | None:
        account = self._accounts[station]
        return account.status.local if account.status and account.cap_kw else None

    def offer(
        self, vehicle: str, answers: Stamp, heard_s: float, station: str, errand: Errand, turn: Turn
    ) -> None:
        """The order has one link to go and the vehicle's request two, so the order is there first."""
        station_stamp = self._accounts[station].stamp
        assert station_stamp
        valid_for_s = turn.mono_s - heard_s + self._policy.offer_valid_s
        lat, lon = self._positions[station]
        turn.send(station, ErrandOrder(station_stamp, vehicle, errand))
        turn.send(vehicle, ErrandOffer(answers, valid_for_s, station, station_stamp, lat, lon, errand))
        turn.log(
            ErrandOffered(
                vehicle,
                station,
                errand.task,
                round(errand.power_kw, 1),
                round(errand.energy_kwh, 2),
                round(errand.price_cents_per_kwh, 3),
            )
        )


def errand_id(job: int, vehicle_stamp: Stamp) -> str:
    """Jobs are numbered anew in each boot, but no vehicle's message is answered twice."""
    return f"{vehicle_stamp.boot & 0xFFFFFFFF:08x}-{vehicle_stamp.sequence}-{job}"
