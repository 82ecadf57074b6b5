"""Settles an aggregator's trade on metered energy, and gives each vehicle that took part its statement.

A stretch of trade ends whenever a seller comes or anyone leaves. Whoever drew power during it is a buyer.
"""

import msgspec

from roadwatt.core import Turn
from roadwatt.messages import Statement, StatementQuery, V2gJob
from roadwatt.records import Settlement
from station_agent.chargers.interface import ChargeMetered, ChargeStarted, ChargeStopped
from station_agent.core.charge import Charge
from station_agent.core.points import Points
from station_agent.core.progress import KEPT_RECEIPTS, visit_key
from station_agent.settlement import millicents, settle


class Register(msgspec.Struct, array_like=True):
    """A charger's energy register, as billing believes it.

    In Wh. It never runs backwards.
    """

    first: int
    settled: int
    last: int

    @property
    def unsettled(self) -> int:
        return self.last - self.settled


class Tab(msgspec.Struct):
    """The energy that one charge has given to or taken from local supply."""

    taken: Register | None = None
    given: Register | None = None
    v2g_job: V2gJob | None = msgspec.field(default=None, name="errand")
    vehicle: str | None = None
    booking: str | None = None
    traded_wh: int = 0
    cents: int = 0

    @property
    def sale(self) -> V2gJob | None:
        return self.v2g_job if self.v2g_job and self.v2g_job.task == "sell" else None


class Billing:
    """Meters what sellers and trucks give, and settles it among the cars that took it."""

    def __init__(
        self,
        points: Points,
        ending: dict[str, Charge],
        tabs: dict[str, Tab],
        statements: dict[str, tuple[float, int]],
    ) -> None:
        """`ending` are the charges whose last reading may still come. `tabs` are by charge."""
        self._points, self._ending, self._tabs, self._statements = points, ending, tabs, statements

    def on_query(self, vehicle: str, query: StatementQuery, turn: Turn) -> None:
        if kept := self._statements.get(visit_key(vehicle, query.booking)):
            turn.send(vehicle, Statement(query.booking, *kept))

    def read(self, event: ChargeStarted | ChargeMetered | ChargeStopped, now_s: float) -> None:
        tab = self._tabs.setdefault(event.charge, Tab())
        tab.taken, tab.given = _advanced(tab.taken, event.meter_kwh), _advanced(tab.given, event.exported_kwh)
        if (
            event.exported_kwh is not None
            and tab.given
            and (charge := self._open_charges().get(event.charge))
        ):
            charge.exported_kwh = (tab.given.last - tab.given.first) / 1000
            charge.export_read_s = now_s

    def review(self, turn: Turn) -> None:
        charges = self._open_charges()
        for point in self._points.two_way:
            if (
                (v2g_booking := point.state.v2g_booking)
                and (tab := self._tabs.get(v2g_booking.charge or ""))
                and not tab.v2g_job
            ):
                self._settle(turn)
                tab.v2g_job = v2g_booking.v2g_job
        for name, charge in charges.items():
            if tab := self._tabs.get(name):
                tab.vehicle, tab.booking = charge.vehicle, charge.booking
        if ended := [name for name in self._tabs if name not in charges]:
            self._settle(turn)
            for tab in map(self._tabs.pop, ended):
                if tab.vehicle and tab.booking and (tab.traded_wh or tab.sale):
                    kept = self._statements[visit_key(tab.vehicle, tab.booking)] = (
                        tab.traded_wh / 1000,
                        tab.cents,
                    )
                    if len(self._statements) > KEPT_RECEIPTS:
                        del self._statements[next(iter(self._statements))]
                    turn.save()
                    turn.send(tab.vehicle, Statement(tab.booking, *kept))

    def _open_charges(self) -> dict[str, Charge]:
        running = (point.state.charge for point in self._points.all)
        return self._ending | {charge.id: charge for charge in running if charge}

    def _settle(self, turn: Turn) -> None:
        tabs = self._tabs
        sales = {name: tab.sale for name, tab in tabs.items() if tab.sale}
        sold_wh = {name: tab.given.unsettled for name, tab in tabs.items() if tab.sale and tab.given}
        bought_wh = {name: tab.taken.unsettled for name, tab in tabs.items() if tab.taken and not tab.v2g_job}
        if any(sold_wh.values()):
            if not any(bought_wh.values()):
                return  # The buyers' meters are behind, so this goes into the next stretch.
            grid_wh = max(0, sum(bought_wh.values()) - sum(sold_wh.values()))
            ledger = settle(
                seller_wh=sold_wh,
                buyer_wh=bought_wh,
                grid_wh=grid_wh,
                price_millicents_per_kwh={
                    name: millicents(sales[name].price_cents_per_kwh) for name in sold_wh
                },
                grid_price_millicents_per_kwh=millicents(
                    min(s.grid_price_cents_per_kwh for s in sales.values())
                ),
            )
            for sign, energies_wh, cents in (
                (-1, sold_wh, ledger.payout_cents),
                (1, bought_wh, ledger.bill_cents),
            ):
                for name, wh in energies_wh.items():
                    tabs[name].traded_wh += sign * wh
                    tabs[name].cents += sign * cents[name]
            turn.log(
                Settlement(
                    sold_wh, bought_wh, grid_wh, ledger.payout_cents, ledger.bill_cents, ledger.grid_cents
                )
            )
            turn.save()
        for tab in tabs.values():
            for register in filter(None, (tab.taken, tab.given)):
                register.settled = register.last


def _advanced(register: Register | None, kwh: float | None) -> Register | None:
    if kwh is None:
        return register
    wh = round(1000 * kwh)
    return (
        Register(register.first, register.settled, max(register.last, wh))
        if register
        else Register(wh, wh, wh)
    )
