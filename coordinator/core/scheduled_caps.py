"""The operator's caps that have a start and an end, on a station, a feeder or the whole zone.

Every lease carries all the caps of its station that hold or are to come, so the station keeps them by itself.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from msgspec.structs import replace

from coordinator.config import CoordinatorPolicy
from coordinator.core.cap_ledger import CapLedger, CapLedgerState, Member
from coordinator.core.cap_shares import TIERS, Needs
from coordinator.core.capacity import LEAST_OFFER_KW
from coordinator.core.forecast import CLOCK_DRIFT, TimeOfDay
from coordinator.core.leasing import Leasing
from coordinator.core.operating import ScheduledCap
from coordinator.jobs.dispatch import Match
from roadwatt.core import Turn
from roadwatt.messages import MAX_CAPS, CapTerm, Lease
from roadwatt.records import CapOrdered

FARTHEST_S = 1e9


class ScheduledCaps:
    """Times the zone's scheduled caps, adds them to leases, and keeps offers within them."""

    def __init__(
        self,
        leasings: Sequence[Leasing],
        policy: CoordinatorPolicy,
        clocks: TimeOfDay,
        state: dict[str, CapLedgerState],
    ) -> None:
        self._policy, self._clocks, self._state = policy, clocks, state
        self._members = {
            site.id: Member(leasing, account, floor, site.max_kw)
            for leasing in leasings
            for site, account, floor in zip(
                leasing.segment.sites, leasing.accounts, leasing.segment.floors, strict=True
            )
        }
        self._open_ledgers()

    @property
    def caps(self) -> set[ScheduledCap]:
        return {ledger.cap for ledger in self._ledgers}

    def on_loaded(self, caps: Sequence[ScheduledCap], turn: Turn) -> None:
        """On taking the zone. Another coordinator may have shared them meanwhile."""
        self._clocks.read_own(turn)
        self.on_ordered(caps, turn)
        self._state.update({cap.id: CapLedgerState(cap, -math.inf) for cap in caps})
        self._open_ledgers()

    def on_ordered(self, caps: Sequence[ScheduledCap], turn: Turn) -> set[str]:
        """`caps` are all that the store now has. Returns the stations that must be told of a change."""
        known, stations = self.caps, set[str]()
        for cap in sorted(known ^ set(caps), key=lambda cap: (cap not in known, cap.id)):
            if cap in known:
                del self._state[cap.id]
            else:
                self._state[cap.id] = CapLedgerState(cap, turn.mono_s)
            covered = tuple(self._covered_by(cap))
            stations.update(covered)
            if self._span_s(cap)[1] > turn.mono_s:
                times_s = cap.start_s, cap.end_s
                turn.log(CapOrdered(cap.id, cap.scope, cap.target, covered, cap.kw, *times_s, cap in known))
        self._open_ledgers()
        return stations

    def covers(self, station: str, now_s: float) -> bool:
        return any(station in ledger.members for ledger, _, _ in self._standing(now_s))

    def unconfirmed(self) -> dict[str, list[str]]:
        """By cap, the stations that have yet to confirm it."""
        return {
            ledger.cap.id: [station for station in ledger.members if not ledger.is_confirmed(station)]
            for ledger in self._ledgers
        }

    def review(self, offered_kw: Mapping[str, float], now_s: float) -> set[str]:
        """Shares each cap anew. Returns the stations that are due a lease for that."""
        due: set[str] = set()
        narrower: list[tuple[float, float, Mapping[str, float]]] = []
        for ledger, at_s, end_s in self._standing(now_s):
            if not ledger.is_shared:
                narrower.append((at_s, end_s, ledger.floors_kw))
                continue
            needs = ledger.needs(offered_kw, now_s, at_s)
            for from_s, to_s, limits_kw in narrower:
                if from_s <= at_s < to_s:
                    needs |= {
                        name: _at_most(needs[name], kw) for name, kw in limits_kw.items() if name in needs
                    }
            narrower.append((at_s, end_s, ledger.share(needs)))
            due |= ledger.due(now_s, at_s)
        return due

    def added_to(self, lease: Lease, station: str, now_s: float) -> Lease:
        """Under a shared cap no car waits for a lower price, since its part would lie idle meanwhile."""
        heard_s, terms = self._members[station].account.heard_s, []
        is_contended = lease.is_contended
        for ledger, at_s, end_s in self._standing(now_s):
            if station in ledger.members:
                limit_kw = ledger.grant(station, lease, now_s, at_s)
                start_in_s = min(FARTHEST_S, (at_s - heard_s) / CLOCK_DRIFT) if at_s > now_s else 0.0
                end_in_s = CLOCK_DRIFT * (end_s - now_s)
                parts_kw = ledger.cap.kw, limit_kw, ledger.floors_kw[station]
                times_s = start_in_s, end_in_s if end_in_s < FARTHEST_S else None
                is_contended |= ledger.is_shared and at_s < now_s + lease.term_s
                terms.append(CapTerm(ledger.cap.id, *parts_kw, *times_s))
        return replace(lease, caps=tuple(terms[:MAX_CAPS]), is_contended=is_contended) if terms else lease

    def bound_offers(self, offered_kw: Mapping[str, float], now_s: float) -> None:
        """Tells each station's account the most that its bookings and offers may come to."""
        for member in self._members.values():
            status = member.account.status
            member.account.curtailed_kw = (
                math.inf if not status or status.input_kw is None else status.input_kw
            )
        for ledger, promised_kw in self._promised(offered_kw, now_s):
            spare_kw = max(0.0, ledger.cap.kw - sum(promised_kw.values()))
            for station, member in ledger.members.items():
                most_kw = min(ledger.cap.kw, promised_kw[station] + spare_kw)
                member.account.curtailed_kw = min(member.account.curtailed_kw, most_kw)

    def admit(self, matches: list[Match], offered_kw: Mapping[str, float], now_s: float) -> list[Match]:
        """Each of these fits a shared cap by itself. They are trimmed alike until they fit it together."""
        for ledger, promised_kw in self._promised(offered_kw, now_s):
            more_kw = {station: 0.0 for station in ledger.members if ledger.is_shared}
            for match in matches:
                if match.station in more_kw:
                    more_kw[match.station] += match.power_kw
            asked_kw = sum(more_kw.values())
            if not asked_kw or len([kw for kw in more_kw.values() if kw]) < 2:
                continue
            needs = ledger.needs(offered_kw, now_s, now_s)
            unused_kw = sum(
                min(kw, promised_kw[name] - needs[name].booked_kw) for name, kw in more_kw.items()
            )
            part = min(1.0, max(0.0, ledger.cap.kw - sum(promised_kw.values()) + unused_kw) / asked_kw)
            trimmed = (replace(m, power_kw=part * m.power_kw) if m.station in more_kw else m for m in matches)
            matches = [match for match in trimmed if match.power_kw >= LEAST_OFFER_KW]
        return matches

    def _promised(
        self, offered_kw: Mapping[str, float], now_s: float
    ) -> Iterator[tuple[CapLedger, dict[str, float]]]:
        """The caps that a charge would meet if it were offered now, with what their stations have of each."""
        for ledger, at_s, _ in self._standing(now_s):
            if at_s < now_s + 3600 * self._policy.period_h:
                needs = ledger.needs(offered_kw, now_s, at_s)
                yield ledger, {name: max(need.standing_kw, need.booked_kw) for name, need in needs.items()}

    def _standing(self, now_s: float) -> Iterator[tuple[CapLedger, float, float]]:
        """The caps that have not ended, each with the next moment at which it holds, and its end."""
        for ledger in self._ledgers:
            start_s, end_s = self._span_s(ledger.cap)
            if end_s > now_s:
                yield ledger, max(now_s, start_s), end_s

    def _span_s(self, cap: ScheduledCap) -> tuple[float, float]:
        """On the monotonic clock. Where the time of day is in doubt, it holds by every clock."""
        if not (offsets_s := self._clocks.trusted_offsets_s):
            return -math.inf, math.inf
        return (
            -math.inf if cap.start_s is None else cap.start_s - max(offsets_s),
            math.inf if cap.end_s is None else cap.end_s - min(offsets_s),
        )

    def _covered_by(self, cap: ScheduledCap) -> dict[str, Member]:
        return {
            station: member
            for station, member in self._members.items()
            if cap.covers(station, member.leasing.segment.setup.id)
        }

    def _open_ledgers(self) -> None:
        """The narrowest and lowest first, so that no other sets power aside which those would withhold."""
        ledgers = (
            CapLedger(self._covered_by(state.cap), self._policy.floor_share, state)
            for state in self._state.values()
        )
        self._ledgers = sorted(ledgers, key=lambda each: (len(each.members), each.cap.kw, each.cap.id))


def _at_most(needs: Needs, most_kw: float) -> Needs:
    return needs._replace(**{tier: min(getattr(needs, tier), most_kw) for tier in TIERS})
