"""Asks for plans. They are made beside the core, and each comes back as an event."""

from collections.abc import Collection, Mapping

from obu_agent.core.planning import PlanDone, PlanWork, Quote
from obu_agent.core.preferences import Driver
from obu_agent.core.reach import Reach
from obu_agent.core.shortlist import shortlist
from obu_agent.core.stations import Directory, Place
from roadwatt.core import Turn, WorkDone, WorkFailed
from roadwatt.job_tracker import Jobs, JobsState
from roadwatt.plugins.names import failure_text

PATIENCE_S = 5.0
"""Guidance that is ready waits no longer than this for a plan that might change it."""


class PlanJobsState(JobsState):
    is_plugin_failing: bool = False


class PlanJobs:
    """The plans that are being made, one for each purpose. A newer question voids the older's answer."""

    def __init__(self, driver: Driver, directory: Directory, state: PlanJobsState) -> None:
        self._driver, self._directory, self._state, self._jobs = driver, directory, state, Jobs(state)

    def ask(
        self,
        purpose: str,
        reach: Reach,
        turn: Turn,
        *,
        without: Collection[str] = (),
        first: Place | None = None,
        quotes: Mapping[str, Quote] | None = None,
        count: int = 1,
    ) -> None:
        """For the `count` best first stops that are not in `without`, and for the plan by way of `first`."""
        directory, destination = self._directory, self._driver.destination
        shortlists = [
            shortlist(
                [place for place in places if place.station not in without], reach.position, destination
            )
            for places in directory.candidates(turn.mono_s)
        ]
        names = [place.station for places in (*shortlists, [first] if first else []) for place in places]
        work = PlanWork(
            job=self._jobs.begin(purpose, turn.mono_s),
            now_s=turn.mono_s,
            preferences=self._driver.preferences(turn),
            soc_pct=reach.soc_pct,
            position=reach.position,
            fit=reach.model.fit,
            recent_air_share=reach.model.recent_air_share,
            has_heights=reach.model.has_heights,
            shortlists=shortlists,
            adverts={name: heard for name in names if (heard := directory.heard(name))},
            quotes=dict(quotes or {}),
            first=first,
            count=count,
        )
        turn.do(work)

    def is_running(self, purpose: str, turn: Turn) -> bool:
        return self._jobs.is_running(purpose, turn.mono_s)

    def is_worth_waiting_for(self, purpose: str, turn: Turn) -> bool:
        return self._jobs.is_running(purpose, turn.mono_s, PATIENCE_S)

    def give_up(self, *purposes: str) -> None:
        if self._state.running:
            for purpose in purposes:
                self._jobs.give_up(purpose)

    def give_up_all(self) -> None:
        self.give_up(*self._state.running)

    def take(self, result: WorkDone, turn: Turn) -> tuple[str | None, PlanDone]:
        """The purpose, or None if the answer is void; and the answer, which a failure leaves empty."""
        purpose = self._jobs.kind_of(result.job)
        self._jobs.end(result.job, turn.mono_s)
        if isinstance(result, WorkFailed):
            turn.alarm("planning_failed", result.cause)
        elif isinstance(result, PlanDone) and (result.choices or result.nearby or result.kept):
            # The chooser is asked only where there is a stop, so only such a plan shows that it works again.
            if result.plugin_failure and not self._state.is_plugin_failing:
                turn.alarm("plugin_failed", failure_text(self._driver.policy.choice, result.plugin_failure))
            self._state.is_plugin_failing = bool(result.plugin_failure)
        return purpose, result if isinstance(result, PlanDone) else PlanDone(result.job)
