"""The messages by which the coordinator shares a feeder's headroom among stations."""

from typing import Annotated

import msgspec

from roadwatt.admission.bucket_sort import Answer, Question, Verdict
from roadwatt.messages.parts import (
    Amount,
    ClockReading,
    ConnectorGroup,
    Count,
    Message,
    Part,
    SignedAmount,
    Stamp,
    Text,
)
from roadwatt.messages.v2g import LocalSupply

MAX_CAPS = 100


class PhaseKw(Part, frozen=True):
    """A site's power on a feeder that is modelled by phase, in true kW.

    Each of the site's phases may carry anything up to its own figure, whatever the others do. On top of that
    comes power that is drawn evenly from all three, as by a DC charger.
    """

    l1: Amount = 0.0
    l2: Amount = 0.0
    l3: Amount = 0.0
    balanced: Amount = 0.0
    """Of the three phases together."""


class PhaseNeeds(Part, frozen=True):
    """The four powers of a status, by phase."""

    standing: PhaseKw
    booked: PhaseKw
    wanted: PhaseKw
    usable: PhaseKw


class CapTerm(Part, frozen=True):
    """A cap with a start and an end, as it binds one station."""

    id: Text
    kw: Amount
    """What was asked: of the station, or of all the stations of its feeder or zone together."""
    limit_kw: Amount
    """The station's part of that, while the lease lasts."""
    floor_kw: Amount
    """Its part without a lease."""
    start_in_s: Amount
    """From when the station sent the message that the lease answers, so that no delay makes it late."""
    end_in_s: Amount | None
    """From when the lease arrives, so that no delay makes it early."""


class StationStatus(Message, frozen=True, tag=8):
    """Station to coordinator. It holds sums, and no vehicle's identity."""

    lease_held: Count
    lease_confirmed: Count
    """The chargers comply with this lease, which releases those below it."""
    standing_kw: Amount
    """What the chargers may draw by themselves once every lease has ended."""
    booked_kw: Amount
    wanted_kw: Amount
    options: Annotated[tuple[ConnectorGroup, ...], msgspec.Meta(max_length=64)]
    wall_s: ClockReading
    """Only so that the coordinator can doubt its own clock."""
    local: LocalSupply | None = None
    cap_kw: Amount | None = None
    """The operator's cap as the station remembers it; 0 if it is closed."""
    usable_kw: Amount = 0.0
    """What it would offer if power were free: cars that have paused or slowed may want more again."""
    phases: PhaseNeeds | None = None
    """From a station whose floor is by phase."""
    input_kw: Amount | None = None
    """What its curtailment input allows, while that curtails it."""
    prices_held: Count | None = None
    """The edition of its prices; 0 if it has had none in this boot. None if it takes none."""
    backends_away: Count = 0
    """How many of its chargers have lost their billing backend."""
    booked_cars: Count = 0
    booked_kwh: Amount = 0.0
    """The cars that hold a booking, charging or not, and what they have yet to get."""
    least_kw: Amount = 0.0
    """With less, none of the cars that want power here could charge. 0 if there is none."""


class StatusWanted(Message, frozen=True, tag=14):
    """Coordinator to station, after a takeover or an outage."""


class Lease(Message, frozen=True, tag=9):
    """Coordinator to station. The term counts from when the station sent `answers`."""

    answers: Stamp
    number: Count
    limit_kw: Amount
    floor_kw: Amount
    term_s: Amount
    plan_kw: Annotated[tuple[Amount, ...], msgspec.Meta(max_length=288)] = ()
    """What bookings may count on in each slot from now; the last figure runs on. It allows no draw."""
    is_closed: bool = False
    """By the operator. The station then offers and books nothing."""
    cap_kw: Amount | None = None
    """The operator's. It binds a station that only observes, too."""
    phases: PhaseKw | None = None
    """It binds beside `limit_kw`. None where the feeder sets no limit by phase."""
    floor_phase_kw: Amount | None = None
    """What each phase may always carry. It binds beside `floor_kw`."""
    plan_phases: Annotated[tuple[PhaseKw, ...], msgspec.Meta(max_length=288)] = ()
    """One for each figure of `plan_kw`, or none."""
    caps: Annotated[tuple[CapTerm, ...], msgspec.Meta(max_length=MAX_CAPS)] = ()
    """All that hold or are to come. They outlast the lease."""
    is_contended: bool = False
    """Another station on the feeder is short of power, so no car here may wait for a lower price."""
    wants_draw: bool = False
    """Its feeder is metered, so the station is to send `StationDraw`."""


class StationDraw(Message, frozen=True, tag=61):
    """Station to coordinator: what its chargers take from the feeder now."""

    least_kw: Amount
    """As they have measured it."""
    most_kw: Amount
    """With what they may have added since, under limits that have just changed."""


class FeederMetered(Message, frozen=True, tag=60):
    """A terminal unit to the coordinator: the whole feeder's power, stations included. Export is negative."""

    power_kw: SignedAmount


class FeederReading(Message, frozen=True, tag=10):
    """The same from a device that knows the load of everything but the stations."""

    other_load_kw: Amount


class SortWanted(Message, frozen=True, tag=40):
    """Station to coordinator: it has requests that its lease cannot cover, the nearest in this band."""

    band: Count


class SortQuestion(Message, frozen=True, tag=41):
    """Coordinator to station, in the bucket sort of one band."""

    answers: Stamp
    band: Count
    weight: Annotated[float, msgspec.Meta(ge=1e-6, le=1)]
    """How much of the feeder's headroom a watt takes at this station. The sort counts weighted watts."""
    headroom_w: Count
    question: Question


class SortAnswer(Message, frozen=True, tag=42):
    answer: Answer


class SortVerdict(Message, frozen=True, tag=43):
    """Coordinator to station: the result of a bucket sort.

    It follows the lease whose plan holds the granted power, and allows nothing by itself.
    """

    verdict: Verdict
