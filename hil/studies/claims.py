"""A paper's claim, the measurements that test it, and the verdict that follows from them."""

import math
import statistics
from collections.abc import Iterable
from typing import Literal, NamedTuple

from hil.comparison.differences import half_width

Outcome = Literal["met", "missed", "undecided"]
Verdict = Literal["holds", "holds only if", "fails"]
DIGITS = 6


class Bound(NamedTuple):
    """The values of a figure that agree with a claim."""

    text: str
    low: float = -math.inf
    high: float = math.inf
    is_for_every_seed: bool = False
    """A limit binds each run, not the mean."""

    def on_every_seed(self) -> "Bound":
        return self._replace(text=f"{self.text} on every seed", is_for_every_seed=True)


def at_least(low: float) -> Bound:
    return Bound(f"at least {low:g}", low=low)


def at_most(high: float) -> Bound:
    return Bound(f"at most {high:g}", high=high)


def above(low: float) -> Bound:
    return Bound(f"above {low:g}", low=math.nextafter(low, math.inf))


def below(high: float) -> Bound:
    return Bound(f"below {high:g}", high=math.nextafter(high, -math.inf))


def between(low: float, high: float) -> Bound:
    return Bound(f"from {low:g} to {high:g}", low, high)


class Measurement(NamedTuple):
    """One figure on each seed, with its mean and the mean's 95 % interval.

    If a seed lacks the figure there is no mean, since the others would be a biased sample.
    """

    what: str
    unit: str
    values: list[float | None]
    mean: float | None
    low: float | None
    high: float | None
    needs: str
    outcome: Outcome

    @property
    def text(self) -> str:
        if self.mean is None or self.high is None:
            return f"{self.what}: not measured on every seed"
        if not (half := self.high - self.mean):
            return f"{self.what}: {self.mean:,.5g} {self.unit} on every seed"
        # Down to the interval's second digit, but to no more than about four digits in all.
        digits = min(4, max(0, 1 - math.floor(math.log10(max(half, abs(self.mean) / 100)))))
        return f"{self.what}: {self.mean:,.{digits}f} ± {half:,.{digits}f} {self.unit}"


def measured(what: str, unit: str, values: Iterable[float], needs: Bound) -> Measurement:
    """`values` has one for each seed. It is met if its whole interval is within the bound."""
    # Rounded, so that noise in the last bits does not pass for a difference.
    by_seed = [round(value, DIGITS) + 0.0 if math.isfinite(value) else None for value in values]
    known = [value for value in by_seed if value is not None]
    if len(known) < len(by_seed) or (half := half_width(known)) is None:
        return Measurement(what, unit, by_seed, None, None, None, needs.text, "undecided")
    middle = statistics.fmean(known)
    mean, low, high = (round(it, DIGITS) for it in (middle, middle - half, middle + half))
    outcome: Outcome
    if needs.is_for_every_seed:
        outcome = "met" if needs.low <= min(known) and max(known) <= needs.high else "missed"
    elif needs.low <= low and high <= needs.high:
        outcome = "met"
    else:
        outcome = "missed" if high < needs.low or low > needs.high else "undecided"
    return Measurement(what, unit, by_seed, mean, low, high, needs.text, outcome)


class Case:
    """One setting in which a claim is tested. It is met if all its measurements are."""

    def __init__(self, condition: str, *measurements: Measurement) -> None:
        """`condition` completes "holds only if"."""
        self.condition, self.measurements = condition, measurements

    @property
    def outcome(self) -> Outcome:
        outcomes = {measurement.outcome for measurement in self.measurements}
        return "met" if outcomes == {"met"} else "missed" if "missed" in outcomes else "undecided"

    @property
    def text(self) -> str:
        return "; ".join(measurement.text for measurement in self.measurements)


class Claim(NamedTuple):
    """What a paper says, in our words, and the cases that test it."""

    subject: str
    paper: str
    cases: list[Case]
    remark: str = ""
    """On the method. It says nothing of the result, which is not known until the study has run."""

    @property
    def verdict(self) -> Verdict:
        met = [case.outcome == "met" for case in self.cases]
        return "fails" if not any(met) else "holds" if all(met) else "holds only if"

    @property
    def condition(self) -> str | None:
        conditions = (case.condition for case in self.cases if case.outcome == "met")
        return "; or if ".join(conditions) if self.verdict == "holds only if" else None

    @property
    def is_settled(self) -> bool:
        """No case is undecided. Otherwise more seeds may change the verdict or its condition."""
        return all(case.outcome != "undecided" for case in self.cases)

    @property
    def verdict_text(self) -> str:
        text = f"{self.verdict} {self.condition}" if self.condition else self.verdict
        return text if self.is_settled else f"{text} (more seeds may change this)"


def more_pct(value: float, baseline: float) -> float:
    """By how much the value exceeds the baseline."""
    return 100 * (ratio(value, baseline) - 1)


def less_pct(value: float, baseline: float) -> float:
    return -more_pct(value, baseline)


def ratio(total: float, count: float) -> float:
    """A mean over nothing is missing, not zero."""
    return total / count if count else math.nan
