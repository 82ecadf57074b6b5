"""A charger's own maximum: a ChargePointMaxProfile or ChargingStationMaxProfile that is not the station's.

An installer's limit and a former backend's leftover look alike, so a maximum is kept. Only one that is shown
to hold a car at 6 A or less is cleared, since no circuit is rated so low.
"""

import math
from collections.abc import Callable

import msgspec

from roadwatt.core import Now
from roadwatt.floor import MIN_CURRENT_A
from station_agent.chargers.composite import Composite, read_composite
from station_agent.chargers.dialect import Dialect, Exchange, refusal_in
from station_agent.chargers.forms import Forms
from station_agent.chargers.interface import ChargerAlarm, SettingChanged
from station_agent.chargers.profiles import PROFILE_IDS, Criteria, Profile, endless_span, watts_per_amp

CLEARED_MAXIMUM = "maximum profile"
"""Stands among the changed settings, with the profile that `release` writes back."""
CONFIRM_S = 15.0
"""Some chargers show a new limit late, so a lower one must still be shown after this long."""
HELD_BACK_S = 120.0
LEAST_DC_SHARE = 0.25

Offer = Callable[[int], Profile | None]
"""The station's profile that is in force at a connector."""


class OwnMaximum:
    """Finds, reports and protects a charger's own maximum. It lives from one set-up to the next."""

    def __init__(self, dialect: Dialect, forms: Forms, now: Callable[[], Now]) -> None:
        self._dialect, self._forms, self._now = dialect, forms, now
        self._tracker, self._config = dialect.tracker, dialect.tracker.config
        self._trickle_kw = MIN_CURRENT_A * watts_per_amp(self._config) / 1000
        if self._config.current == "dc":
            self._trickle_kw = min(self._trickle_kw, LEAST_DC_SHARE * self._config.kw)
        self._suspected_s: dict[int, float] = {}
        self._held_back_s: dict[int, float] = {}
        self._may_clear = self._tracker.quirks.clear_maximum is not False
        self._shown_kw = self._before_cap_kw = math.inf

    @property
    def known_kw(self) -> float:
        """Infinite if none has been seen."""
        return self._before_cap_kw if self._before_cap_kw < math.inf else self._shown_kw

    def note(self, connector: int, composite: Composite) -> None:
        """What the charger shows while the station has no cap on it."""
        if not composite.is_lower:
            self._suspected_s.pop(connector, None)
        elif self._shown_kw == math.inf or (self._may_clear and composite.stated_kw <= self._trickle_kw):
            self._suspected_s.setdefault(connector, self._now().mono_s)

    def watch(self, offer: Offer) -> None:
        """Of a charger without a composite schedule, only its status tells that it starves a car."""
        now_s, tracker = self._now().mono_s, self._tracker
        self._held_back_s = {
            connector: self._held_back_s.get(connector, now_s)
            for connector in tracker.suspended_by_charger
            if connector in tracker.running and (sent := offer(connector)) and sent.rate >= MIN_CURRENT_A
        }
        if any(now_s >= since_s + HELD_BACK_S for since_s in self._held_back_s.values()):
            self._report("gives a car nothing, though the station allows it power")

    def due(self) -> list[int]:
        """The connectors to `review`. An idle one proves nothing: some chargers show 0 for it."""
        now_s, running = self._now().mono_s, self._tracker.running
        return [it for it, at_s in self._suspected_s.items() if it in running and now_s >= at_s + CONFIRM_S]

    def review(self, connector: int, sent: Profile | None) -> Exchange[None]:
        del self._suspected_s[connector]
        composite = sent and (yield from read_composite(self._dialect, connector, sent))
        if not (sent and composite and composite.is_lower and connector in self._tracker.running):
            return
        # Cars share a maximum, and a share under 6 A may be shown as 0.
        cars, shown_kw = len(self._tracker.running), composite.stated_kw
        is_trickle = cars * shown_kw <= self._trickle_kw + composite.margin_kw and (shown_kw > 0 or cars == 1)
        if is_trickle and self._may_clear and (yield from self._clear(connector, sent, shown_kw, cars)):
            return
        self._shown_kw = shown_kw
        self._report(f"shows {self._text(shown_kw)} where the station allows {self._text(composite.sent_kw)}")

    def read_before_cap(self, default: Profile) -> Exchange[None]:
        """Connector 0 shows the maximum, or on some chargers the sum of the connectors' limits within it."""
        whole = yield from read_composite(self._dialect, 0, default)
        self._before_cap_kw = math.inf
        if whole and not any(map(self._tracker.may_be_limited, self._tracker.running)):
            counts, rating_kw = range(self._config.connectors + 1), self._config.kw
            sums_kw = [count * each_kw for count in counts for each_kw in (whole.sent_kw, rating_kw)]
            is_sum = any(abs(whole.stated_kw - sum_kw) <= whole.margin_kw for sum_kw in sums_kw)
            if not is_sum and whole.stated_kw < max(sums_kw):
                self._before_cap_kw = whole.stated_kw

    def check_after_cap(self, cap: Profile) -> Exchange[None]:
        """A cap replaces a maximum of the same stack level."""
        before_kw, self._before_cap_kw = self._before_cap_kw, math.inf
        if before_kw < math.inf:
            whole = yield from read_composite(self._dialect, 0, cap)
            if whole is None or whole.stated_kw > before_kw + whole.margin_kw:
                yield from self._substitute(cap, cap.level, before_kw)

    def _clear(self, connector: int, sent: Profile, shown_kw: float, cars: int) -> Exchange[bool]:
        """Only the highest in the stack, which is the one in force. An installer's may lie below it."""
        self._may_clear = False
        if (yield from self._has_cleared(PROFILE_IDS["cap"])):
            return False  # There is none, so its answers do not say what it clears.
        if (yield from self._has_cleared(PROFILE_IDS["substitute"])):
            yield from self._substitute(sent, self._forms.top_level, self._trickle_kw)
            return True
        for level in reversed(self._forms.swept_levels):
            request = self._dialect.clear_profiles(Criteria("cap", 0, level))
            if not refusal_in((yield request._replace(is_optional=True))):
                break
        else:
            return False
        after = yield from read_composite(self._dialect, connector, sent)
        if after is None or after.stated_kw <= shown_kw + after.margin_kw:
            yield from self._substitute(sent, level, self._trickle_kw)  # It was not the cause.
            return True
        whole_kw = min(cars * shown_kw, self._trickle_kw)
        original = msgspec.json.encode(self._profile(sent, level, whole_kw)._replace(purpose="restored"))
        self._tracker.events.append(SettingChanged(self._config.id, CLEARED_MAXIMUM, original.decode()))
        text = f"had a {self._dialect.cap_purpose} of {self._text(whole_kw)}, which starved its cars"
        self._alarm("maximum_cleared", f"{text}; it is cleared, and `station release` puts it back")
        return True

    def _has_cleared(self, profile_id: int) -> Exchange[bool]:
        return not refusal_in((yield self._dialect.clear_profile(profile_id)._replace(is_optional=True)))

    def _substitute(self, like: Profile, level: int, limit_kw: float) -> Exchange[None]:
        """In place of a maximum that is gone. Nothing of the station's removes it, not even `release`."""
        refusal = refusal_in((yield self._dialect.set_profile(self._profile(like, level, limit_kw))))
        self._shown_kw, limit = limit_kw, self._text(limit_kw)
        outcome = f"it refused one of {limit} in its place" if refusal else f"one of {limit} stands in for it"
        self._alarm("maximum_replaced", f"has lost its {self._dialect.cap_purpose}; {outcome}")

    def _profile(self, like: Profile, level: int, limit_kw: float) -> Profile:
        rate = round(1000 * limit_kw / (watts_per_amp(self._config) if like.unit == "A" else 1), 1)
        span = endless_span("Absolute", self._tracker.clock.likely(self._now()))
        return Profile("substitute", like.unit, level, rate, like.phases, span)

    def _report(self, finding: str) -> None:
        if not self._tracker.has_reported_maximum:
            self._tracker.has_reported_maximum = True
            cause = f"it has a limit of its own, such as a {self._dialect.cap_purpose}, which is kept"
            self._alarm("charger_limited", f"{finding}; {cause}")

    def _alarm(self, name: str, text: str) -> None:
        self._tracker.events.append(ChargerAlarm(self._config.id, name, f"{self._config.id} {text}"))

    def _text(self, limit_kw: float) -> str:
        amps = 1000 * limit_kw / watts_per_amp(self._config)
        return f"{limit_kw:.1f} kW" if self._config.current == "dc" else f"{amps:.1f} A ({limit_kw:.1f} kW)"


def restore_maximum(dialect: Dialect, original: str) -> Exchange[str]:
    """Write back the one that was cleared. Returns why that failed, or nothing."""
    return refusal_in((yield dialect.set_profile(msgspec.json.decode(original, type=Profile))))
