"""Holds the backend's charging profiles in the charger's place.

On the charger, a profile of the backend's could outrank or replace ours. Here it can only lower a limit: the
core is told what the profiles allow, and gives a car no more. While the station observes, they pass.
"""

import math
from collections.abc import Callable

from station_agent.chargers.backend.cards import tag_in
from station_agent.chargers.backend.context import Context
from station_agent.chargers.backend.line import Relay
from station_agent.chargers.backend.schedules import (
    MAXIMUM,
    TRANSACTION,
    Schedule,
    kw_per_unit,
    read_periods,
    read_schedule,
    stacked_kw,
)
from station_agent.chargers.backend.store import HeldProfile, Transaction
from station_agent.chargers.backend.transactions import Transactions
from station_agent.chargers.dialect import Request
from station_agent.chargers.profiles import PROFILE_IDS
from station_agent.chargers.values import Payload, integer, number, table, text

MAX_PROFILES = 32
REMOTE_START_WITHIN_S = 600.0
MAX_COMPOSITE_PERIODS = 100


class BackendProfiles:
    """Sets, clears, reports and stacks the backend's charging profiles, as a charger would."""

    def __init__(self, context: Context, transactions: Transactions) -> None:
        self._context, self._kept, self._transactions = context, context.kept, transactions
        self._held: list[tuple[HeldProfile, Schedule]] = [
            (held, schedule)
            for held in self._kept.profiles
            if (schedule := read_schedule(held.connector, held.body, context.config))
        ]

    def limit_kw(self, connector: int, at_s: float) -> tuple[float, float]:
        """Infinite if there is none; and when that may change."""
        if not self._held:
            return math.inf, math.inf
        running = self._transactions.running_at(connector)
        schedules = [
            schedule
            for held, schedule in self._held
            if held.awaited_tag is None
            and (running and held.transaction == running.own_id if held.transaction else True)
            and held.connector in (0, connector)
        ]
        started_s = running.started_s if running else self._context.backend_s
        in_use = len(
            {connector, *(each.connector for each in self._transactions.running() if each.connector)}
        )
        return stacked_kw(schedules, at_s, started_s, in_use)

    def maximum_ids(self) -> list[int]:
        """Of its limits on the whole charger. Ours have replaced any with the same id."""
        ids = [schedule.id for _, schedule in self._held if schedule.purpose == MAXIMUM]
        return [each for each in ids if each not in PROFILE_IDS.values()]

    def set(self, request: Payload) -> Relay:
        connector = integer(request.get("connectorId", request.get("evseId"))) or 0
        body = table(request.get("csChargingProfiles") or request.get("chargingProfile"))
        held, is_valid = HeldProfile(connector, body), True
        if body.get("chargingProfilePurpose") == TRANSACTION:
            running = self._transactions.running_at(connector)
            held.transaction = running.own_id if running else None
            is_valid = running is not None and body.get("transactionId") in (None, running.charger_id)
        if not self._context.is_observing:
            return {"status": "Accepted" if is_valid and self._keep(held) else "Rejected"}
        answer = yield request
        if is_valid and answer.get("status") == "Accepted":
            self._keep(held)
        return answer

    def start_remotely(self, request: Payload) -> Relay:
        """Some chargers read keys in any letter case."""
        bare = {key: value for key, value in request.items() if key.lower() != "chargingprofile"}
        answer = yield request if self._context.is_observing else bare
        body = table(request.get("chargingProfile"))
        if answer.get("status") == "Accepted" and body.get("chargingProfilePurpose") == TRANSACTION:
            connector = integer(request.get("connectorId", request.get("evseId"))) or 0
            tag = self._context.store.file.hash_card(tag_in(request) or "")
            self._keep(HeldProfile(connector, body, None, tag, self._context.backend_s))
            for transaction in self._transactions.running():
                self.follow(transaction)
        return answer

    def follow(self, transaction: Transaction) -> None:
        """A transaction takes the profile of its remote start, and its profiles end with it."""
        for held, _ in self._held:
            is_awaited = held.awaited_tag is not None and held.awaited_tag == transaction.id_tag
            if is_awaited and held.connector in (0, transaction.connector) and not self._is_over(held):
                held.transaction, held.awaited_tag = transaction.own_id, None
                self._context.store.changed()
        self._remove(lambda held, _: self._is_over(held))

    def clear(self, request: Payload) -> Relay:
        answer = (yield request) if self._context.is_observing else None
        criteria = table(request.get("chargingProfileCriteria")) or request
        name = integer(request.get("id", request.get("chargingProfileId")))
        connector = integer(criteria.get("connectorId", criteria.get("evseId")))
        has_cleared = self._remove(
            lambda held, schedule: _fits(held, connector, criteria) if name is None else schedule.id == name
        )
        return {"status": "Accepted" if has_cleared else "Unknown"} if answer is None else answer

    def reports(self, request: Payload) -> list[Payload]:
        """The ReportChargingProfiles that answer a GetChargingProfiles."""
        criteria, connector = table(request.get("chargingProfile")), integer(request.get("evseId"))
        names, sources = criteria.get("chargingProfileId"), criteria.get("chargingLimitSource")
        by_connector: dict[int, list[Payload]] = {}
        for held, schedule in self._held if not isinstance(sources, list) or "CSO" in sources else ():
            if _fits(held, connector, criteria) and (not isinstance(names, list) or schedule.id in names):
                by_connector.setdefault(held.connector, []).append(held.body)
        heading = {"requestId": request.get("requestId"), "chargingLimitSource": "CSO"}
        return [
            heading | {"evseId": evse, "chargingProfile": bodies, "tbc": evse != max(by_connector)}
            for evse, bodies in sorted(by_connector.items())
        ]

    def composite_schedule(self, request: Payload) -> Relay:
        """The charger shows our limits. The backend's own are laid over them, since those are not on it."""
        answer = yield request
        shown, config = table(answer.get("chargingSchedule") or answer.get("schedule")), self._context.config
        connector = integer(request.get("connectorId", request.get("evseId")))
        if self._context.is_observing or not (self._held and connector):
            return answer
        if not (periods := read_periods(shown, config)):
            return answer
        now_s, per_unit_kw = self._context.backend_s, kw_per_unit(shown["chargingRateUnit"], config)
        merged: list[Payload] = []
        after_s, duration_s = 0.0, number(request.get("duration")) or 1.0
        for _ in range(MAX_COMPOSITE_PERIODS):
            own_kw, change_s = self.limit_kw(connector, now_s + after_s)
            shown_kw = [periods[0][1], *(kw for start_s, kw in periods if start_s <= after_s)][-1]
            limit = round(min(own_kw, shown_kw) / per_unit_kw, 1)
            if not merged or merged[-1]["limit"] != limit:
                merged.append({"startPeriod": int(after_s), "limit": limit})
            later_s = [change_s - now_s, *(start_s for start_s, _ in periods if start_s > after_s)]
            if (after_s := math.ceil(min(*later_s, duration_s))) >= duration_s:
                break
        shown["chargingSchedulePeriod"] = merged
        return answer

    def requests(self) -> list[Request]:
        """The calls that put them on the charger, when the station hands it back."""
        keys = (
            ("connectorId", "csChargingProfiles")
            if self._context.is_ocpp16
            else ("evseId", "chargingProfile")
        )
        requests = []
        for held, _ in self._held:
            transaction = self._context.store.transactions.get(held.transaction or "")
            if held.awaited_tag is None and not self._is_over(held):
                body = held.body | ({"transactionId": transaction.charger_id} if transaction else {})
                connector = transaction.connector if transaction else held.connector
                requests.append(Request("SetChargingProfile", {keys[0]: connector, keys[1]: body}, True))
        return requests

    def forget(self) -> None:
        self._remove(lambda held, schedule: True)

    def _is_over(self, held: HeldProfile) -> bool:
        if held.awaited_tag is not None:
            return self._context.backend_s > held.received_s + REMOTE_START_WITHIN_S
        transaction = self._context.store.transactions.get(held.transaction or "")
        return held.transaction is not None and (transaction is None or transaction.has_ended)

    def _keep(self, held: HeldProfile) -> bool:
        if (new := read_schedule(held.connector, held.body, self._context.config)) is None:
            return False
        slot, now_s = (new.connector, new.purpose, new.level), self._context.backend_s
        self._remove(
            lambda _, old: (
                old.id == new.id or (old.connector, old.purpose, old.level) == slot or now_s >= old.valid_to_s
            )
        )
        if len(self._held) >= MAX_PROFILES:
            return False
        self._store([*self._held, (held, new)])
        return True

    def _remove(self, is_meant: Callable[[HeldProfile, Schedule], bool]) -> bool:
        left = [each for each in self._held if not is_meant(*each)]
        if has_removed := len(left) < len(self._held):
            self._store(left)
        return has_removed

    def _store(self, profiles: list[tuple[HeldProfile, Schedule]]) -> None:
        self._held, self._kept.profiles = profiles, [held for held, _ in profiles]
        self._context.store.changed()


def _fits(held: HeldProfile, connector: int | None, criteria: Payload) -> bool:
    return connector in (None, held.connector) and all(
        text(criteria[key]) == text(held.body[key])
        for key in ("chargingProfilePurpose", "stackLevel")
        if key in criteria
    )
