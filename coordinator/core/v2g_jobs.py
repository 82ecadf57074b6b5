"""Gives a V2G job to a selling car or a storage truck, and tells the station to expect it."""

from collections.abc import Mapping

from coordinator.config import CoordinatorPolicy
from coordinator.core.accounts import Account
from roadwatt.core import Turn
from roadwatt.geo import Position
from roadwatt.messages import LocalSupply, Stamp, V2gJob, V2gOffer, V2gOrder
from roadwatt.records import V2gOffered


class V2gJobs:
    """Sends out V2G jobs: an order to the station, and the matching offer to the vehicle."""

    def __init__(
        self, policy: CoordinatorPolicy, accounts: Mapping[str, Account], positions: Mapping[str, Position]
    ) -> None:
        self._policy, self._accounts, self._positions = policy, accounts, positions

    def local_supply(self, station: str) -> LocalSupply | None:
        account = self._accounts[station]
        return account.status.local if account.status and account.cap_kw else None

    def offer(
        self, vehicle: str, answers: Stamp, heard_s: float, station: str, v2g_job: V2gJob, turn: Turn
    ) -> None:
        """The order has one link to go and the vehicle's request two, so the order is there first."""
        station_stamp = self._accounts[station].stamp
        assert station_stamp
        valid_for_s = turn.mono_s - heard_s + self._policy.offer_valid_s
        lat, lon = self._positions[station]
        turn.send(station, V2gOrder(station_stamp, vehicle, v2g_job))
        turn.send(vehicle, V2gOffer(answers, valid_for_s, station, station_stamp, lat, lon, v2g_job))
        turn.log(
            V2gOffered(
                vehicle,
                station,
                v2g_job.task,
                round(v2g_job.power_kw, 1),
                round(v2g_job.energy_kwh, 2),
                round(v2g_job.price_cents_per_kwh, 3),
            )
        )


def v2g_job_id(job: int, vehicle_stamp: Stamp) -> str:
    """Jobs are numbered anew in each boot, but no vehicle's message is answered twice."""
    return f"{vehicle_stamp.boot & 0xFFFFFFFF:08x}-{vehicle_stamp.sequence}-{job}"
