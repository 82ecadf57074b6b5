"""What the driver says to a charger that has a backend."""

from collections.abc import Callable

from roadwatt.core import Now
from station_agent.chargers.backend.context import Context
from station_agent.chargers.backend.profiles import BackendProfiles
from station_agent.chargers.dialect import Dialect, Exchange, Outcome
from station_agent.chargers.interface import (
    AnyCommand,
    CapCharger,
    LimitCharge,
    Release,
    Reserve,
    SetDefaultLimit,
)
from station_agent.chargers.limits import Limiter
from station_agent.chargers.procedures import Procedures
from station_agent.chargers.tracker import Tracker
from station_agent.chargers.values import integer


class ProceduresBesideBackend(Procedures):
    """Leaves authorisation to the backend, and changes nothing at all while the station observes."""

    def __init__(
        self,
        context: Context,
        profiles: BackendProfiles,
        tracker: Tracker,
        meter_interval_s: int,
        now: Callable[[], Now],
    ) -> None:
        super().__init__(tracker, meter_interval_s, now)
        self._context, self._kept, self._profiles = context, context.kept, profiles
        self._is_handed_back = False

    def set_up(self, dialect: Dialect) -> Exchange[Limiter]:
        if not (self._context.is_observing or self.is_released):
            if not self._kept.is_taken_over:
                self._tracker.passed_profile_ids = self._profiles.maximum_ids()
            self._set_taken_over(True)
            self._is_handed_back = False
            return (yield from super().set_up(dialect))
        if self._kept.is_taken_over:
            yield from self._hand_back(dialect, {})
        yield from self._ask_for_reports(dialect)
        return Limiter(dialect, {}, self._now)

    def carry_out(self, command: AnyCommand, dialect: Dialect, limiter: Limiter) -> Exchange[Outcome]:
        match command:
            case Release():
                self.is_released = True
                refusal = yield from self._hand_back(dialect, dict(command.originals))
                if not refusal:  # From now on the backend changes them without our knowledge.
                    self._profiles.forget()
                    self._kept.settings = {}
                    self._context.store.changed()
                return Outcome(refusal)
            case SetDefaultLimit() if (
                self._context.is_observing and command.limit_kw >= self._tracker.config.kw
            ):
                return Outcome((yield from self._hand_back(dialect, {})))
            case SetDefaultLimit() | LimitCharge() | CapCharger() | Reserve() if self._context.is_observing:
                return Outcome("the station only observes")
        return (yield from super().carry_out(command, dialect, limiter))

    def _wanted_settings(self, dialect: Dialect, settings: dict[str, str]) -> dict[str, list[str]]:
        interval = dialect.names.meter_interval
        is_often_enough = 0 < (integer(settings.get(interval)) or 0) < self._meter_interval_s
        return {} if is_often_enough else {interval: [str(self._meter_interval_s)]}

    def _hand_back(self, dialect: Dialect, originals: dict[str, str]) -> Exchange[str]:
        """Leave the charger as the backend believes it to be. Returns what could not be undone.

        `originals` are the core's, which may be from before the charger had a backend.
        """
        if self._is_handed_back and originals.keys() <= self._kept.settings.keys():
            return ""
        if refusal := (yield from self._undo(dialect, originals | self._kept.settings)):
            return refusal
        for request in self._profiles.requests():  # noqa: UP028 (it is sent each answer)
            yield request
        self._is_handed_back = True
        self._tracker.inherited_profiles, self._tracker.is_swept = True, False
        self._set_taken_over(False)
        return ""

    def _set_taken_over(self, is_taken_over: bool) -> None:
        if is_taken_over != self._kept.is_taken_over:
            self._kept.is_taken_over = is_taken_over
            self._context.store.changed()
